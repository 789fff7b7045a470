"""The signals of many rows, boiled down to a row for each station, name and unit."""

from collections.abc import Collection

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from analyzer.diagnosis.chunks import (
    Chunks,
    Flags,
    Numbers,
    coded,
    grouped,
    is_one_of,
    lengths_of,
    reduced,
    table_of,
)
from dissectors.engine.columns import column, present


def summary(signals: pa.Array, senders: Numbers, first_place: int = 0) -> pa.RecordBatch:
    """The last value of each sender's signals, and their range. `senders` has a small number for each row.

    A scale that is learned midway must not mix its range with the raw one, so the unit counts.
    """
    lengths, values = lengths_of(signals), signals.flatten()
    name, unit, value = map(values.field, ("name", "unit", "value"))
    keys = np.repeat(senders.astype(np.intp), lengths)
    for words in (name, unit):
        keys *= len(words.dictionary) + 1
        keys += _codes(words)
    if (size := int(keys.max(initial=0)) + 1) > len(keys):  # too sparse to serve as indexes
        keys, size = grouped(keys)[0], len(keys)
    counts = np.bincount(keys, minlength=size)
    used, every = np.flatnonzero(counts), np.arange(len(keys))
    first = reduced(np.minimum, keys, every, size, len(keys))[used]
    last = reduced(np.maximum, keys, every, size, 0)[used]
    least, most = (found[used] for found in _ranges(keys, value, size))
    ends = lengths.cumsum()
    began = ends.searchsorted(first, side="right")
    return pa.RecordBatch.from_pydict(
        {
            **dict(zip(values.type.names, values.take(column(last)).flatten(), strict=True)),
            "minimum": column(least, least <= most),
            "maximum": column(most, least <= most),
            "count": column(counts[used].astype(np.int64)),
            "place": column(ends.searchsorted(last, side="right") + first_place),
            "first_place": column(began + first_place),
            "within": column(first - (ends - lengths)[began]),  # the row where it first came
        }
    )


def described(summed: pl.DataFrame, last_rows: pl.DataFrame, first_rows: pl.Series) -> pl.DataFrame:
    """A `summary` with what is known of the rows at its `place`, and the numbers of those at its `first_place`."""
    # `order` keeps a node's signals as they first came, and within a frame, as they are on the wire.
    own = summed.select(
        *("name", "value", "unit", "text", "minimum", "maximum", "count"),
        order=pl.lit(first_rows) * 65_536 + pl.col("within"),
    )
    return last_rows.select("station", "assumed", "time", "row").hstack(own)


def summary_of(rows: pl.DataFrame) -> pl.DataFrame:
    """As `described`, of rows that have their `station` and `row`."""
    signals = coded(rows, ["signals"])["signals"]
    summed = table_of([summary(signals, grouped(rows["station"].to_numpy())[0])])
    return described(summed, rows[summed["place"]], rows["row"].gather(summed["first_place"]))


def values_named(chunks: Chunks, names: Collection[str]) -> pl.DataFrame:
    """The `place`, `name` and `value` of each signal that has one of these names."""
    found = []
    for places, chunk in chunks:
        values = chunk["signals"].flatten()
        wanted = np.flatnonzero(is_one_of(values.field("name"), names))
        rows = lengths_of(chunk["signals"]).cumsum().searchsorted(wanted, side="right")
        own = {name: values.field(name).take(column(wanted)) for name in ("name", "value")}
        found.append(pa.RecordBatch.from_pydict({"place": column(rows + places.start), **own}))
    return table_of(found)


def _codes(words: pa.Array) -> Numbers:
    """From 1, with 0 for null."""
    codes: Numbers = np.frombuffer(words.buffers()[1] or b"", np.int32, len(words), 4 * words.offset) + 1
    if words.null_count:
        codes *= present(words)
    return codes


def _ranges(keys: Numbers, value: pa.Array, size: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Where a key has no number at all, its least is above its greatest."""
    found = np.frombuffer(value.buffers()[1] or b"", np.float64, len(value), 8 * value.offset)
    is_number: Flags = present(value) & ~np.isnan(found)
    if not is_number.all():
        keys = np.where(is_number, keys, size)
        found = np.where(is_number, found, 0)
    least = reduced(np.minimum, keys, found, size + 1, np.inf)
    return least, reduced(np.maximum, keys, found, size + 1, -np.inf)
