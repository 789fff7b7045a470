"""Feeds each part of the diagnosis, and puts their answers together."""

import threading
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import polars as pl
import pyarrow as pa

from analyzer.diagnosis.batch import Batch, Totals
from analyzer.diagnosis.buses import Buses
from analyzer.diagnosis.canopen.network import Network
from analyzer.diagnosis.chunks import coded
from analyzer.diagnosis.cyclic import CyclicTraffic
from analyzer.diagnosis.excerpts import Excerpts
from analyzer.diagnosis.findings import Findings
from analyzer.diagnosis.incidents import incidents_of, urgency
from analyzer.diagnosis.latency import Latency
from analyzer.diagnosis.nodes import Nodes
from analyzer.diagnosis.replies import Replies
from analyzer.diagnosis.results import BusStats, Event, Incident, NodeStats, Problem, SignalStats
from analyzer.diagnosis.rows import COLUMNS, Station, per_second
from analyzer.diagnosis.scans import Scan, scans_of
from analyzer.diagnosis.signals import Signals
from analyzer.diagnosis.silence import silences
from analyzer.diagnosis.tally import least, most
from analyzer.diagnosis.timeline import Timeline
from analyzer.diagnosis.unjudged import Unjudged
from analyzer.diagnosis.unreadable_replies import CUT, UnreadableReplies
from analyzer.text.moments import Clock, needs_dates
from captures.words import printable
from dissectors import Setup
from dissectors.engine.columns import numbers

_ROWS_AT_ONCE = 262_144
_MOST_TOTALLED = 131_072  # rows
_MOST_WAITING = 256  # batches
_MOST_TOTALS = 16
_WORKER = ThreadPoolExecutor(1, "diagnosis")
# A diagnosis that stands in for the plain findings that it explains.
_EXPLAINS = {"no-response": "no-response", "unreadable-line": "junk"}


