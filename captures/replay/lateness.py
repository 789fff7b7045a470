"""How late frames were sent, in constant memory."""

import math
from collections import Counter
from itertools import accumulate

GOAL = 2000  # microseconds


class Lateness:
    def __init__(self) -> None:
        self._counts: Counter[int] = Counter()  # by microseconds, rounded up to two digits

    def add(self, seconds: float) -> None:
        microseconds = max(math.ceil(seconds * 1e6), 1)
        step = 10 ** max(len(str(microseconds)) - 2, 0)
        self._counts[-(-microseconds // step) * step] += 1

    def __str__(self) -> str:
        if not (total := self._counts.total()):
            return ""
        in_time = sum(count for late, count in self._counts.items() if late <= GOAL)
        median, most, worst = (f"{self._quantile(share) / 1000:g} ms" for share in (0.5, 0.99, 1))
        return (
            f"{in_time * 1000 // total / 10:g}% were within {GOAL // 1000} ms of their time "
            f"(late by: median {median}, 99th percentile {most}, worst {worst})."
        )

    def _quantile(self, share: float) -> int:
        steps = sorted(self._counts)
        reached = accumulate(self._counts[step] for step in steps)
        wanted = share * self._counts.total()
        return next(step for step, count in zip(steps, reached, strict=True) if count >= wanted)
