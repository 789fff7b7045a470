"""The player runs on a simulated clock here, so that its times can be checked exactly."""

import pytest

from captures.errors import CaptureError
from captures.replay import player as module
from captures.replay.lateness import Lateness
from captures.replay.player import Controls, Player, Signal


class Bench:
    """The clock, the output and the user. Every sleep overshoots, and sending takes time."""

    free_at = 0.0

    def __init__(self, monkeypatch, places, orders=(), overshoot=0.0, costs=None):
        self.now, self.sent = 0.0, []
        self._orders, self._overshoot, self._costs = list(orders), overshoot, costs or {}
        monkeypatch.setattr(module, "time", self)
        self.player = Player(lambda progress: None, [self])
        self.player._told.wait = self.sleep
        self.player.tell([(place, 0, number) for number, place in enumerate(places)])
        self.player.tell(Signal.LAST_CUE)

    def perf_counter(self):
        while self._orders and self._orders[0][0] <= self.now:
            self.player.tell(self._orders.pop(0)[1])
        return self.now

    def sleep(self, seconds):
        until = self.now + seconds + self._overshoot + 1e-12
        self.now = min(until, self._orders[0][0]) if self._orders else until

    def send(self, frame):
        if isinstance(cost := self._costs.get(frame, 0), Exception):
            raise cost
        self.sent.append(self.now)
        self.now += cost

    def discard_input(self):
        pass


def test_lateness_does_not_add_up(monkeypatch):
    places = [n / 1000 for n in range(5000)]
    bench = Bench(monkeypatch, places, [(0, Controls())], overshoot=0.0003, costs={100: 0.05})
    last = bench.player.run()
    late = [sent - place for sent, place in zip(bench.sent, places, strict=True)]
    assert min(late) >= 0
    assert max(late[:100] + late[151:]) < 0.00031
    assert last.sent == 5000
    assert last.lateness.startswith("99% were within 2 ms")
    assert last.lateness.endswith("worst 51 ms).")


def test_pause_step_and_speed(monkeypatch):
    orders = [
        (0, Controls()),
        (1.5, Controls(paused=True)),
        (10, Controls()),  # half a second short of the third frame
        (10.75, Controls(paused=True, steps=1)),
        (20, Controls(speed=4, steps=1)),
        (20.3, Signal.STOP),
    ]
    bench = Bench(monkeypatch, range(7), orders)
    last = bench.player.run()
    assert bench.sent == pytest.approx([0, 1, 10.5, 10.75, 20.25])
    assert (last.rows, last.finished) == (5, True)


def test_a_busy_line_is_waited_for_and_that_counts_as_late(monkeypatch):
    bench = Bench(monkeypatch, [0], [(0, Controls())])
    bench.free_at = 0.0095
    assert bench.player.run().lateness.startswith("0% were within")
    assert bench.sent == pytest.approx([0.0095])


def test_a_failure_ends_it_with_the_count_so_far(monkeypatch):
    last = Bench(monkeypatch, range(5), [(0, Controls())], costs={2: CaptureError("Unplugged.")}).player.run()
    assert (last.sent, last.rows, last.error) == (2, 2, "Unplugged.")


def test_lateness_is_never_rounded_in_our_favour():
    lateness = Lateness()
    for seconds in [0.0001] * 9999 + [0.002001]:
        lateness.add(seconds)
    assert str(lateness) == (
        "99.9% were within 2 ms of their time (late by: median 0.1 ms, 99th percentile 0.1 ms, worst 2.1 ms)."
    )
