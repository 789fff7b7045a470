"""An MF4 file as raw batches.

asammdf does the reading, in a process of its own: on a damaged file it prints tracebacks, and its C code can
crash. The batches come back through a pipe, as an Arrow stream.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from struct import Struct

import pyarrow as pa

from captures.formats.input import BATCH_ROWS, Input
from captures.raw import RAW_SCHEMA

_BLOCK_HEADER = Struct("<4s12xQ")  # kind, number of links
_HEADER_BLOCK = 64
_MOST_LINKS = 8  # that are followed from a block; the chains all begin among these
_CHAINED = {b"##" + kind for kind in (b"DG", b"CG", b"CN", b"FH", b"AT", b"EV", b"CH", b"SR", b"DL", b"LD")}


def read(source: Input) -> Iterator[pa.RecordBatch]:
    if not find_spec("asammdf"):
        raise source.error('reading MF4 needs the mf4 extra. Install it with: pip install "fieldtap[mf4]"')
    if source.peek(9)[8:] != b"4":
        raise source.error("only version 4 of MDF holds bus logging, and this is not it")
    with (
        source.local_path() as path,
        tempfile.TemporaryDirectory(prefix="fieldtap-", ignore_cleanup_errors=True) as scratch,
    ):
        if _has_circle(path):
            raise source.error("this MF4 file is damaged: its blocks link in a circle")
        command = [
            sys.executable,
            "-P",
            "-m",
            "captures.formats.mf4.worker",
            str(path),
            scratch,
            str(BATCH_ROWS),
        ]
        quiet = subprocess.DEVNULL
        with subprocess.Popen(command, stdin=quiet, stdout=subprocess.PIPE, stderr=quiet) as worker:
            try:
                yield from _batches(source, worker)
            finally:
                worker.kill()


def _batches(source: Input, worker: subprocess.Popen[bytes]) -> Iterator[pa.RecordBatch]:
    """Each batch comes with a report: see `worker.Report`."""
    with suppress(pa.ArrowInvalid, OSError, StopIteration):
        stream = pa.ipc.open_stream(worker.stdout)
        while True:
            batch, metadata = stream.read_next_batch_with_custom_metadata()
            report = json.loads(metadata[b"report"])
            if report["error"]:
                raise source.error(report["error"])
            for warning in report["warnings"]:
                source.warn(warning)
            source.zoneless = report["zoneless"]
            source.offset = int((source.size or 0) * report["progress"])
            yield pa.RecordBatch.from_arrays(batch.columns, schema=RAW_SCHEMA)
            if report["finished"]:
                return
    raise source.error(f"this MF4 file is damaged: asammdf crashed on it (exit status {worker.wait()})")


def _has_circle(path: Path) -> bool:
    """asammdf follows each block's first link, to the next of its kind, for ever if need be."""
    following: dict[int, int] = {}
    seen, waiting, size = {_HEADER_BLOCK}, [_HEADER_BLOCK], path.stat().st_size
    with path.open("rb") as file:
        while waiting:
            file.seek(address := waiting.pop())
            block = file.read(_BLOCK_HEADER.size + 8 * _MOST_LINKS).ljust(
                _BLOCK_HEADER.size + 8 * _MOST_LINKS, b"\0"
            )
            kind, count = _BLOCK_HEADER.unpack_from(block)
            links = Struct(f"<{_MOST_LINKS}Q").unpack_from(block, _BLOCK_HEADER.size)
            if kind in _CHAINED:
                following[address] = links[0]
            if kind.startswith(b"##"):
                new = {link for link in links[: max(count, 1)] if 0 < link < size} - seen
                seen |= new
                waiting += new
    while following:
        address, chain = next(iter(following)), set()
        while address in following:
            chain.add(address)
            address = following.pop(address)
        if address in chain:
            return True
    return False
