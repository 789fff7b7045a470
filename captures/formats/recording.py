"""fieldtap's own Parquet recordings."""

from collections.abc import Iterator

import pyarrow as pa

from captures.formats.input import Input
from captures.store import read_raw


def read(source: Input) -> Iterator[pa.RecordBatch]:
    with source.local_path() as path:
        yield from read_raw(path)
