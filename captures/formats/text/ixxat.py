"""The traces of IXXAT's MiniMon: a few lines about the run, then a table.

Its stamps count from when the controller started, not from the header's start time, so they stay offsets.
"""

import re
from collections.abc import Iterator

import pyarrow as pa

from captures.formats.input import Input
from captures.formats.text.can_lines import find_bitrate
from captures.formats.text.csv_table import TableReader
from captures.raw import RawRow


def recognises(opening: list[str]) -> bool:
    return any(line.lstrip('"').startswith("ASCII Trace IXXAT") for line in opening[:20])


def read(source: Input) -> Iterator[pa.RecordBatch]:
    return _Reader(source).batches()


class _Reader(TableReader):
    _bitrate: int | None = None

    def parse(self, line: str) -> RawRow | None:
        row = super().parse(line)
        return row._replace(bitrate=self._bitrate) if row else None

    def read_title(self, line: str) -> None:
        self._bitrate = find_bitrate(line) or self._bitrate
        if overruns := re.search(r"Overruns: *([1-9]\d{0,9})", line):
            self.source.warn(f"its header counts {overruns[1]} overruns, so frames are missing")
