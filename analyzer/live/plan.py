"""What to record, and where."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from captures.errors import SettingError

DEFAULT_MARGIN = 10.0  # seconds kept before and after a trigger

_AMOUNT = re.compile(r"(\d+(?:\.\d*)?|\.\d+) ?([a-z]*)", re.ASCII)
_SECONDS = {"ms": 0.001, "s": 1, "min": 60, "h": 3600, "d": 86_400}
_BYTES = {"kb": 10**3, "mb": 10**6, "gb": 10**9, "kib": 2**10, "mib": 2**20, "gib": 2**30}
_MOST_SECONDS = 10**9


@dataclass(frozen=True)
class RecordingPlan:
    path: Path
    force: bool = False
    rotate_bytes: int | None = None
    rotate_seconds: float | None = None
    keep: int | None = None  # how many finished files
    trigger: str | None = None  # a display filter
    before: float = DEFAULT_MARGIN
    after: float = DEFAULT_MARGIN

    def __post_init__(self) -> None:
        if self.path.suffix != ".parquet":
            raise SettingError(
                f"{self.path}: a recording is a .parquet file. `fieldtap convert` makes other formats of it."
            )
        if self.keep and not self.is_series:
            raise SettingError("--keep needs --rotate or --trigger, which make more than one file.")

    @property
    def is_series(self) -> bool:
        return bool(self.rotate_bytes or self.rotate_seconds or self.trigger)

    @property
    def pattern(self) -> Path:
        """What matches the files that it makes."""
        return self.path.with_stem(f"{self.path.stem}_*") if self.is_series else self.path


def parse_seconds(text: str, option: str) -> float:
    number, unit = _amount(text)
    if (unit or "s") not in _SECONDS or (seconds := number * _SECONDS[unit or "s"]) > _MOST_SECONDS:
        raise SettingError(f"{option} {text}: give seconds, or a time such as 90s, 10min, 8h or 30d.")
    return seconds


def parse_rotation(texts: Iterable[str]) -> tuple[int | None, float | None]:
    """The size and the age at which a file is ended."""
    size = seconds = None
    for text in texts:
        number, unit = _amount(text)
        if number and unit in _BYTES:
            size = int(number * _BYTES[unit]) or 1
        elif number and unit in _SECONDS:
            seconds = parse_seconds(text, "--rotate")
        else:
            raise SettingError(f"--rotate {text}: give a size (500kB, 100MB, 1GB) or a time (10min, 1h, 1d).")
    return size, seconds


def _amount(text: str) -> tuple[float, str]:
    match = _AMOUNT.fullmatch(text.strip().lower()[:30])
    return (float(match[1]), match[2]) if match else (0, "?")
