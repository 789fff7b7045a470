"""Raw batches in, frame table out. The result never depends on where the batches are cut."""

from collections.abc import Callable
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from dissectors.bus import Bus
from dissectors.clock import Timers
from dissectors.devices.device import Devices
from dissectors.engine import intake
from dissectors.engine.columns import binary_parts, column, numbers
from dissectors.engine.dispatch import BusDissectors
from dissectors.engine.framer import CUT_OFF, FIRST_SHAPE, JUNK, SHAPE_FAILED, Numbers
from dissectors.engine.table import Dissected, Marker, build_table, no_rows
from dissectors.findings import finding
from dissectors.message import DAMAGED, ROUTE_SHIFT, Frame, Message
from dissectors.protocol import TcpDissector
from dissectors.schema import RAW_COLUMNS, frame_schema
from dissectors.setup import Setup
from dissectors.shortcuts import MOST_KEPT, Shortcuts


class Decoder:
    def __init__(
        self, setup: Setup | None = None, *, learned: dict[str, Any] | None = None, first_frame: int = 1
    ) -> None:
        self.setup = setup or Setup()
        self.schema = frame_schema()
        self.next_frame = first_frame
        self._memory: dict[str, dict[str, Any]] = deepcopy((learned or {}).get("buses", {}))
        self._shortcuts = Shortcuts()
        self._devices = Devices(self.setup, self._shortcuts.clear, (learned or {}).get("devices", []))
        self._timers = Timers()
        self._buses: dict[str, BusDissectors] = {}
        self._links: dict[str, str] = {}
        self._handlers: dict[int, Callable[[Frame], Message]] = {}
        self._intake = intake.Intake(
            lambda bus, link: self._bus(bus).shapes(link), lambda bus, frame: self._bus(bus).preview(frame)
        )
        # Where dissection has got to, for those that look beyond their frame.
        self._batch = no_rows()
        self._row = 0
        self._now: int | None = None
        self._markers: list[Marker] = []

    def feed(self, raw: pa.RecordBatch, now: int | None = None) -> pa.RecordBatch:
        """The rows that are decided so far.

        `now` promises that no row with an earlier time is still to come. It runs time-outs on a quiet bus.
        """
        rows = self._intake.feed(raw.select(RAW_COLUMNS.names), now)
        if now is not None and (held := self._intake.undecided()):
            now = min(now, int(numbers(held["time"], np.int64)[0]))
        return self._decode(rows, now)

    def finish(self, now: int | None = None) -> pa.RecordBatch:
        """The remaining rows. `now` is when the capture ended, if that is known."""
        return self._decode(self._intake.feed(no_rows(), now, ended=True), now)

    def stop_waiting(self) -> None:
        """End the CAN buses' opening windows, for a slow pipe whose rows have no times to do it."""
        self._intake.close_windows()

    def learned(self) -> dict[str, Any]:
        """What another Decoder needs to carry on from here, ready for JSON."""
        return {"buses": deepcopy(self._memory), "devices": self._devices.to_json()}

    def undecided(self) -> pa.RecordBatch:
        """The raw rows, and unfinished serial bytes, that were fed and not yet returned."""
        return self._intake.undecided() or no_rows()

    def unused_options(self) -> list[str]:
        """Warnings for options that name a bus which never appeared: most likely a typing error."""
        named = {assignment.bus for assignment in self.setup.assignments} | set(self.setup.decode_as)
        seen = ", ".join(self._intake.buses[:10]) or "none"
        unknown = sorted(name for name in named if name and name not in self._intake.buses)
        return [
            f'there is no bus "{name}", so its options were not used; the buses are: {seen}'
            for name in unknown
        ]

    def _bus(self, name: str) -> BusDissectors:
        if name not in self._buses:
            memory = self._memory.setdefault(name, {})
            bus = Bus(
                name,
                self._devices,
                self._timers,
                self._shortcuts,
                self._mark,
                self.setup.forced(name),
                memory,
            )
            self._buses[name] = BusDissectors(bus)
        return self._buses[name]

    def _decode(self, rows: intake.Rows, now: int | None) -> pa.RecordBatch:
        self._batch, self._markers = rows.batch, []
        data, offsets = binary_parts(rows.batch["data"])
        kinds = rows.routes % intake.ROUTES_PER_BUS
        is_frame = kinds != intake.INCIDENT
        frame_numbers = np.cumsum(is_frame) + (self.next_frame - 1)
        self.next_frame += int(is_frame.sum())
        keys = intake.frame_keys(rows.batch, rows.routes, np.diff(offsets))
        keys[(kinds >= intake.SERIAL) & (kinds % 2 == 1)] |= DAMAGED

        dissected = self._dissect(keys, frame_numbers, data, offsets)
        if now is not None:
            self._ring(len(keys), now)
        frames = column(frame_numbers.astype(np.uint64), is_frame)
        return build_table(rows.batch, frames, dissected, data, offsets)

    def _dissect(self, keys: Numbers, frame_numbers: Numbers, data: bytes, offsets: Numbers) -> Dissected:
        """This loop sets the pace of everything, so it is written for speed."""
        # A last row that matches nothing lets every row look at the next.
        key_of, time_of = (
            np.append(keys, -1).tolist(),
            np.append(numbers(self._batch["time"], np.int64, -1), -1).tolist(),
        )
        starts, frame_number = offsets.data, frame_numbers.data
        timers, handlers = self._timers, self._handlers
        steady, routines = self._shortcuts.steady, self._shortcuts.routines
        messages, links, payloads, _ = dissected = Dissected([], [], {}, self._markers)
        append, recall = messages.append, steady.get
        rows = zip(key_of[:-1], time_of, strict=False)
        for key, time in rows:
            if time >= timers.next_due:
                self._ring(len(messages), time)
            if message := recall(key):
                append(message)
                continue
            row = len(messages)
            own = data[starts[row] : (end := starts[row + 1])]
            if key in routines and (routine := routines[key].get(own)):
                request, reply, reply_key, head, exchange = routine
                is_prompt = time_of[row + 1] < time + exchange.timeout and time_of[row + 1] < timers.next_due
                if (
                    key_of[row + 1] == reply_key
                    and data.startswith(head, end)
                    and is_prompt
                    and not exchange.question
                ):
                    messages += (request, reply)
                    links += (row + 1, frame_number[row], time)
                    next(rows)
                    continue
            self._row = row
            self._now = now = None if time < 0 else time
            frame = Frame(frame_number[row], now, own, key)
            try:
                message = (handlers.get(key >> ROUTE_SHIFT) or self._handler(key >> ROUTE_SHIFT))(frame)
                if message.steady and len(steady) < MOST_KEPT:
                    steady[key] = message
            except Exception as error:  # a fault in a dissector costs one finding, never a frame
                message = _failure(self._batch["link"][row].as_py(), error)
            append(message)
            if asked := frame.request:
                links += (row, asked.number, -1 if asked.time is None else asked.time)
            if frame.payload is not None:
                payloads[row] = frame.payload
        return dissected

    def _handler(self, route: int) -> Callable[[Frame], Message]:
        name, kind = self._intake.buses[route // intake.ROUTES_PER_BUS], route % intake.ROUTES_PER_BUS
        bus = self._bus(name)
        link, claim = ("tcp", kind - intake.TCP) if kind >= intake.TCP else ("serial", kind - intake.SERIAL)
        handler: Callable[[Frame], Message]
        if kind == intake.INCIDENT:
            handler = partial(self._incident, bus)
        elif kind == intake.CAN:
            handler, link = bus.can, "can"
        elif claim < FIRST_SHAPE:
            handler = {JUNK: bus.junk, SHAPE_FAILED: bus.shape_failed, CUT_OFF: bus.cut_off}[claim]
        elif isinstance(dissector := bus.on_stream[link][(claim - FIRST_SHAPE) // 2], TcpDissector):
            handler = partial(self._on_tcp, dissector)
        else:
            handler = dissector.dissect
        if kind != intake.INCIDENT:
            self._links[name] = link
        self._handlers[route] = handler
        return handler

    def _incident(self, bus: BusDissectors, frame: Frame) -> Message:
        link, code, text = (
            self._batch[name][self._row].as_py() for name in ("link", "incident", "incident_text")
        )
        return bus.incident(link, code, text or code)

    def _on_tcp(self, dissector: TcpDissector, frame: Frame) -> Message:
        dissector.client = self._batch["client"][self._row].as_py() or ""
        dissector.to_server = self._batch["direction"][self._row].as_py() != "rx"
        return dissector.dissect(frame)

    def _ring(self, row: int, now: int) -> None:
        self._row = row
        while now >= self._timers.next_due and (timer := self._timers.pop_due(now)):
            self._now, action, bus = timer
            try:
                action()
            except Exception as error:
                assert isinstance(bus, Bus)
                bus.mark(_failure(self._links[bus.name], error))

    def _mark(self, bus: Bus, message: Message, request: Frame | None) -> None:
        self._markers.append(Marker(self._row, self._now, bus.name, self._links[bus.name], message, request))


def _failure(link: str, error: Exception) -> Message:
    found = finding("decoder-error", f"{type(error).__name__}: {error}")
    return Message("can" if link == "can" else "serial", findings=(found,))
