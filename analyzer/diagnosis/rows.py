"""The rows of the frame table as every part of the diagnosis gets them, and tallies of such rows."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import polars as pl

from analyzer.filter.writing import node_filter
from captures.times import SECOND
from dissectors.protocols.ican.tables import FIRST, MIDDLE

Table = TypeVar("Table", pl.DataFrame, pl.LazyFrame)

COLUMNS = [
    *("frame", "time", "bus", "link", "protocol", "node", "device", "kind", "role", "info", "data"),
    *("signals", "findings", "request_frame", "response_time", "extended", "error", "fd", "brs", "bitrate"),
    *("assumed", "can_id", "remote", "client", "modbus.quantity"),
    *("canopen.command", "canopen.state", "canopen.index", "canopen.subindex", "canopen.pdo"),
    *("ican.source", "ican.segment"),
]
STATION = ("bus", "protocol", "node")
IDENTITY_OBJECTS = (0x1000, 0x1008, 0x100A, 0x1018)  # of CANopen
# What `by_station` needs. Filtering copies every column, so choose the columns first.
TALLIED = (*STATION, "station", "row", "time", "frame", "request_frame")
# Totals for `by_station` that give a Tally its spells and its first frames.
TRACED = (
    pl.col("time").alias("stamps"),
    pl.coalesce("frame", "request_frame").alias("numbers"),
    pl.col("request_frame").drop_nulls().unique().bottom_k(4).alias("asked"),
)
# Every segment of an iCAN reply has a response time, and only the last is the reply's.
REPLY_TIME = pl.when(pl.col("ican.segment").is_in([FIRST, MIDDLE]).ne_missing(True)).then("response_time")


class Station(NamedTuple):
    """A node; or, without one, a protocol's broadcasts; or a whole bus."""

    bus: str
    protocol: str | None = None
    node: int | None = None

    @property
    def name(self) -> str:
        if self.node is None or self.protocol is None:
            return self.bus
        return f"{self.protocol.partition('-')[0] if self.protocol.startswith('modbus-') else self.protocol} {self.node}"

    def filter(self, *conditions: str) -> str:
        return " && ".join((node_filter(*self), *conditions))


def failed_requests(frames: Table) -> Table:
    """The `request_frame` of each that was refused or never answered. What it wrote is no value."""
    has_failed = pl.element().struct.field("code").is_in(["refused", "no-response"])
    answers = frames.select("request_frame", "findings").filter(
        pl.col("findings").list.eval(has_failed).list.any()
    )
    return answers.select("request_frame").drop_nulls()


def by_station(
    rows: pl.DataFrame, keys: Sequence[str | pl.Expr], *totals: pl.Expr, **named: pl.Expr
) -> Iterator[tuple[Station, dict[str, Any]]]:
    """The rows of each station and key, in order of appearance, with what a Tally needs."""
    if rows.is_empty():
        return
    groups = rows.group_by("station", *keys, maintain_order=True).agg(
        pl.col(STATION).first(),
        *totals,
        **named,
        count=pl.len(),
        first=pl.col("time").min(),
        last=pl.col("time").max(),
        first_frame=pl.coalesce("frame", "request_frame").min(),
        last_row=pl.col("row").max(),
    )
    for group in groups.iter_rows(named=True):
        yield Station(group["bus"], group["protocol"], group["node"]), group


def per_second(amount: float, first: int | None, last: int | None) -> float | None:
    """None over a span too short to tell."""
    if first is None or last is None or last - first < SECOND // 10:
        return None
    return amount * SECOND / (last - first)
