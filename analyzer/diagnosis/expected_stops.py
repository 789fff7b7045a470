"""What makes a stop no problem of its own: it was ordered, a larger fault covers it, or the tap was deaf."""

from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl

from analyzer.diagnosis.canopen.node import NMT_START
from analyzer.diagnosis.chunks import Numbers
from analyzer.diagnosis.periods import JITTER, SHORTEST_STOP, Stop
from analyzer.diagnosis.rows import Station
from captures.times import SECOND
from dissectors.protocols.canopen.tables import OPERATIONAL

_DEAF = ("dropped", "gap", "link-lost", "link-restored", "clock-step", "setting")
_PDO_PARAMETERS = (0x1400, 0x1BFF)
_SYNC_PARAMETERS = (0x1005, 0x1006)
# These are noticed some time after the stop. An order comes before it: one that follows is a cure, not a cause.
_NOTICED_LATE = ("deaf", "down")
_NOTICED_WITHIN = 15 * SECOND

Key = tuple[str, str, int | None]  # bus, what happened, node


def _keys(station: Station, kind: str | None) -> Iterator[Key]:
    bus, _, node = station
    yield (bus, "deaf", None)
    if kind == "sync":
        yield (bus, "no sync", None)
    elif kind:
        yield from ((bus, "no pdo", None), (bus, "no pdo", node), (bus, "down", node))


class ExpectedStops:
    def __init__(self) -> None:
        self._times: defaultdict[Key, list[int]] = defaultdict(list)
        self._buses: set[str] = set()
        self._last: tuple[int, int] | None = None  # the time and number of the last frame

    def digest(self, rows: pl.DataFrame) -> None:
        kind, codes, index = pl.col("kind"), pl.col("codes"), pl.col("canopen.index")
        is_write = (kind == "sdo-download") & (pl.col("role") == "request")
        is_halt = (kind == "nmt") & (pl.col("canopen.command") != NMT_START)
        tests = {
            "deaf": pl.any_horizontal(codes.list.contains(code) for code in _DEAF),
            "no sync": is_halt | (is_write & index.is_in(_SYNC_PARAMETERS)),
            "no pdo": is_halt | (is_write & index.is_between(*_PDO_PARAMETERS)),
            "down": kind.is_in(["heartbeat-lost", "no-response"]) & pl.col("canopen.index").is_null()
            | (pl.col("canopen.state") != OPERATIONAL),
        }
        marked = rows.select("bus", "node", "time", **tests).filter(pl.any_horizontal(*tests))
        for bus, node, time, *holds in marked.iter_rows():
            for what, held in zip(tests, holds, strict=True):
                if held:
                    self.add(bus, what, time, node if what in ("no pdo", "down") else None)

    def note_cuts(self, stamps: Numbers, frames: Numbers, buses: Iterable[str]) -> None:
        """Where frame numbers jump, a stretch was left out: between triggered recordings, for one."""
        if not len(stamps):
            return
        last_stamp, last_frame = self._last or (stamps[0], frames[0])
        self._last = (int(stamps[-1]), int(frames[-1]))
        self._buses.update(buses)
        after = np.flatnonzero(np.diff(frames, prepend=last_frame) != 1)
        pauses = stamps[after] - np.where(after > 0, stamps[after - 1], last_stamp)
        for time in stamps[after[pauses > SHORTEST_STOP]].tolist():
            for bus in self._buses:
                self.add(bus, "deaf", time)

    def add(self, bus: str, what: str, time: int, node: int | None = None) -> None:
        insort(self._times[bus, what, node], time)

    def cover(self, stop: Stop, station: Station, kind: str | None = None) -> bool:
        for key in _keys(station, kind):
            grace = _NOTICED_WITHIN if key[1] in _NOTICED_LATE else 2 * stop.period + JITTER
            first = self._first(key, _just_before(stop))
            if first is not None and first <= min(stop.time + grace, stop.until):
                return True
        # A step of the clock, or a loss, is reported where the frames go on.
        ending = self._first((station.bus, "deaf", None), stop.until - max(SECOND, 2 * stop.period))
        return ending is not None and ending <= stop.until

    def keep_for(self, pauses: Iterable[tuple[Stop, Station, str | None]]) -> None:
        """Forget all but the latest, and those that could cover one of these pauses if it grew into a stop."""
        kept = {key: {times[-1]} for key, times in self._times.items()}
        for pause, station, kind in pauses:
            for key in _keys(station, kind):
                if (first := self._first(key, _just_before(pause))) is not None:
                    kept[key].add(first)
        self._times.update({key: sorted(times) for key, times in kept.items()})

    def _first(self, key: Key, since: int) -> int | None:
        times = self._times.get(key, [])
        at = bisect_left(times, since)
        return times[at] if at < len(times) else None


def _just_before(stop: Stop) -> int:
    return stop.time - stop.period - JITTER
