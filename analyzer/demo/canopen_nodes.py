"""The CANopen side: a master, the heater outputs (ISO CAN-O), the blower I/O (C-3402) and a belt drive."""

import struct

from analyzer.demo.oven import BELT_SPEEDS, Oven
from analyzer.demo.timetable import DRIVE_DOWN, OPERATOR_TYPO, OUTPUTS_UNPLUGGED
from analyzer.demo.wire import CAN_TICKS, CanTalk

OUTPUTS, BLOWERS, DRIVE, MASTER = 2, 3, 5, 127

NMT, SYNC, EMCY, SDO_REPLY, SDO_REQUEST, HEARTBEAT = 0x000, 0x080, 0x080, 0x580, 0x600, 0x700
TPDO = (0x180, 0x280, 0x380, 0x480)
RPDO = (0x200, 0x300)
BOOT_UP, OPERATIONAL = b"\x00", b"\x05"
HEARTBEAT_TICKS = 5
HEARTBEAT_MS = HEARTBEAT_TICKS * 1000 // CAN_TICKS

# CiA 402: control word and the status word that answers it, from "switch on disabled" to "operation enabled".
DRIVE_START_UP = ((0x0000, 0x0250), (0x0006, 0x0231), (0x0007, 0x0233), (0x000F, 0x0237))


def master(talk: CanTalk, oven: Oven, tick: int) -> None:
    talk.say(SYNC, b"")
    if tick % HEARTBEAT_TICKS == 0:
        talk.say(HEARTBEAT + MASTER, OPERATIONAL)


def heater_outputs(talk: CanTalk, oven: Oven, tick: int) -> None:
    time = tick / CAN_TICKS
    if tick % HEARTBEAT_TICKS == 0 and not OUTPUTS_UNPLUGGED.holds(time):
        talk.say(HEARTBEAT + OUTPUTS, OPERATIONAL)  # this module starts by itself, with no boot-up message
    if tick == 0:
        _read(talk, OUTPUTS, 0x1008, 0, b"ISO-CAN-O")
        for channel in range(8):
            _read(talk, OUTPUTS, 0x2401 + channel, 0, struct.pack("<BBH", 4, 24, 100))
        _write(talk, OUTPUTS, 0x1017, 0, struct.pack("<H", HEARTBEAT_MS))
    if tick % 2 == 1:
        hundredths_of_ma = [round(100 * (4 + 16 * demand)) for demand in oven.heater_demand(time)]
        talk.say(RPDO[0] + OUTPUTS, struct.pack("<4H", *hundredths_of_ma[:4]))
        talk.say(RPDO[1] + OUTPUTS, struct.pack("<4H", *hundredths_of_ma[4:]))


def blower_io(talk: CanTalk, oven: Oven, tick: int) -> None:
    time = tick / CAN_TICKS
    if tick == 1:
        _read(talk, BLOWERS, 0x200B, 1, b"\x03")  # inputs are in mV
        _read(talk, BLOWERS, 0x2009, 1, b"\x02")  # output 0 is 0-10 V
        _read(talk, BLOWERS, 0x2009, 2, b"\x01")  # output 1 is 4-20 mA
        _write(talk, BLOWERS, 0x2000, 1, struct.pack("<H", 10))  # a watchdog of 1 s
    if tick >= 2 and tick % 2 == 0:
        millivolts = [round(1000 * volts) for volts in oven.pressures(time)]
        for group in range(3):
            talk.say(TPDO[group] + BLOWERS, struct.pack("<4h", *millivolts[4 * group : 4 * group + 4]))
        talk.say(TPDO[3] + BLOWERS, bytes([0b00 if oven.board_at_entry(time) else 0b01]))  # 1 is open
        blowers, nitrogen = (0.6, 0.8)[oven.recipe(time)], oven.oxygen_probe(time)
        talk.say(RPDO[0] + BLOWERS, struct.pack("<BHH", 0b10, round(4095 * blowers), round(4095 * nitrogen)))


