"""Traffic that keeps a rhythm, and then breaks it: a PDO, SYNC, or a whole bus."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from analyzer.diagnosis.batch import Batch
from analyzer.diagnosis.canopen.node import NMT_START
from analyzer.diagnosis.chunks import Numbers
from analyzer.diagnosis.expected_stops import ExpectedStops
from analyzer.diagnosis.periods import JITTER, WINDOW, Arrivals, BusActivity, Stop, Stops, Stream
from analyzer.diagnosis.replies import TWO_MASTERS
from analyzer.diagnosis.results import Problem
from analyzer.diagnosis.rows import Station
from analyzer.diagnosis.wording import declare, problem, span_text, times
from analyzer.text.moments import Clock
from captures.times import SECOND

BUS_SILENT = declare(
    "bus-silent",
    "warning",
    "A busy bus fell silent: its master stopped, or the line or the tap came apart.",
    "Check that the master is running, then the cable between it and the tap.",
)
PDO_STOPPED = declare(
    "pdo-stopped",
    "warning",
    "A PDO that came at a steady rate stopped, with no command to explain it.",
    "Check that its sender is powered and operational, and the PDO's transmission type and event timer.",
)
SYNC_STOPPED = declare(
    "sync-stopped",
    "warning",
    "SYNC stopped, and every synchronous PDO with it.",
    "Check the SYNC producer, usually the master: it has stalled, restarted or left the bus.",
)


_NEVER_STOP = ("heartbeat", "nmt")  # the dissector reports a lost heartbeat


class CyclicTraffic:
    def __init__(self, has_every_bus: bool) -> None:
        self._has_every_bus = has_every_bus
        self._activity: dict[str, BusActivity] = {}
        self._streams: defaultdict[tuple[Station, str, int | None], Stream] = defaultdict(Stream)
        self._expected = ExpectedStops()

    def digest(self, batch: Batch) -> None:
        expected = self._expected
        expected.digest(batch.talk.drop_nulls("time"))
        dated = {bus: _dated(batch, places) for bus, places in batch.frames_by_bus.items()}
        dated = {bus: found for bus, found in dated.items() if len(found[0])}
        if self._has_every_bus:
            expected.note_cuts(*_dated(batch, slice(None)), dated)
        for bus, (stamps, numbers) in dated.items():
            began = int(stamps[0])
            activity = self._activity.setdefault(bus, BusActivity(began, began))
            for stop in activity.extend(stamps, numbers):
                if not expected.cover(stop, Station(bus)):
                    activity.stops = activity.stops.plus(stop)
                    expected.add(bus, "no sync", stop.time)
                    expected.add(bus, "no pdo", stop.time)
        for key, arrivals in _arrivals_by_stream(batch):
            (station, kind, _), stream = key, self._streams[key]
            if kind in ("heartbeat", "sync"):
                stream.weigh_evenness(arrivals)
            for stop in stream.extend(arrivals):
                if kind == "sync":
                    expected.add(station.bus, "no pdo", stop.time)
                is_new = (
                    kind not in _NEVER_STOP
                    and stop.is_sure
                    and not self._ended_with_trigger(stop, station, kind)
                )
                if is_new and not expected.cover(stop, station, kind):
                    stream.stops = stream.stops.plus(stop)
        pauses: list[tuple[Stop, Station, str | None]] = [
            *((Stop(activity.time, 0, 0, 0), Station(bus), None) for bus, activity in self._activity.items()),
            *((stream.pause, station, kind) for (station, kind, _), stream in self._streams.items()),
        ]
        expected.keep_for(pauses)

    def _ended_with_trigger(self, stop: Stop, station: Station, kind: str) -> bool:
        """Whether what triggered this PDO stopped with it, and has not come back."""
        # Some nodes send their event-driven PDOs at each NMT start, and some masters repeat it.
        starts = self._streams.get((station, "nmt", None))
        if (
            starts
            and len(starts.tail) > WINDOW
            and -WINDOW * stop.period <= starts.pause.time - stop.time <= stop.period
        ):
            return True
        sync = self._streams.get((Station(station.bus, station.protocol), "sync", None))
        if sync is None or kind == "sync":
            return False
        return abs(sync.pause.time - stop.time) <= stop.period + JITTER

    def problems(self, clock: Clock, end: int | None, was_listening: bool) -> Iterator[Problem]:
        """`was_listening` is whether every bus is known to have been tapped until `end`."""
        for bus, activity in self._activity.items():
            last, whole = activity.stop_until(end or activity.time), Station(bus)
            last = (
                last._replace(is_sure=was_listening)
                if last and not self._expected.cover(last, whole)
                else None
            )
            yield from _stopped(BUS_SILENT, whole, "all traffic", (), activity.stops, last, clock)
        for (station, kind, number), stream in self._streams.items():
            if stream.uneven.count >= WINDOW and stream.uneven.count * 2 > stream.intervals:
                code = TWO_MASTERS if kind == "sync" else "duplicate-node"
                title = f"{'SYNCs' if kind == 'sync' else 'its heartbeats'} come in uneven pairs, as from two senders"
                yield problem(code, station, title, stream.uneven, station.filter(f"kind == {kind}"))
            if kind in _NEVER_STOP:
                continue
            activity = self._activity[station.bus]
            last = stream.stop_after(stream.tail, activity.time)
            if last and (
                self._ended_with_trigger(last, station, kind) or self._expected.cover(last, station, kind)
            ):
                last = None
            code, name = (PDO_STOPPED, f"{kind.upper()}{number}") if number else (SYNC_STOPPED, "SYNC")
            conditions = (f"kind == {kind}", *([f"canopen.pdo == {number}"] if number else []))
            yield from _stopped(code, station, name, conditions, stream.stops, last, clock)


def _dated(batch: Batch, places: slice | Numbers) -> tuple[Arrivals, Arrivals]:
    """The times and numbers of those of these rows that have both."""
    stamps, numbers, has_both = (
        batch.time[places],
        batch.frame[places],
        (batch.is_timed & batch.is_frame)[places],
    )
    return (stamps, numbers) if has_both.all() else (stamps[has_both], numbers[has_both])


def _arrivals_by_stream(batch: Batch) -> Iterator[tuple[tuple[Station, str, Any], Arrivals]]:
    """SYNC and NMT start come first, since their stops explain those of PDOs."""
    kind = pl.col("kind")
    is_cyclic = kind.is_in(["sync", "tpdo", "rpdo", "heartbeat"]) & (pl.col("role") == "event")
    is_start = (kind == "nmt") & (pl.col("canopen.command") == NMT_START)
    chosen = batch.streams.filter(pl.col("protocol") == "canopen", is_cyclic | is_start).drop_nulls("first")
    if chosen.is_empty():
        return
    arrivals, are_all_timed = np.column_stack((batch.time, batch.frame, batch.hashes)), batch.is_timed.all()
    # A PDO that was moved to another identifier is still one stream.
    chosen = chosen.sort(~kind.is_in(["sync", "nmt"]), maintain_order=True)
    groups: dict[tuple[Station, str, Any], list[Numbers]] = {}
    for (bus, node, name, number), places in zip(
        chosen.select("bus", "node", "kind", "canopen.pdo").iter_rows(), batch.places_of(chosen), strict=True
    ):
        groups.setdefault((Station(bus, "canopen", node), name, number), []).append(places)
    for key, parts in groups.items():
        at = parts[0] if len(parts) == 1 else np.sort(np.concatenate(parts))
        yield key, arrivals.take(at if are_all_timed else at[batch.is_timed[at]], axis=0)


def _stopped(
    code: str,
    station: Station,
    name: str,
    conditions: tuple[str, ...],
    over: Stops,
    last: Stop | None,
    clock: Clock,
) -> Iterator[Problem]:
    if last and not last.is_sure and over.longest:
        last = None
    stops, is_sure = over.plus(last) if last else over, not last or last.is_sure
    shown = last or stops.longest
    if shown is None:
        return
    length = span_text((shown.until - shown.time) / SECOND)
    verb = "stopped" if is_sure else "was last seen"
    title = f"{name} {verb} {clock.at(shown.time)}" + ("" if last else f" for {length}")
    if shown.period:
        title += f"; it came every {span_text(shown.period / SECOND)}"
    if stops.tally.count > 1:
        title += f"; it has stopped {times(stops.tally.count)}"
    doubt = (
        "Its data changed in every frame, so it may be sent only on change."
        if shown.period
        else "Its log may simply end here."
    )
    yield problem(
        *(code, station, title, stops.tally, station.filter(*conditions, f"frame >= {shown.frame}")),
        severity=None if is_sure else "note",
        cause=None if is_sure else doubt,
        active=last is not None,
        subject=name,
    )
