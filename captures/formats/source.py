"""Files as one stream of raw batches."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from itertools import pairwise
from operator import itemgetter
from pathlib import Path
from tempfile import TemporaryDirectory

import pyarrow as pa

from captures.errors import CaptureError, SettingError
from captures.formats import steps_back
from captures.formats.detect import Verdict, detect
from captures.formats.input import BATCH_ROWS, Input
from captures.formats.merge import first_time, merge_by_time
from captures.formats.packet_comments import PacketComment
from captures.formats.registry import FORMAT_NAMES, FORMATS
from captures.formats.seams import Seams
from captures.times import is_offset

_MOST_GATHERED = 100


class _Tally:
    """How the files stand together. It is asked at each batch, so it looks only at those that are open."""

    def __init__(self) -> None:
        self.open: set[Input] = set()
        self.finished_bytes = 0
        self.was_zoneless = False


class _File:
    """Open only while it is being read, so that thousands can be merged."""

    def __init__(
        self,
        path: str | Path,
        format: str | None,
        until: Callable[[], bool] | None,
        encoding: str | None,
        tally: _Tally,
    ) -> None:
        self.path, self._tally = Path(path), tally
        self.input = Input(path, until, encoding)
        with closing(self.input):
            self.format, self.doubt = Verdict(format) if format else detect(self.input)
            if self.format in ("parquet", "journal") and (self.input.is_pipe or self.input.is_gzip):
                # What a recording says of itself is needed before its rows, and is read by name.
                self._folder = TemporaryDirectory(prefix="fieldtap-", ignore_cleanup_errors=True)
                self.path = self.input.copy_into(Path(self._folder.name))
                self._reopen()
                self.input.close()
        self._pipe_batches: Generator[pa.RecordBatch] | None = None
        self._previewed: list[pa.RecordBatch] = []
        self.buses: set[str] = set()  # of its first rows
        self.end_time = 0  # as far as it has been read

    def batches(self) -> Generator[pa.RecordBatch]:
        if self._pipe_batches:
            yield from self._previewed
        yield from self._pipe_batches or self._read()
        self._tally.finished_bytes += self.input.size or 0

    def timed_batches(self) -> Generator[pa.RecordBatch]:
        for batch in self.batches():
            self.end_time = max(self.end_time, first_time(batch[-1:]) or 0)
            yield batch

    def start_time(self) -> int | None:
        """The first row's time, or None for a file with no times."""
        batches = self._read()
        first = next((batch for batch in batches if batch.num_rows), None)
        if self.input.is_pipe:
            self._pipe_batches, self._previewed = batches, [first] if first else []
        else:
            batches.close()
        if not first:
            return None
        self.buses = set(first["bus"].unique().to_pylist())
        return first_time(first)

    def description(self) -> dict[str, str | bool]:
        described: dict[str, str | bool] = {"file": self.input.name, "format": self.format}
        return described | {"zoneless": True} if self.input.zoneless else described

    def _reopen(self) -> None:
        before, self.input = self.input, Input(self.path)
        self.input.name, self.input.decoder = before.name, before.decoder

    def _read(self) -> Generator[pa.RecordBatch]:
        if not self.input.is_pipe:
            self._reopen()
        if self.doubt:
            self.input.warn(self.doubt)
        self._tally.open.add(opened := self.input)
        try:
            yield from steps_back.watched(opened, FORMATS[self.format].load().read(opened))
        finally:
            self._tally.was_zoneless |= opened.zoneless
            self._tally.open.discard(opened)
            opened.close()


