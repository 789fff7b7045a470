"""Totals over time, in bins that widen as a capture grows."""

from collections.abc import Sequence

import polars as pl


class Bins:
    """`totals` must give the same when applied to their own results: sums, minimums and maximums."""

    def __init__(self, keys: Sequence[str], totals: Sequence[pl.Expr], width: int, most: int) -> None:
        self.width = width  # ns
        self.table: pl.DataFrame | None = None  # the keys, `time` (where the bin starts), and the totals
        self._keys, self._totals, self._most = keys, totals, most

    def add(self, rows: pl.DataFrame) -> None:
        table = self._gathered(rows.drop_nulls("time"))
        if self.table is not None:
            table = self._gathered(pl.concat([self.table, table], how="vertical_relaxed"))
        # Only the bins in use count, so that a clock that steps by years does not flatten all else.
        while table["time"].n_unique() > self._most:
            self.width *= 2
            table = self._gathered(table)
        self.table = table

    def _gathered(self, rows: pl.DataFrame) -> pl.DataFrame:
        return rows.group_by(*self._keys, pl.col("time") // self.width * self.width).agg(self._totals)
