"""Files to batches of the frame table: recordings as they were stored, and all else through the decoder."""

import glob
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from analyzer.comments import SUFFIX, Comments, without_sidecars
from analyzer.files.lone_node import with_lone_nodes
from analyzer.files.merged_setups import Stored, merged_learned, merged_setup
from analyzer.files.options import DecodeOptions
from analyzer.files.parts import Part, StoredSetups, decoder_for, describe_parts
from analyzer.files.profile_fit import ProfileFit
from analyzer.files.recordings import Recordings
from analyzer.files.recovery import mention_unfinished, resolve_all
from captures import store
from captures.disk import is_hidden
from captures.errors import CaptureError, SettingError
from captures.formats import RawSource, read_files
from captures.journal import JournalReader
from captures.metadata import UNREADABLE
from captures.words import printable
from dissectors import Setup, frame_schema

_NAMED = 5  # of the files that are passed over
PIPE_PATIENCE = 1.5  # seconds that a pipe's first frames wait for their protocol to be found
_LEFTOVERS = (".part", ".damaged")
_STORED_COPIES = {
    "setup": "its profiles",
    "parts": "its profiles",
    "learned": "the settings that were known at its start",
    UNREADABLE: "its metadata",
}


class FileFrames:
    """Iterate once. Batches may be empty, and their strings plain or dictionary-encoded as `schema` says."""

    def __init__(self, paths: list[Path], raw: RawSource, options: DecodeOptions, notes: list[str]) -> None:
        self.paths, self._raw, self._notes = paths, raw, notes
        self.is_live, self.options = raw.is_live, options
        self._formats = dict(zip(raw.paths, raw.formats, strict=True))
        outlines = {
            path: store.read_outline(path) for path, kind in self._formats.items() if kind == "parquet"
        }
        again = bool(options) or any(map(_is_only_raw, outlines.values()))
        self._described = {path: _description(path, kind, outlines) for path, kind in self._formats.items()}
        described = self._described.values()
        self._is_stored_zoneless = any(
            one.get("zoneless") for each in described for one in each.get("sources") or ()
        )
        self._notes += [
            _damage_note(path, one) for path, one in self._described.items() if one.get("damaged")
        ]
        self._notes += [
            _bare_note(path, bool(options))
            for path, outline in outlines.items()
            if not outline.metadata and not _is_only_raw(outline)
        ]
        self._series = Recordings.in_series(
            self._described, outlines, StoredSetups(options.setup), again=again
        )
        # For a series, this is all its files' profiles together, and each file is decoded by its own.
        self.setup, learned = self._series.start() if self._series else self._merge(options)
        first = self._series.paths[0] if self._series else min(raw.paths, key=self._first_frame)
        self.comment: str | None = self._described[first].get("comment")
        self._whole = Part(self._first_frame(first), self.setup, learned)
        self._end_time = max((one.get("end_time") or 0 for one in described), default=0) or None
        # The recordings that are read as they are, in order; None if anything has to be decoded or renumbered.
        in_place = self._series if raw.paths == paths else None
        self.stored_files = in_place.paths if in_place and in_place.is_as_stored() else None
        self.schema = self._series.schema if self._series else frame_schema()
        self._unused: list[str] = []
        # A recording's own profiles were checked when it was made.
        self._fit = ProfileFit() if options and self.setup.assignments else None
        self._misfits: list[str] = []
        self.comments = Comments.beside(paths)  # they get their frame numbers as the frames are read
        self._unplaced: list[str] = []

    @property
    def sources(self) -> list[dict[str, Any]]:
        """Where the frames first came from."""
        listed = (
            source
            for path, own in zip(self._raw.paths, self._raw.sources, strict=True)
            for source in self._described[path].get("sources") or [own]
        )
        return list({repr(source): source for source in listed}.values())

    @property
    def zoneless(self) -> bool:
        """Whether the times are a log's own wall-clock digits. It is known once the first batch has come."""
        return self._is_stored_zoneless or self._raw.zoneless

    @property
    def parts(self) -> list[Part]:
        """Those that have been reached, or all."""
        return (self._series and self._series.parts) or [self._whole]

    def metadata(self) -> dict[str, Any]:
        """For a recording of these frames. Ask at the end, when every profile that was used is known."""
        parts = self.parts
        for setup in {part.setup for part in parts}:
            for profile in list(setup.profiles.values()):
                self.setup.carry(profile)
        described = {"sources": self.sources, "setup": self.setup.to_json(), "comment": self.comment}
        start = {"learned": self._whole.learned, "first_frame": self._whole.first_frame}
        end_time = (self._series and self._series.heard_until) or self._end_time
        return {**described, **start, **describe_parts(parts), "end_time": end_time}

    def __iter__(self) -> Iterator[pa.RecordBatch]:
        for batch in self._series or self._decode():
            if self._fit:
                self._fit.add(batch)
            for path, found in self._raw.take_comments():
                self.comments.expect(path, found)
            self.comments.place(batch)
            yield batch
        self._misfits = self._fit.warnings(self.setup) if self._fit else []
        self._unplaced = self.comments.warnings()

    def place_stored_comments(self) -> None:
        """For whoever reads `stored_files` in place, and so does not iterate."""
        self.comments.place_stored(self.stored_files or ())
        self._unplaced = self.comments.warnings()

    def progress(self) -> float | None:
        return (self._series or self._raw).progress()

    def warnings(self) -> list[str]:
        unused = self._series.unused_options if self._series else self._unused
        return [
            *self.setup.warnings(),
            *self._notes,
            *self._raw.warnings(),
            *unused,
            *self._misfits,
            *self._unplaced,
        ]

    def _decode(self) -> Iterator[pa.RecordBatch]:
        decoder = decoder_for(self._whole)
        waiting_since = None
        for raw in self._raw:
            if self.is_live:  # a slow pipe's own times may never end the opening window
                waiting_since = waiting_since or (time.monotonic() if raw.num_rows else None)
                if waiting_since and time.monotonic() - waiting_since > PIPE_PATIENCE and not raw.num_rows:
                    decoder.stop_waiting()
            yield decoder.feed(raw)
        yield decoder.finish(self._end_time)
        self._unused = decoder.unused_options()

    def _merge(self, options: DecodeOptions) -> tuple[Setup, dict[str, Any] | None]:
        setups, stored = StoredSetups(lambda setup: setup), list[Stored]()
        for path in sorted(self._described, key=self._first_frame):
            if described := self._described[path]:
                buses = _buses(path, self._formats[path], described)
                stored += [
                    Stored(str(path), buses, part.setup, part.learned) for part in setups.parts_of(described)
                ]
        base, disputed = merged_setup(stored)
        setup = options.setup(base)
        self._notes += [
            _dispute_note(bus, family, node, names)
            for bus, family, node, names in disputed
            if not setup.profile_for(bus, family, node)
        ]
        return setup, merged_learned(stored)

    def _first_frame(self, path: Path) -> int:
        return int(self._described[path].get("first_frame") or 1)


