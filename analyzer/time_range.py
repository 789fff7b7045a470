"""--start and --end: a stretch of a capture, by date, by time of day, or from its first frame."""

import re
from datetime import UTC, datetime, time

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from analyzer.summary import zone_offset
from captures.errors import CaptureError, SettingError
from dissectors.engine.columns import numbers, present

_SECOND, _DAY = 10**9, 86_400 * 10**9
_UNITS = {"ms": 0.001, "s": 1, "": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}


def _parse(text: str) -> float | time | datetime:
    if offset := re.fullmatch(r"\+?(\d{1,9}\.?\d*) ?(ms|s|min|m|h|d|)", text):
        return float(offset[1]) * _UNITS[offset[2]]
    try:
        if re.match(r"\d{1,2}:", text):
            return time.fromisoformat(text if text[2] == ":" else f"0{text}")
        return datetime.fromisoformat(text)
    except ValueError:
        raise SettingError(
            f'"{text}" is no time. Write 14:02:30, "2025-01-06 14:02", or 90s for a time after the first frame.'
        ) from None


class TimeRange:
    """From `start`, up to but not including `end`. Times with no zone are read as they are shown."""

    def __init__(self, start: str | None, end: str | None) -> None:
        self._given = [_parse(text.strip()) if text else None for text in (start, end)]
        self._bounds: tuple[int, int] | None = None

    def includes(self, batch: pa.RecordBatch, zoneless: bool) -> NDArray[np.bool_]:
        if not present(batch["time"]).all():
            raise CaptureError("This capture has no times, so --start and --end cannot choose from it.")
        times = numbers(batch["time"], np.int64)
        if self._bounds is None and len(times):
            start, end = self._given
            first = int(times[0])
            low = 0 if start is None else _moment(start, first, first, zoneless)
            high = 1 << 62 if end is None else _moment(end, first, max(low, first), zoneless)
            if start is not None and high <= low:
                raise SettingError("--end must be later than --start.")
            self._bounds = low, high
        low, high = self._bounds or (0, 0)
        return (times >= low) & (times < high)


def _moment(given: float | time | datetime, first: int, near: int, zoneless: bool) -> int:
    if isinstance(given, float | int):
        return first + round(given * _SECOND)
    if isinstance(given, time):
        shown = datetime.fromtimestamp(near // _SECOND + zone_offset(near, zoneless), UTC)
        moment = _moment(datetime.combine(shown.date(), given), first, near, zoneless)
        return moment + _DAY if moment < near - _DAY // 2 else moment  # the capture ran past midnight
    stamp = round(given.replace(tzinfo=given.tzinfo or UTC).timestamp() * 1e6) * 1000
    stamp = min(max(stamp, 0), 1 << 62)
    return stamp if given.tzinfo else stamp - zone_offset(stamp, zoneless) * _SECOND