def belt_drive(talk: CanTalk, oven: Oven, tick: int) -> None:
    """A plain CiA 402 drive. Its PDOs can be read only because the master maps them on the wire."""
    time = tick / CAN_TICKS
    if DRIVE_DOWN.begins(time):
        talk.say(EMCY + DRIVE, struct.pack("<HB5x", 0x3220, 0x05))  # DC link under-voltage
    if DRIVE_DOWN.holds(time):
        return
    booted = [ago for ago in range(len(DRIVE_START_UP)) if _drive_boots(tick - ago)]
    if booted == [0]:
        _set_up_drive(talk)
    if tick % HEARTBEAT_TICKS == 0:
        talk.say(HEARTBEAT + DRIVE, OPERATIONAL)
    control, status = DRIVE_START_UP[booted[0] if booted else -1]
    talk.say(RPDO[0] + DRIVE, struct.pack("<Hi", control, BELT_SPEEDS[oven.recipe(time)]))
    talk.say(TPDO[0] + DRIVE, struct.pack("<Hi", status, round(oven.belt_speed(time))))
    if OPERATOR_TYPO.begins(time):
        acceleration = struct.pack("<HB", 0x6083, 0)
        talk.say(SDO_REQUEST + DRIVE, b"\x23" + acceleration + struct.pack("<I", 600_000))
        talk.say(SDO_REPLY + DRIVE, b"\x80" + acceleration + struct.pack("<I", 0x06090031))  # too high


def _drive_boots(tick: int) -> bool:
    return tick == 0 or DRIVE_DOWN.ends(tick / CAN_TICKS)


def _set_up_drive(talk: CanTalk) -> None:
    talk.say(HEARTBEAT + DRIVE, BOOT_UP)
    _read(talk, DRIVE, 0x1000, 0, struct.pack("<I", 0x00020192))
    _read(talk, DRIVE, 0x1008, 0, b"Simulated belt drive")
    _write(talk, DRIVE, 0x1017, 0, struct.pack("<H", HEARTBEAT_MS))
    for mapping, entries in ((0x1600, (0x60400010, 0x60FF0020)), (0x1A00, (0x60410010, 0x606C0020))):
        _write(talk, DRIVE, mapping, 0, b"\x00")
        for sub_index, entry in enumerate(entries, start=1):
            _write(talk, DRIVE, mapping, sub_index, struct.pack("<I", entry))
        _write(talk, DRIVE, mapping, 0, bytes([len(entries)]))
    _write(talk, DRIVE, 0x6060, 0, b"\x03")  # profile velocity mode
    talk.say(NMT, bytes([0x01, DRIVE]))


def _write(talk: CanTalk, node: int, index: int, sub_index: int, value: bytes) -> None:
    address = struct.pack("<HB", index, sub_index)
    _sdo(talk, node, bytes([0x23 | (4 - len(value)) << 2]) + address + value, b"\x60" + address)


def _read(talk: CanTalk, node: int, index: int, sub_index: int, value: bytes) -> None:
    address = struct.pack("<HB", index, sub_index)
    if len(value) <= 4:
        _sdo(talk, node, b"\x40" + address, bytes([0x43 | (4 - len(value)) << 2]) + address + value)
        return
    _sdo(talk, node, b"\x40" + address, b"\x41" + address + struct.pack("<I", len(value)))
    for number, start in enumerate(range(0, len(value), 7)):
        segment, toggle, last = value[start : start + 7], number % 2 << 4, start + 7 >= len(value)
        _sdo(talk, node, bytes([0x60 | toggle]), bytes([toggle | (7 - len(segment)) << 1 | last]) + segment)


def _sdo(talk: CanTalk, node: int, request: bytes, reply: bytes) -> None:
    talk.say(SDO_REQUEST + node, request.ljust(8, b"\0"))
    talk.say(SDO_REPLY + node, reply.ljust(8, b"\0"))