class Diagnosis:
    """Feed it the frame table in capture order, and ask at any time, from any thread.

    If a filter has chosen the rows, give it as `chosen_by`: nothing is concluded from what it may have hidden.
    `setup` has the profiles that the rows were decoded with.
    """

    def __init__(
        self, *, zoneless: bool = False, chosen_by: pl.Expr | None = None, setup: Setup | None = None
    ) -> None:
        self.zoneless, self.setup = zoneless, setup or Setup()
        tested = set() if chosen_by is None else set(chosen_by.meta.root_names())
        self._sees_whole_buses = tested <= {"bus", "link", "time"}
        self._sees_whole_conversations = tested <= {"bus", "link", "time", "protocol", "node"}
        self.start: int | None = None
        self.end: int | None = None
        self.frames = 0
        self._lock = threading.Lock()
        self._waiting: list[pa.RecordBatch] = []
        self._totals: list[Totals] = []
        self._rows = 0
        self._taking: Future[None] | None = None
        self._was_listening = False
        self._judged: tuple[object, list[Problem]] = (None, [])
        self._buses, self._nodes, self._signals, self._findings = Buses(), Nodes(), Signals(), Findings()
        self._timeline, self._latency, self._excerpts, self._unjudged = (
            Timeline(),
            Latency(),
            Excerpts(),
            Unjudged(),
        )
        self._replies, self._network = Replies(self._timeline), Network(self._timeline)
        self._unreadable = UnreadableReplies()
        self._cyclic = CyclicTraffic(has_every_bus=tested <= {"time"})

    def feed(self, frames: pl.DataFrame | pa.RecordBatch) -> None:
        for start in range(0, len(frames), _ROWS_AT_ONCE):
            self._add(coded(frames.slice(start, _ROWS_AT_ONCE), COLUMNS))

    def _add(self, chunk: pa.RecordBatch) -> None:
        stamps = numbers(chunk["time"].drop_null(), np.int64)
        first, last = (int(stamps.min()), int(stamps.max())) if len(stamps) else (None, None)
        with self._lock:
            self.start, self.end = least(self.start, first), most(self.end, last)
            self.frames += len(chunk) - chunk["frame"].null_count
            if len(self._waiting) >= _MOST_WAITING or sum(map(len, [*self._waiting, chunk])) > _ROWS_AT_ONCE:
                # Meanwhile the caller reads on, on another core.
                self._wait()
                self._taking, self._waiting = _WORKER.submit(self._take, self._waiting), []
            self._waiting.append(chunk)

    def listened_until(self, time: int) -> None:
        """Say that every bus was still tapped at this time, so that a silence up to it is real."""
        with self._lock:
            self.end, self._was_listening = most(self.end, time), True

    def _wait(self) -> None:
        taking, self._taking = self._taking, None
        if taking:
            taking.result()

    def _take(self, chunks: list[pa.RecordBatch]) -> None:
        batch = Batch(chunks, self._rows)
        self._rows += batch.rows.height
        self._network.digest(batch, self.setup)
        for part in (self._buses, self._cyclic, self._excerpts):
            part.digest(batch)
        # Each call to Polars has a fixed cost, so the parts that need no routine rows get many batches at once.
        self._totals.append(Totals.of(batch))
        rows = sum(len(table) for totals in self._totals for table in totals)
        if rows >= _MOST_TOTALLED or len(self._totals) >= _MOST_TOTALS:
            self._sum_up()

    def _sum_up(self) -> None:
        if not self._totals:
            return
        totals, self._totals = Totals.joined(self._totals), []
        self._nodes.digest(totals.streams)
        self._unjudged.digest(totals.streams)
        self._buses.sum_up(totals)
        self._signals.digest(totals)
        if totals.talk.height:
            for part in (self._findings, self._timeline, self._replies, self._latency, self._unreadable):
                part.digest(totals.talk)

    @contextmanager
    def _digested(self) -> Iterator[None]:
        with self._lock:
            self._wait()
            if waiting := self._waiting:
                self._waiting = []
                self._take(waiting)
            self._sum_up()
            yield

    @property
    def clock(self) -> Clock:
        return Clock(self.zoneless, with_date=needs_dates(self.start, self.end))

    @property
    def caveat(self) -> str | None:
        if self._sees_whole_buses:
            return None
        skipped = (
            "stops and states" if self._sees_whole_conversations else "silent stations, stops and states"
        )
        return f"The filter hides part of the traffic: figures count only what it selects, and {skipped} are not judged."

    def buses(self) -> list[BusStats]:
        with self._digested():
            nodes = Counter(station.bus for station in self._listed_nodes())
            errors: Counter[str] = Counter()
            for station, count in self._findings.errors.items():
                errors[station.bus] += count
            return [self._buses.stats(name, nodes[name], errors[name]) for name in sorted(self._buses.all)]

    def loads(self) -> pl.DataFrame:
        """Frames, rate and load by bus, in bins of `bin_width`. A bin with no frames has no row."""
        with self._digested():
            return self._buses.loads()

    @property
    def bin_width(self) -> int:
        with self._digested():
            return self._buses.bins.width

    def signals(self) -> list[SignalStats]:
        """A value that was written counts unless the write was refused or went unanswered."""
        with self._digested():
            return self._signals.stats()

    def problems(self) -> list[Problem]:
        """The worst first: by severity, then those that still hold, then by when they began."""
        with self._digested():
            return self._problems()

    def incidents(self) -> list[Incident]:
        """The faults, with those that belong together as one. The worst come first."""
        with self._digested():
            return incidents_of(self._problems(), self._network.is_drive)

    def timeline(self) -> list[Event]:
        """States, commands, settings, faults and recoveries, in the order in which they came."""
        with self._digested():
            return self._timeline.events(
                self._problems(), {at for scan in self._scans() for at in scan.absent}
            )

    def unjudged(self) -> list[str]:
        """What the capture cannot show, so that finding no fault is not taken for proof of health."""
        with self._digested():
            sentences = self._unjudged.sentences(self._buses, self._replies, self._network)
            return [*filter(None, [self.caveat]), *sentences]

    def _scans(self) -> list[Scan]:
        return scans_of(self._nodes) if self._sees_whole_buses else []

    def _problems(self) -> list[Problem]:
        state = (self._rows, self.clock, self.end, self._was_listening)
        if self._judged[0] != state:
            self._judged = (state, self._judge())
        return list(self._judged[1])

    def _judge(self) -> list[Problem]:
        plain = list(
            self._findings.problems(self._buses, self._nodes, self._signals, self._network.explanations)
        )
        if self._sees_whole_buses:
            plain = list(self._unreadable.among(plain))
        found, scans = list(self._latency.problems()), self._scans()
        absent = {station for scan in scans for station in scan.absent}
        if self._sees_whole_conversations:
            found += self._replies.problems()
            found += silences(
                *(self._replies, self._unreadable.garbled, self._nodes, self._network),
                plain,
                absent,
                self.clock,
                self._sees_whole_buses,
            )
        if self._sees_whole_buses:
            found += (scan.problem for scan in scans)
            found += self._buses.problems({one.bus for one in plain if one.subject == CUT})
            found += self._network.problems(self.clock)
            found += self._cyclic.problems(self.clock, self.end, self._was_listening)
            found += self._excerpts.problems(self.setup, _diagnosed)
        found = list({one.key: one for one in found}.values())  # one fault may give several signs
        explained = {(one.bus, one.protocol, one.node, _EXPLAINS.get(one.code)) for one in found}
        found += [one for one in plain if (one.bus, one.protocol, one.node, one.code) not in explained]
        return sorted((one for one in found if one[2:5] not in absent), key=urgency)

    def nodes(self) -> list[NodeStats]:
        with self._digested():
            troubles: dict[Station, list[Problem]] = {}
            for one in self._problems():
                if one.severity != "note":
                    troubles.setdefault(Station(one.bus, one.protocol, one.node), []).append(one)
            identities = self._signals.identities()
            return [self._node(at, troubles.get(at, []), identities.get(at)) for at in self._listed_nodes()]

    def _listed_nodes(self) -> list[Station]:
        """Modbus's broadcast address is no node, unless something answers to it. Nor is an address that was only probed."""
        absent = {station for scan in self._scans() for station in scan.absent}
        return sorted(
            station
            for station, node in self._nodes.all.items()
            if station not in absent
            and (node.sent.count or not (station.node == 0 and str(station.protocol).startswith("modbus")))
        )

    def _node(self, station: Station, troubles: list[Problem], identity: str | None) -> NodeStats:
        node, record, times = self._nodes.all[station], self._replies.get(station), self._latency.get(station)
        bus = self._buses.all[station.bus].frames
        return NodeStats(
            station.bus,
            station.protocol or "",
            station.node or 0,
            device=node.device and printable(node.device),
            identity=identity,
            state=self._state(station, {one.code for one in troubles if one.active}),
            severity=troubles[0].severity if troubles else None,
            frames=node.frames.count,
            rate=per_second(node.frames.count, bus.first, bus.last),
            requests=record.requests,
            replies=record.replies,
            unanswered=record.misses.count,
            errors=self._findings.errors[station],
            response_min=times.shortest,
            response_mean=times.mean,
            response_max=times.longest,
            first=node.frames.first,
            last_seen=node.sent.last,
            filter=station.filter(),
        )

    def _state(self, station: Station, holding: set[str]) -> str:
        node, record = self._nodes.all[station], self._replies.get(station)
        if not self._sees_whole_conversations:
            return "unknown"
        for code in ("heartbeat-lost", "connection-lost"):
            if code in holding:
                return code.replace("-", " ")
        if "no-response" in holding and not node.sent_since(record.streak.last_row):
            return "stopped answering" if node.sent.count else "never answered"
        if state := self._network.state_name(station):
            return state
        return "answering" if record.answers else "sending" if node.sent.count else "only addressed"


def _diagnosed(frames: pa.RecordBatch) -> list[Problem]:
    diagnosis = Diagnosis()
    diagnosis.feed(frames)
    return diagnosis.problems()
