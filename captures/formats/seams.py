"""Marks the places where one file of a bus ends, and the traffic that follows on that bus is unknown."""

from collections import deque
from collections.abc import Collection, Generator, Iterable
from dataclasses import dataclass, field
from itertools import takewhile
from operator import itemgetter

import pyarrow as pa

from captures.formats.merge import first_time
from captures.raw import Link, batch_of_rows, incident_row
from captures.times import SECOND

_LONGEST_HANDOVER = SECOND  # a logger that begins a new file does so at once


@dataclass(eq=False)
class _Reach:
    """How far one file has been read."""

    links: dict[str, Link] = field(default_factory=dict)  # by bus
    end_time: int | None = None
    is_finished: bool = False


class Seams:
    def __init__(self, beginnings: Iterable[tuple[int, Collection[str]]]) -> None:
        """`beginnings` has the first time and the first buses of each file that has times."""
        self._waiting = deque(sorted(beginnings, key=itemgetter(0)))
        self._running: set[_Reach] = set()
        self._latest: dict[str, _Reach] = {}  # by bus: the last file that had it, until its end is marked

    def marked(self, name: str, batches: Iterable[pa.RecordBatch]) -> Generator[pa.RecordBatch]:
        """One file's batches, with a `gap` incident wherever nobody was listening to one of its buses."""
        reach, start = _Reach(), None
        self._running.add(reach)
        if self._waiting:
            self._waiting.popleft()
        for batch in batches:
            time = first_time(batch)
            start = time if start is None else start
            for bus in sorted(set(batch["bus"].unique().drop_null().to_pylist()) - set(reach.links)):
                link = reach.links[bus] = batch["link"][batch["bus"].index(bus).as_py()].as_py()
                before, self._latest[bus] = self._latest.get(bus), reach
                if before and before.is_finished and not _runs_on(before.end_time, start):
                    text = f"one file ends here, and {name} follows; what came between them is not known"
                    # Stamped where the record ends, so that no time-out runs out while nobody listened.
                    ended = before.end_time if time is not None and before.end_time is not None else time
                    yield batch_of_rows([incident_row(ended, bus, link, "gap", text)])
            reach.end_time = first_time(batch[-1:]) or reach.end_time
            yield batch
        reach.is_finished = True
        self._running.remove(reach)
        for bus, link in reach.links.items():
            if reach.end_time is not None and self._is_left_behind(bus, reach.end_time):
                self._latest.pop(bus, None)
                text = f"{name} ends here, and with it what is known of this bus"
                yield batch_of_rows([incident_row(reach.end_time, bus, link, "gap", text)])

    def _is_left_behind(self, bus: str, end: int) -> bool:
        """Whether other buses' frames go on. Their times would run out this bus's time-outs."""
        soon = takewhile(lambda beginning: _runs_on(end, beginning[0]), self._waiting)
        if any(bus in other.links for other in self._running) or any(bus in buses for _, buses in soon):
            return False
        return bool(self._running or (self._waiting and bus not in self._waiting[0][1]))


def _runs_on(end: int | None, start: int | None) -> bool:
    return end is not None and start is not None and start - end <= _LONGEST_HANDOVER
