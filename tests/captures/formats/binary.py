"""Frames of every kind, and the peers that the binary formats are checked against."""

import random
import shutil
import subprocess

import pyarrow as pa
import pytest

from captures.errors import CaptureError
from captures.formats import read_files
from captures.formats.writers import open_writer
from captures.raw import RAW_SCHEMA, RawRow, batch_of_rows, can_row

START = 1_700_000_000_123_456_000
MS = 1_000_000

EVERY_CAN_KIND = [
    can_row(START, "can1", 0x181, bytes.fromhex("1122334455667788"), direction="rx"),
    can_row(START + 1 * MS, "can2", 0x000, b"", direction="tx"),
    can_row(START + 2 * MS, "can1", 0x123, b"\x05", extended=True, direction="rx"),
    can_row(START + 3 * MS, "can1", 0x701, b"", remote=True, dlc=1, direction="rx"),
    can_row(START + 4 * MS, "can2", 0x1FFFFFFF, b"", extended=True, remote=True, dlc=0, direction="rx"),
    can_row(START + 5 * MS, "can1", 0x7FF, bytes(range(64)), fd=True, brs=True, direction="rx"),
    can_row(START + 6 * MS, "can1", 0x18FF0001, bytes(12), extended=True, fd=True, esi=True, direction="tx"),
    can_row(START + 7 * MS, "can2", 0x222, b"ab", fd=True, direction="rx"),
]
LONG_DLC = can_row(START + 8 * MS, "can1", 0x333, bytes(8), dlc=12, direction="rx")
BUS_OFF = can_row(START + 9 * MS, "can1", 0x40, bytes(8), error=True)


def write(path, *batches):
    """Each batch may be a list of raw rows. Gives the writer's notes."""
    writer = open_writer(path)
    for batch in batches:
        writer.write(batch_of_rows(batch) if isinstance(batch, list) else batch)
    return writer.close()


def read(path):
    """The raw rows of a file, and its warnings."""
    source = read_files([path])
    table = pa.Table.from_batches(list(source), RAW_SCHEMA)
    table = table.set_column(0, "time", table["time"].cast(pa.int64()))
    return [RawRow(**row) for row in table.to_pylist()], source.warnings()


def row_of_message(message, bus):
    """What python-can read, to the microsecond."""
    return can_row(
        round(message.timestamp * 1e6) * 1000,
        bus,
        message.arbitration_id,
        bytes(message.data),
        extended=message.is_extended_id,
        remote=message.is_remote_frame,
        error=message.is_error_frame,
        fd=message.is_fd,
        brs=message.bitrate_switch,
        esi=message.error_state_indicator,
        dlc=message.dlc if message.is_remote_frame else None,
        direction="rx" if message.is_rx else "tx",
    )


def peer(program, *arguments, stdin=None):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    command = [program, *map(str, arguments)]
    return subprocess.run(command, input=stdin, capture_output=True, text=True, check=True).stdout


def tshark(path, *fields, options=()):
    """A tuple of the fields for each packet. Newer versions print flags as words."""
    text = peer("tshark", "-n", "-r", path, *options, "-Tfields", *(f"-e{field}" for field in fields))
    return [tuple(line.split("\t")) for line in text.replace("True", "1").replace("False", "0").splitlines()]


def check_cuts(path, step=1):
    """Cut anywhere, a file gives the rows before the cut, or a clear error if there can be none."""
    content, (whole, _), counts = path.read_bytes(), read(path), []
    for size in range(8, len(content), step):
        path.write_bytes(content[:size])
        try:
            rows, _ = read(path)
        except CaptureError:
            rows = []
        assert rows == whole[: len(rows)]
        counts.append(len(rows))
    assert counts == sorted(counts)
    assert counts[-1] > 0


def check_damage(path, tries=300):
    """With any bytes changed, a file gives rows or a clear error."""
    content, generator, opened = path.read_bytes(), random.Random(1), 0
    for _ in range(tries):
        damaged = bytearray(content)
        for _ in range(generator.randint(1, 6)):
            damaged[generator.randrange(4, len(damaged))] = generator.choice(
                (0, 255, generator.randrange(256))
            )
        path.write_bytes(damaged)
        try:
            opened += bool(read(path)[0])
        except CaptureError as error:
            assert path.name in str(error)
    assert opened
