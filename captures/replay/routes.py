"""Which bus of a file goes to which interface: --to [BUS=]SOURCE."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from captures.errors import SettingError
from captures.live.source import CanSource, SerialSource, Source, parse_source

_NAMED = re.compile(r"([^=@?]+)=(.*:.*)")
_LINK_NAMES = {"can": "CAN", "serial": "serial", "tcp": "Modbus TCP"}


class Target(NamedTuple):
    bus: str | None  # None for the file's only bus of this kind
    source: Source


def parse_target(text: str) -> Target:
    """A file's bus names are freer than those of a capture, so the name is split off here."""
    named = _NAMED.fullmatch(text)
    source = parse_source(named[2] if named else text)
    if isinstance(source, SerialSource) and source.auto:
        raise SettingError(f"{text}: auto works only by listening. To send, give the baud rate, as in @9600.")
    return Target(named[1] if named else None, source)


def carries_fd(source: Source) -> bool:
    """SocketCAN's link is set up elsewhere, and the kernel refuses an FD frame that it cannot send."""
    if not isinstance(source, CanSource):
        return False
    return source.data_bitrate is not None or source.interface in ("socketcan", "virtual")


def route(targets: Sequence[Target], links: Mapping[str, str]) -> dict[str, Source]:
    """The interface for each bus that is sent, given the link of each bus that has frames."""
    routes: dict[str, Source] = {}
    for bus, source in sorted(targets, key=lambda target: target.bus is None):
        if bus is None:
            bus = _only_bus(source, {name: link for name, link in links.items() if name not in routes})
        elif bus not in links:
            raise SettingError(f"There are no frames to play on a bus called {bus!r}. {_listed(links)}")
        elif links[bus] != source.link:
            raise SettingError(
                f"{bus!r} is {_LINK_NAMES[links[bus]]}, so it cannot be sent to {source.text}."
            )
        elif bus in routes:
            raise SettingError(f"{bus!r} is given more than one --to.")
        routes[bus] = source
    return routes


def _only_bus(source: Source, links: Mapping[str, str]) -> str:
    buses, kind = [name for name, link in links.items() if link == source.link], _LINK_NAMES[source.link]
    if not buses:
        raise SettingError(f"There is no {kind} bus to send to {source.text}. {_listed(links)}")
    if len(buses) > 1:
        raise SettingError(
            f"There are {len(buses)} {kind} buses: {', '.join(map(repr, buses))}. "
            f"Say which goes where, as in --to {buses[0]}={source.text}"
        )
    return buses[0]


def _listed(links: Mapping[str, str]) -> str:
    buses = ", ".join(f"{name!r} ({_LINK_NAMES[link]})" for name, link in links.items())
    return f"There is {buses}." if buses else "Every bus already has its --to."
