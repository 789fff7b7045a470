"""Recordings: the frame table as one plain Parquet file, with what is needed to read it in its metadata."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from importlib.metadata import version
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from captures.checksums import with_checksums
from captures.disk import cause_of, writing
from captures.errors import CaptureError
from captures.metadata import usable
from captures.output import Output
from captures.raw import RAW_SCHEMA, captured

FORMAT = 1
BATCH_ROWS = 65_536
_KEY = "fieldtap"
_COUNTERS = ("frame", "time", "request_frame")  # these rise steadily, so their differences are stored
_SEARCHED = ("frame", "time", "bus", "protocol", "node", "can_id")  # engines skip row groups by these
# Without one of these columns, frames of that link would be taken for other frames.
_NEEDED_FOR = {"can_id": "can", "extended": "can", "direction": "tcp"}


class RecordingWriter:
    """Finishing it, or abandoning it, ends the claim on its output."""

    def __init__(self, output: Output, schema: pa.Schema) -> None:
        self.path, self._output = output.path, output
        unique = {*_COUNTERS, "data", "response_time", "adapter_time"}
        with writing(self.path):
            self._file = pa.OSFile(str(output.part), "wb")
            # Without Arrow's own schema, every reader sees plain strings where we hold dictionaries.
            self._writer = pq.ParquetWriter(
                self._file,
                schema,
                store_schema=False,
                compression="zstd",
                compression_level=1,
                use_dictionary=[leaf for leaf in _leaves(schema) if leaf not in unique],
                column_encoding={name: "DELTA_BINARY_PACKED" for name in _COUNTERS if name in schema.names},
                write_statistics=[name for name in _SEARCHED if name in schema.names],
                write_page_checksum=True,
                write_batch_size=BATCH_ROWS,
                max_rows_per_page=2 * BATCH_ROWS,
            )

    @property
    def size(self) -> int:
        return int(self._file.tell())

    def write(self, batch: pa.RecordBatch) -> None:
        """Each batch becomes a row group, so gather small ones first."""
        if batch.num_rows:
            with writing(self.path):
                self._writer.write_batch(batch, row_group_size=2 * BATCH_ROWS)

    def finish(self, metadata: dict[str, Any]) -> None:
        described = {**metadata, "format": FORMAT, "fieldtap": version("fieldtap")}
        with writing(self.path):
            self._writer.add_key_value_metadata({_KEY: json.dumps(with_checksums(described))})
            self._writer.close()
            self._file.close()
        self._output.finish()

    def abandon(self) -> None:
        for close in (self._writer.close, self._file.close, self._output.abandon):
            with suppress(OSError, pa.ArrowException):
                close()


def _leaves(schema: pa.Schema) -> Iterator[str]:
    for field in schema:
        if pa.types.is_list(field.type):
            yield from (f"{field.name}.list.element.{member.name}" for member in field.type.value_type)
        else:
            yield field.name


@lru_cache(maxsize=2)
def _footer(path: Path, *edition: int) -> pq.FileMetaData:
    """That of a long recording takes a good part of a second to parse, and opening it asks several times."""
    with pq.ParquetFile(path) as file:
        return file.metadata


@contextmanager
def _opened(path: Path, coded: bool = False) -> Iterator[pq.ParquetFile]:
    try:
        now = path.stat()
        footer = _footer(path, now.st_ino, now.st_size, now.st_mtime_ns, now.st_ctime_ns)
        texts = [one.path for one in footer.schema if one.logical_type.type == "STRING"] if coded else None
        with pq.ParquetFile(
            path, metadata=footer, read_dictionary=texts, page_checksum_verification=True
        ) as file:
            yield file
    except (OSError, pa.ArrowException) as error:
        cause = cause_of(error, path) if isinstance(error, OSError) else str(error).strip()
        if isinstance(error, PermissionError):
            raise CaptureError(f"{path} cannot be opened: {cause}.") from None
        raise CaptureError(
            f"{path} cannot be read as Parquet; it may be cut short or damaged: {cause}"
        ) from None


def read_metadata(path: Path) -> dict[str, Any]:
    """Empty for a frame table that another tool has saved again."""
    with _opened(path) as file:
        stored = (file.metadata.metadata or {}).get(_KEY.encode(), b"{}")
    metadata = usable(stored)
    if (metadata.get("format") or FORMAT) > FORMAT:
        raise CaptureError(f"{path} has recording format {metadata['format']}. Upgrade fieldtap to read it.")
    return metadata


def read_schema(path: Path) -> pa.Schema:
    with _opened(path) as file:
        return file.schema_arrow.remove_metadata()


def read_extent(path: Path) -> dict[str, tuple[int, int]]:
    """The lowest and highest `frame` and `time`, where there are any, from the footer alone."""
    extent: dict[str, tuple[int, int]] = {}
    with _opened(path) as file:
        names = [column.path for column in file.schema]
        for name in {"frame", "time"}.intersection(names):
            groups = (file.metadata.row_group(group) for group in range(file.num_row_groups))
            found = [group.column(names.index(name)).statistics for group in groups]
            if known := [one for one in found if one is not None and one.has_min_max]:
                extent[name] = (min(one.min_raw for one in known), max(one.max_raw for one in known))
    return extent


class Outline(NamedTuple):
    """What a footer tells. Of thousands of recordings, each footer can then be parsed once and dropped."""

    metadata: dict[str, Any]
    fields: tuple[pa.Field, ...]
    extent: dict[str, tuple[int, int]]
    rows: int


def read_outline(path: Path) -> Outline:
    metadata, fields = read_metadata(path), _shared(tuple(read_schema(path)))
    return Outline(metadata, fields, read_extent(path), count_rows(path))


@lru_cache(maxsize=8)
def _shared(fields: tuple[pa.Field, ...]) -> tuple[pa.Field, ...]:
    """Most recordings have the same fields, which are then kept once."""
    return fields


def read_buses(path: Path) -> list[str]:
    """A row group that has one bus says so in the footer. Only the others are read."""
    buses = set()
    with _opened(path) as file:
        names = [column.path for column in file.schema]
        for group in range(file.num_row_groups if "bus" in names else 0):
            known = file.metadata.row_group(group).column(names.index("bus")).statistics
            if known is not None and known.has_min_max and known.min == known.max:
                buses.add(known.min)
            else:
                buses.update(file.read_row_group(group, ["bus"])["bus"].unique().drop_null().to_pylist())
    return sorted(buses)


def read_footer(path: Path) -> pq.FileMetaData:
    with _opened(path) as file:
        return file.metadata


def count_rows(path: Path) -> int:
    return int(read_footer(path).num_rows)


def read_group_starts(path: Path) -> list[int]:
    """The first row of each row group, and then the number of rows."""
    footer = read_footer(path)
    return [0, *accumulate(footer.row_group(group).num_rows for group in range(footer.num_row_groups))]


def read_coded(path: Path, groups: range, columns: list[str]) -> Iterator[pa.RecordBatch]:
    """These row groups, with strings left in the dictionaries that they are stored in."""
    with _opened(path, coded=True) as file:
        for group in groups:
            yield from file.read_row_group(group, columns, use_threads=False).to_batches()


def read_frames(path: Path, columns: list[str] | None = None) -> Iterator[pa.RecordBatch]:
    with _opened(path) as file:
        # A group at a time: iter_batches over the whole file keeps all that it has read in memory.
        for group in range(file.num_row_groups):
            yield from file.iter_batches(BATCH_ROWS, [group], columns)


def read_raw(path: Path, *, numbered: bool = False) -> Iterator[pa.RecordBatch]:
    """What was captured, without what was made of it. If `numbered`, with the column `frame` too."""
    schema = RAW_SCHEMA.append(pa.field("frame", pa.uint64())) if numbered else RAW_SCHEMA
    read_metadata(path)
    present = [name for name in read_schema(path).names if name in schema.names]
    if missing := [name for name in ("bus", "link", "data") if name not in present]:
        raise CaptureError(f'{path} is Parquet, but no recording: it has no column "{missing[0]}".')
    for batch in read_frames(path, present):
        if lost := [
            name for name in _NEEDED_FOR.keys() - set(present) if _has_link(batch, _NEEDED_FOR[name])
        ]:
            raise CaptureError(f'{path} cannot be decoded again: it has lost the column "{min(lost)}".')
        try:
            arrays = [
                batch[field.name].cast(field.type)
                if field.name in present
                else pa.nulls(len(batch), field.type)
                for field in schema
            ]
        except pa.ArrowException as error:
            raise CaptureError(f"{path} has a column of the wrong type: {error}") from None
        yield captured(pa.RecordBatch.from_arrays(arrays, schema=schema))


def _has_link(batch: pa.RecordBatch, link: str) -> bool:
    return link in batch["link"].unique().to_pylist()
