"""Serial traffic in packets: RTAC headers, bare bytes on a user link type, and exported PDUs."""

from collections.abc import Iterator
from contextlib import suppress
from struct import unpack_from

import numpy as np

from captures.formats.pcap.network import endpoint
from captures.formats.pcap.numbers import MODBUS_PORT, TCP_PORT_TYPE, Tag
from captures.formats.pcap.packets import Interface, Packet, Packets
from captures.raw import Direction, Incident, RawRow, incident_row

_RTAC_HEADER_BYTES = 12
_RTAC_DIRECTIONS: dict[int, Direction] = {1: "tx", 2: "rx", 3: "tx", 4: "rx"}
_RTAC_INCIDENTS: dict[int, tuple[Incident, str]] = {
    5: ("dropped", "The capturing device lost data here."),
    7: ("line-error", "The port reported a framing error."),
    8: ("line-error", "The port reported a parity error."),
    9: ("line-error", "The port reported a break."),
    10: ("dropped", "The port's receive buffer overflowed."),
}
_SERIAL_DISSECTORS = {b"mbrtu", b"data", b"data-text-lines"}
_TAG_DIRECTIONS: dict[bytes | None, Direction] = {b"\0\0\0\0": "tx", b"\0\0\0\1": "rx"}


def bare_rows(interface: Interface, packet: Packet) -> Iterator[RawRow]:
    bus = interface.bus("serial")
    if packet.data:
        yield RawRow(
            packet.time, bus, "serial", packet.data, direction=packet.direction, bitrate=interface.bitrate
        )
    if packet.missing:
        text = f"The capture's snap length cut off {packet.missing:,} bytes."
        yield incident_row(packet.time, bus, "serial", "dropped", text, packet.missing)


def rtac_rows(interface: Interface, packet: Packet) -> Iterator[RawRow]:
    if len(packet.data) < _RTAC_HEADER_BYTES:
        raise ValueError("too short for an RTAC header")
    event = packet.data[8]
    if event in _RTAC_INCIDENTS:
        yield incident_row(packet.time, interface.bus("serial"), "serial", *_RTAC_INCIDENTS[event])
    direction = _RTAC_DIRECTIONS.get(event, packet.direction)
    yield from bare_rows(
        interface, packet._replace(data=packet.data[_RTAC_HEADER_BYTES:], direction=direction)
    )


def have_rtac_headers(packets: Packets) -> bool:
    """Old RTAC files use a private link type. Their headers have known events and a steady clock."""
    event = packets.field(8, "u1")
    shaped = (packets.size >= _RTAC_HEADER_BYTES) & (packets.field(4, ">u4") < 10**6) & (event <= 10)
    carrying = (packets.size > _RTAC_HEADER_BYTES) & np.isin(event, list(_RTAC_DIRECTIONS))
    return bool(
        shaped.all() and carrying.any() and np.ptp(packets.field(0, ">u4") - packets.time // 10**9) <= 2
    )


def exported_rows(interface: Interface, packet: Packet) -> Iterator[RawRow]:
    tags, payload = _split_tags(packet.data)
    dissector = tags.get(Tag.DISSECTOR, b"").rstrip(b"\0")
    if (wire := tags.get(Tag.WIRE_BYTES)) is not None:
        yield from bare_rows(
            interface, packet._replace(data=wire[2 : 2 + int.from_bytes(wire[:2])], missing=0)
        )
    elif (client := tags.get(Tag.TCP_CLIENT)) is not None:
        name = client.rstrip(b"\0").decode(errors="replace")
        yield RawRow(
            packet.time, interface.bus("tcp"), "tcp", payload, direction=packet.direction, client=name
        )
    elif dissector == b"mbtcp" or (not dissector and _is_modbus_tcp(tags)):
        yield _modbus_tcp_row(packet, tags, payload)
    elif dissector in _SERIAL_DISSECTORS:
        direction = packet.direction or _TAG_DIRECTIONS.get(tags.get(Tag.DIRECTION))
        yield from bare_rows(interface, packet._replace(data=payload, direction=direction))
    else:
        name = repr(dissector[:40].decode(errors="replace")) if dissector else "an unnamed protocol"
        raise ValueError(f"it holds {name}, which is no field bus")


def _ports(tags: dict[int, bytes]) -> list[int]:
    return [int.from_bytes(tags.get(tag, b"")[:4]) for tag in (Tag.SOURCE_PORT, Tag.DESTINATION_PORT)]


def _is_modbus_tcp(tags: dict[int, bytes]) -> bool:
    return int.from_bytes(tags.get(Tag.PORT_TYPE, b"")) == TCP_PORT_TYPE and MODBUS_PORT in _ports(tags)


def _split_tags(data: bytes) -> tuple[dict[int, bytes], bytes]:
    tags: dict[int, bytes] = {}
    place = 0
    while place + 4 <= len(data):
        tag, size = unpack_from(">HH", data, place)
        place += 4 + size
        if not tag:
            return tags, data[place:]
        tags[tag] = data[place - size : place]
    raise ValueError("its exported-PDU tags have no end")


def _modbus_tcp_row(packet: Packet, tags: dict[int, bytes], payload: bytes) -> RawRow:
    """From Wireshark's own export, which gives whole messages with their addresses."""
    source_port, target_port = _ports(tags)
    source, target = f"unknown:{source_port}", f"unknown:{target_port}"
    with suppress(KeyError, ValueError):
        source = endpoint(tags.get(Tag.IPV4_SOURCE) or tags[Tag.IPV6_SOURCE], source_port)
        target = endpoint(tags.get(Tag.IPV4_DESTINATION) or tags[Tag.IPV6_DESTINATION], target_port)
    if target_port == MODBUS_PORT or MODBUS_PORT != source_port > target_port:
        return RawRow(packet.time, target, "tcp", payload, direction="tx", client=source)
    return RawRow(packet.time, source, "tcp", payload, direction="rx", client=target)
