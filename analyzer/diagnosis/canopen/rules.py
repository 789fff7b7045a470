"""How a rule about a node or a drive is written, and how what it finds is kept.

A rule is a function of the model as it stands. It is asked just before each change, and again for the report.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

from analyzer.diagnosis.canopen.runs import Run
from analyzer.diagnosis.results import Problem
from analyzer.diagnosis.rows import Station
from analyzer.diagnosis.tally import Spot, Tally
from analyzer.diagnosis.wording import frames_filter, problem

Model = TypeVar("Model")
_MOST_SUBJECTS = 64


@dataclass(slots=True)
class Repeats:
    """The frames of some runs."""

    first: Spot
    last: Spot
    count: int = 1

    @classmethod
    def of(cls, run: Run, earlier: "Repeats | None" = None) -> "Repeats":
        if earlier is None:
            return cls(run.first, run.last, run.times)
        first = run.first if run.first.row < earlier.first.row else earlier.first
        return cls(
            first, run.last if run.last.row > earlier.last.row else earlier.last, earlier.count + run.times
        )

    def outlast(self, start: Spot, seconds: float, untimed: int, least: int = 2) -> bool:
        """Whether they went on for this long after `start`. With no times, it takes `untimed` frames."""
        lasted = self.last.seconds_since(start)
        return self.count >= untimed if lasted is None else self.count >= least and lasted >= seconds


class Sighting(NamedTuple):
    code: str
    subject: str  # sightings of one code and subject are one problem
    title: str
    cause: str
    check: str
    proof: tuple[Spot | None, ...]  # the first is where it began
    until: Spot | None = None
    severity: str | None = None
    must_last: bool = False  # it counts only if it still holds at the end
    may_be_over: bool = False  # nothing has shown since whether it still holds


Rule = Callable[[Model], Sighting | None]


class Rules(list[Rule[Model]]):
    def rule(self, function: Rule[Model]) -> Rule[Model]:
        self.append(function)
        return function


@dataclass
class _Case:
    first: Sighting
    latest: Sighting
    earlier: Tally = field(default_factory=Tally)  # the sightings before the latest

    def plus(self, seen: Sighting) -> "_Case":
        if seen.proof[0] == self.latest.proof[0]:  # the same one, grown
            return _Case(seen if self.first is self.latest else self.first, seen, self.earlier)
        return _Case(self.first, seen, self.tally)

    @property
    def tally(self) -> Tally:
        began = self.latest.proof[0]
        assert began
        return Tally().merge(self.earlier).merge(Tally.of(began, self.latest.until))


class Cases(Generic[Model]):
    """What some rules have found in one model."""

    def __init__(self, rules: list[Rule[Model]], model: Model) -> None:
        self._rules, self._model = rules, model
        self._cases: dict[tuple[str, str], _Case] = {}

    def judge(self) -> None:
        for rule in self._rules:
            if (seen := rule(self._model)) and not seen.must_last:
                _keep(seen, self._cases)

    def problems(self, station: Station, prefix: str = "", proviso: str = "") -> Iterator[Problem]:
        cases, holding = dict(self._cases), set()
        for rule in self._rules:
            if seen := rule(self._model):
                _keep(seen, cases)
                holding.add(seen[:2])
        for key, case in cases.items():
            shown = case.latest if key in holding else case.first
            frames = sorted({spot.frame for spot in shown.proof if spot and spot.frame})
            yield problem(
                *(shown.code, station, prefix + shown.title, case.tally),
                frames_filter(frames) if frames else station.filter(),
                severity=shown.severity,
                cause=shown.cause + proviso,
                check=shown.check,
                active=None if key in holding and shown.may_be_over else key in holding,
                subject=prefix + shown.subject,
                frames=frames,
            )


def _keep(seen: Sighting, cases: dict[tuple[str, str], _Case]) -> None:
    key = (seen.code, seen.subject)
    if key in cases:
        cases[key] = cases[key].plus(seen)
    elif len(cases) < _MOST_SUBJECTS:
        cases[key] = _Case(seen, seen)
