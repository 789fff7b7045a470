"""A stretch of the frame table, sorted out once for all the parts of the diagnosis.

Nearly all rows are routine: PDOs and the like, with nothing wrong. Few parts need them one by one.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from analyzer.diagnosis.chunks import Chunks, Flags, Numbers, grouped, lengths_of, mix_in, reduced, table_of
from analyzer.diagnosis.rows import COLUMNS, IDENTITY_OBJECTS, REPLY_TIME, STATION, Station
from analyzer.diagnosis.values import described, summary

_GAPS = ("dropped", "link-lost", "gap")  # frames are missing here
_FLAGGED = ("no-response", "late-response", "unexpected-response", "bad-checksum")
# Rows that agree in these columns and flags are one stream.
_ALIKE = (
    *(*STATION, "kind", "role", "can_id"),
    *("canopen.command", "canopen.index", "canopen.subindex", "canopen.pdo"),
)
_NOT_IN_TALK = ("extended", "error", "fd", "brs", "bitrate", "remote")
_NEVER = np.iinfo(np.int64).max


class Batch:
    """`talk`, `streams` and `signals` are tables. The arrays have an item for each row, by its place."""

    def __init__(self, chunks: Sequence[pa.RecordBatch], first_row: int) -> None:
        self.rows = rows = Chunks(chunks)
        self.first_row = first_row  # a row's number orders notices too
        self.time, self.is_timed = rows.numbers("time", np.int64), rows.present("time")
        self.frame, self.is_frame = rows.numbers("frame", np.int64), rows.present("frame")
        self.size = rows.each("data", lengths_of)
        self.has_values = rows.each("signals", lengths_of) > 0
        has_state = rows.present("canopen.state")
        is_talk = has_state | ~rows.is_one_of("role", ["event"]) | (rows.each("findings", lengths_of) > 0)
        talk = _flagged(self._talk(np.flatnonzero(is_talk)))
        # The address in a damaged frame may itself be damaged.
        is_unsure = pl.col("frame").is_null() | (pl.col("bad-checksum") & pl.col("request_frame").is_null())
        is_gap, is_sure = np.zeros(rows.height, bool), np.ones(rows.height, bool)
        is_gap[is_talk], is_sure[is_talk] = talk.select("is_gap", ~is_unsure).to_numpy().T
        # Each row's stream; and the streams' totals, in order of appearance.
        self.stream, self.streams = self._sorted_out(has_state=has_state, is_gap=is_gap, is_sure=is_sure)
        # The rows that are not routine, with their findings' `codes`, and a flag for some.
        self.talk = talk.with_columns(
            REPLY_TIME,
            station=self.stations(np.flatnonzero(is_talk)),
            size=pl.col("data").bin.size().cast(pl.Int64),
        )
        self.signals = self._signals()

    def take(self, places: Numbers, names: Sequence[str]) -> pl.DataFrame:
        """These rows, with `row`, and with any `time` in nanoseconds."""
        times = [pl.col("time").to_physical()] if "time" in names else []
        return self.rows.take(places, names).with_columns(
            *times, row=places.astype(np.int64) + self.first_row
        )

    def stations(self, places: Numbers) -> pl.Series:
        """A quick key for the station of each of these rows."""
        return self.streams["station"].gather(self.stream[places])

    def places_of(self, streams: pl.DataFrame) -> list[Numbers]:
        """For each of these streams, the places of its rows."""
        return [self._places[number] for number in streams["number"]]

    @cached_property
    def frames_by_bus(self) -> dict[str, slice | Numbers]:
        """The places of each bus's frames, in the order of the buses' names."""
        names = self.streams["bus"]
        buses = sorted(set(names.filter(self.streams["count"] > 0)))
        if len(buses) == 1 and self.is_frame.all():
            return {buses[0]: slice(None)}
        numbers = names.replace_strict(buses, range(len(buses)), default=-1, return_dtype=pl.Int32).to_numpy()
        of_rows = np.where(self.is_frame, numbers[self.stream], -1)
        return {bus: np.flatnonzero(of_rows == number) for number, bus in enumerate(buses)}

    @cached_property
    def hashes(self) -> NDArray[np.int64]:
        """Of each row's data."""
        return self.rows.hashes("data")

    @cached_property
    def _places(self) -> list[Numbers]:
        narrow = self.stream.astype(np.min_scalar_type(self.streams.height))  # NumPy sorts these by radix
        return np.split(np.argsort(narrow, kind="stable"), self.streams["rows"].cum_sum().to_numpy()[:-1])

    def _talk(self, places: Numbers) -> pl.DataFrame:
        """Of the signals, only those of requests and of a node's identity are needed row by row."""
        talk = self.take(places, [name for name in COLUMNS if name not in (*_NOT_IN_TALK, "signals")])
        is_needed = (pl.col("role") == "request") | pl.col("canopen.index").is_in(IDENTITY_OBJECTS)
        needed, at = talk.select(
            needed=is_needed.fill_null(False), at=pl.when(is_needed).then(is_needed.cum_sum() - 1)
        )
        signals = self.rows.take(places[needed.to_numpy()], ["signals"])["signals"]
        return talk.with_columns(signals.gather(at))

    def _sorted_out(self, **marks: Flags) -> tuple[Numbers, pl.DataFrame]:
        # Each chunk has dictionaries of its own, so it is grouped alone, and then its groups are matched by name.
        group = np.empty(self.rows.height, np.intp)
        lasts: list[Numbers] = []
        packed = sum(flags.view(np.uint8) << bit for bit, flags in enumerate(marks.values()))
        for places, chunk in self.rows:
            keys = np.asarray(packed)[places].astype(np.uint64)
            for name in _ALIKE:
                mix_in(keys, chunk[name])
            own, last = grouped(keys)
            group[places] = own + sum(map(len, lasts))
            lasts.append(last + places.start)
        last = np.concatenate(lasts)
        groups = self.take(last, (*_ALIKE, "link", "device", "error"))
        groups = groups.with_columns(**{name: flags[last] for name, flags in marks.items()})
        merged, latest = grouped(groups.select(*_ALIKE, *marks).hash_rows().to_numpy())
        stream, count = merged.take(group), len(latest)
        rows = np.bincount(stream)

        def over(how: np.ufunc, values: Numbers, valid: Flags, start: int) -> pl.Series:
            found = reduced(
                how, stream if valid.all() else np.where(valid, stream, count), values, count + 1, start
            )
            return pl.Series(found[:count]).scatter(np.flatnonzero(found[:count] == start), None)

        def how_many(flags: Flags) -> Numbers:
            return rows - np.bincount(stream[~flags], minlength=count)

        streams = groups[latest].rename({"row": "last_row"}).with_row_index("number")
        return stream, streams.with_columns(
            rows=rows,
            count=how_many(self.is_frame),
            first=over(np.minimum, self.time, self.is_timed, _NEVER),
            last=over(np.maximum, self.time, self.is_timed, -_NEVER),
            first_frame=over(np.minimum, self.frame, self.is_frame, _NEVER),
            size=reduced(np.add, stream, self.size.astype(np.int64), count, 0),
            with_values=how_many(self.has_values),
            station=pl.struct(STATION).hash(),
        )

    def _signals(self) -> pl.DataFrame:
        """With the values that were written apart from the rest. One signal may come several times."""
        is_write = self.streams["role"].eq_missing("request")
        senders = grouped((self.streams["station"] ^ is_write.cast(pl.UInt64)).to_numpy())[0]
        summed = table_of(
            [
                summary(chunk["signals"], senders[self.stream[places]], places.start)
                for places, chunk in self.rows
            ]
        ).sort("place")
        last = summed["place"].to_numpy()
        last_rows = self.take(last, ("assumed", "time")).with_columns(station=self.stations(last))
        signals = described(summed, last_rows, summed["first_place"] + self.first_row)
        return signals.with_columns(is_write=is_write.gather(self.stream[last]))


