"""Building the bytes and the text of many frames at once."""

from collections.abc import Callable, Sequence
from typing import Any, BinaryIO

import numpy as np
import numpy.typing as npt
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc

_ZEROS = pa.array([bytes(count) for count in range(65)], pa.large_binary())


def binary(values: pl.Series) -> pa.Array:
    return values.cast(pl.Binary).to_arrow().cast(pa.large_binary())


def packed(layout: str, *fields: Any) -> pa.Array:
    """Like `struct.pack` for each row. `layout` has a NumPy type for each column or constant: "<u4 u1"."""
    count = max(np.size(field) for field in fields) if any(np.ndim(field) for field in fields) else 1
    records = np.empty(count, [(f"f{index}", kind) for index, kind in enumerate(layout.split())])
    for index, field in enumerate(fields):
        records[f"f{index}"] = field
    offsets = np.arange(count + 1, dtype=np.int64) * records.itemsize
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(records.view(np.uint8))]
    return pa.Array.from_buffers(pa.large_binary(), count, buffers)


def joined(*parts: pa.Array | bytes) -> pa.Array:
    """Each row's parts, one after another."""
    values = [pa.scalar(part, pa.large_binary()) if isinstance(part, bytes) else part for part in parts]
    return pc.binary_join_element_wise(*values, pa.scalar(b"", pa.large_binary()))


def lengths(values: pa.Array) -> npt.NDArray[np.int64]:
    return np.asarray(pc.binary_length(values), np.int64)


def padded(values: pa.Array, sizes: npt.NDArray[np.int64] | int) -> pa.Array:
    """Filled up with at most 64 zeros."""
    return joined(values, _ZEROS.take(np.clip(sizes - lengths(values), 0, 64)))


def aligned(values: pa.Array) -> pa.Array:
    """Filled up with zeros to a multiple of four bytes."""
    return padded(values, (lengths(values) + 3) & ~3)


def by_key(rows: pl.DataFrame, keys: Sequence[str], value: Callable[..., Any]) -> pl.Series:
    """`value(*key)` for each row, called once for each different key, in the order that they first appear."""
    different = rows.select(keys).unique(maintain_order=True)
    table = different.with_columns(value=pl.Series([value(*key) for key in different.iter_rows()]))
    return rows.select(keys).join(table, on=keys, how="left", nulls_equal=True, maintain_order="left")[
        "value"
    ]


def in_row_order(parts: Sequence[tuple[pl.Series, pa.Array]]) -> pa.Array:
    """One column from parts that were made apart, each given with its row numbers."""
    if len(parts) == 1:
        return parts[0][1]
    order = np.argsort(np.concatenate([numbers.to_numpy() for numbers, _ in parts]))
    return pa.concat_arrays([values for _, values in parts]).take(order)


def concatenated(values: pa.Array) -> memoryview:
    """All the rows' bytes, with no copy."""
    _, offsets, data = values.buffers()
    start, end = np.frombuffer(offsets, np.int64)[[values.offset, values.offset + len(values)]]
    return memoryview(data)[start:end]


def write_lines(stream: BinaryIO, rows: pl.DataFrame, line: pl.Expr) -> None:
    stream.write(concatenated(binary(rows.select(line + "\n").to_series())))


def hex_words(values: pl.Series) -> pl.Series:
    """Eight upper-case hex digits for each number."""
    return pl.Series(packed(">u4", values.to_numpy())).bin.encode("hex").str.to_uppercase()


def hex_digit(value: pl.Expr) -> pl.Expr:
    return pl.lit(pl.Series(list("0123456789ABCDEF"))).gather(value.clip(0, 15))


def seconds(nanoseconds: pl.Expr, width: int = 1) -> pl.Expr:
    """A time that is not negative, with six decimals."""
    digits = (nanoseconds // 1000).cast(pl.String).str.zfill(width + 6)
    return pl.concat_str(digits.str.head(-6), pl.lit("."), digits.str.tail(6))
