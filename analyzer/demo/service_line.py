"""The service line, where one master speaks three text protocols to four devices."""

import functools
import operator
from collections.abc import Iterator

from analyzer.demo.modbus_frames import Exchange, ascii_line, identify_tac6000, read_registers
from analyzer.demo.oven import ROOM, Oven
from analyzer.demo.timetable import PLC_BUSY
from analyzer.demo.wire import SerialLine, Transmission

CHILLER = 3  # a TAC6000 in Modbus ASCII
SENSOR_TYPE = 0x15
PT100_IN_HUNDREDTHS = 0x03


def service_line(line: SerialLine, oven: Oven) -> Iterator[Transmission]:
    yield from _adam(line, "$04M", "!047018")
    yield from _panasonic(line, "%01#RT", "%01$RT2025160100000000")  # an FP-X, running, with no errors
    yield from _modbus(line, identify_tac6000(CHILLER))
    yield from _modbus(line, read_registers(CHILLER, SENSOR_TYPE, [PT100_IN_HUNDREDTHS]))
    yield from _adam(line, "$042", "!040F0600")  # type K, 9600 baud, engineering units
    yield from _adam(line, "~043164", "!04")  # a host watchdog of 10 s
    for time in line.rounds():
        if time % 1 == 0:
            yield from _exhaust(line, oven, time)
            yield from _plc(line, oven, time)
        else:
            # A third TAC6000, for the heaters under the belt, in its own Panasonic dialect.
            tenths = "".join(f"{round(10 * celsius):05d}" for celsius in oven.lower_zones(line.time))
            yield from _panasonic(line, "%C#RD", f"%C$RD{tenths}")
            hundredths = [100 * celsius for celsius in oven.cooling_water(line.time)]
            yield from _modbus(line, read_registers(CHILLER, 0, hundredths))


def _exhaust(line: SerialLine, oven: Oven, time: float) -> Iterator[Transmission]:
    """An ICDAM-7018 at address 04."""
    yield from _adam(line, "#04", ">" + "".join(f"{celsius:+07.1f}" for celsius in oven.exhaust(line.time)))
    if time % 2 == 0:
        yield line.say(b"~**\r")
    if time % 10 == 3:
        yield from _adam(line, "$043", f">{ROOM + 5:+07.1f}")
        yield from _adam(line, "~040", "!0480")


def _plc(line: SerialLine, oven: Oven, time: float) -> Iterator[Transmission]:
    """The line's PLC, station 01: DT100 counts boards, DT101 is the recipe, X0 sees a board."""
    words = (oven.boards_made(time) % 0x10000, oven.recipe(time) + 1)
    data = "".join(word.to_bytes(2, "little").hex().upper() for word in words)
    delay = 0.35 if PLC_BUSY.holds(time) else 0.02
    yield from _panasonic(line, "%01#RDD0010000101", f"%01$RD{data}", delay)
    yield from _panasonic(line, "%01#RCSX0000", f"%01$RC{oven.board_at_entry(time):d}")


def _adam(line: SerialLine, command: str, reply: str) -> list[Transmission]:
    return line.ask(f"{command}\r".encode(), f"{reply}\r".encode())


def _panasonic(line: SerialLine, command: str, reply: str, delay: float = 0.02) -> list[Transmission]:
    return line.ask(_with_bcc(command), _with_bcc(reply), delay)


def _modbus(line: SerialLine, exchange: Exchange) -> list[Transmission]:
    return line.ask(ascii_line(exchange[0]), ascii_line(exchange[1]))


def _with_bcc(text: str) -> bytes:
    return f"{text}{functools.reduce(operator.xor, text.encode()):02X}\r".encode()
