"""The classic pcap container: a header, then records."""

from struct import Struct

import numpy as np

from captures.formats.pcap.packets import (
    MAX_RECORD_BYTES,
    ByteOrder,
    Chunk,
    DamageError,
    Interface,
    Packets,
)
from captures.formats.records import numbers_at

# The byte order, and the ns in a unit of a record's fraction of a second.
MAGICS: dict[bytes, tuple[ByteOrder, int]] = {
    b"\xd4\xc3\xb2\xa1": ("<", 1000),
    b"\xa1\xb2\xc3\xd4": (">", 1000),
    b"\x4d\x3c\xb2\xa1": ("<", 1),
    b"\xa1\xb2\x3c\x4d": (">", 1),
}
HEADER_BYTES = 24
_RECORD_HEADER_BYTES = 16


class ClassicPcap:
    def __init__(self, header: bytes) -> None:
        order, self._unit = MAGICS[header[:4]]
        # The high bits of the link type tell of a trailing checksum.
        self._interface = Interface(0, Struct(order + "I").unpack_from(header, 20)[0] & 0xFFFF, order)
        self.packet_count = 0

    def parse(self, buffer: bytes) -> tuple[Chunk, int]:
        """The whole records at the start of `buffer`, and how many bytes they take."""
        word = self._interface.byte_order + "u4"
        sizes_at = Struct(self._interface.byte_order + "8xII").unpack_from
        starts, place, end = [], 0, len(buffer)
        while place + _RECORD_HEADER_BYTES <= end:
            size, wire_size = sizes_at(buffer, place)
            if size > MAX_RECORD_BYTES or not (wire_size or any(buffer[place : place + 8])):
                if not place:
                    raise DamageError(f"a packet claims to have {size:,} bytes")
                break
            if place + _RECORD_HEADER_BYTES + size > end:
                break
            starts.append(place)
            place += _RECORD_HEADER_BYTES + size
        if not starts:
            return Chunk(), 0
        start = np.array(starts, np.int64)
        seconds, fraction, stored, original = (numbers_at(buffer, start + at, word) for at in (0, 4, 8, 12))
        packets = Packets(
            self._interface,
            buffer,
            number=np.arange(len(starts)) + self.packet_count + 1,
            time=seconds * 10**9 + fraction * self._unit,
            start=start + _RECORD_HEADER_BYTES,
            size=stored,
            missing=np.maximum(original - stored, 0),
            direction=np.zeros_like(start),
        )
        self.packet_count += len(starts)
        return Chunk([packets]), place
