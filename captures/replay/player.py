"""The clock of a replay.

Each row has a place on one timeline, and is due when the clock reaches it. The clock is set only by a pause,
a step or a change of speed, so one late frame does not delay the next, and nothing drifts.
"""

import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from enum import Enum, auto
from typing import Any, NamedTuple, Protocol

from captures.errors import CaptureError
from captures.replay.lateness import Lateness

REPORT_INTERVAL = 0.03  # seconds
# Waiting on an event is coarse on Windows, so the last stretch before a frame is slept.
_LAST_STRETCH = 0.02


class Output(Protocol):
    free_at: float  # by `time.perf_counter`: when it can take the next frame

    def send(self, frame: Any) -> None: ...

    def discard_input(self) -> None: ...


# A row's seconds on the timeline, the index of its output or None if it is only shown, and what to send.
Cue = tuple[float, int | None, Any]


class Controls(NamedTuple):
    paused: bool = False
    speed: float = 1
    steps: int = 0  # asked for so far


class Signal(Enum):
    LAST_CUE = auto()
    STOP = auto()


Order = list[Cue] | Controls | Signal


class Progress(NamedTuple):
    rows: int = 0  # played so far
    position: float = 0  # on the timeline
    sent: int = 0
    finished: bool = False
    lateness: str = ""  # when finished
    error: str | None = None


class Player:
    """It starts paused. `tell` may be called from any thread while another is in `run`."""

    def __init__(self, report: Callable[[Progress], None], outputs: Sequence[Output] = ()) -> None:
        self._report, self._outputs = report, outputs
        self._cues: deque[Cue] = deque()
        self._wanted = self._controls = Controls(paused=True)
        self._signals: set[Signal] = set()
        self._told = threading.Event()
        self._set_at, self._set_to = 0.0, 0.0  # the clock showed `_set_to` at `_set_at`
        self._rows = self._sent = self._steps = 0
        self._lateness = Lateness()

    def tell(self, order: Order) -> None:
        if isinstance(order, Controls):
            self._wanted = order
        elif isinstance(order, Signal):
            self._signals.add(order)
        else:
            self._cues.extend(order)
        self._told.set()

    def run(self) -> Progress:
        """Play to the end, or until told to stop. The last progress is returned, not reported."""
        error, next_report = None, 0.0
        try:
            while Signal.STOP not in self._signals and (Signal.LAST_CUE not in self._signals or self._cues):
                now = time.perf_counter()
                if self._wanted is not self._controls:
                    self._follow_controls(now)
                wait = self._advance(now)
                # Reporting waits for a moment that can be spared, though not for ever.
                if now >= next_report + (0 if wait > 0.0003 else REPORT_INTERVAL):
                    self._report(Progress(self._rows, self._position(now), self._sent))
                    for output in self._outputs:
                        output.discard_input()
                    next_report = now + REPORT_INTERVAL
                elif wait > _LAST_STRETCH:
                    self._told.wait(min(wait - _LAST_STRETCH, REPORT_INTERVAL))
                    self._told.clear()
                elif wait > 0:
                    time.sleep(wait)
        except CaptureError as failure:
            error = str(failure)
        position = self._position(time.perf_counter())
        return Progress(self._rows, position, self._sent, True, str(self._lateness), error)

    def _follow_controls(self, now: float) -> None:
        self._set_at, self._set_to = now, self._position(now)
        self._controls = self._wanted
        if not self._controls.paused:
            self._steps = self._controls.steps

    def _position(self, now: float) -> float:
        """Where the clock stands, but never past a row that is still to be played."""
        elapsed = 0 if self._controls.paused else (now - self._set_at) * self._controls.speed
        return min(self._set_to + elapsed, self._cues[0][0] if self._cues else float("inf"))

    def _advance(self, now: float) -> float:
        """Play the next row if it is due. Otherwise, the seconds until it is."""
        paused, speed, steps = self._controls
        if not self._cues or (paused and self._steps >= steps):
            return float("inf")
        place, index, frame = self._cues[0]
        due = now if paused else self._set_at + (place - self._set_to) / speed
        if (wait := (due if index is None else max(due, self._outputs[index].free_at)) - now) > 0:
            return wait
        if index is not None:
            self._outputs[index].send(frame)
            self._lateness.add(time.perf_counter() - due)
            self._sent += 1
        self._cues.popleft()
        self._rows += 1
        if paused:
            self._steps += 1
            self._set_to = place
        return 0
