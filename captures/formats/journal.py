"""The journal of a recording that is still being written, or was never finished."""

from collections.abc import Iterator

import pyarrow as pa

from captures.formats.input import Input
from captures.journal import read_journal


def read(source: Input) -> Iterator[pa.RecordBatch]:
    with source.local_path() as path:
        yield from read_journal(path)
