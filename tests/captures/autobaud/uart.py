"""A simulated serial line, bit by bit, and a UART that samples it with whatever setting it is given."""

import bisect
import math


class Line:
    """The wire's level over time: idle is 1."""

    def __init__(self, baud, framing, *, inverted=False):
        self.bit = 1 / baud
        self.bytesize, self.parity, self.stopbits = int(framing[0]), framing[1], int(framing[2])
        self.inverted = inverted
        self.end = 0.0
        self.edges = []  # the level falls at even places and rises at odd ones

    def send(self, data, after):
        self.end += after
        for byte in data:
            bits = [byte >> place & 1 for place in range(self.bytesize)]
            parity = {"N": [], "E": [sum(bits) % 2], "O": [1 - sum(bits) % 2]}[self.parity]
            for level in [0, *bits, *parity, *[1] * self.stopbits]:
                if level != 1 - len(self.edges) % 2:
                    self.edges.append(self.end)
                self.end += self.bit

    def level(self, time):
        return (1 - bisect.bisect_right(self.edges, time) % 2) ^ self.inverted

    def next_fall(self, time):
        place = bisect.bisect_left(self.edges, time)
        place += (place + self.inverted) % 2
        return self.edges[place] if place < len(self.edges) else math.inf


class Uart:
    """Samples each bit in its middle.

    After a framing error one kind of UART waits for the next falling edge; the other (`restarts`, as a
    16550) takes the low stop bit for a start bit.
    """

    def __init__(self, line, *, marks_errors=True, restarts=False):
        self.line, self.marks_errors, self.restarts = line, marks_errors, restarts
        self.time = 0.0

    def configure(self, setting):
        self.setting = setting
        self._start = math.inf
        self._idle_since = self.time

    def read(self, seconds):
        self.time += seconds
        size, parity = self.setting.bytesize, self.setting.parity
        bit, count = 1 / self.setting.baud, 2 + size + (parity != "N")
        data, errors = bytearray(), 0
        while True:
            if self._start == math.inf:
                self._start = self.line.next_fall(self._idle_since)
            if self._start + count * bit > self.time:
                return bytes(data), errors if self.marks_errors else 0
            start, *bits, stop = [self.line.level(self._start + (n + 0.5) * bit) for n in range(count)]
            if start:  # too short for a start bit
                self._start, self._idle_since = math.inf, self._start + bit / 2
                continue
            data.append(sum(level << place for place, level in enumerate(bits[:size])))
            errors += not stop or (parity != "N" and sum(bits) % 2 != (parity == "O"))
            if not stop and self.restarts and any(bits):
                self._start += (count - 1) * bit
            else:
                self._start, self._idle_since = math.inf, self._start + (count - 0.5) * bit
