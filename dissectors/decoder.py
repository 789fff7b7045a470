"""Raw batches in, frame table out. The result never depends on where the batches are cut."""

from collections.abc import Callable
from copy import deepcopy
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from dissectors.bus import Bus
from dissectors.clock import Timers
from dissectors.devices.device import Devices
from dissectors.engine import intake
from dissectors.engine.columns import binary_parts, column, joined, numbers, present, strings
from dissectors.engine.dispatch import BusDissectors
from dissectors.engine.framer import JUNK, SHAPE_FAILED, Numbers
from dissectors.engine.table import Payloads, decoded_columns
from dissectors.findings import finding
from dissectors.message import DAMAGED, ROUTE_SHIFT, Frame, Message
from dissectors.protocol import TcpDissector
from dissectors.schema import RAW_COLUMNS, frame_schema
from dissectors.setup import Setup

_MOST_STEADY = 20_000


class _Marker(NamedTuple):
    before: int  # a row of the batch
    time: int | None
    bus: str
    link: str
    message: Message
    request: Frame | None


class Decoder:
    def __init__(
        self, setup: Setup | None = None, *, learned: dict[str, Any] | None = None, first_frame: int = 1
    ) -> None:
        self.setup = setup or Setup()
        self.schema = frame_schema()
        self.next_frame = first_frame
        self._memory: dict[str, dict[str, Any]] = deepcopy((learned or {}).get("buses", {}))
        self._steady: dict[int, Message] = {}
        self._devices = Devices(self.setup, self._steady.clear, (learned or {}).get("devices", []))
        self._timers = Timers()
        self._buses: dict[str, BusDissectors] = {}
        self._links: dict[str, str] = {}
        self._handlers: dict[int, Callable[[Frame], Message]] = {}
        self._intake = intake.Intake(
            lambda bus, link: self._bus(bus).shapes(link), lambda bus, frame: self._bus(bus).preview(frame)
        )
        # Where dissection has got to, for those that look beyond their frame.
        self._batch = _no_rows()
        self._row = 0
        self._now: int | None = None
        self._markers: list[_Marker] = []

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
        return self._decode(self._intake.feed(_no_rows(), now, ended=True), now)

    def stop_waiting(self) -> None:
        """End the CAN buses' opening windows, for a slow pipe whose rows have no times to do it."""
        self._intake.close_windows()

    def learned(self) -> dict[str, Any]:
        """What another Decoder needs to carry on from here, ready for JSON."""
        return {"buses": deepcopy(self._memory), "devices": self._devices.to_json()}

    def undecided(self) -> pa.RecordBatch:
        """The raw rows, and unfinished serial bytes, that were fed and not yet returned."""
        return self._intake.undecided() or _no_rows()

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
            bus = Bus(name, self._devices, self._timers, self._mark, self.setup.forced(name), memory)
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

        messages, linked = self._dissect(keys, frame_numbers, data, offsets)
        if now is not None:
            self._ring(len(messages), now)
        return self._table(messages, linked, column(frame_numbers.astype(np.uint64), is_frame), data, offsets)

    def _dissect(
        self, keys: Numbers, frame_numbers: Numbers, data: bytes, offsets: Numbers
    ) -> tuple[list[Message], dict[int, Frame]]:
        """Each row's message, and the frames that have a request or a payload. This loop sets the pace."""
        time = self._batch["time"]
        times: list[int] = numbers(time, np.int64, -1).tolist()
        starts, frame_number = offsets.data, frame_numbers.data
        timers, steady, handlers = self._timers, self._steady, self._handlers
        messages: list[Message] = []
        linked: dict[int, Frame] = {}
        append, recall = messages.append, steady.get
        for key, moment in zip(keys.tolist(), times, strict=True):
            if moment >= timers.next_due:
                self._ring(len(messages), moment)
            message = recall(key)
            if message is None:
                self._row = row = len(messages)
                self._now = now = None if moment < 0 else moment
                frame = Frame(frame_number[row], now, data[starts[row] : starts[row + 1]], key)
                try:
                    message = (handlers.get(key >> ROUTE_SHIFT) or self._handler(key >> ROUTE_SHIFT))(frame)
                    if message.steady and len(steady) < _MOST_STEADY:
                        steady[key] = message
                except Exception as error:  # a fault in a dissector costs one finding, never a frame
                    message = _failure(self._batch["link"][row].as_py(), error)
                if frame.request is not None or frame.payload is not None:
                    linked[row] = frame
            append(message)
        return messages, linked

    def _handler(self, route: int) -> Callable[[Frame], Message]:
        name, kind = self._intake.buses[route // intake.ROUTES_PER_BUS], route % intake.ROUTES_PER_BUS
        bus = self._bus(name)
        link, claim = ("tcp", kind - intake.TCP) if kind >= intake.TCP else ("serial", kind - intake.SERIAL)
        handler: Callable[[Frame], Message]
        if kind == intake.INCIDENT:
            handler = partial(self._incident, bus)
        elif kind == intake.CAN:
            handler, link = bus.can, "can"
        elif claim in (JUNK, SHAPE_FAILED):
            handler = bus.junk if claim == JUNK else bus.shape_failed
        elif isinstance(dissector := bus.on_stream[link][claim // 2 - 1], TcpDissector):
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
        self._markers.append(_Marker(self._row, self._now, bus.name, self._links[bus.name], message, request))

    def _table(
        self,
        messages: list[Message],
        linked: dict[int, Frame],
        frames: pa.Array,
        data: bytes,
        offsets: Numbers,
    ) -> pa.RecordBatch:
        raw, markers, count = self._batch, self._markers, len(messages)
        length = count + len(markers)
        requests = {row: frame.request for row, frame in linked.items() if frame.request}
        requests |= {count + index: marker.request for index, marker in enumerate(markers) if marker.request}
        payloads = {row: frame.payload for row, frame in linked.items() if frame.payload is not None}
        if markers:
            # Markers are decoded after the other rows, and then moved to their places.
            raw = joined([raw, _marker_rows(markers)])
            frames = pa.concat_arrays([frames, pa.nulls(len(markers), pa.uint64())])
            messages += [marker.message for marker in markers]
            offsets = np.append(offsets, np.full(len(markers), offsets[-1]))
        columns = dict(zip(raw.schema.names, raw.columns, strict=True))
        columns |= decoded_columns(messages, Payloads(data, offsets, payloads))
        columns |= {"frame": frames, **_request_columns(requests, raw["time"], count)}
        arrays = [columns[f.name] if f.name in columns else pa.nulls(length, f.type) for f in self.schema]
        table = pa.RecordBatch.from_arrays(arrays, schema=self.schema)
        if markers:
            places = [marker.before for marker in markers]
            table = table.take(column(np.insert(np.arange(count), places, np.arange(count, length))))
        return table


def _request_columns(requests: dict[int, Frame], time: pa.Array, first_marker: int) -> dict[str, pa.Array]:
    rows = np.fromiter(requests, np.int64, len(requests))
    numbered, asked_at = np.zeros(len(time), np.uint64), np.full(len(time), -1)
    numbered[rows] = [request.number for request in requests.values()]
    asked_at[rows] = [-1 if request.time is None else request.time for request in requests.values()]
    timed = (asked_at >= 0) & present(time)
    timed[first_marker:] = False
    return {
        "request_frame": column(numbered, numbered > 0),
        "response_time": column((numbers(time, np.int64) - asked_at) / 1e9, timed),
    }


def _marker_rows(markers: list[_Marker]) -> pa.RecordBatch:
    times = np.array([-1 if marker.time is None else marker.time for marker in markers], np.int64)
    given = {
        "time": column(times, times >= 0, RAW_COLUMNS.field("time").type),
        "bus": strings([marker.bus for marker in markers]),
        "link": strings([marker.link for marker in markers]),
    }
    arrays = [given[f.name] if f.name in given else pa.nulls(len(markers), f.type) for f in RAW_COLUMNS]
    return pa.RecordBatch.from_arrays(arrays, schema=RAW_COLUMNS)


def _no_rows() -> pa.RecordBatch:
    return pa.RecordBatch.from_arrays([pa.nulls(0, field.type) for field in RAW_COLUMNS], schema=RAW_COLUMNS)


def _failure(link: str, error: Exception) -> Message:
    found = finding("decoder-error", f"{type(error).__name__}: {error}")
    return Message("can" if link == "can" else "serial", findings=(found,))
