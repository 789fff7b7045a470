"""What happened, in order: states, commands, settings written, faults and recoveries."""

from collections import deque
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import polars as pl

from analyzer.diagnosis.results import Event, Problem
from analyzer.diagnosis.rows import STATION, Station, failed_requests
from analyzer.diagnosis.tally import Spot
from analyzer.diagnosis.wording import times
from analyzer.text.summary import signals_text
from captures.words import counted, printable

STATES = ("nmt", "drive")  # kinds of event that hold until the next of their kind
_AT_EACH_END = 100  # events of one kind at one station; those between are counted
_OF_ONE_SETTING = 5  # likewise, since a set-point may be written in every cycle
_MOST_SETTINGS = 1000  # of one station
_RECOVERIES = ("resumed", "emergency-reset", "link-restored")
_LONGEST_TEXT = 160


class _Entry(NamedTuple):
    spot: Spot
    text: str
    severity: str | None


@dataclass
class _Lane:
    """Its first and last entries."""

    size: int
    head: list[_Entry] = field(default_factory=list)
    tail: deque[_Entry] = field(default_factory=deque)
    left_out: int = 0
    first_left_out: Spot | None = None

    @property
    def latest(self) -> _Entry | None:
        return self.tail[-1] if self.tail else self.head[-1] if self.head else None

    def add(self, entry: _Entry) -> None:
        (self.head if len(self.head) < self.size else self.tail).append(entry)
        if len(self.tail) > self.size:
            dropped = self.tail.popleft()
            self.left_out, self.first_left_out = self.left_out + 1, self.first_left_out or dropped.spot

    def entries(self) -> Iterator[_Entry]:
        yield from self.head
        if self.first_left_out:
            yield _Entry(self.first_left_out, f"{counted(self.left_out, 'more change')} left out", None)
        yield from self.tail


class Timeline:
    def __init__(self) -> None:
        self._lanes: dict[tuple[Station, str, str | None], _Lane] = {}
        self._settings: dict[Station, int] = {}
        self._waiting: pl.DataFrame | None = None  # each station's last write, which may yet be refused

    def add(self, station: Station, kind: str, text: str, spot: Spot, severity: str | None = None) -> None:
        lane = self._lanes.setdefault((station, kind, None), _Lane(_AT_EACH_END))
        if kind not in STATES or text == "boot-up" or not lane.latest or lane.latest.text != text:
            lane.add(_Entry(spot, text, severity))

    def digest(self, rows: pl.DataFrame) -> None:
        """Takes the writes that changed a value, in any protocol."""
        is_write = (pl.col("role") == "request") & (pl.col("signals").list.len() > 0)
        writes = rows.select(
            "station", *STATION, "row", "frame", "time", "info", "signals", "assumed", "role"
        ).filter(is_write)
        if writes.is_empty() and (self._waiting is None or self._waiting.is_empty()):
            return
        writes = writes.select(
            "station", *STATION, "row", "frame", "time", "info", "assumed", text=signals_text(4)
        )
        if self._waiting is not None:
            writes = pl.concat([self._waiting, writes])
        writes = writes.filter(~pl.col("frame").is_in(failed_requests(rows)["request_frame"].implode()))
        waits = pl.col("station").is_last_distinct()
        self._waiting = writes.filter(waits)
        is_new = pl.col("text").ne_missing(pl.col("text").shift()).over("station", "info")
        for station, info, entry in _entries(writes.filter(~waits).filter(is_new)):
            key = (station, "setting", info)
            if key not in self._lanes and self._settings.get(station, 0) < _MOST_SETTINGS:
                self._settings[station] = self._settings.get(station, 0) + 1
                self._lanes[key] = _Lane(_OF_ONE_SETTING)
            if key in self._lanes and self._is_news(key, entry):
                self._lanes[key].add(entry)

    def _is_news(self, key: tuple[Station, str, str | None], entry: _Entry) -> bool:
        latest = self._lanes[key].latest if key in self._lanes else None
        return latest is None or latest.text != entry.text

    def events(self, problems: list[Problem], absent: Collection[Station]) -> list[Event]:
        found = [
            _event(station, kind, entry)
            for (station, kind, _), lane in self._lanes.items()
            for entry in lane.entries()
            if station not in absent
        ]
        for station, info, entry in _entries(self._waiting) if self._waiting is not None else ():
            if self._is_news((station, "setting", info), entry):
                found.append(_event(station, "setting", entry))
        for one in problems:
            if one.severity != "note" or one.code in _RECOVERIES:
                found += _spells_of(one)
        return sorted(
            found,
            key=lambda one: (one.time or 0, one.frame or 0, one.kind not in STATES, one.where, one.text),
        )


def _entries(writes: pl.DataFrame) -> Iterator[tuple[Station, str | None, _Entry]]:
    for _, bus, protocol, node, row, frame, time, info, assumed, text in writes.iter_rows():
        said = f"{text[:_LONGEST_TEXT]}{' (assumed)' * bool(assumed)}"
        yield Station(bus, protocol, node), info, _Entry(Spot(row, frame, time), said, None)


def _event(station: Station, kind: str, entry: _Entry) -> Event:
    _, frame, time = entry.spot
    filter = f"frame == {frame}" if frame else station.filter()
    return Event(
        time,
        None,
        frame,
        *station,
        printable(station.name),
        kind,
        printable(entry.text),
        entry.severity,
        filter,
    )


def _spells_of(one: Problem) -> Iterator[Event]:
    kind, severity = ("recovery", None) if one.code in _RECOVERIES else ("fault", one.severity)
    station = (one.bus, one.protocol, one.node, one.where)
    if len(one.spells) <= 1:
        end = one.last if one.last != one.first else None
        # With no times there are no spells, and the title may tell of a stop long after the first miss.
        is_first_miss = one.code == "no-response" and one.count > 1 and not one.spells
        text = f"the first of {one.count:,} requests with no reply" if is_first_miss else one.title
        yield Event(one.first, end, one.first_frame, *station, kind, text, severity, one.filter)
        return
    # The title sums up all of them, so it would be wrong of any one.
    for start, end, frame, count in one.spells:
        text = (
            one.title
            if one.code in ("emergency", "refused", "sensor-open", "alarm")
            else one.code.replace("-", " ")
        )
        text = text.partition("; ")[0] + f", {times(count)}" * (count > 1)
        yield Event(start, end if end > start else None, frame, *station, kind, text, severity, one.filter)


def condensed(events: list[Event]) -> list[Event]:
    """For a reader: a node's set-up, which is a row of writes with nothing between them, becomes one line."""
    groups: list[list[Event]] = []
    for event in events:
        last = groups[-1][-1] if groups else None
        is_close = last and (event.time is None or last.time is None or event.time - last.time < 10**9)
        if last and is_close and event.kind == last.kind == "setting" and event[3:6] == last[3:6]:
            groups[-1].append(event)
        else:
            groups.append([event])
    return [event for group in groups for event in (group if len(group) < 4 else [_set_up(group)])]


def _set_up(writes: list[Event]) -> Event:
    first, last = writes[0], writes[-1]
    station = Station(first.bus, first.protocol, first.node)
    return first._replace(
        text=f"{len(writes)} settings: {', '.join(one.text for one in writes[:8])}{', …' * (len(writes) > 8)}",
        filter=station.filter("role == request", "signal", f"frame in {{{first.frame}..{last.frame}}}"),
    )
