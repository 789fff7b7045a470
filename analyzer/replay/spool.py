"""The frames that a replay plays."""

import tempfile
from collections.abc import Iterable, Iterator

import pyarrow as pa


class Spool:
    """Frames put aside in a temporary file, so that they can be gone through again.

    What is sent is then exactly what the user agreed to, even if the file grows or was a pipe.
    """

    def __init__(self, batches: Iterable[pa.RecordBatch], schema: pa.Schema) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self.rows = 0
        with pa.ipc.new_stream(
            self._file, schema, options=pa.ipc.IpcWriteOptions(compression="lz4")
        ) as stream:
            for batch in batches:
                if batch.num_rows:
                    stream.write_batch(batch)
                    self.rows += batch.num_rows

    def batches(self) -> Iterator[pa.RecordBatch]:
        """One pass at a time."""
        self._file.seek(0)
        yield from pa.ipc.open_stream(self._file)
