"""Small conversions between Arrow and NumPy that avoid copies, and imports of pandas."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray


def numbers(column: pa.Array, dtype: Any, missing: int = 0) -> NDArray[Any]:
    """A fixed-width column's values. `dtype` must be its storage type."""
    if column.null_count == len(column):
        return np.full(len(column), missing, dtype)
    values: NDArray[Any] = np.frombuffer(column.buffers()[1], dtype, column.offset + len(column))
    values = values[column.offset :]
    return np.where(present(column), values, missing) if column.null_count else values


def present(column: pa.Array) -> NDArray[np.bool_]:
    if column.null_count in (0, len(column)):
        return np.full(len(column), not column.null_count)
    return _bits(column, 0)


def flags(column: pa.Array) -> NDArray[np.bool_]:
    """A Boolean column, with null as false."""
    if column.null_count == len(column):
        return np.zeros(len(column), bool)
    return _bits(column, 1) & present(column)


def _bits(column: pa.Array, buffer: int) -> NDArray[np.bool_]:
    packed = np.frombuffer(column.buffers()[buffer], np.uint8)
    return np.unpackbits(packed, count=column.offset + len(column), bitorder="little")[column.offset :] > 0


def binary_parts(column: pa.Array) -> tuple[bytes, NDArray[np.int64]]:
    """A binary column's bytes, and the offsets of its values in them (one more than there are values)."""
    if not len(column):
        return b"", np.zeros(1, np.int64)
    offsets = np.frombuffer(column.buffers()[1], np.int32, column.offset + len(column) + 1)[column.offset :]
    values = column.buffers()[2]
    data = values[offsets[0] : offsets[-1]].to_pybytes() if values else b""
    return data, offsets.astype(np.int64) - offsets[0]


def binary_column(data: bytes, ends: NDArray[np.int64]) -> pa.Array:
    offsets = np.concatenate(([0], ends)).astype(np.int32)
    return pa.Array.from_buffers(pa.binary(), len(ends), [None, pa.py_buffer(offsets), pa.py_buffer(data)])


def column(values: NDArray[Any], valid: NDArray[np.bool_] | None = None, kind: Any = None) -> pa.Array:
    """Numbers as a column, null where not `valid`."""
    bitmap = None if valid is None or valid.all() else pa.py_buffer(np.packbits(valid, bitorder="little"))
    buffers = [bitmap, pa.py_buffer(np.ascontiguousarray(values))]
    return pa.Array.from_buffers(kind or pa.from_numpy_dtype(values.dtype), len(values), buffers)


def strings(values: Sequence[str]) -> pa.Array:
    encoded = [value.encode(errors="replace") for value in values]
    ends = np.cumsum(np.fromiter(map(len, encoded), np.int64, len(encoded)))
    return binary_column(b"".join(encoded), ends).view(pa.string())


def coded_strings(values: Sequence[str | None], picks: NDArray[Any]) -> pa.Array:
    """The column values[picks], dictionary-encoded."""
    distinct = [value for value in dict.fromkeys(values) if value is not None]
    if not distinct:
        return pa.nulls(len(picks), pa.dictionary(pa.int32(), pa.string()))
    code_of: dict[str | None, int] = {value: code for code, value in enumerate(distinct)}
    gaps = len(code_of) < len(set(values))
    code_of[None] = -1
    codes = np.fromiter(map(code_of.__getitem__, values), np.int32, len(values))[picks]
    indices = column(np.maximum(codes, 0), codes >= 0) if gaps else column(codes)
    return pa.DictionaryArray.from_arrays(indices, strings(distinct), safe=False)


def string_codes(values: pa.Array) -> tuple[list[str | None], NDArray[np.int32]]:
    """A string column's distinct values, and each row's index among them. Index 0 stands for null."""
    if values.null_count == len(values):
        return [None], np.zeros(len(values), np.int32)
    data, offsets = binary_parts(values)
    first = data[: offsets[1]]
    # Most such columns hold one value, which is far quicker to confirm than to hash.
    if not values.null_count and (np.diff(offsets) == len(first)).all() and data == first * len(values):
        return [None, first.decode()], np.ones(len(values), np.int32)
    coded = values.dictionary_encode()
    return [None, *coded.dictionary.to_pylist()], numbers(coded.indices, np.int32, -1) + 1


def joined(batches: list[pa.RecordBatch]) -> pa.RecordBatch:
    filled = [batch for batch in batches if len(batch)] or batches[:1]
    return filled[0] if len(filled) == 1 else pa.concat_batches(filled)


def packed_flags(values: NDArray[np.bool_], valid: NDArray[np.bool_]) -> pa.Array:
    buffers = [pa.py_buffer(np.packbits(bits, bitorder="little")) for bits in (valid, values)]
    return pa.Array.from_buffers(pa.bool_(), len(values), buffers)
