"""Fetches the few frames that prove a problem from a store, without reading the rest."""

from bisect import bisect_right
from collections.abc import Iterable

import polars as pl
import pyarrow as pa

from analyzer.browse.store import FrameStore
from analyzer.diagnosis import COLUMNS
from analyzer.report.evidence import Quoted, quote

_MOST_FRAMES = 2000
_STRETCH = 8192  # rows


class Evidence:
    def __init__(self, store: FrameStore) -> None:
        self._store = store
        self._firsts: list[int] = []  # of each stretch of the store, its first frame and its row
        self._rows: list[int] = []
        self._known: dict[int, Quoted] = {}

    def note(self, row: int, frames: pl.DataFrame | pa.RecordBatch) -> None:
        """These frames are in the store from this row on."""
        numbers = pl.Series(frames["frame"])
        for at in range(0, len(numbers), _STRETCH):
            first = numbers.slice(at, _STRETCH).min()
            is_due = not self._rows or row + at - self._rows[-1] >= _STRETCH
            if is_due and isinstance(first, int) and first > (self._firsts or [0])[-1]:
                self._firsts.append(first)
                self._rows.append(row + at)

    def fetch(self, numbers: Iterable[int]) -> dict[int, Quoted]:
        """Those that have left the store are missing."""
        wanted = list(dict.fromkeys(numbers))[:_MOST_FRAMES]
        stretches: dict[int, list[int]] = {}
        for number in wanted:
            if number not in self._known and (at := bisect_right(self._firsts, number)):
                stretches.setdefault(at - 1, []).append(number)
        found = []
        for at, inside in stretches.items():
            end = self._rows[at + 1] if at + 1 < len(self._rows) else self._store.end
            row = self._rows[at]
            while row < end and (piece := self._store.piece(row)):
                frames = piece.frames.head(max(end - piece.start, 0)).select(COLUMNS)
                found.append(frames.filter(pl.col("frame").is_in(inside)).collect())
                row = piece.stop
        if found:
            self._known |= quote(pl.concat(found, rechunk=True))
        self._known = {number: self._known[number] for number in wanted if number in self._known}
        return dict(self._known)
