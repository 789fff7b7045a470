"""How often something happened, when, and in which frames. A tally stays small, however much it counts."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

from analyzer.diagnosis.results import Spell
from captures.times import SECOND

_MOST_FRAMES = 4
_MOST_SPELLS = 32
_SHORTEST_BREAK = 2 * SECOND  # between two spells


def least(*values: Any) -> Any:
    return min(values) if None not in values else min(_known(values), default=None)


def most(*values: Any) -> Any:
    return max(values) if None not in values else max(_known(values), default=None)


def _known(values: Sequence[Any]) -> list[Any]:
    return [value for value in values if value is not None]


class Spot(NamedTuple):
    """Where a row is in the capture. A notice has no frame, and a pasted log may have no times."""

    row: int
    frame: int | None
    time: int | None

    def seconds_since(self, earlier: "Spot") -> float | None:
        return None if self.time is None or earlier.time is None else (self.time - earlier.time) / SECOND


@dataclass(slots=True)
class Tally:
    count: int = 0
    first: int | None = None
    last: int | None = None
    first_frame: int | None = None
    last_row: int = -1
    frames: tuple[int, ...] = ()  # the first few, with the requests that they answer
    spells: tuple[Spell, ...] = ()
    shortest_break: int = _SHORTEST_BREAK  # it doubles whenever there are too many spells

    @classmethod
    def of(cls, first: Spot, last: Spot | None = None, count: int = 1) -> "Tally":
        """One spell."""
        end, frames = most(first.time, last and last.time), (first.frame,) if first.frame else ()
        spells = () if first.time is None else (Spell(first.time, end, first.frame, count),)
        return cls(count, first.time, end, first.frame, (last or first).row, frames, spells)

    def add(self, group: dict[str, Any]) -> None:
        """A group from `by_station`. It has spells and frames only if it was asked for TRACED."""
        other = Tally(group["count"], group["first"], group["last"], group["first_frame"], group["last_row"])
        if "stamps" in group:
            other.frames = _first_few([*group["numbers"], *group.get("asked", ())])
            other.spells = _spells(group["stamps"], group["numbers"], self.shortest_break)
        self.merge(other)

    def merge(self, other: "Tally") -> "Tally":
        self.count += other.count
        self.first, self.last = least(self.first, other.first), most(self.last, other.last)
        self.first_frame = least(self.first_frame, other.first_frame)
        self.last_row = max(self.last_row, other.last_row)
        if other.frames:
            self.frames = _first_few([*self.frames, *other.frames])
        if other.spells:
            self.shortest_break = max(self.shortest_break, other.shortest_break)
            self.spells = _joined([*self.spells, *other.spells], self.shortest_break)
            while len(self.spells) > _MOST_SPELLS:
                self.shortest_break *= 2
                self.spells = _joined(self.spells, self.shortest_break)
        return self


def _first_few(frames: list[int | None]) -> tuple[int, ...]:
    return tuple(sorted({frame for frame in frames if frame})[:_MOST_FRAMES])


def _spells(stamps: list[int | None], frames: list[int | None], shortest_break: int) -> tuple[Spell, ...]:
    timed = sorted(((stamp, at) for at, stamp in enumerate(stamps) if stamp is not None))
    starts = [n for n, (stamp, _) in enumerate(timed) if not n or stamp - timed[n - 1][0] > shortest_break]
    return tuple(
        Spell(timed[start][0], timed[stop - 1][0], frames[timed[start][1]], stop - start)
        for start, stop in pairwise([*starts, len(timed)])
    )


def _joined(spells: Sequence[Spell], shortest_break: int) -> tuple[Spell, ...]:
    joined: list[Spell] = []
    for spell in sorted(spells, key=lambda spell: spell.start):
        if joined and spell.start - (last := joined[-1]).end <= shortest_break:
            joined[-1] = last._replace(end=max(last.end, spell.end), times=last.times + spell.times)
        else:
            joined.append(spell)
    return tuple(joined)
