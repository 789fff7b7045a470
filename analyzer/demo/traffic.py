"""All the plant's traffic in order of time. Seeded, with no clock and no I/O."""

import heapq
import itertools
import random
from collections.abc import Iterator
from datetime import UTC, datetime

import pyarrow as pa

from analyzer.demo import canopen_nodes, ican_nodes
from analyzer.demo.control_line import control_line
from analyzer.demo.oven import Oven
from analyzer.demo.service_line import service_line
from analyzer.demo.wire import (
    BITRATES,
    CAN_BUS,
    CAN_TICKS,
    CONTROL_LINE,
    SERVICE_LINE,
    CanTalk,
    SerialLine,
    Transmission,
    as_usb_reads,
)
from captures.raw import RawRow, batch_of_rows, can_row

# The --device assignments for the two devices that cannot name themselves.
DEVICES = (f"canopen:{canopen_nodes.BLOWERS}=c-3402", f"ican:{ican_nodes.MODULE}=ican-6605")

START = int(datetime(2025, 1, 6, 8, tzinfo=UTC).timestamp()) * 10**9
CAN_FRAME_TIME = 140 / BITRATES[CAN_BUS]
_BATCH_ROWS = 1024
_CAN_TALKERS = (
    canopen_nodes.master,
    canopen_nodes.belt_drive,
    canopen_nodes.heater_outputs,
    canopen_nodes.blower_io,
    ican_nodes.profiler,
)


def traffic(seed: int = 0) -> Iterator[Transmission]:
    """CAN frames and serial reads, for ever."""
    oven = Oven(seed)
    control, service = (
        SerialLine(bus, random.Random(f"{bus} {seed}")) for bus in (CONTROL_LINE, SERVICE_LINE)
    )
    return heapq.merge(
        _can_bus(oven, random.Random(f"{CAN_BUS} {seed}")),
        as_usb_reads(control_line(control, oven)),
        as_usb_reads(service_line(service, oven)),
        key=lambda sent: sent.time,
    )


def simulate(seconds: float, seed: int = 0) -> Iterator[pa.RecordBatch]:
    """Raw batches of the plant's first `seconds`, as if captured from START on."""
    rows = map(_raw_row, itertools.takewhile(lambda sent: sent.time < seconds, traffic(seed)))
    while chunk := list(itertools.islice(rows, _BATCH_ROWS)):
        yield batch_of_rows(chunk)


def _can_bus(oven: Oven, dice: random.Random) -> Iterator[Transmission]:
    free_at = 0.0
    for tick in itertools.count():
        frames: list[Transmission] = []
        for turn, talker in enumerate(_CAN_TALKERS):
            talk = CanTalk(tick / CAN_TICKS + 0.003 * turn, dice)
            talker(talk, oven, tick)
            frames += talk.frames
        for frame in sorted(frames, key=lambda sent: sent.time):
            time = max(frame.time, free_at)  # a frame waits for the one on the wire
            free_at = time + CAN_FRAME_TIME
            yield frame._replace(time=time)


def _raw_row(sent: Transmission) -> RawRow:
    time, bitrate = START + round(sent.time * 1e6) * 1000, BITRATES[sent.bus]
    if sent.can_id is None:
        return RawRow(time, sent.bus, "serial", sent.data, bitrate=bitrate)
    return can_row(time, sent.bus, sent.can_id, sent.data, extended=sent.extended, bitrate=bitrate)
