"""Buses opened for sending."""

import errno
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import can

from captures.errors import CaptureError
from captures.live.can_drivers import driver_arguments
from captures.live.problems import explain
from captures.live.serial_port import is_pseudo_terminal, is_url, open_port, reserved
from captures.live.socketcan import can_links
from captures.live.source import DEFAULT_BAUD, CanSource, SerialSource, Source
from captures.replay.player import Output

SEND_TIMEOUT = 2.0  # seconds for which a bus may refuse a frame
_PORT_BUFFER_BYTES = 8192

# Identifier, data, extended, remote, FD, bit rate switch, and the DLC of a remote frame.
CanFrame = tuple[int, bytes, bool, bool, bool, bool, int | None]


@contextmanager
def open_output(source: Source) -> Iterator[Output]:
    with ExitStack() as stack:
        try:
            output = (
                CanOutput(source, stack) if isinstance(source, CanSource) else SerialOutput(source, stack)
            )
        except Exception as error:  # drivers raise all kinds
            raise explain(source, error) from None
        yield output


class CanOutput:
    free_at = 0.0

    def __init__(self, source: CanSource, stack: ExitStack) -> None:
        self._source = source
        arguments = driver_arguments(source)
        if source.interface == "socketcan":
            _check_link(source)
        elif source.interface == "slcan":
            stack.enter_context(reserved(source.channel.partition("@")[0]))
        self._bus: Any = can.Bus(**arguments)
        stack.callback(self._close)

    def send(self, frame: CanFrame) -> None:
        can_id, data, extended, remote, fd, brs, dlc = frame
        message = can.Message(
            arbitration_id=can_id,
            data=data,
            is_extended_id=extended,
            is_remote_frame=remote,
            is_fd=fd,
            bitrate_switch=brs,
            dlc=min(dlc or 0, 8) if remote else len(data),
        )
        deadline = time.monotonic() + SEND_TIMEOUT
        while True:
            try:
                self._bus.send(message, timeout=SEND_TIMEOUT)
                return
            except Exception as error:
                if not _is_queue_full(error) or time.monotonic() > deadline:
                    raise CaptureError(
                        f"{self._source.text}: a frame could not be sent: {str(error).rstrip('.')}. Check "
                        "the adapter, the bit rate, and that another node is on the bus to acknowledge it."
                    ) from None
                time.sleep(0.0001)

    def discard_input(self) -> None:
        """An adapter on a serial port may stall if nobody takes what it hears."""
        if self._source.interface == "slcan":
            with suppress(can.CanError):  # a lost link fails again in the next send
                self._bus.flush()

    def _close(self) -> None:
        time.sleep(0.1)  # closing a controller drops what is still in its queue
        with suppress(can.CanError, OSError):
            self._bus.shutdown()


def _is_queue_full(error: Exception) -> bool:
    """The one failure after which the frame is known not to have gone out, so that it can be tried again."""
    return getattr(error, "error_code", None) == errno.ENOBUFS or "full" in str(error).lower()


def _check_link(source: CanSource) -> None:
    name = source.channel
    link = next((link for link in can_links() or () if link.name == name), None)
    if link is None:
        return  # opening will say what is wrong
    wrong_rate = source.bitrate and link.bitrate and abs(source.bitrate - link.bitrate) > link.bitrate / 100
    faults = {
        "is down": not link.up,
        "is listen-only": link.listen_only,
        f"runs at {link.bitrate} bit/s": wrong_rate,
    }
    if fault := next((fault for fault, found in faults.items() if found), None):
        mode = (
            ""
            if link.virtual
            else f" type can bitrate {source.bitrate or link.bitrate or 'RATE'} listen-only off"
        )
        raise CaptureError(
            f"{source.text}: the link {fault}. To send on it: "
            f"sudo ip link set {name} down && sudo ip link set {name} up{mode}"
        )


class SerialOutput:
    """Leaves the silence between frames that Modbus RTU needs, even where the file's times do not."""

    def __init__(self, source: SerialSource, stack: ExitStack) -> None:
        self._source = source
        self.free_at = 0.0
        has_no_rate = is_pseudo_terminal(source.port) or (is_url(source.port) and source.baud is None)
        bits = 1 + source.bytesize + (source.parity != "N") + source.stopbits
        self._byte_time = 0 if has_no_rate else bits / (source.baud or DEFAULT_BAUD)
        self._silence = 0 if has_no_rate else max(3.5 * self._byte_time, 0.00175)
        self._port: Any = open_port(source)
        stack.callback(self._close)
        self._port.write_timeout = SEND_TIMEOUT + _PORT_BUFFER_BYTES * self._byte_time

    def send(self, frame: bytes) -> None:
        self.free_at = time.perf_counter() + len(frame) * self._byte_time + self._silence
        try:
            self._port.write(frame)
        except OSError as error:
            raise CaptureError(
                f"{self._source.text}: a frame could not be sent: {error}. Check the adapter and its cable."
            ) from None

    def discard_input(self) -> None:
        with suppress(Exception):  # also termios.error; a lost link fails again in the next send
            # From the class, since `open_port` turns this off on a socket.
            type(self._port).reset_input_buffer(self._port)

    def _close(self) -> None:
        time.sleep(min(max(self.free_at - time.perf_counter(), 0), SEND_TIMEOUT))
        self.discard_input()  # a socket closed with unread bytes is reset, and may lose the last frames
        with suppress(OSError):
            self._port.close()
