"""A player at work: in a thread if it only shows frames, in a process of its own if it sends them."""

import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress

from captures.errors import CaptureError
from captures.live.source import Source
from captures.replay.player import Order, Player, Progress, Signal

_STOP_TIMEOUT = 5  # seconds, after which a sender that is stuck in a driver is killed

Tell = Callable[[Order], None]


def start_player(sources: Sequence[Source], report: Callable[[Progress], None]) -> Tell:
    """Open these buses for sending, or raise CaptureError. The last report is always a finished one."""
    if sources:
        return _Sender(sources, report).tell
    player = Player(report)
    threading.Thread(target=lambda: report(player.run()), name="player", daemon=True).start()
    return player.tell


class _Sender:
    def __init__(self, sources: Sequence[Source], report: Callable[[Progress], None]) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "captures.replay.sender"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
        self._writing = threading.RLock()
        self._write(list(sources))
        if isinstance(opened := self._read(), CaptureError):
            self._clean_up()
            raise opened
        threading.Thread(target=self._relay, args=(opened, report), name="sender", daemon=True).start()

    def tell(self, order: Order) -> None:
        if order is Signal.STOP:
            last_resort = threading.Timer(_STOP_TIMEOUT, self._process.kill)
            last_resort.daemon = True
            last_resort.start()
        self._write(order)

    def _write(self, value: object) -> None:
        assert self._process.stdin
        with self._writing, suppress(OSError, ValueError):  # if it has ended, its reports say why
            self._process.stdin.write(pickle.dumps(value))
            self._process.stdin.flush()

    def _read(self) -> Progress | CaptureError:
        assert self._process.stdout
        try:
            progress: Progress | CaptureError = pickle.load(self._process.stdout)
        except (EOFError, pickle.UnpicklingError):
            return CaptureError(f"The sending process ended unexpectedly (status {self._process.wait()}).")
        return progress

    def _relay(self, progress: Progress, report: Callable[[Progress], None]) -> None:
        while not progress.finished:
            report(progress)
            news = self._read()
            progress = (
                news if isinstance(news, Progress) else progress._replace(finished=True, error=str(news))
            )
        self._clean_up()
        report(progress)

    def _clean_up(self) -> None:
        with self._writing, suppress(OSError), self._process:
            pass  # leaving closes its pipes and waits for it
