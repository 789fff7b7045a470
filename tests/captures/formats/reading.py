"""Read a file, or a piece of text as if it were one, into plain rows."""

from datetime import UTC, datetime
from typing import NamedTuple

import pyarrow as pa
import pytest

from captures.formats import read_files
from captures.raw import RAW_SCHEMA, RawRow


class Result(NamedTuple):
    format: str
    rows: list[RawRow]
    warnings: list[str]

    @property
    def data(self):
        return b"".join(row.data for row in self.rows)

    @property
    def times(self):
        return [row.time for row in self.rows]


def rows_of(batches):
    table = pa.Table.from_batches(list(batches), RAW_SCHEMA)
    table.validate(full=True)
    table = table.set_column(0, "time", table["time"].cast(pa.int64()))
    return [RawRow(**row) for row in table.to_pylist()]


def read_paths(*paths, format=None):
    source = read_files(paths, format=format)
    rows = rows_of(source)
    return Result(source.formats[0], rows, source.warnings())


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def read(content, name="log.txt", format=None):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_paths(name, format=format)

    return read


def ns(text):
    """An ISO time with no zone, as UTC."""
    since = datetime.fromisoformat(text).replace(tzinfo=UTC) - datetime(1970, 1, 1, tzinfo=UTC)
    return (since.days * 86400 + since.seconds) * 10**9 + since.microseconds * 1000
