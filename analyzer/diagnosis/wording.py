"""Problems in words."""

import re
from datetime import UTC, datetime
from typing import NamedTuple

from analyzer.diagnosis.causes import DIAGNOSES
from analyzer.diagnosis.results import Problem
from analyzer.diagnosis.rows import SECOND, Station, Tally
from analyzer.summary import UNSAFE, zone_offset
from dissectors import FINDINGS
from dissectors.findings import FindingKind

_FROM_A_PLUGIN = FindingKind("warning", "A plug-in's dissector reports this.", "See the plug-in's manual.")
_YEAR_1980 = 315_532_800 * SECOND


class Clock(NamedTuple):
    """Writes times as the frame list shows them."""

    zoneless: bool = False
    with_date: bool = False

    def text(self, time: int) -> str:
        if time < _YEAR_1980:
            return f"{time / SECOND:.1f} s"
        wall = datetime.fromtimestamp(time // SECOND + zone_offset(time, self.zoneless), UTC)
        return f"{wall:%Y-%m-%d %H:%M:%S}" if self.with_date else f"{wall:%H:%M:%S}"

    def at(self, time: int | None, frame: int | None = None) -> str:
        return (
            f"at {self.text(time)}" if time is not None else f"at frame {frame}" if frame else "at some point"
        )


def printable(text: str) -> str:
    return re.sub(UNSAFE, "·", text)


def counted(count: int, noun: str) -> str:
    plural = f"{noun[:-1]}ies" if noun.endswith("y") else f"{noun}s"
    return f"{count:,} {noun if count == 1 else plural}"


def times(count: int) -> str:
    return "once" if count == 1 else f"{count:,} times"


def span_text(seconds: float) -> str:
    for unit, size, below in (("ms", 1e-3, 0.9995), ("s", 1, 180), ("min", 60, 10_800), ("h", 3600, 259_200)):
        if seconds < below:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds / 86_400:,.0f} days"


def problem(
    code: str,
    station: Station,
    title: str,
    tally: Tally,
    filter: str,
    *,
    severity: str | None = None,
    cause: str | None = None,
    check: str | None = None,
    active: bool | None = None,
    subject: str | None = None,
) -> Problem:
    """What is not given comes from the code's entry in the catalogue."""
    kind = DIAGNOSES.get(code) or FINDINGS.get(code, _FROM_A_PLUGIN)
    words = map(printable, (station.name, title.rstrip("."), cause or kind.meaning, check or kind.advice))
    where, title, cause, check = words
    seen = (tally.count, tally.first, tally.last, tally.first_frame)
    level = severity or kind.severity
    return Problem(
        printable(code), level, *station, where, title, cause, check, *seen, active, filter, subject
    )
