"""Any number of frames in flat memory: recordings are read in place, and the rest is spooled to disk."""

import shutil
import tempfile
import threading
import weakref
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from analyzer.frame_table import to_polars
from captures.errors import CaptureError
from captures.page_check import PageCheck
from captures.store import BATCH_ROWS, read_coded, read_group_starts

Rows = NDArray[np.int64]
_MOST_FRAGMENTS = 32  # appended batches that the tail holds before they are joined


@dataclass(eq=False)
class _Part:
    start: int
    stop: int
    frames: pl.LazyFrame
    spooled_bytes: int = 0
    check: PageCheck | None = None  # of a recording
    path: Path | None = None  # None while it is in memory
    edges: Sequence[int] = ()  # of the file's row groups, as rows of the store
    needs_casting: bool = False  # another tool has saved it with other types

    def stop_within(self, start: int, size: int) -> int:
        """Where a row group ends, if one does, so that none is read twice."""
        stop = min(start + size, self.stop)
        ended = bisect_right(self.edges, stop)
        return self.edges[ended - 1] if ended and self.edges[ended - 1] > start else stop

    def require_sound(self, start: int, stop: int) -> None:
        """These are rows of the store, not of the part."""
        if self.check:
            self.check.require_sound(start - self.start, stop - self.start)


class Piece(NamedTuple):
    """Rows `start` to `stop`. Their file stays for as long as the piece is held."""

    start: int
    stop: int
    frames: pl.LazyFrame
    part: _Part

    def checked(self) -> "Piece":
        """To be asked before its values are shown or saved. Raises CaptureError if they are damaged."""
        self.part.require_sound(self.start, self.stop)
        return self

    def coded(self, columns: list[str]) -> Iterator[pa.RecordBatch | pl.DataFrame]:
        """Checked, and a row group at a time. Whole groups keep their dictionaries, which is far quicker."""
        edges, path = self.part.edges, self.part.path
        if path and self.start in edges and self.stop in edges and not self.part.needs_casting:
            try:
                yield from read_coded(path, range(edges.index(self.start), edges.index(self.stop)), columns)
            except CaptureError:
                self.checked()  # it can name the column and the rows
                raise
        else:
            yield self.checked().frames.select(columns).collect()


