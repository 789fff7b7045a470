"""Serial bytes as they came off the line, with no times."""

from collections.abc import Iterator

import pyarrow as pa

from captures.formats.input import SERIAL_BUS, Input
from captures.raw import RawRow, batch_of_rows

BLOCK_BYTES = 1 << 19  # about 30,000 Modbus frames


def read(source: Input) -> Iterator[pa.RecordBatch]:
    for block in source.blocks(BLOCK_BYTES):
        yield batch_of_rows([RawRow(None, SERIAL_BUS, "serial", block)] if block else [])
