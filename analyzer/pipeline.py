"""Files to batches of the frame table: recordings as they were stored, and all else through the decoder."""

import glob
import time
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import pyarrow as pa

from analyzer.live.recovery import resolve_all
from analyzer.options import DecodeOptions
from analyzer.table import conform, plain_schema
from captures import store
from captures.errors import CaptureError
from captures.formats import RawSource, read_files
from captures.journal import JournalReader
from dissectors import Decoder, Setup, frame_schema

_PIPE_PATIENCE = 1.5  # seconds that a pipe's first frames wait for their protocol to be found
_LEFTOVERS = (".part", ".damaged")


class FileFrames:
    """Iterate once. Batches may be empty, and their strings plain or dictionary-encoded as `schema` says."""

    def __init__(self, paths: list[Path], raw: RawSource, options: DecodeOptions) -> None:
        self.paths, self._raw = paths, raw
        self.is_live = raw.is_live
        described = [_description(path, kind) for path, kind in zip(paths, raw.formats, strict=True)]
        self._described = dict(zip(paths, described, strict=True))
        self.setup = options.setup(_merged_setups(described))
        self._series = None if options else _in_series(self._described, raw.formats)
        first = self._described[self._series[0] if self._series else min(paths, key=self._first_frame)]
        self.comment: str | None = first.get("comment")
        self._start: dict[str, Any] = {
            "learned": first.get("learned"),
            "first_frame": first.get("first_frame") or 1,
        }
        self._end_time = max((one.get("end_time") or 0 for one in described), default=0) or None
        # The recordings that are read as they are, in order; None if anything has to be decoded or renumbered.
        self.stored_files = self._series if self._series and self._is_numbered_through() else None
        self.stored = self.stored_files[0] if self.stored_files and len(paths) == 1 else None
        self.schema = _stored_schema(self._series) if self._series else frame_schema()
        self._rows, self._rows_read = sum(map(store.count_rows, self._series or ())), 0
        self._unused: list[str] = []

    @property
    def sources(self) -> list[dict[str, Any]]:
        """Where the frames first came from."""
        listed = (
            source
            for path, own in zip(self.paths, self._raw.sources, strict=True)
            for source in self._described[path].get("sources") or [own]
        )
        return list({repr(source): source for source in listed}.values())

    @property
    def zoneless(self) -> bool:
        """Whether the times are a log's own wall-clock digits. It is known once the first batch has come."""
        return any(source.get("zoneless") for source in self.sources)

    def metadata(self) -> dict[str, Any]:
        """For a recording of these frames. Ask at the end, when every profile that was used is known."""
        described = {"sources": self.sources, "setup": self.setup.to_json(), "comment": self.comment}
        return {**described, **self._start, "end_time": self._end_time}

    def __iter__(self) -> Iterator[pa.RecordBatch]:
        return self._read_series(self._series) if self._series else self._decode()

    def progress(self) -> float | None:
        if not self._series:
            return self._raw.progress()
        return self._rows_read / self._rows if self._rows else 1.0

    def warnings(self) -> list[str]:
        return [*self.setup.warnings(), *self._raw.warnings(), *self._unused]

    def _decode(self) -> Iterator[pa.RecordBatch]:
        decoder = Decoder(self.setup, **self._start)
        waiting_since = None
        for raw in self._raw:
            if self.is_live:  # a slow pipe's own times may never end the opening window
                waiting_since = waiting_since or (time.monotonic() if raw.num_rows else None)
                if waiting_since and time.monotonic() - waiting_since > _PIPE_PATIENCE and not raw.num_rows:
                    decoder.stop_waiting()
            yield decoder.feed(raw)
        yield decoder.finish(self._end_time)
        self._unused = decoder.unused_options()

    def _read_series(self, paths: list[Path]) -> Iterator[pa.RecordBatch]:
        last = 0
        for path in paths:
            lowest, highest = store.read_extent(path).get("frame", (last + 1, last))
            shift = last if lowest <= last else 0
            last = highest + shift
            for batch in store.read_frames(path):
                self._rows_read += batch.num_rows
                yield _renumbered(conform(batch, self.schema), shift)

    def _first_frame(self, path: Path) -> int:
        return int(self._described[path].get("first_frame") or 1)

    def _is_numbered_through(self) -> bool:
        spans = [span for path in self._series or () if (span := store.read_extent(path).get("frame"))]
        return all(earlier[1] < later[0] for earlier, later in pairwise(spans))


def open_files(
    paths: Sequence[str | Path], options: DecodeOptions | None = None, format: str | None = None
) -> FileFrames:
    """Names, globs and folders, or "-". A recording that was never finished is recovered first."""
    found = resolve_all(expand(paths))
    return FileFrames(found, read_files(found, format=format), options or DecodeOptions())


def expand(names: Iterable[str | Path]) -> list[Path]:
    paths: list[Path] = []
    for name in names:
        path = Path(name).expanduser()
        if path.is_dir():
            files = [
                file for file in sorted(path.iterdir()) if file.is_file() and not file.name.startswith(".")
            ]
            # A folder of recordings may hold notes too. Any other folder is taken whole.
            matches = [
                file for file in files if file.name.endswith((".parquet", ".parquet.journal"))
            ] or files
        elif not path.exists() and glob.has_magic(str(name)):
            matches = [Path(match) for match in sorted(glob.glob(str(path), recursive=True))]
            matches += [Path(match) for match in sorted(glob.glob(f"{path}.journal", recursive=True))]
        else:
            paths.append(path)
            continue
        matches = [match for match in matches if match.is_file() and match.suffix not in _LEFTOVERS]
        if not matches:
            raise CaptureError(
                f"{name}: there are no files {'in this folder' if path.is_dir() else 'like this'}."
            )
        paths += matches
    return paths


def _description(path: Path, kind: str) -> dict[str, Any]:
    if str(path) == "-" or path.suffix == ".gz":
        return {}
    if kind == "parquet":
        return store.read_metadata(path)
    return JournalReader(path).header or {} if kind == "journal" else {}


def _merged_setups(described: list[dict[str, Any]]) -> Setup:
    merged: dict[str, Any] = {"profiles": {}, "devices": [], "decode_as": []}
    for saved in (one["setup"] for one in described if one.get("setup")):
        merged["profiles"] |= saved.get("profiles", {})
        for key in ("devices", "decode_as"):
            merged[key] += [item for item in saved.get(key, []) if item not in merged[key]]
    return Setup.from_json(merged)


def _in_series(described: dict[Path, dict[str, Any]], formats: list[str]) -> list[Path] | None:
    """The files in order, if all are recordings and each ends before the next begins."""
    if set(formats) != {"parquet"} or not all(described.values()):
        return None
    spans = {path: store.read_extent(path).get("time", (0, 0)) for path in described}
    paths = sorted(described, key=lambda path: (spans[path][0], described[path].get("first_frame") or 1))
    return paths if all(spans[a][1] <= spans[b][0] for a, b in pairwise(paths)) else None


def _stored_schema(paths: list[Path]) -> pa.Schema:
    """Today's columns, and any that a plug-in had added."""
    fields = {field.name: field for field in plain_schema(frame_schema())}
    for path in paths:
        fields |= {field.name: field for field in store.read_schema(path) if field.name not in fields}
    return pa.schema(fields.values())


def _renumbered(batch: pa.RecordBatch, shift: int) -> pa.RecordBatch:
    if shift:
        import pyarrow.compute as pc

        for name in ("frame", "request_frame"):
            moved = pc.add(batch[name], pa.scalar(shift, pa.uint64()))
            batch = batch.set_column(batch.schema.get_field_index(name), name, moved)
    return batch