class RawSource:
    """Raw batches from one or more files. While a pipe is quiet, empty batches come a few times a second."""

    def __init__(self, files: list[_File], tally: _Tally) -> None:
        self._files, self._tally = files, tally
        self._size = sum(file.input.size or 0 for file in files)
        self._notes: list[str] = []
        self._commented = [file for file in files if file.format in ("pcap", "pcapng")]
        self.is_live = any(file.input.is_pipe for file in files)
        self.paths = [file.path for file in files]  # of a gzipped or piped recording, its temporary copy
        self.formats = [file.format for file in files]

    @property
    def sources(self) -> list[dict[str, str | bool]]:
        """One for each file. Once reading has begun, "zoneless" marks wall-clock times of an unknown zone."""
        return [file.description() for file in self._files]

    @property
    def zoneless(self) -> bool:
        """Whether any of `sources` is marked so."""
        return any(opened.zoneless for opened in self._tally.open.copy()) or self._tally.was_zoneless

    def __iter__(self) -> Iterator[pa.RecordBatch]:
        self._tally.finished_bytes = 0
        if len(self._files) == 1:
            yield from self._files[0].batches()
        else:
            yield from self._merged() if self.is_live else _gathered(self._merged())

    def _merged(self) -> Iterator[pa.RecordBatch]:
        starts = [(file.start_time(), file) for file in self._files]
        self._notes = _clock_notes(starts)
        timed = [(start, file) for start, file in starts if start is not None]
        seams = Seams((start, file.buses) for start, file in timed)
        yield from merge_by_time(
            [(at, seams.marked(file.input.name, file.timed_batches())) for at, file in timed]
        )
        self._notes += _overlap_notes(timed)
        for start, file in starts:
            if start is None:
                yield from seams.marked(file.input.name, file.batches())

    def take_comments(self) -> Iterator[tuple[Path, PacketComment]]:
        """Those inside the files, on the packets read since this was last asked."""
        for file in self._commented:
            comments, file.input.comments = file.input.comments, []
            yield from ((file.path, comment) for comment in comments)

    def expect_whole_lines(self) -> None:
        """A live sender ends every line, so a last one with no end has been cut off."""
        for file in self._files:
            file.input.ends_every_line = True

    def progress(self) -> float | None:
        """From 0 to 1; None if a size is unknown."""
        if self.is_live:
            return None
        done = self._tally.finished_bytes + sum(opened.bytes_done() for opened in self._tally.open.copy())
        return min(done / self._size, 1.0) if self._size else 1.0

    def warnings(self) -> list[str]:
        """What was skipped or guessed so far."""
        return [*self._notes, *(warning for file in self._files for warning in file.input.warnings())]


def read_files(
    paths: Sequence[str | Path],
    *,
    format: str | None = None,
    until: Callable[[], bool] | None = None,
    encoding: str | None = None,
) -> RawSource:
    """Open capture files ("-" is standard input). Several are merged by time. `until` ends a pipe early."""
    if format is not None and format not in FORMATS:
        raise SettingError(f"there is no format {format!r}; choose from {', '.join(FORMAT_NAMES)}")
    if not paths:
        raise SettingError("name at least one file to read")
    if [str(path) for path in paths].count("-") > 1:
        raise SettingError("standard input (-) can be read only once")
    tally = _Tally()
    return RawSource([_File(path, format, until, encoding, tally) for path in paths], tally)


def _gathered(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Small files joined, since each batch costs the decoder as much as thousands of frames."""
    waiting, rows = [], 0
    try:
        for batch in batches:
            waiting.append(batch)
            rows += len(batch)
            if rows >= BATCH_ROWS // 2 or len(waiting) == _MOST_GATHERED:
                joined, waiting, rows = pa.concat_batches(waiting) if waiting[1:] else batch, [], 0
                yield joined
    except CaptureError:  # what came before a damaged file is still given
        yield from waiting
        raise
    if waiting:
        yield pa.concat_batches(waiting)


def _overlap_notes(starts: list[tuple[int, _File]]) -> list[str]:
    """Logs of two buses that both call theirs can0 cannot be told from the two halves of one."""
    for (_, file), (start, following) in pairwise(sorted(starts, key=itemgetter(0))):
        if start < file.end_time and (shared := file.buses & following.buses):
            names = f"{file.input.name} and {following.input.name}"
            return [f"{names} overlap in time and both have a bus {min(shared)!r}; it was read as one bus"]
    return []


def _clock_notes(starts: list[tuple[int | None, _File]]) -> list[str]:
    example_of = {_clock(start, file): file.input.name for start, file in reversed(starts) if file.buses}
    if len(example_of) <= 1:
        return []
    clocks = "; ".join(f"{name} has {clock}" for clock, name in sorted(example_of.items()))
    return [f"these files share no clock, so their frames may be merged in the wrong order: {clocks}"]


def _clock(start: int | None, file: _File) -> str:
    if start is None:
        return "no times (it comes last)"
    if is_offset(start):
        return "times with no date"
    return "local times of an unknown zone" if file.input.zoneless else "UTC times"
