"""What the page's plots need, gathered a batch at a time in bounded memory."""

from collections.abc import Iterator
from typing import NamedTuple

import polars as pl

from analyzer.diagnosis.bins import Bins
from analyzer.diagnosis.rows import SECOND, STATION, Station

MOST_SIGNALS = 2000
_MOST_BINS = 480
_FINEST = SECOND // 1000
_TOTALS = (pl.col("low").min(), pl.col("high").max(), pl.col("total", "count").sum())


class Trace(NamedTuple):
    station: Station
    name: str
    unit: str | None
    bins: pl.DataFrame  # time, low, high, mean; the last three are null where the sensor was open
    width: int


class Traces:
    def __init__(self) -> None:
        self._signals = Bins([*STATION, "name", "unit"], _TOTALS, _FINEST, _MOST_BINS)
        self._responses = Bins([*STATION, "name", "unit"], _TOTALS, _FINEST, _MOST_BINS)
        self._kept: pl.DataFrame | None = None

    def feed(self, frames: pl.DataFrame) -> None:
        rows = frames.select(*STATION, "signals", "response_time", pl.col("time").cast(pl.Int64))
        values = rows.filter(pl.col("signals").list.len() > 0).explode("signals").unnest("signals")
        keys = [*STATION, "name"]
        seen = values.select(keys) if self._kept is None else pl.concat([self._kept, values.select(keys)])
        self._kept = seen.unique(maintain_order=True).head(MOST_SIGNALS)
        if self._kept.height == MOST_SIGNALS:
            values = values.join(self._kept, on=keys, how="semi", nulls_equal=True)
        self._signals.add(_measured(values, pl.col("value")))
        replies = rows.drop_nulls("response_time").with_columns(
            name=pl.lit("response time"), unit=pl.lit("ms")
        )
        self._responses.add(_measured(replies, pl.col("response_time") * 1000))

    def signals(self) -> list[Trace]:
        return list(_traces(self._signals))

    def responses(self) -> list[Trace]:
        return list(_traces(self._responses))


def _measured(rows: pl.DataFrame, value: pl.Expr) -> pl.DataFrame:
    known = pl.when(value.is_finite()).then(value)
    counts = {"count": known.is_not_null().cast(pl.Int64)}
    return rows.select(*STATION, "name", "unit", "time", low=known, high=known, total=known, **counts)


def _traces(bins: Bins) -> Iterator[Trace]:
    if bins.table is None:
        return
    table = bins.table.sort(*STATION, "name", "time")
    for (*station, name), rows in table.partition_by(*STATION, "name", as_dict=True).items():
        for unit in rows.filter(pl.col("count") > 0)["unit"].unique(maintain_order=True):
            is_ours = pl.col("unit").eq_missing(unit) & (pl.col("count") > 0)
            mean = (pl.col("total") / pl.col("count")).alias("mean")
            mine = rows.select(
                "time", pl.when(is_ours).then(pl.col("low", "high")), pl.when(is_ours).then(mean)
            )
            yield Trace(Station(*station), name, unit, mine, bins.width)
