"""Opening and reading a serial port without disturbing its line, or another program that is using it."""

import errno
import os
import re
import select
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import serial

from captures.live.source import DEFAULT_BAUD, SerialSource
from captures.live.tap import READ_TIMEOUT

if sys.platform != "win32":
    import fcntl

_READ_SIZE = 1 << 16
_GATHER = 0.001  # seconds between reads, so that a fast line is not read a byte at a time


def is_url(port: str) -> bool:
    return "://" in port


def is_pseudo_terminal(port: str) -> bool:
    return bool(re.fullmatch(r"/dev/(pts/\d+|ttys\d{3,})", os.path.realpath(port)))


def open_port(source: SerialSource) -> serial.Serial:
    """The port, locked against other programs, with RTS and DTR at their idle levels."""
    _refuse_if_in_use(source.port)
    port: Any = serial.serial_for_url(source.port, do_not_open=True, timeout=READ_TIMEOUT, exclusive=True)
    apply_settings(port, source)
    # Before opening, since pyserial would raise both, and RTS turns many RS-485 transmitters on.
    port.rts, port.dtr = source.rts, source.dtr
    if source.port.startswith("socket://"):
        port.reset_input_buffer = lambda: None  # opening would discard what the server sends first
    port.open()
    if hasattr(port, "set_buffer_size"):  # Windows, where it is 4096 bytes
        port.set_buffer_size(rx_size=1 << 20)
    return port  # type: ignore[no-any-return]


def apply_settings(port: Any, source: SerialSource) -> None:
    # All at once: pyserial applies each setting as it is assigned, along with any that was refused before.
    if not is_pseudo_terminal(source.port):  # which has no framing, and on Linux refuses to be given one
        port._bytesize, port._parity, port._stopbits = source.bytesize, source.parity, source.stopbits
    port.baudrate = source.baud or DEFAULT_BAUD


def read_available(port: Any) -> bytes:
    """Wait up to READ_TIMEOUT for a byte, then give all that have arrived."""
    time.sleep(_GATHER)
    if str(port.port).startswith("socket://"):
        connection = port._socket
        # pyserial's `in_waiting` is at most 1 here, and its `read` loses what came just before a hang-up.
        if not select.select([connection], [], [], READ_TIMEOUT)[0]:
            return b""
        if data := connection.recv(_READ_SIZE):
            return bytes(data)
        raise ConnectionError("the server closed the connection")
    first: bytes = port.read(1)
    with suppress(OSError):  # a lost link will fail again in the next read
        if first and (waiting := port.in_waiting):
            return first + bytes(port.read(waiting))
    return first


@contextmanager
def reserved(port: str) -> Iterator[None]:
    """Keep other programs off a port that a python-can driver opens for itself, with no lock."""
    with ExitStack() as stack:
        if sys.platform != "win32" and not is_url(port):  # Windows never shares a port
            _refuse_if_in_use(port)
            descriptor = os.open(port, os.O_RDONLY | os.O_NOCTTY | os.O_NONBLOCK)
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield


def programs_using(port: str) -> list[str]:
    """The other programs that have this port open, as far as Linux lets us see."""
    device = os.path.realpath(port)
    programs = []
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if int(process.name) != os.getpid() and device in _open_files(process):
                programs.append(f"{(process / 'comm').read_text().strip()} (process {process.name})")
    return programs


def _open_files(process: Path) -> Iterator[str]:
    for descriptor in os.listdir(process / "fd"):
        with suppress(OSError):
            yield os.readlink(f"{process}/fd/{descriptor}")


def _refuse_if_in_use(port: str) -> None:
    """Few programs lock their port. Sharing it would change their settings and steal their bytes."""
    # Whoever made a pseudo-terminal usually holds both its ends.
    if Path(port).is_char_device() and not is_pseudo_terminal(port) and (programs := programs_using(port)):
        raise OSError(errno.EBUSY, f"it is open in {', '.join(programs[:3])}")
