"""Options that several commands have, and what they all say on standard error."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from captures.words import printable

if TYPE_CHECKING:
    import pyarrow as pa

    from analyzer.files.opening import FileFrames

Step = TypeVar("Step")
_SLOW = 1.0  # seconds before a progress bar is worth showing


class OutputStyle(StrEnum):
    text = "text"
    json = "json"
    csv = "csv"


Files = Annotated[
    list[str],
    typer.Argument(
        metavar="FILE", help="Capture files of any format, globs, folders, or - for standard input."
    ),
]
Devices = Annotated[
    list[str] | None,
    typer.Option(
        "--device",
        "-d",
        metavar="[BUS/]PROTOCOL:NODE=PROFILE",
        help="Read a node by a built-in profile or a file (TOML, register map, EDS or XDD), as in modbus:2=tac6000.",
    ),
]
Dbc = Annotated[
    list[str] | None,
    typer.Option("--dbc", metavar="[BUS=]FILE", help="Name CAN and J1939 frames by a DBC file."),
]
DecodeAs = Annotated[
    list[str] | None,
    typer.Option("--decode-as", metavar="[BUS=]PROTOCOL", help="Overrule protocol detection."),
]
Config = Annotated[
    Path | None,
    typer.Option("--config", metavar="SITE.toml", help="A site's sources and devices, from a file."),
]
Format = Annotated[
    str | None, typer.Option("--format", metavar="NAME", help="Overrule file format detection.")
]
Encoding = Annotated[
    str | None,
    typer.Option(
        "--encoding",
        metavar="NAME",
        help="The code page of logs and profiles that are not UTF-8, as in cp932.",
    ),
]
Filter = Annotated[
    str | None,
    typer.Option("--filter", "-Y", metavar="FILTER", help='A display filter, as in "modbus && node == 9".'),
]
Style = Annotated[OutputStyle, typer.Option("--output-format", "-T", help="How to print frames.")]
Force = Annotated[bool, typer.Option("--force", help="Replace the output file if it exists.")]
NoTui = Annotated[bool, typer.Option("--no-tui", help="Print a line a frame instead of opening the TUI.")]


def say(message: str) -> None:
    """Messages quote files and buses, whose control characters must not reach the terminal."""
    with suppress(OSError):
        print("\n".join(map(printable, message.split("\n"))), file=sys.stderr, flush=True)


def with_progress(frames: FileFrames, *, show: bool = True, warn: bool = True) -> Iterator[pa.RecordBatch]:
    """The batches, with a progress bar if they take long, and then their warnings."""
    yield from with_bar(frames, frames.progress) if show else frames
    for warning in frames.warnings() if warn else ():
        say(warning)


def with_bar(steps: Iterable[Step], progress: Callable[[], float | None]) -> Iterator[Step]:
    """The bar appears once they have taken long."""
    rest, started = iter(steps), time.monotonic()
    wants_bar = sys.stderr.isatty() and progress() is not None
    for step in rest:
        yield step
        if wants_bar and time.monotonic() - started > _SLOW:
            break
    else:
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Reading", total=1)
        for step in rest:
            bar.update(task, completed=progress())
            yield step
