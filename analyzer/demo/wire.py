"""The plant's three buses, and what it takes to put bytes on them."""

import itertools
import random
from collections.abc import Iterable, Iterator
from typing import NamedTuple

CAN_BUS = "can"
CONTROL_LINE = "control"
SERVICE_LINE = "service"
BITRATES = {CAN_BUS: 500_000, CONTROL_LINE: 19_200, SERVICE_LINE: 9_600}

CAN_TICKS = 10  # a second; whatever the CAN nodes say in a tick fits inside it
USB_LATENCY = 0.016  # seconds; the usual timer of a USB serial adapter
POLL_PERIOD = 0.5  # seconds between a serial master's rounds


class Transmission(NamedTuple):
    time: float  # seconds from the plant's start
    bus: str
    data: bytes
    can_id: int | None = None  # None on a serial line
    extended: bool = False


class CanTalk:
    """Collects one conversation's frames, each a moment after the last."""

    def __init__(self, time: float, dice: random.Random) -> None:
        self.frames: list[Transmission] = []
        self._time = time
        self._dice = dice

    def say(self, can_id: int, data: bytes, *, extended: bool = False) -> None:
        self._time += self._dice.uniform(0.0006, 0.0016)
        self.frames.append(Transmission(self._time, CAN_BUS, data, can_id, extended))


class SerialLine:
    """A half-duplex line at 8N1, on which one thing happens after another."""

    def __init__(self, bus: str, dice: random.Random) -> None:
        self.time = 0.02
        self.dice = dice
        self._bus = bus

    def rounds(self) -> Iterator[float]:
        """The times at which the master means to poll. A round that overruns delays the next."""
        for number in itertools.count():
            self.time = max(self.time, number * POLL_PERIOD)
            yield number * POLL_PERIOD

    def say(self, data: bytes, after: float = 0.006) -> Transmission:
        start = self.time + after * self.dice.uniform(0.85, 1.15)
        self.time = start + len(data) * _character_time(self._bus)
        return Transmission(start, self._bus, data)

    def ask(self, request: bytes, reply: bytes, delay: float = 0.02) -> list[Transmission]:
        return [self.say(request), self.say(reply, after=delay)]


def as_usb_reads(line: Iterable[Transmission]) -> Iterator[Transmission]:
    """Cuts and joins a line's bytes as a USB adapter does: what has arrived, at each tick of its timer."""
    ticked = (
        (int((sent.time + place * _character_time(sent.bus)) / USB_LATENCY) + 1, sent.bus, byte)
        for sent in line
        for place, byte in enumerate(sent.data, start=1)
    )
    for (tick, bus), group in itertools.groupby(ticked, key=lambda item: item[:2]):
        yield Transmission(tick * USB_LATENCY, bus, bytes(byte for _, _, byte in group))


def _character_time(bus: str) -> float:
    return 10 / BITRATES[bus]
