"""Tries one setting after another until what is heard makes sense. It has no port and no clock of its own.

A receiver cannot tell one stop bit from two, so 8N2 is found as 8N1, which reads it correctly.
"""

from collections.abc import Generator
from typing import Literal, NamedTuple

from captures.autobaud.evidence import weigh, without_top_bit

COMMON_RATES = (9600, 19200, 115200, 38400, 57600, 4800, 2400, 1200)
RARE_RATES = (230400, 14400, 28800, 76800, 460800, 921600, 600, 300)

# What one setting is given in the first lap; each further lap gives as much again.
_SECONDS = 1.2  # from its first byte
_BYTES = 600
_SILENT_SECONDS = 6.0

_ENOUGH_FRAMES = 3
_ENOUGH_BYTES = 48  # to tell a rate of errors
_AS_GOOD = 0.08  # two settings whose shares of bad bytes are this close cannot be told apart


class Setting(NamedTuple):
    baud: int
    bytesize: int = 8
    parity: Literal["N", "E", "O"] = "N"
    stopbits: int = 1

    def __str__(self) -> str:
        return f"{self.baud},{self.bytesize}{self.parity}{self.stopbits}"


class Outcome(NamedTuple):
    setting: Setting
    heard: bytes  # while this setting was on trial
    doubt: str | None = None  # what is not sure about it, as a sentence


class _Trial:
    """What was heard under one setting."""

    def __init__(self, setting: Setting, lap: int) -> None:
        self.setting = setting
        self.data = b""
        self.errors = 0
        self.evidence = weigh(b"")
        self._lap = lap
        self._waited = 0.0
        self._listened = 0.0

    def add(self, data: bytes, errors: int, seconds: float) -> None:
        if self.data:
            self._listened += seconds
        else:
            self._waited += seconds
        self.errors += errors
        if data:
            self.data += data
            self.evidence = weigh(self.data)

    @property
    def is_over(self) -> bool:
        if not self.data:
            return self._waited >= _SILENT_SECONDS * self._lap
        if self.makes_sense and len(self.data) >= _ENOUGH_BYTES:
            return True
        patience = self._lap * (5 if self.evidence.frames else 1)
        return self._listened >= _SECONDS * patience or len(self.data) >= _BYTES * patience

    @property
    def makes_sense(self) -> bool:
        return self.evidence.frames >= _ENOUGH_FRAMES and self.evidence.coverage >= 0.5

    @property
    def bad_share(self) -> float:
        return max(self.errors / len(self.data), 1 - self.evidence.coverage)

    @property
    def is_error_free(self) -> bool:
        # Far too slow a receiver makes one clean byte of each burst, but of only a few values.
        return not self.errors and len(self.data) >= _ENOUGH_BYTES and len(set(self.data)) >= 16


class Search:
    """Listen with `candidate`, `feed` every read, and stop when there is an `outcome`.

    When `candidate` changes, set the port to it and throw away what the port still holds.
    """

    def __init__(self) -> None:
        self.outcome: Outcome | None = None
        self._lap = 1
        self._heard_anything = False
        self._port_marks_errors = False  # believed once seen: some drivers ignore the option
        self._trials = self._plan()
        self._trial = next(self._trials)

    @property
    def candidate(self) -> Setting:
        return self.outcome.setting if self.outcome else self._trial.setting

    def feed(self, data: bytes, errors: int, seconds: float) -> None:
        """One read, empty or not; how many bytes had a parity or framing error; the time since the last."""
        if self.outcome:
            return
        self._heard_anything |= bool(data)
        self._port_marks_errors |= errors > 0
        self._trial.add(data, errors, seconds)
        if self._heard_anything and self._trial.is_over:
            self.skip()

    def skip(self) -> None:
        """Goes on to the next candidate, as when the port refuses this one."""
        try:
            self._trial = next(self._trials)
        except StopIteration as end:
            self.outcome = end.value

    def describe(self) -> str:
        if self.outcome:
            return " ".join(filter(None, (f"Found {self.outcome.setting}.", self.outcome.doubt)))
        if not self._heard_anything:
            return "The line is silent, so its baud rate cannot be found yet."
        if self._lap == 1:
            return f"Finding the baud rate: trying {self.candidate}."
        return (
            f"No common setting makes sense of this line; now trying {self.candidate}. "
            "A and B may be swapped, or the protocol may be unknown."
        )

    def _plan(self) -> Generator[_Trial, None, Outcome]:
        while True:
            lap: list[_Trial] = []
            for baud in COMMON_RATES + RARE_RATES * (self._lap > 1):
                trials = yield from self._try_rate(baud)
                if sensible := [trial for trial in trials if trial.makes_sense]:
                    return _best(sensible)
                lap += trials
            if self._port_marks_errors and (clean := [trial for trial in lap if trial.is_error_free]):
                fastest = max(clean, key=lambda trial: trial.setting.baud)
                doubt = "That is a guess: it gives no framing or parity errors, but no known protocol either."
                return Outcome(fastest.setting, fastest.data, doubt)
            self._lap += 1

    def _try_rate(self, baud: int) -> Generator[_Trial, None, list[_Trial]]:
        plain = _Trial(Setting(baud), self._lap)
        yield plain
        if self._is_flawless(plain) or (plain.makes_sense and plain.evidence.top_bit != "clear"):
            return [plain]
        # Some receivers lose their place when they take a parity bit for the stop bit: 8N1 shows nothing.
        even = _Trial(Setting(baud, 8, "E"), self._lap)
        yield even
        if self._is_flawless(even):
            return [even]
        if not even.makes_sense and self._lap == 1:
            return [plain, even]
        odd = _Trial(Setting(baud, 8, "O"), self._lap)
        yield odd
        return [plain, even, odd]

    def _is_flawless(self, trial: _Trial) -> bool:
        return trial.makes_sense and self._port_marks_errors and not trial.errors


def _best(trials: list[_Trial]) -> Outcome:
    least = min(trial.bad_share for trial in trials)
    best, *equals = [trial for trial in trials if trial.bad_share <= least + _AS_GOOD]
    baud = best.setting.baud
    seven_bits = {
        "even": Setting(baud, 7, "E"),
        "odd": Setting(baud, 7, "O"),
        "set": Setting(baud, 7, "N", 2),
    }
    if setting := seven_bits.get(best.evidence.top_bit):
        return Outcome(setting, without_top_bit(best.data))
    if not equals:
        return Outcome(best.setting, best.data)
    choices = " or ".join(f"8{trial.setting.parity}1" for trial in (best, *equals))
    doubt = f"The parity cannot be told on this port: the line reads equally well as {choices}."
    return Outcome(best.setting, best.data, doubt)
