"""A Capture in a process of its own.

A tap makes a system call for every few frames, and after each it must win Python's global lock back. Beside
a thread that decodes or draws, it falls behind. Apart, it also goes on recording when the other side stalls.

The two talk in pickles over the child's standard input and output. The child ends when that pipe closes,
however the parent went. multiprocessing is not used, as it would run the user's main module again.
"""

import gc
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import IO, Any

from captures.errors import CaptureError
from captures.nopandas import keep_pandas_out

_START = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    "from captures.live.process import serve; serve()"
)
_EXIT_SECONDS = 5
# Rows have no cycles and last only a tick. With Python's default, each is searched for cycles several times.
_ALLOCATIONS_BETWEEN_COLLECTIONS = 100_000


class CaptureProcess:
    """Takes the arguments of a Capture, and has its methods."""

    def __init__(self, *arguments: Any) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,  # a driver's chatter would be drawn over the TUI
            # Out of reach of Ctrl-C, Ctrl-Z and a closing terminal, which are for the parent to handle.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        try:
            self._send(sys.path)
            self._call(*arguments)
        except BaseException:
            self.close()
            raise

    def __getattr__(self, method: str) -> Callable[..., Any]:
        return partial(self._call, method)

    def close(self) -> None:
        assert self._process.stdin and self._process.stdout
        with suppress(OSError):
            self._process.stdin.close()
        self._process.stdout.close()
        try:
            self._process.wait(_EXIT_SECONDS + 1)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()

    def _send(self, message: object) -> None:
        assert self._process.stdin
        with suppress(OSError):  # the answer that does not come reports it
            _write(self._process.stdin, message)

    def _call(self, *request: Any) -> Any:
        assert self._process.stdout
        self._send(request)
        try:
            answer = pickle.load(self._process.stdout)
        except (EOFError, pickle.UnpicklingError):
            raise CaptureError(
                f"The capture process ended unexpectedly (code {self._process.wait()})."
            ) from None
        if isinstance(answer, CaptureError):
            raise answer
        return answer


def serve() -> None:
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):  # systemd signals every process of a service
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that a driver's `print` cannot get into the answers
    if sys.platform != "win32":
        with suppress(OSError):  # where that is allowed, since a port's buffer holds less than a second
            os.nice(-5)
    sys.setswitchinterval(0.001)
    keep_pandas_out()
    from captures.live.capture import Capture

    gc.freeze()
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
    capture = None
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            request = pickle.load(sys.stdin.buffer)
            try:
                if capture is None:
                    capture, answer = Capture(*request), None
                else:
                    answer = getattr(capture, request[0])(*request[1:])
            except CaptureError as error:
                answer = error
            except Exception as error:
                answer = CaptureError(f"The capture failed: {error!r}.")
            _write(answers, answer)
    if capture is not None:
        closing = threading.Thread(target=capture.close, daemon=True)  # a driver may hang
        closing.start()
        closing.join(_EXIT_SECONDS)
    os._exit(0)


def _write(pipe: IO[bytes], message: object) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()
