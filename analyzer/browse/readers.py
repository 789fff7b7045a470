"""Readers that sum a store up. Each leaves a finished result, which drawing can take without waiting."""

import time
from collections.abc import Mapping
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import polars as pl

from analyzer.browse.evidence import Evidence
from analyzer.browse.origin import Origin
from analyzer.browse.store import Follower, FrameStore, Piece
from analyzer.diagnosis import COLUMNS, BusStats, Diagnosis, Event, Incident, NodeStats, Problem, SignalStats
from analyzer.report.evidence import Quoted
from captures.store import BATCH_ROWS
from dissectors import Setup

Result = TypeVar("Result")
# While it catches up, it gives a result this often, unless that would take over a twentieth of its time.
_PUBLISH_SECONDS, _WORK_PER_PUBLISHING = 1.0, 20
_ACTIVITY_BINS = 40


class Summary(Follower, Generic[Result]):
    def __init__(self, store: FrameStore, empty: Result) -> None:
        super().__init__(store)
        self.result = empty
        self._due = 0.0
        self._published_end = self.done

    @property
    def has_begun(self) -> bool:
        return bool(self._due)

    @property
    def is_behind(self) -> bool:
        return self._published_end < self.store.end

    def step(self) -> None:
        super().step()
        with self._stepping:
            if (began := time.monotonic()) > self._due or self.progress is None:
                self.result, self._published_end = self._sum_up(), self.done
                now = time.monotonic()
                self._due = now + max(_PUBLISH_SECONDS, _WORK_PER_PUBLISHING * (now - began))

    def _sum_up(self) -> Result:
        raise NotImplementedError


class Report(NamedTuple):
    buses: tuple[BusStats, ...] = ()
    nodes: tuple[NodeStats, ...] = ()
    signals: tuple[SignalStats, ...] = ()
    problems: tuple[Problem, ...] = ()
    activity: tuple[tuple[float, ...], ...] = ()  # for each bus, its frames in equal stretches of time
    frames: int = 0
    start: int | None = None
    end: int | None = None
    incidents: tuple[Incident, ...] = ()
    timeline: tuple[Event, ...] = ()
    unjudged: tuple[str, ...] = ()
    evidence: Mapping[int, Quoted] = {}


class Diagnosing(Summary[Report]):
    shows_values = False  # its pieces check themselves

    def __init__(self, store: FrameStore, origin: Origin, setup: Setup | None = None) -> None:
        super().__init__(store, Report())
        self._origin, self._diagnosis = origin, Diagnosis(setup=setup or origin.setup)
        self._evidence = Evidence(store)
        self._listened_until: int | None = None

    @property
    def is_behind(self) -> bool:
        return super().is_behind or (
            self._has_read_all and self._listened_until != self._origin.listened_until
        )

    @property
    def _has_read_all(self) -> bool:
        """Frames that are being decoded again reach this store later than the origin's."""
        return self.done == self.store.end and self.store.is_complete == self._origin.store.is_complete

    def _read(self, piece: Piece) -> None:
        row, self.piece_rows = (
            piece.start,
            4 * BATCH_ROWS,
        )  # the first is small, as the first screen awaits it
        for frames in piece.coded(COLUMNS):
            self._diagnosis.feed(frames)
            self._evidence.note(row, frames)
            row += len(frames)

    def _sum_up(self) -> Report:
        diagnosis, until = self._diagnosis, self._origin.listened_until
        diagnosis.zoneless = self._origin.zoneless
        if self._has_read_all:
            self._listened_until = until
            if until and diagnosis.frames:
                diagnosis.listened_until(until)
        buses, problems = tuple(diagnosis.buses()), tuple(diagnosis.problems())
        return Report(
            buses,
            tuple(diagnosis.nodes()),
            # Settings that were read once at the start would hide what is being measured.
            tuple(sorted(diagnosis.signals(), key=lambda signal: signal.count < 3)),
            problems,
            self._activity(buses),
            diagnosis.frames,
            diagnosis.start,
            diagnosis.end,
            tuple(diagnosis.incidents()),
            tuple(diagnosis.timeline()),
            tuple(diagnosis.unjudged()),
            self._evidence.fetch(frame for one in problems for frame in one.frames),
        )

    def _activity(self, buses: tuple[BusStats, ...]) -> tuple[tuple[float, ...], ...]:
        start, end, width = self._diagnosis.start, self._diagnosis.end, self._diagnosis.bin_width
        if start is None or end is None or end <= start:
            return ((),) * len(buses)
        timeline, edges = (
            self._diagnosis.loads().sort("time"),
            np.linspace(0, end - start, _ACTIVITY_BINS + 1),
        )
        found = []
        for bus in buses:
            bins = timeline.filter(pl.col("bus") == bus.bus)
            # A bin's frames are spread over its width, since it may straddle two stretches.
            begins, frames = bins["time"].to_physical().to_numpy() - start, bins["frames"].to_numpy()
            moments = np.column_stack([begins, begins + width]).ravel().clip(0)
            totals = np.column_stack([frames.cumsum() - frames, frames.cumsum()]).ravel()
            found.append(tuple(np.diff(np.interp(edges, moments, totals))) if len(bins) else ())
        return tuple(found)
