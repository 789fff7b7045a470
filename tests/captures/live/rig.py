"""Stand-ins for wires and adapters, on pseudo-terminals and loopback."""

import os
import select
import shutil
import sys
import time

import pytest

from captures.live.outbox import unpack

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs pseudo-terminals and signals")
needs_vcan = pytest.mark.skipif(
    not (os.path.exists("/sys/class/net/vcan0") and shutil.which("candump")),
    reason="needs vcan0 and can-utils",
)


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited too long"
        time.sleep(0.01)
    return result


class Line:
    """A pseudo-terminal: the test is the wire, and `port` is what a program opens."""

    def __init__(self, link=None):
        import tty

        self.wire, self.device = os.openpty()
        tty.setraw(self.device)
        self.port = os.ttyname(self.device)
        self._link = link
        self._received = b""
        if link:  # a name that stays the same when it is plugged in again
            link.symlink_to(self.port)
            self.port = str(link)

    def send(self, data):
        while data:
            data = data[os.write(self.wire, data) :]

    def received(self):
        """All that programs have written to the port."""
        while select.select([self.wire], [], [], 0)[0]:
            self._received += os.read(self.wire, 4096)
        return self._received

    def unplug(self):
        if self.wire is not None:
            if self._link:
                self._link.unlink()
            os.close(self.wire)
            os.close(self.device)
            self.wire = None


def slcan_line(can_id, data):
    return f"t{can_id:03X}{len(data)}{data.hex().upper()}\r".encode()


class Heard:
    """Gathers what a Capture delivers."""

    def __init__(self, capture):
        self.capture = capture
        self.rows, self.messages = [], []

    def take(self):
        self.last = self.capture.take(0.05)
        batch = unpack(self.last.packed)
        self.rows += batch.set_column(0, "time", batch["time"].cast("int64")).to_pylist()
        self.messages += self.last.messages
        return self.last

    def until(self, condition):
        wait_for(lambda: self.take() and condition())
        return self.rows

    def to_the_end(self):
        self.capture.stop()
        return self.until(lambda: self.last.ended)

    def data(self, bus=None):
        return b"".join(row["data"] or b"" for row in self.rows if bus in (None, row["bus"]))

    def incidents(self, kind):
        return [row for row in self.rows if row["incident"] == kind]
