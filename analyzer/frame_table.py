"""The frame table in Polars, and the tables of signals and findings that come of it."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypeVar

import pyarrow as pa

if TYPE_CHECKING:
    import polars as pl

    Table = TypeVar("Table", pl.DataFrame, pl.LazyFrame)

_CONTEXT = ("frame", "time", "bus", "protocol", "node", "device")


def _with_strings(kind: pa.DataType, strings: pa.DataType) -> pa.DataType:
    if pa.types.is_dictionary(kind) or pa.types.is_string(kind):
        return strings
    if pa.types.is_list(kind):
        return pa.list_(_with_strings(kind.value_type, strings))
    if pa.types.is_struct(kind):
        return pa.struct([(member.name, _with_strings(member.type, strings)) for member in kind])
    return kind


def plain_schema(schema: pa.Schema) -> pa.Schema:
    """With strings in place of dictionaries, as a recording has it."""
    return pa.schema([(field.name, _with_strings(field.type, pa.string())) for field in schema])


def coded_schema(schema: pa.Schema) -> pa.Schema:
    """With all strings in dictionaries."""
    coded = pa.dictionary(pa.int32(), pa.string())
    return pa.schema([(field.name, _with_strings(field.type, coded)) for field in schema])


def conform(batch: pa.RecordBatch, schema: pa.Schema) -> pa.RecordBatch:
    """Cast to the schema. Columns that the batch lacks are null."""
    columns = dict(zip(batch.schema.names, batch.columns, strict=True))
    arrays = [columns.get(field.name) or pa.nulls(len(batch), field.type) for field in schema]
    arrays = [
        array if array.type == f.type else array.cast(f.type) for array, f in zip(arrays, schema, strict=True)
    ]
    return pa.RecordBatch.from_arrays(arrays, schema=schema)


def to_polars(batch: pa.RecordBatch) -> pl.DataFrame:
    import polars as pl

    return pl.DataFrame(conform(batch, plain_schema(batch.schema)))


def signals_of(frames: Table) -> Table:
    """A row for each value."""
    return _unnested(frames, "signals", (*_CONTEXT, "role"), ("assumed",))


def findings_of(frames: Table) -> Table:
    """A row for each finding. That of a notice has no frame number."""
    return _unnested(frames, "findings", _CONTEXT, ("info", "request_frame"))


def _unnested(frames: Table, column: str, before: tuple[str, ...], after: tuple[str, ...]) -> Table:
    import polars as pl

    filled = frames.select(*before, column, *after).filter(pl.col(column).list.len() > 0)
    return filled.explode(column).unnest(column)
