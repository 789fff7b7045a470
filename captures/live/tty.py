"""What a POSIX terminal driver can do for a tap, and pyserial does not ask of it."""

import os
import re
import struct
import sys
from contextlib import suppress

_MARK = re.compile(rb"\xff(?:\xff|\x00(.)|(\x00?)\Z)", re.DOTALL)


class ErrorMarks:
    """Undoes PARMRK, under which FF arrives as FF FF and a damaged byte as FF 00 and that byte."""

    def __init__(self) -> None:
        self._unfinished = b""

    def feed(self, marked: bytes) -> tuple[bytes, list[int]]:
        """The bytes as they were on the line, and the positions of the damaged ones."""
        marked, self._unfinished = self._unfinished + marked, b""
        data, damaged, done = bytearray(), [], 0
        for mark in _MARK.finditer(marked):
            data += marked[done : mark.start()]
            done = mark.end()
            if mark[2] is not None:
                self._unfinished = mark[0]
            elif mark[1] is None:
                data.append(0xFF)
            else:
                damaged.append(len(data))
                data += mark[1]
        return bytes(data + marked[done:]), damaged


if sys.platform != "win32":
    import fcntl
    import termios

    _TIOCGICOUNT = 0x545D
    _COUNTERS = struct.Struct("28xi8xi36x")  # overrun and buf_overrun, of Linux's serial_icounter_struct

    def make_read_only(descriptor: int, exclusive: bool) -> None:
        """Swap the descriptor for one that the kernel will not let anyone write to."""
        read_only = os.open(os.ttyname(descriptor), os.O_RDONLY | os.O_NOCTTY | os.O_NONBLOCK)
        os.dup2(read_only, descriptor, inheritable=False)
        os.close(read_only)
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)  # the old descriptor took its lock with it
        if exclusive:
            with suppress(OSError):
                fcntl.ioctl(descriptor, termios.TIOCEXCL)

    def mark_errors(descriptor: int) -> None:
        """Have damaged bytes and breaks marked. pyserial undoes this whenever any setting is changed."""
        try:
            settings = termios.tcgetattr(descriptor)
            # The last user of the port may have left these on. They discard bytes.
            settings[0] &= ~(termios.IGNPAR | termios.BRKINT | termios.IGNBRK)
            settings[0] |= termios.INPCK | termios.PARMRK
            termios.tcsetattr(descriptor, termios.TCSANOW, settings)
            termios.tcflush(descriptor, termios.TCIFLUSH)  # what came before is unmarked
        except termios.error as error:
            raise OSError(*error.args) from None

    def overruns(descriptor: int) -> int | None:
        """How often the UART or the kernel has had no room for a byte, where the driver counts that."""
        if sys.platform == "linux":
            with suppress(OSError):
                return sum(_COUNTERS.unpack(fcntl.ioctl(descriptor, _TIOCGICOUNT, bytes(_COUNTERS.size))))
        return None
