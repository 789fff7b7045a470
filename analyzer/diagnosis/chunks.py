"""Rows of the frame table as they come from Arrow, with each string a number in a dictionary.

NumPy sorts out all of them by those numbers. Only the few that are wanted one by one become a Polars table.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cache
from itertools import accumulate
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from analyzer.frame_table import coded_schema, conform, to_polars
from dissectors import frame_schema
from dissectors.engine.columns import column, flags, joined, numbers, present

Numbers = NDArray[np.integer]
Flags = NDArray[np.bool_]

_SMALL = 8192  # rows; it is cheaper to join such chunks than to visit each
_MIXER = np.uint64(0x9E3779B97F4A7C15)


@cache
def _schema(names: tuple[str, ...]) -> pa.Schema:
    return coded_schema(pa.schema(map(frame_schema().field, names)))


def coded(frames: pl.DataFrame | pa.RecordBatch, names: Sequence[str]) -> pa.RecordBatch:
    """These columns of some rows, with all their strings in dictionaries."""
    if isinstance(frames, pl.DataFrame):
        frames = joined(frames.select(names).rechunk().to_arrow().to_batches())
    return conform(frames, _schema(tuple(names)))


def grouped(keys: Numbers) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Each key's group, numbered in order of appearance, and the place of each group's last key."""
    distinct = column(keys).dictionary_encode()
    groups = numbers(distinct.indices, np.int32).astype(np.intp)
    last = np.zeros(len(distinct.dictionary), np.intp)
    np.maximum.at(last, groups, np.arange(len(keys)))
    return groups, last


def changes(values: NDArray[Any]) -> Flags:
    """Whether each differs from the one before. The first does."""
    found = np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], out=found[1:])
    return found


def reduced(how: np.ufunc, groups: Numbers, values: Any, count: int, start: float) -> NDArray[Any]:
    """For each of `count` groups, its values' sum, minimum or maximum."""
    totals = np.full(count, start)
    how.at(totals, groups, values)
    return totals


def mix_in(keys: NDArray[np.uint64], array: pa.Array) -> None:
    """Changes the keys, so that they stay equal only where the array's values are."""
    is_coded = pa.types.is_dictionary(array.type)
    is_constant = is_coded and len(array.dictionary) == 1 and not array.null_count
    if is_constant or array.null_count == len(array):
        return
    values = array.indices if is_coded else array
    keys *= _MIXER
    keys += numbers(values, f"u{values.type.byte_width}")
    if values.null_count:
        keys += present(values)


def lengths_of(lists: pa.Array) -> NDArray[np.int32]:
    """Of a column of lists, or of bytes."""
    offsets = np.frombuffer(lists.buffers()[1], np.int32, len(lists) + 1, 4 * lists.offset)
    lengths = np.diff(offsets)
    return lengths * present(lists) if lists.null_count else lengths


class Chunks:
    """A row's *place* is its index among the rows of all the chunks."""

    def __init__(self, chunks: Sequence[pa.RecordBatch]) -> None:
        self._chunks = list(_without_small(chunks))
        self._starts = [0, *accumulate(map(len, self._chunks))]
        self.height = self._starts[-1]

    def __iter__(self) -> Iterator[tuple[slice, pa.RecordBatch]]:
        """Each with the places of its rows."""
        for start, chunk in zip(self._starts, self._chunks, strict=False):
            yield slice(start, start + len(chunk)), chunk

    def each(self, name: str, convert: Callable[[pa.Array], NDArray[Any]]) -> NDArray[Any]:
        return np.concatenate([convert(chunk[name]) for chunk in self._chunks])

    def numbers(self, name: str, kind: Any, missing: int = 0) -> NDArray[Any]:
        """`kind` must have the column's width."""
        return self.each(name, lambda array: numbers(array, kind, missing))

    def flags(self, name: str) -> Flags:
        return self.each(name, flags)

    def present(self, name: str) -> Flags:
        return self.each(name, present)

    def is_one_of(self, name: str, words: Collection[str]) -> Flags:
        return self.each(name, lambda array: is_one_of(array, words))

    def take(self, places: Numbers, names: Sequence[str]) -> pl.DataFrame:
        """The places may be in any order."""
        if (places[1:] < places[:-1]).any():
            rising, order = np.unique(places, return_inverse=True)
            return self.take(rising, names)[order]
        parts = np.split(places, np.searchsorted(places, self._starts[1:-1]))
        taken = [
            chunk.select(names).take(column(part - at.start))
            for (at, chunk), part in zip(self, parts, strict=True)
        ]
        return table_of(taken)

    def hashes(self, name: str) -> NDArray[np.int64]:
        values = pl.Series(pa.chunked_array(chunk[name] for chunk in self._chunks))
        return values.hash().to_numpy().view(np.int64)


def table_of(batches: Sequence[pa.RecordBatch]) -> pl.DataFrame:
    return to_polars(joined(list(batches)))


def is_one_of(array: pa.Array, words: Collection[str]) -> Flags:
    is_wanted = np.array([*(word in words for word in array.dictionary.to_pylist()), False])
    codes = numbers(array.indices, np.int32, -1)
    found: Flags = codes == is_wanted.argmax() if is_wanted.sum() == 1 else is_wanted[codes]
    return found


def _without_small(chunks: Sequence[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    small: list[pa.RecordBatch] = []
    for chunk in chunks:
        if len(chunk) < _SMALL:
            small.append(chunk)
            continue
        if small:
            yield joined(small)
        yield chunk
        small = []
    if small:
        yield joined(small)
