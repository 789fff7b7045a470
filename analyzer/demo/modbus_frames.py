"""Modbus messages (station and PDU) and their two serial wrappings."""

import struct
from collections.abc import Iterable

from fastcrc import crc16

Exchange = tuple[bytes, bytes]  # a request and its reply


def rtu(message: bytes) -> bytes:
    return message + struct.pack("<H", crc16.modbus(message))


def ascii_line(message: bytes) -> bytes:
    return b":" + (message + bytes([-sum(message) % 256])).hex().upper().encode() + b"\r\n"


def read_registers(station: int, address: int, values: Iterable[float], function: int = 3) -> Exchange:
    data = _words(values)
    request = struct.pack(">BBHH", station, function, address, len(data) // 2)
    return request, bytes([station, function, len(data)]) + data


def write_registers(station: int, address: int, values: Iterable[float]) -> Exchange:
    data = _words(values)
    reply = struct.pack(">BBHH", station, 0x10, address, len(data) // 2)
    return reply + bytes([len(data)]) + data, reply


def identify_tac6000(station: int) -> Exchange:
    return bytes([station, 0x11]), bytes([station, 0x11, 0x10]) + b"CCIDUT4000CONM\x02\x00"


def _words(values: Iterable[float]) -> bytes:
    return b"".join(struct.pack(">h", round(value)) for value in values)
