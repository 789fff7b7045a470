"""Vector's binary log: objects, packed into compressed containers."""

import gzip
import shutil
import tempfile
import zlib
from typing import BinaryIO

import polars as pl
import pyarrow as pa

from captures.formats.blf import layout
from captures.formats.blf.layout import Kind
from captures.formats.writers.base import DLC, FD_FLAGS, LENGTH
from captures.formats.writers.columns import binary, concatenated, in_row_order, joined, packed, padded
from captures.formats.writers.vector import VectorWriter, utc_date

_CONTAINER_SIZE = 128 * 1024  # what Vector's own tools write
_HEADER_SIZE = 32  # the object header, the unit of time, and the time
_VERSIONS = bytes([0, 0, 0, 0, 2, 6, 8, 1])  # no Vector application; BinLog 2.6.8.1


class BlfWriter(VectorWriter):
    title = "BLF"

    def __init__(self, stream: BinaryIO) -> None:
        super().__init__(stream)
        # The header holds totals, and a gzip stream or a pipe cannot be wound back to it.
        self._body = stream if _rewindable(stream) else tempfile.TemporaryFile()  # noqa: SIM115
        self._body.write(bytes(layout.FILE_HEADER_SIZE))
        self._waiting = bytearray()
        self._objects = self._last_offset = 0
        self._uncompressed_size = layout.FILE_HEADER_SIZE

    def _write(self, rows: pl.DataFrame) -> None:
        kind = pl.when("error").then(Kind.ERROR_EXTENDED.value).when("fd").then(Kind.CAN_FD.value)
        rows = self._placed(rows).with_columns(
            kind=kind.otherwise(Kind.CAN.value),
            flags=pl.col("direction").eq_missing("tx") * layout.SENT + pl.col("remote") * layout.REMOTE,
            dlc=DLC,
            word=pl.col("can_id").cast(pl.Int64) + pl.col("extended").cast(pl.Int64) * layout.EXTENDED_ID,
            fd_flags=FD_FLAGS * 2 + layout.EDL,
            length=LENGTH,
        )
        parts = [(part["index"], _objects(part)) for part in rows.with_row_index().partition_by("kind")]
        self._waiting += concatenated(in_row_order(parts))
        self._objects += rows.height
        self._last_offset = rows["offset"][-1]
        while len(self._waiting) >= _CONTAINER_SIZE:
            self._write_container()

    def _write_container(self) -> None:
        content = self._waiting[:_CONTAINER_SIZE]
        del self._waiting[:_CONTAINER_SIZE]
        body = layout.CONTAINER_HEADER.pack(layout.DEFLATED, len(content)) + zlib.compress(content, 3)
        header = layout.OBJECT_HEADER
        size = header.size + len(body)
        # The format pads by the remainder, not up to a multiple.
        self._body.write(header.pack(layout.OBJECT_MAGIC, header.size, 1, size, Kind.CONTAINER))
        self._body.write(body + bytes(size % 4))
        self._uncompressed_size += header.size + layout.CONTAINER_HEADER.size + len(content)

    def _finish(self) -> list[str]:
        with self._body:
            if self._waiting:
                self._write_container()
            sizes = (self._body.tell(), self._uncompressed_size, self._objects)
            times = (self._system_time(0), self._system_time(self._last_offset))
            self._body.seek(0)
            self._body.write(
                layout.FILE_HEADER.pack(layout.FILE_MAGIC, layout.FILE_HEADER_SIZE, _VERSIONS, *sizes, *times)
            )
            if self._body is not self._stream:
                self._body.seek(0)
                shutil.copyfileobj(self._body, self._stream)
        return self._channel_notes()

    def _system_time(self, offset: int) -> bytes:
        if not self._start:
            return bytes(layout.SYSTEM_TIME.size)
        date = utc_date(self._start + offset)
        day = (date.year, date.month, date.isoweekday() % 7, date.day)
        return layout.SYSTEM_TIME.pack(*day, date.hour, date.minute, date.second, date.microsecond // 1000)


def _rewindable(stream: BinaryIO) -> bool:
    return stream.seekable() and not isinstance(stream, gzip.GzipFile)


def _objects(rows: pl.DataFrame) -> pa.Array:
    """The objects of rows that are all of one kind."""
    kind = rows["kind"][0]
    if kind == Kind.ERROR_EXTENDED:
        body = joined(packed("<u2", rows["channel"]), bytes(30))
    else:
        body = packed("<u2 u1 u1 <u4", rows["channel"], rows["flags"], rows["dlc"], rows["word"])
        if kind == Kind.CAN_FD:
            counts = packed("u1 u1", rows["fd_flags"], rows["length"])
            body = joined(body, bytes(5), counts, bytes(5), padded(binary(rows["data"]), 64), bytes(4))
        else:
            body = joined(body, padded(binary(rows["data"]), 8))
    size = _HEADER_SIZE + len(body[0].as_py())
    header = layout.OBJECT_HEADER.pack(layout.OBJECT_MAGIC, _HEADER_SIZE, 1, size, kind)
    return joined(header, packed("<u8 <u8", layout.NANOSECONDS, rows["offset"]), body)


WRITER = BlfWriter