def _dispute_note(bus: str, family: str, node: int, names: str) -> str:
    what, option = f"profiles for {family} {node} on {bus}", f"--device {family}:{node}=PROFILE"
    if family == "can":
        what, option = f"DBC files for {bus}", f"--dbc {bus}=FILE"
    return (
        f"{names} have different {what}, and are decoded together here, so neither is used. "
        f"Open them one at a time, or add {option}."
    )


def open_files(
    paths: Sequence[str | Path],
    options: DecodeOptions | None = None,
    format: str | None = None,
    until: Callable[[], bool] | None = None,
) -> FileFrames:
    """Names, globs and folders, or "-". A recording that was never finished is recovered first."""
    notes: list[str] = []
    found = resolve_all(expand(paths, notes.append))
    mention_unfinished(found)
    # A logger that has only just begun its next file must not keep the others from opening.
    filled = [path for path in found if not (path.is_file() and path.stat().st_size == 0)] or found
    notes += [f"{path}: there is nothing in it (0 bytes)" for path in set(found) - set(filled)]
    options = DecodeOptions() if options is None else options
    options = with_lone_nodes(options, filled, lambda plain: open_files(filled, plain, format))
    raw = read_files(filled, format=format, until=until, encoding=options.encoding)
    return FileFrames(filled, raw, options, sorted(notes))


