"""How much each bus carries, and how much of it makes sense."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from analyzer.diagnosis.batch import Batch, Totals, totals_by_station
from analyzer.diagnosis.bins import Bins
from analyzer.diagnosis.chunks import Numbers, changes
from analyzer.diagnosis.results import BusStats, Problem
from analyzer.diagnosis.rows import TRACED, Station, by_station, per_second
from analyzer.diagnosis.tally import Spot, Tally
from analyzer.diagnosis.wording import declare, problem
from captures.times import SECOND
from captures.words import counted, printable

_HIGH = 0.7
_HIGH_FOR = 3  # seconds on end; a block transfer may fill the bus for less
_ENOUGH_JUNK = 64  # bytes
_JUNK_SAMPLE = 4096
_MOST_BINS = 1000
_LOADS = pl.Schema(
    {
        "bus": pl.String(),
        "time": pl.Datetime("ns", "UTC"),
        "frames": pl.Int64(),
        "rate": pl.Float64(),
        "load": pl.Float64(),
    }
)


HIGH_LOAD = declare(
    "high-load",
    "warning",
    "The CAN bus is so full that frames of low priority wait, and may miss their time-outs.",
    "Lengthen the SYNC period or the PDOs' inhibit times, or raise the bit rate.",
)
UNREADABLE_LINE = declare(
    "unreadable-line",
    "error",
    "Most of a serial line's bytes are in no frame: a wrong baud rate or parity, or swapped wires.",
    "Try serial:PORT@auto, then swap A and B at the tap. If neither helps, the protocol may be another.",
)


def _bits(batch: Batch) -> Numbers:
    """The least that each frame puts on the wire: no stuff bits on CAN, and 8N1 on a serial line."""
    rows, size = batch.rows, batch.size
    extended, fd = rows.flags("extended"), rows.flags("fd")
    bits: Numbers = 8 * size + 47 + 20 * extended
    if fd.any():
        bits = np.where(fd, 8 * size + 62 + 19 * extended + 5 * (size > 16), bits)
    bits[rows.flags("error")] = 17
    return np.where(rows.is_one_of("link", ["serial"]), 10 * size, bits)


def _seconds_of(batch: Batch) -> Iterator[pl.DataFrame]:
    """The frames of each bus in each second. Rows of one second mostly follow each other, and are added up first."""
    second, bitrate = batch.time // SECOND, batch.rows.numbers("bitrate", np.uint32)
    busy = _bits(batch) * (bitrate > 0) / np.maximum(bitrate, 1) if bitrate.any() else None
    brs = batch.rows.flags("brs")
    for bus, places in batch.frames_by_bus.items():
        seconds, is_timed, rates = second[places], batch.is_timed[places], bitrate[places]
        starts = np.flatnonzero(changes(seconds) | changes(is_timed) | changes(rates))
        stretches = {
            "time": pl.Series(seconds[starts] * SECOND).scatter(np.flatnonzero(~is_timed[starts]), None),
            "frames": np.diff(starts, append=len(seconds)),
            "busy": np.zeros(len(starts)) if busy is None else np.add.reduceat(busy[places], starts),
            "bitrate": rates[starts],
            "brs": np.logical_or.reduceat(brs[places], starts),
        }
        yield pl.DataFrame({"bus": [bus] * len(starts), **stretches})


@dataclass
class Bus:
    link: str
    frames: Tally = field(default_factory=Tally)
    protocols: set[str] = field(default_factory=set)
    bytes: int = 0
    bitrate: int | None = None
    switches_rate: bool = False  # the rate of CAN FD's data phase is not recorded
    busy: float = 0.0
    junk: Tally = field(default_factory=Tally)
    junk_bytes: int = 0
    junk_sample: bytearray = field(default_factory=bytearray)
    second: int | None = None  # the one being filled
    second_load: float = 0.0
    peak: float = 0.0
    high_run: int = 0
    high: Tally = field(default_factory=Tally)

    @property
    def knows_load(self) -> bool:
        return bool(self.bitrate) and not self.switches_rate

    def carry(self, second: int, busy: float) -> None:
        if second != self.second:
            if self.second_load < _HIGH or second - 1 != self.second:
                self.high_run = 0
            self.second, self.second_load = second, 0.0
        was_high = self.second_load >= _HIGH
        self.second_load += busy
        self.peak = max(self.peak, self.second_load)
        if self.second_load >= _HIGH and not was_high:
            self.high_run += 1
            if self.high_run >= _HIGH_FOR:
                count = _HIGH_FOR if self.high_run == _HIGH_FOR else 1
                start, end = (Spot(-1, None, at * SECOND) for at in (second + 1 - count, second + 1))
                self.high.merge(Tally.of(start, end, count))


class Buses:
    def __init__(self) -> None:
        self.all: dict[str, Bus] = {}
        self.bins = Bins(["bus"], [pl.col("frames", "busy").sum()], SECOND, _MOST_BINS)
        self._seconds: list[pl.DataFrame] = []

    def digest(self, batch: Batch) -> None:
        for name, link in dict.fromkeys(zip(batch.streams["bus"], batch.streams["link"], strict=True)):
            if name not in self.all:
                self.all[name] = Bus(link)
        self._seconds += _seconds_of(batch)

    def sum_up(self, totals: Totals) -> None:
        """Of the batches that were digested since the last time."""
        for station, group in totals_by_station(totals.streams, (), pl.col("size").sum()):
            bus = self.all[station.bus]
            bus.frames.add(group)
            bus.protocols.add(str(station.protocol))
            bus.bytes += group["size"]
        if self._seconds:
            self._carry(pl.concat(self._seconds))
            self._seconds = []
        junk = totals.talk.filter(pl.col("kind") == "junk")
        for station, group in by_station(
            junk, (), *TRACED, pl.col("size").sum(), pl.col("data").head(_JUNK_SAMPLE)
        ):
            bus = self.all[station.bus]
            bus.junk.add(group)
            bus.junk_bytes += group["size"]
            bus.junk_sample += b"".join(group["data"])[: _JUNK_SAMPLE - len(bus.junk_sample)]

    def _carry(self, stretches: pl.DataFrame) -> None:
        seconds = stretches.group_by("bus", "time", maintain_order=True).agg(
            pl.col("frames", "busy").sum(),
            pl.col("bitrate").filter(pl.col("bitrate") > 0).last(),
            pl.col("brs").any(),
        )
        for name, busy, switches in (
            seconds.group_by("bus").agg(pl.col("busy").sum(), pl.col("brs").any()).iter_rows()
        ):
            self.all[name].busy += busy
            self.all[name].switches_rate |= switches
        seconds = seconds.drop("brs")
        self.bins.add(seconds)
        for name, time, _, busy, bitrate in seconds.drop_nulls("bitrate").iter_rows():
            self.all[name].bitrate = bitrate
            if time is not None:
                self.all[name].carry(time // SECOND, busy)

    def stats(self, name: str, nodes: int, errors: int) -> BusStats:
        bus = self.all[name]
        first, last, count = bus.frames.first, bus.frames.last, bus.frames.count
        # n frames span n - 1 intervals.
        load = per_second(bus.busy * (count - 1) / count, first, last) if bus.knows_load else None
        return BusStats(
            *(
                name,
                bus.link,
                tuple(map(printable, sorted(bus.protocols))),
                count,
                bus.bytes,
                nodes,
                first,
                last,
            ),
            rate=per_second(count - 1, first, last),
            bitrate=bus.bitrate,
            load=load,
            peak_load=None if load is None else max(bus.peak, load),
            errors=errors,
            junk_bytes=bus.junk_bytes,
            filter=Station(name).filter(),
        )

    def loads(self) -> pl.DataFrame:
        if self.bins.table is None:
            return pl.DataFrame(schema=_LOADS)
        width, start = self.bins.width, pl.col("time")
        extents = pl.DataFrame(
            [(name, bus.frames.first, bus.frames.last, bus.knows_load) for name, bus in self.all.items()],
            {"bus": pl.String, "first": pl.Int64, "last": pl.Int64, "known": pl.Boolean},
            orient="row",
        )
        # A capture covers only part of its first and last bins, and too small a part tells nothing.
        covered = pl.min_horizontal(start + width, "last") - pl.max_horizontal(start, "first")
        seconds = pl.when(covered * 2 >= width).then(covered / SECOND)
        table = self.bins.table.join(extents, on="bus").with_columns(
            rate=pl.col("frames") / seconds, load=pl.when("known").then(pl.col("busy") / seconds)
        )
        return table.select(*_LOADS).cast(_LOADS).sort("bus", "time")

    def problems(self, explained: Collection[str]) -> Iterator[Problem]:
        """`explained` are the lines whose junk has a known cause."""
        for name, bus in self.all.items():
            if bus.link == "can" and bus.knows_load and bus.high.count:
                yield _high_load(Station(name), bus)
            is_mostly_junk = bus.junk_bytes >= _ENOUGH_JUNK and bus.junk_bytes * 2 > bus.bytes
            if is_mostly_junk and bus.link == "serial" and name not in explained:
                yield _unreadable(Station(name), bus)


def _high_load(station: Station, bus: Bus) -> Problem:
    title = f"load above {_HIGH:.0%} for {bus.high.count:,} s, and up to {bus.peak:.0%}"
    span = f"time in {{{(bus.high.first or 0) // SECOND}s..{(bus.high.last or 0) // SECOND}s}}"
    cause = (
        "No bus carries over 100%: the stated bit rate or the time stamps are wrong."
        if bus.peak > 1.05
        else None
    )
    return problem(
        HIGH_LOAD,
        station,
        title,
        bus.high,
        station.filter(span),
        cause=cause,
        active=bus.high_run >= _HIGH_FOR,
    )


def _unreadable(station: Station, bus: Bus) -> Problem:
    title = f"{bus.junk_bytes / bus.bytes:.0%} of {counted(bus.bytes, 'byte')} are in no frame"
    frames = station.filter("finding == junk")
    text = sum(32 <= byte < 127 or byte in b"\r\n\t" for byte in bus.junk_sample)
    if text < 0.95 * len(bus.junk_sample):
        return problem(UNREADABLE_LINE, station, title, bus.junk, frames)
    return problem(
        *(UNREADABLE_LINE, station, title, bus.junk, frames),
        severity="warning",
        cause="The bytes are clean text, so the line's settings are right, and its protocol is not one of fieldtap's.",
        check="Read the text in the frames. --decode-as serial shows it with no warnings.",
    )
