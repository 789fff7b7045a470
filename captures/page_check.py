"""Checks a recording's pages against their CRCs, for readers that do not: Polars would give wrong values.

Arrow checks them only while it decodes a page, which takes ten times as long.
"""

import zlib
from bisect import bisect_right
from functools import cached_property
from pathlib import Path

from captures.errors import CaptureError
from captures.store import read_footer, read_group_starts

_SIZE, _CRC = 3, 4  # fields of a page's header, which is a struct in Thrift's compact encoding
_TRUE, _FALSE, _INTEGERS, _BINARY, _STRUCT = 1, 2, (4, 5, 6), 8, 12


class PageCheck:
    """Each row group is checked once, when its rows are first asked for."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._sound: set[int] = set()

    @cached_property
    def _starts(self) -> list[int]:
        return read_group_starts(self._path)

    def require_sound(self, start: int, stop: int) -> None:
        """Raises CaptureError if a page that holds one of these rows is damaged."""
        for group in range(bisect_right(self._starts, start) - 1, bisect_right(self._starts, stop - 1)):
            if group not in self._sound and (column := self._damaged_column(group)):
                rows = f"rows {self._starts[group] + 1:,} to {self._starts[group + 1]:,}"
                raise CaptureError(f'{self._path} is damaged: "{column}" fails its checksum in {rows}.')
            self._sound.add(group)

    def _damaged_column(self, group: int) -> str | None:
        columns = read_footer(self._path).row_group(group)
        with self._path.open("rb") as file:
            for column in map(columns.column, range(columns.num_columns)):
                file.seek(column.dictionary_page_offset or column.data_page_offset)
                if not _is_sound(memoryview(file.read(column.total_compressed_size))):
                    return str(column.path_in_schema)
        return None


def _is_sound(pages: memoryview) -> bool:
    at = 0
    try:
        while at < len(pages):
            header, start = _struct(pages, at)
            at = start + abs(header[_SIZE])
            if _CRC in header and zlib.crc32(pages[start:at]) != header[_CRC] % 2**32:
                return False
    except (LookupError, RecursionError):
        return False
    return at == len(pages)


def _struct(data: memoryview, at: int) -> tuple[dict[int, int], int]:
    """Its integer fields by number, and where it ends."""
    integers, field = {}, 0
    while head := data[at]:
        field, kind, at = field + (head >> 4), head & 15, at + 1
        if head < 16:  # no field of a page's header is numbered in the long way
            raise LookupError(head)
        if kind in _INTEGERS:
            zigzag, at = _varint(data, at)
            integers[field] = zigzag >> 1 ^ -(zigzag & 1)
        elif kind == _BINARY:
            at = sum(_varint(data, at))
        elif kind == _STRUCT:
            at = _struct(data, at)[1]
        elif kind not in (_TRUE, _FALSE):
            raise LookupError(kind)
    return integers, at + 1


def _varint(data: memoryview, at: int) -> tuple[int, int]:
    number = 0
    for place, byte in enumerate(data[at : at + 10]):
        number |= (byte & 0x7F) << 7 * place
        if byte < 0x80:
            return number, at + place + 1
    raise LookupError(at)