def expand(names: Iterable[str | Path], warn: Callable[[str], None] | None = None) -> list[Path]:
    """The files that names, globs and folders stand for. `warn` is told of what is passed over."""
    paths: list[Path] = []
    for name in names:
        if name == "":  # as a path, it would be the present folder
            raise SettingError("An input's name is empty. A shell variable may not be set.")
        path = Path(name).expanduser()
        if path.is_dir():
            files = [file for file in sorted(path.iterdir()) if file.is_file() and not is_hidden(file)]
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
        seen = list(path.iterdir()) if path.is_dir() else [match for match in matches if match.is_file()]
        matches = [match for match in matches if match.is_file() and match.suffix not in _LEFTOVERS]
        # Each journal stands for the unfinished recording beside it.
        unfinished = {match.with_suffix(".part") for match in matches if match.suffix == ".journal"}
        if warn and (note := _passed_over(set(seen) - set(matches) - unfinished)):
            warn(f"{name}: {note}")
        if not matches:
            raise CaptureError(
                f"{name}: there are no files {'in this folder' if path.is_dir() else 'like this'}."
            )
        paths += matches
    return without_sidecars(paths)


def _passed_over(paths: set[Path]) -> str | None:
    # A lock of our own is beside each file that is being written, and holds nothing.
    names = sorted(
        path.name + "/" * path.is_dir()
        for path in paths
        if not path.match(".*.lock") and path.suffix != SUFFIX
    )
    if not names:
        return None
    listed = ", ".join(map(printable, names[:_NAMED])) + f" and {len(names) - _NAMED:,} more" * (
        len(names) > _NAMED
    )
    return f"passed over {listed}. To read a file or an inner folder too, name it"


def _description(path: Path, kind: str, outlines: dict[Path, store.Outline]) -> dict[str, Any]:
    if kind == "parquet":
        return outlines[path].metadata
    return JournalReader(path).header or {} if kind == "journal" else {}


def _buses(path: Path, kind: str, described: dict[str, Any]) -> list[str]:
    if kind == "parquet":
        return store.read_buses(path)
    return [source["bus"] for source in described.get("sources") or () if "bus" in source]


def _is_only_raw(outline: store.Outline) -> bool:
    """Whether another tool has cut a recording down, so that its rows say nothing until they are decoded."""
    names = {field.name for field in outline.fields}
    return {"bus", "link", "data"} <= names and not {"frame", "protocol", "signals"} <= names


def _bare_note(path: Path, has_options: bool) -> str:
    note = f"{path} was saved by a tool that dropped fieldtap's metadata, so its frames are decoded afresh."
    batches = () if has_options else store.read_frames(path, ["device"])
    names = {name for batch in batches for column in batch.columns for name in column.unique().to_pylist()}
    if profiles := sorted(printable(str(name)) for name in names if name):
        note += f" Values and faults may be missing unless you give its profiles again: {', '.join(profiles[: _NAMED * 2])}."
    return note


def _damage_note(path: Path, described: dict[str, Any]) -> str:
    what = dict.fromkeys(_STORED_COPIES.get(key, f'"{key}" in its metadata') for key in described["damaged"])
    return (
        f"{path}: the stored copy of {' and of '.join(what)} is damaged, and is not used. "
        "Its frames and their stored values are sound."
    )