class FrameStore:
    """Rows keep their index for ever. Past `most_bytes` of spool the oldest leave, and `first` grows.

    One thread appends; any may read.
    """

    def __init__(
        self,
        schema: pa.Schema,
        recordings: Sequence[Path] = (),
        *,
        most_bytes: int | None = None,
        chunk_rows: int = BATCH_ROWS,
    ) -> None:
        self._most_bytes, self._chunk_rows = most_bytes, chunk_rows
        self._tail = to_polars(pa.RecordBatch.from_pylist([], schema))
        self._lock = threading.Lock()
        self._parts: list[_Part] = []
        self._folder: Path | None = None
        self.first = self.end = 0
        self.is_complete = False  # set by whoever appends
        for path in recordings:
            part = self._part_in(path, self.end)
            if part.stop > part.start:
                part.check, self.end = PageCheck(path), part.stop
                self._parts.append(part)

    def append(self, frames: pl.DataFrame) -> None:
        if frames.is_empty():
            return
        tail = self._tail.vstack(frames)
        if tail.n_chunks() > _MOST_FRAGMENTS:
            tail = tail.rechunk()
        with self._lock:
            self._tail = tail
            self.end += frames.height
        if tail.height >= self._chunk_rows:
            self._spool_tail()

    def piece(self, row: int, size: int = BATCH_ROWS, *, backward: bool = False) -> Piece | None:
        """Up to `size` rows that begin at `row`, or that end with it. None if there are no more."""
        with self._lock:
            row = min(row, self.end - 1) if backward else max(row, self.first)
            if not self.first <= row < self.end:
                return None
            if row >= (tail_start := self.end - self._tail.height):
                part = _Part(tail_start, self.end, self._tail.lazy())
            else:
                part = self._parts[bisect_right(self._parts, row, key=lambda part: part.start) - 1]
        block = row - (row - part.start) % size
        start, stop = (block, row + 1) if backward else (row, part.stop_within(row, size))
        return Piece(start, stop, part.frames.slice(start - part.start, stop - start), part)

    def pieces(self, row: int, size: int = BATCH_ROWS, *, backward: bool = False) -> Iterator[Piece]:
        """Onward from `row`, through the rows that there were when it began."""
        end = self.end
        while row < end and (piece := self.piece(row, size, backward=backward)):
            yield piece
            row = piece.start - 1 if backward else piece.stop

    def take(self, rows: Rows) -> pl.DataFrame:
        """These ascending rows, with their index as "row". Those that have left the store are missing."""
        taken = [self._tail.clear().with_columns(row=pl.lit(0, pl.Int64))]
        while len(rows) and (piece := self.piece(int(rows[0]))):
            inside = rows[(rows >= piece.start) & (rows < piece.stop)]
            rows = rows[rows >= piece.stop]
            if len(inside):
                first, count = int(inside[0]), int(inside[-1] - inside[0]) + 1
                piece.part.require_sound(first, first + count)
                span = piece.frames.slice(first - piece.start, count).collect()
                taken.append(span[inside - first].hstack([pl.Series("row", inside)]))
        return pl.concat(taken, rechunk=True)

    def close(self) -> None:
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)

    def _part_in(self, path: Path, start: int) -> _Part:
        """With every column, also if the recording is older than some of them."""
        edges = [start + row for row in read_group_starts(path)]
        stored = pl.scan_parquet(path.absolute(), glob=False, hive_partitioning=False)
        present, wanted = stored.collect_schema(), self._tail.schema
        frames = stored.select(
            pl.col(name).cast(kind) if name in present else pl.lit(None, kind).alias(name)
            for name, kind in wanted.items()
        )
        needs_casting = any(present.get(name, kind) != kind for name, kind in wanted.items())
        return _Part(start, edges[-1], frames, path=path, edges=edges, needs_casting=needs_casting)

    def _spool_tail(self) -> None:
        start, parts = self.end - self._tail.height, self._parts
        try:
            parts = [*parts, self._write(start)]
        except (OSError, CaptureError, pl.exceptions.PolarsError) as error:
            if self._most_bytes is None:
                raise CaptureError(
                    f"There is no room for more frames in {tempfile.gettempdir()} ({error}). "
                    "Set TMPDIR to a larger disk, or convert the file to Parquet and view that."
                ) from None
            parts = [_Part(start, self.end, self._tail.lazy())]  # a live view goes on with what is in memory
        excess = sum(part.spooled_bytes for part in parts) - self._most_bytes if self._most_bytes else 0
        while excess > 0 and len(parts) > 1:
            excess -= parts.pop(0).spooled_bytes
        with self._lock:
            self._parts, self._tail, self.first = parts, self._tail.clear(), parts[0].start

    def _write(self, start: int) -> _Part:
        if self._folder is None:
            self._folder = Path(tempfile.mkdtemp(prefix="fieldtap-view-"))
            weakref.finalize(self, shutil.rmtree, self._folder, ignore_errors=True)
        path = self._folder / f"{start}.parquet"
        try:
            self._tail.write_parquet(path, compression="zstd", compression_level=1, statistics=False)
            part = self._part_in(path, start)
            part.spooled_bytes = path.stat().st_size
        except BaseException:
            _remove(path)
            raise
        weakref.finalize(part, _remove, path)
        return part


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


class Follower:
    """Reads a store from its first row, a piece at a time, and keeps up as it grows."""

    piece_rows = BATCH_ROWS
    shows_values = True

    def __init__(self, store: FrameStore) -> None:
        self.store = store
        self.done = store.first  # the first row that it has not read
        self.has_failed = False  # set by whoever steps it
        self._stepping = threading.Lock()

    @property
    def progress(self) -> float | None:
        """None unless it is far enough behind to keep a user waiting."""
        first, end = self.store.first, self.store.end
        return max(self.done - first, 0) / (end - first) if end - self.done > BATCH_ROWS else None

    @property
    def is_behind(self) -> bool:
        return self.done < self.store.end

    def step(self) -> None:
        with self._stepping:
            if piece := self.store.piece(self.done, self.piece_rows):
                self._read(piece.checked() if self.shows_values else piece)
                self.done = piece.stop

    def _read(self, piece: Piece) -> None:
        raise NotImplementedError
