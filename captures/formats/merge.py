"""Several streams of raw batches as one, in order of time.

A stream's own order is never changed: a row whose time is missing or steps back stays behind the row
before it. Ties go to the stream that began first, then to the one that was named first.
"""

from collections import deque
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from captures.formats.input import BATCH_ROWS

_NO_TIME = np.iinfo(np.int64).min


def first_time(batch: pa.RecordBatch) -> int | None:
    times = batch["time"].drop_null()
    return times[0].value if len(times) else None


class _Stream:
    def __init__(self, start: int, batches: Iterator[pa.RecordBatch]) -> None:
        self.latest = start  # no row that is still to be loaded sorts before this
        self.keys: NDArray[np.int64] = np.empty(0, np.int64)
        self._batches = batches

    def load(self) -> bool:
        """Have some rows ready, unless the stream has ended."""
        while not len(self.keys):
            self._rows = next(self._batches, None)
            if self._rows is None:
                return False
            if self._rows.num_rows:
                times = self._rows["time"].cast(pa.int64()).fill_null(_NO_TIME).to_numpy()
                self.keys = np.maximum.accumulate(np.maximum(times, self.latest))
                self.latest = int(self.keys[-1])
        return True

    def take(self, until: int, *, inclusive: bool) -> tuple[pa.RecordBatch, NDArray[np.int64]]:
        assert self._rows is not None
        count = int(np.searchsorted(self.keys, until, "right" if inclusive else "left"))
        taken = self._rows[:count], self.keys[:count]
        self._rows, self.keys = self._rows[count:], self.keys[count:]
        return taken


def merge_by_time(streams: list[tuple[int, Iterator[pa.RecordBatch]]]) -> Iterator[pa.RecordBatch]:
    """Each stream comes with its first time, and is not touched until the merge gets there."""
    waiting = deque(sorted((_Stream(*stream) for stream in streams), key=lambda stream: stream.latest))
    active: list[_Stream] = []
    while (active := [stream for stream in active if stream.load()]) or waiting:
        horizon = min((stream.latest for stream in active), default=None)
        if horizon is None or (waiting and waiting[0].latest < horizon):
            active.append(waiting.popleft())
            continue
        # The first stream that ends at the horizon may have more rows of that time, which win the tie.
        limiting = [stream.latest for stream in active].index(horizon)
        parts = [stream.take(horizon, inclusive=index <= limiting) for index, stream in enumerate(active)]
        order = np.argsort(np.concatenate([keys for _, keys in parts]), kind="stable")
        merged = pa.concat_batches([rows for rows, _ in parts]).take(order)
        for start in range(0, merged.num_rows, 2 * BATCH_ROWS):
            yield merged.slice(start, 2 * BATCH_ROWS)
