"""The iCAN side: a profiler polls an iCAN-6605 for a test board's five thermocouples and an oxygen probe."""

from analyzer.demo.oven import Oven
from analyzer.demo.timetable import PROFILER_STALLED, THERMOCOUPLE_OPEN
from analyzer.demo.wire import CAN_TICKS, CanTalk

PROFILER, MODULE = 0x00, 0x15
WRITE, READ, CONNECT, ERROR = 0x1, 0x2, 0x4, 0xF
OUTPUTS, INPUTS, MASTER_ID, CONFIGURATION = 0x20, 0x40, 0xF7, 0xF9
TYPE_K, VOLTAGE = 0x81, 0x79
NO_CONNECTION = 5
BROKEN_CHANNEL = 3
POLL_TICKS = 5


def profiler(talk: CanTalk, oven: Oven, tick: int) -> None:
    time = tick / CAN_TICKS
    if tick % POLL_TICKS or PROFILER_STALLED.holds(time):
        return
    if PROFILER_STALLED.ends(time):  # the module has dropped the connection by now
        _send(talk, READ, INPUTS, b"\x0c")
        _send(talk, ERROR, 0x00, bytes([NO_CONNECTION]), reply=True)
    if tick == 0 or PROFILER_STALLED.ends(time):
        _connect(talk)
    readings = [_sign_and_magnitude(10 * celsius) for celsius in oven.test_board(time)]
    if any(spell.holds(time) for spell in THERMOCOUPLE_OPEN):
        readings[BROKEN_CHANNEL] = b"\xff\xff"
    readings.append(_sign_and_magnitude(10_000 * oven.oxygen_probe(time)))
    _ask(talk, READ, INPUTS, b"\x0c", b"".join(readings))
    if tick % (4 * POLL_TICKS) == 0:
        _ask(talk, WRITE, OUTPUTS, bytes([oven.test_board(time)[0] > 217]))  # the "solder is liquid" lamp


def _connect(talk: CanTalk) -> None:
    _ask(talk, CONNECT, MASTER_ID, bytes([PROFILER, 50]), bytes([0, 1, 12, 0]))  # supervised at 4 x 500 ms
    settings = [(TYPE_K, 2800, -100)] * 5 + [(VOLTAGE, 20_000, 1000)]
    for channel, (kind, high, low) in enumerate(settings):
        limits = _sign_and_magnitude(high) + _sign_and_magnitude(low)
        _ask(talk, WRITE, CONFIGURATION, bytes([0x40 + 5 * channel, kind]) + limits)
    _ask(talk, WRITE, CONFIGURATION, b"\x21\xff")  # output 0 obeys the master


def _sign_and_magnitude(counts: float) -> bytes:
    return (round(abs(counts)) | (0x8000 if counts >= 0 else 0)).to_bytes(2, "big")


def _ask(talk: CanTalk, function: int, resource: int, command: bytes, answer: bytes = b"") -> None:
    _send(talk, function, resource, command)
    _send(talk, function, resource, answer, reply=True)


def _send(talk: CanTalk, function: int, resource: int, payload: bytes, *, reply: bool = False) -> None:
    source, destination = (MODULE, PROFILER) if reply else (PROFILER, MODULE)
    can_id = source << 21 | destination << 13 | reply << 12 | function << 8 | resource
    segments = [b"\x00" + payload] if len(payload) <= 7 else [b"\x40" + payload[:7], b"\xc0" + payload[7:]]
    for segment in segments:
        talk.say(can_id, segment, extended=True)
