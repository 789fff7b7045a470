from __future__ import annotations

import sys
from collections.abc import Iterable
from contextlib import closing
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from analyzer.cli.common import (
    Config,
    Dbc,
    DecodeAs,
    Devices,
    Encoding,
    Files,
    Filter,
    Force,
    Format,
    say,
    with_bar,
)

if TYPE_CHECKING:
    from analyzer.files.opening import FileFrames
    from analyzer.report.overview import Overview
    from analyzer.report.traces import Traces
    from captures.output import Output


class Severity(StrEnum):
    note = "note"
    warning = "warning"
    error = "error"


class Style(StrEnum):
    text = "text"
    json = "json"


_MOST_SPOOLED = 2 << 30  # bytes; past this, the earliest frames cannot be quoted


def command(
    context: typer.Context,
    files: Files,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="REPORT.html", help="Write one page, with plots, that works offline."
        ),
    ] = None,
    style: Annotated[
        Style, typer.Option("--output-format", "-T", help="How to print the report.")
    ] = Style.text,
    fail_on: Annotated[
        Severity | None, typer.Option(help="Exit with status 1 if there is a problem this bad or worse.")
    ] = None,
    filter: Filter = None,
    force: Force = False,
    devices: Devices = None,
    dbc: Dbc = None,
    decode_as: DecodeAs = None,
    config: Config = None,
    format: Format = None,
    encoding: Encoding = None,
) -> None:
    """Say what went wrong in capture files, the likely cause, and the frames that show it."""
    from analyzer.files.opening import expand, open_files
    from analyzer.files.options import DecodeOptions
    from analyzer.report.traces import Traces

    claimed = context.with_resource(_claim_page(output, force, expand(files))) if output else None
    frames = open_files(files, DecodeOptions(devices, decode_as, config, encoding=encoding, dbc=dbc), format)
    traces = Traces() if output else None
    # The text has the warnings too, and one screen need not show them twice.
    overview = _diagnose(
        frames, filter, traces, warn=bool(output) or style is Style.json or not sys.stdout.isatty()
    )
    if claimed and traces:
        from analyzer.report.page import page

        _write(page(overview, traces), claimed)
        say(f"Wrote {output}: {overview.verdict}.")
    if style is Style.json:
        from analyzer.report.json_report import report_json

        print(report_json(overview))
    elif not output:
        from analyzer.report.terminal import print_report

        print_report(overview)
    if fail_on:
        _judge([problem.severity for problem in overview.problems], overview.diagnosis.frames, fail_on)


def _diagnose(frames: FileFrames, filter: str | None, traces: Traces | None, *, warn: bool) -> Overview:
    import polars as pl
    import pyarrow as pa

    from analyzer.browse.evidence import Evidence
    from analyzer.browse.store import FrameStore
    from analyzer.diagnosis import COLUMNS, Diagnosis
    from analyzer.filter.batches import BatchFilter
    from analyzer.frame_table import conform, to_polars
    from analyzer.report.overview import Commented, Overview
    from captures.store import BATCH_ROWS

    batch_filter = BatchFilter(filter, frames.setup, frames.comments)
    diagnosis = Diagnosis(chosen_by=batch_filter.condition(), setup=frames.setup)
    # Which frames prove a problem is known only at the end, and a pipe cannot be read twice.
    recordings = () if filter else frames.stored_files or ()
    schema = pa.schema(frames.schema.field(name) for name in COLUMNS)
    with closing(FrameStore(schema, recordings, most_bytes=_MOST_SPOOLED)) as store:
        evidence, row = Evidence(store), 0
        batches: Iterable[pa.RecordBatch | pl.DataFrame]
        if recordings:
            frames.place_stored_comments()
            batches = (one for piece in store.pieces(0, 4 * BATCH_ROWS) for one in piece.coded(COLUMNS))
        else:
            batches = (batch_filter.rows(one, frames.zoneless).select(COLUMNS) for one in frames)
        progress = (lambda: row / max(store.end, 1)) if recordings else frames.progress
        for batch in with_bar(batches, progress):
            diagnosis.zoneless = frames.zoneless
            diagnosis.feed(batch)
            evidence.note(row, batch)
            row += len(batch)
            if len(batch) and (traces or not recordings):
                rows = batch if isinstance(batch, pl.DataFrame) else to_polars(conform(batch, schema))
                if not recordings:
                    store.append(rows)
                if traces:
                    traces.feed(rows)
        for warning in frames.warnings() if warn else ():
            say(warning)
        if not filter and (end := frames.metadata()["end_time"]):
            diagnosis.listened_until(end)
        commented = [
            Commented(*row)
            for row in frames.comments.table().select("frame", "marked", "comment").iter_rows()
        ]
        overview = Overview(diagnosis, frames.paths, frames.comment, frames.warnings(), filter, commented)
        overview.evidence = evidence.fetch(overview.wanted_frames)
    for warning in batch_filter.warnings():
        say(warning)
    return overview


def _judge(severities: list[str], frames: int, fail_on: Severity) -> None:
    failing = list(Severity)[list(Severity).index(fail_on) :]
    count = sum(severity in failing for severity in severities)
    if count or not frames:  # a rig whose tap heard nothing must not pass
        say(f"fieldtap: --fail-on {fail_on}: {f'{count} this bad or worse' if count else 'no frames'}.")
        raise typer.Exit(1)


def _claim_page(path: Path, force: bool, inputs: list[Path]) -> Output:
    from captures.errors import SettingError
    from captures.output import Output, refuse_inputs

    if path.suffix.lower() not in (".html", ".htm"):
        raise SettingError(f"{path}: the page's name must end in .html. For text, leave out -o and redirect.")
    refuse_inputs([path], inputs)
    return Output(path, replace=force)


def _write(html: str, output: Output) -> None:
    from captures.disk import writing

    with writing(output.path):
        output.part.write_text(html, encoding="utf-8", errors="replace")
    output.finish()
