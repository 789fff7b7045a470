"""A diagnosis in words and tables, which the terminal, the page and the notebook each lay out."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from analyzer.diagnosis import BusStats, Diagnosis, Event, Incident, NodeStats, Problem
from analyzer.diagnosis.rows import Station
from analyzer.diagnosis.wording import span_text, times
from analyzer.report.evidence import Quoted
from captures.times import SECOND
from captures.words import counted, printable

_MOST_NAMES = 3
_NOTHING = "–"


class Table(NamedTuple):
    headings: list[str]
    rows: list[list[str]]
    numbers: set[str]  # the headings of the columns that are set to the right
    severities: list[str | None]


class Commented(NamedTuple):
    """What the user has said of a frame."""

    frame: int
    marked: bool
    comment: str | None


@dataclass
class Overview:
    diagnosis: Diagnosis
    paths: list[Path]
    comment: str | None
    warnings: list[str]
    filter: str | None
    comments: list[Commented] = field(default_factory=list)
    evidence: dict[int, Quoted] = field(default_factory=dict)  # as many of `wanted_frames` as could be had

    @property
    def title(self) -> str:
        names = ["standard input" if str(path) == "-" else path.name for path in self.paths]
        more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
        return printable(", ".join(names[:_MOST_NAMES]) + more)

    @property
    def extent(self) -> str:
        diagnosis = self.diagnosis
        frames, start, end = counted(diagnosis.frames, "frame"), diagnosis.start, diagnosis.end
        if start is None or end is None:
            return f"{frames}, with no times" if diagnosis.frames else frames
        began = diagnosis.clock.in_full(start)
        return f"{frames} in {span_text((end - start) / SECOND)}, from {began}"

    @property
    def remarks(self) -> list[str]:
        listed = (self.comment, self.filter and f"Filter: {self.filter}")
        return [printable(remark) for remark in listed if remark]

    @cached_property
    def problems(self) -> list[Problem]:
        return self.diagnosis.problems()

    @cached_property
    def incidents(self) -> list[Incident]:
        return self.diagnosis.incidents()

    @cached_property
    def timeline(self) -> list[Event]:
        return self.diagnosis.timeline()

    @cached_property
    def unjudged(self) -> list[str]:
        """With what was skipped or guessed while the files were read."""
        return [*self.diagnosis.unjudged(), *map(printable, self.warnings)]

    @property
    def wanted_frames(self) -> list[int]:
        return [
            *(frame for one in self.incidents for frame in one.frames),
            *(one.frame for one in self.comments),
        ]

    def quoted(self, incident: Incident) -> list[Quoted]:
        return [self.evidence[frame] for frame in incident.frames if frame in self.evidence]

    def time_text(self, time: int | None) -> str:
        return self.diagnosis.clock.text(time, 3)

    @property
    def notes(self) -> list[Problem]:
        return [one for one in self.problems if one.severity == "note"]

    @property
    def verdict(self) -> str:
        if not self.incidents:
            return "No faults found" if self.diagnosis.frames else "There are no frames to judge"
        levels = Counter(one.severity for one in self.incidents)
        holding = sum(bool(one.active) for one in self.incidents)
        listed = " and ".join(counted(count, level) for level, count in levels.items())
        return listed + (f"; {holding} ongoing at the end" if holding else "")

    def when(self, problem: Problem | Incident) -> str:
        """Such as "no-response, 111 times, 08:00:09 to 08:01:59, on control, ongoing"."""
        first = problem.problems[0] if isinstance(problem, Incident) else problem
        is_alone = not (isinstance(problem, Incident) and problem.problems[1:])
        parts = [first.code, times(first.count) if first.count > 1 else ""] if is_alone else []
        if problem.first is not None and problem.last is not None:
            parts.append(
                " to ".join(dict.fromkeys(map(self.diagnosis.clock.text, (problem.first, problem.last))))
            )
        elif problem.first_frame:
            parts.append(f"{'from' if first.count > 1 or not is_alone else 'at'} frame {problem.first_frame}")
        parts.append(f"on {printable(first.bus)}" if first.node is not None else "")
        parts.append({True: "ongoing", False: "over", None: ""}[problem.active])
        return ", ".join(filter(None, parts))

    @cached_property
    def buses(self) -> Table:
        rows = [_bus_cells(bus) for bus in self.diagnosis.buses()]
        numbers = {"Nodes", "Frames", "Frames/s", "Bit rate", "Load", "Peak", "Errors"}
        return _table(rows, numbers, [None] * len(rows))

    @cached_property
    def nodes(self) -> Table:
        nodes = self.diagnosis.nodes()
        numbers = {"Frames", "Frames/s", "Answered", "Reply ms", "Slowest", "Errors"}
        return _table([self._node_cells(node) for node in nodes], numbers, [node.severity for node in nodes])

    def _node_cells(self, node: NodeStats) -> dict[str, str | None]:
        answered = f"{node.requests - node.unanswered:,}/{node.requests:,}"
        return {
            "Bus": node.bus,
            "Node": Station(node.bus, node.protocol, node.node).name,
            "Profile": node.device,
            "State": node.state,
            "Frames": f"{node.frames:,}",
            "Frames/s": _figure(node.rate),
            "Answered": answered if node.requests else None,
            "Reply ms": _figure(node.response_mean, 1000),
            "Slowest": _figure(node.response_max, 1000),
            "Errors": f"{node.errors:,}",
            "Last seen": None if node.last_seen is None else self.diagnosis.clock.text(node.last_seen),
            "Identity": node.identity,
        }


def _bus_cells(bus: BusStats) -> dict[str, str | None]:
    claimed = [name for name in bus.protocols if name != "serial"] or bus.protocols
    return {
        "Bus": bus.bus,
        "Protocols": ", ".join(claimed),
        "Nodes": str(bus.nodes),
        "Frames": f"{bus.frames:,}",
        "Frames/s": _figure(bus.rate),
        "Bit rate": f"{bus.bitrate:,}" if bus.bitrate else "unknown",
        "Load": None if bus.load is None else f"{bus.load:.1%}",
        "Peak": None if bus.peak_load is None else f"{bus.peak_load:.1%}",
        "Errors": f"{bus.errors:,}",
    }


def _figure(value: float | None, scale: float = 1) -> str | None:
    if value is None:
        return None
    return (
        f"{value * scale:,.0f}"
        if value * scale >= 100
        else f"{value * scale:.{1 if value * scale >= 1 else 2}f}"
    )


def _table(rows: list[dict[str, str | None]], numbers: set[str], severities: list[str | None]) -> Table:
    """Without the columns that are empty throughout."""
    headings = [name for name in (rows[0] if rows else ()) if any(row[name] for row in rows)]
    cells = [[printable(row[name] or _NOTHING) for name in headings] for row in rows]
    return Table(headings, cells, numbers, severities)
