"""The process that sends. With an interpreter to itself, it is never held up by decoding or drawing.

It reads pickled orders on standard input, the first being its list of buses, and writes pickled progress on
standard output. If its parent dies, it stops at once.
"""

import gc
import os
import pickle
import signal
import sys
import threading
from contextlib import ExitStack, suppress
from typing import BinaryIO

from captures.errors import CaptureError
from captures.replay.outputs import open_output
from captures.replay.player import Player, Progress, Signal


def main() -> None:
    # The parent gets these too, and says when to stop.
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    orders, reports = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a driver prints must not get among the reports

    def report(progress: Progress | CaptureError) -> None:
        with suppress(OSError):
            pickle.dump(progress, reports)
            reports.flush()

    try:
        with ExitStack() as stack:
            outputs = [stack.enter_context(open_output(source)) for source in pickle.load(orders)]
            player = Player(report, outputs)
            _favour_punctuality()  # before the thread starts, so that it has the same priority
            threading.Thread(target=_take_orders, args=(orders, player), daemon=True).start()
            last = player.run()
        report(last)
    except CaptureError as error:
        report(error)
    os._exit(0)  # the thread that waits for orders would block an ordinary exit


def _take_orders(orders: BinaryIO, player: Player) -> None:
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            player.tell(pickle.load(orders))
    player.tell(Signal.STOP)


def _favour_punctuality() -> None:
    sys.setswitchinterval(0.0002)
    gc.freeze()
    if sys.platform == "linux":
        # The lowest real-time priority, for a user who is allowed it. This cannot take over the machine,
        # since its frames come from a process of ordinary priority.
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(1))


if __name__ == "__main__":
    main()
