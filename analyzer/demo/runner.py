"""Plays the plant in real time, on a virtual CAN bus and two loopback sockets that stand for serial ports."""

import contextlib
import socket
import threading
import time
import uuid

import can

from analyzer.demo.traffic import traffic
from analyzer.demo.wire import BITRATES, CAN_BUS, CONTROL_LINE, SERVICE_LINE, Transmission

_LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS = 10.0


class Plant:
    """Entering opens the buses and gives the sources to tap; `start` sets the devices talking.

    It holds nothing until it is entered, so it can be sent to the process that taps it: a virtual
    bus does not reach beyond its own process.
    """

    def __enter__(self) -> list[str]:
        channel = f"simulated-{uuid.uuid4().hex[:6]}"
        with contextlib.ExitStack() as opened:
            self._can = opened.enter_context(can.Bus(channel, "virtual", ignore_config=True))
            self._servers = {
                line: opened.enter_context(socket.create_server((_LOOPBACK, 0)))
                for line in (CONTROL_LINE, SERVICE_LINE)
            }
            self._opened = opened.pop_all()
        return [f"{CAN_BUS}=virtual:{channel}@{BITRATES[CAN_BUS]}"] + [
            f"{line}=serial:socket://{_LOOPBACK}:{server.getsockname()[1]}@{BITRATES[line]}"
            for line, server in self._servers.items()
        ]

    def start(self) -> None:
        """To be called once the taps are open, so that they hear the devices introduce themselves."""
        self._lines = {line: self._accept(server) for line, server in self._servers.items()}
        stopping = threading.Event()
        player = threading.Thread(target=self._play, args=(stopping,), name="simulated plant", daemon=True)
        player.start()
        self._opened.callback(player.join)
        self._opened.callback(stopping.set)

    def __exit__(self, *_: object) -> None:
        self._opened.close()

    def _accept(self, server: socket.socket) -> socket.socket:
        server.settimeout(_CONNECT_SECONDS)
        with server:  # nobody else may connect after the tap
            connection, _ = server.accept()
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return self._opened.enter_context(connection)

    def _play(self, stopping: threading.Event) -> None:
        origin = time.monotonic()
        for sent in traffic():
            if stopping.wait(max(origin + sent.time - time.monotonic(), 0)):
                return
            # Like a real line, the plant talks on when its tap has gone.
            with contextlib.suppress(OSError):
                self._send(sent)

    def _send(self, sent: Transmission) -> None:
        if sent.can_id is None:
            self._lines[sent.bus].sendall(sent.data)
        else:
            self._can.send(
                can.Message(arbitration_id=sent.can_id, is_extended_id=sent.extended, data=sent.data)
            )