class Totals(NamedTuple):
    """What is left of several batches without their routine rows. The fields are those of `Batch`."""

    talk: pl.DataFrame
    streams: pl.DataFrame  # one may come several times
    signals: pl.DataFrame  # likewise

    @classmethod
    def of(cls, batch: Batch) -> "Totals":
        return cls(batch.talk, batch.streams, batch.signals)

    @classmethod
    def joined(cls, parts: Sequence["Totals"]) -> "Totals":
        return cls(*(pl.concat(tables, rechunk=True) for tables in zip(*parts, strict=True)))


def _flagged(rows: pl.DataFrame) -> pl.DataFrame:
    codes = pl.col("codes")
    return rows.with_columns(
        codes=pl.col("findings").list.eval(pl.element().struct.field("code"))
    ).with_columns(
        *(codes.list.contains(code).fill_null(False).alias(code) for code in _FLAGGED),
        is_gap=pl.any_horizontal(codes.list.contains(code) for code in _GAPS).fill_null(False),
    )


def totals_by_station(
    streams: pl.DataFrame, keys: Sequence[str | pl.Expr], *totals: pl.Expr
) -> Iterator[tuple[Station, dict[str, Any]]]:
    """As `by_station`, for the frames of these streams."""
    groups = (
        streams.filter(pl.col("count") > 0).sort("last_row").group_by("station", *keys, maintain_order=True)
    )
    tallied = (pl.col("count").sum(), pl.col("first", "first_frame").min(), pl.col("last", "last_row").max())
    for group in groups.agg(pl.col(STATION).first(), *tallied, *totals).iter_rows(named=True):
        yield Station(group["bus"], group["protocol"], group["node"]), group
