"""A tap on a serial-line CAN adapter, through python-can's slcan driver."""

import re
from collections import deque
from contextlib import ExitStack
from typing import Any

import can
from can.interfaces.slcan import slcanBus

from captures.live.can_tap import CanTap
from captures.live.clock import ticks
from captures.live.serial_port import is_pseudo_terminal, read_available, reserved
from captures.live.tap import READ_TIMEOUT, refuse_to_write
from captures.raw import RawRow, incident_row

_SET_UP = re.compile(r"|[CLO]|S\d|Y\d|s[0-9A-Fa-f]{4}")
_LINE_END = re.compile(r"[\r\n\a]")
_REPLY = re.compile(r"[zZ]|[VvNF]\w*|" + _SET_UP.pattern)  # some adapters echo their commands
_FRAME = re.compile(r"(?:[trdb][0-7][0-9A-Fa-f]{2}|[TRDBx][01][0-9A-Fa-f]{7})[0-9A-Fa-f]([0-9A-Fa-f]*)")
_STAMP_DIGITS = (0, 4, 8)  # an adapter may append its own clock
_MAX_LINE = 256


class _Bus(slcanBus):
    """The driver, given whole lines: its own reading makes two system calls for every byte."""

    def __init__(self, channel: str, **arguments: Any) -> None:
        self.lines: deque[str] = deque()
        self._unfinished = ""
        super().__init__(channel, **{**arguments, "timeout": READ_TIMEOUT})

    def fill(self) -> None:
        text = self._unfinished + read_available(self.serialPortOrig).decode("latin-1")
        *lines, self._unfinished = _LINE_END.split(text)
        if len(self._unfinished) > _MAX_LINE:
            lines.append(self._unfinished)
            self._unfinished = ""
        self.lines.extend(lines)

    def _read(self, timeout: float | None) -> str:
        return self.lines.popleft()

    def _write(self, string: str) -> None:
        if not _SET_UP.fullmatch(string):
            refuse_to_write()
        super()._write(string)


class SlcanTap(CanTap):
    _bus: _Bus

    def _open(self, arguments: dict[str, Any]) -> can.BusABC:
        del arguments["interface"], arguments["ignore_config"]
        port = self._source.channel.partition("@")[0]
        if is_pseudo_terminal(port):
            arguments.setdefault("sleep_after_open", 0)  # the wait is for adapters that reboot when opened
        self._first_line = True
        with ExitStack() as stack:
            stack.enter_context(reserved(port))
            bus = _Bus(**arguments)
            stack.callback(bus.serialPortOrig.close)  # which the driver skips if the adapter has gone
            stack.callback(bus.shutdown)
            self._closing = stack.pop_all()
        return bus

    def read(self) -> list[RawRow]:
        bus = self._bus
        bus.fill()
        now = ticks()
        rows = []
        while bus.lines:
            line = bus.lines[0]
            if message := self._next_message(line):
                rows.append(self._row(now, message))
            elif not self._first_line and not _REPLY.fullmatch(line):  # the first may be joined midway
                text = f"A line from the adapter is damaged, so at least one frame is lost: {line[:60]!a}."
                rows.append(incident_row(now, self._source.name, "can", "dropped", text, 1))
            self._first_line = False
        return rows

    def _next_message(self, line: str) -> can.Message | None:
        """None unless the line is a whole frame. The driver alone would make a short frame of a cut line."""
        if not (frame := _FRAME.fullmatch(line)):
            self._bus.lines.popleft()
            return None
        try:
            message, _ = self._bus._recv_internal(0)
        except ValueError:
            return None
        if message is None or (message.dlc > 8 and not message.is_fd):
            return None
        digits = 0 if message.is_remote_frame else 2 * message.dlc
        return message if len(frame[1]) - digits in _STAMP_DIGITS else None

    def close(self) -> None:
        self._closing.close()
