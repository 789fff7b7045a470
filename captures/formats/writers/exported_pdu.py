"""Serial and Modbus TCP frames as exported PDUs: tags that name a Wireshark dissector, then its input.

Wireshark has no Modbus ASCII, and its Modbus RTU cannot tell a write from its reply. So all Modbus goes to
its Modbus/TCP dissector, with port 502 at the answering end, and a tag of ours keeps the bytes from the line.
"""

import ipaddress
import struct

import polars as pl
import pyarrow as pa

from captures.formats.pcap.numbers import MODBUS_PORT, TCP_PORT_TYPE, Tag
from captures.formats.writers.base import LENGTH
from captures.formats.writers.columns import aligned, binary, by_key, in_row_order, joined, lengths, packed

_TITLES = {
    "modbus-rtu": "Modbus RTU",
    "modbus-ascii": "Modbus ASCII",
    "modbus-tcp": "Modbus/TCP",
    "adam": "ADAM",
    "panasonic": "Panasonic",
}
_LONGEST_MODBUS = 513  # an ASCII frame
_FIRST_CLIENT_PORT = 49152

REWRAPPED = (pl.col("dissector") == "mbtcp") & (pl.col("link") == "serial")


def with_dissectors(rows: pl.DataFrame) -> pl.DataFrame:
    """Adds the `dissector` of each row, and for serial Modbus the `message`: address, function and data."""
    protocol = pl.col("protocol")
    digits = pl.col("data").bin.encode("hex")
    printable = digits.str.contains("^(?:[2-6].|7[^f]|0[9ad])+$")
    text = pl.when(protocol == "modbus-ascii", printable).then("data").cast(pl.String)
    from_ascii = text.str.extract(r"^:((?:[0-9A-Fa-f]{2}){2,})[0-9A-Fa-f]{2}\s*$").str.decode("hex")
    message = pl.when(protocol == "modbus-rtu", LENGTH >= 4).then(pl.col("data").bin.head(-2))
    rows = rows.with_columns(message=message.otherwise(from_ascii))
    # Wireshark would show the values of a damaged frame, since the wrapping has no checksum.
    intact = ~pl.col("comment").str.contains("(?m)^(bad-checksum|junk)")
    is_modbus = pl.col("message").is_not_null() | (protocol == "modbus-tcp")
    return rows.with_columns(
        dissector=pl.when(is_modbus, intact, LENGTH <= _LONGEST_MODBUS)
        .then(pl.lit("mbtcp"))
        .when(printable)
        .then(pl.lit("data-text-lines"))
        .otherwise(pl.lit("data")),
        answer=pl.when(pl.col("link") == "tcp")
        .then(pl.col("direction") == "rx")
        .otherwise(pl.col("role") == "response")
        .fill_null(False),
    )


def exported_pdus(rows: pl.DataFrame) -> pa.Array:
    """The packets of rows from `with_dissectors`."""
    keys = ["dissector", "protocol", "answer", "interface", "bus", "client"]
    rows = rows.with_columns(tags=by_key(rows, keys, _tags), rewrapped=REWRAPPED)
    return in_row_order([(part["index"], _packets(part)) for part in rows.partition_by("rewrapped")])


def _packets(rows: pl.DataFrame) -> pa.Array:
    tags, data, end = binary(rows["tags"]), binary(rows["data"]), _tag(Tag.END, b"")
    if not rows["rewrapped"][0]:
        return joined(tags, end, data)
    wire = aligned(joined(packed(">u2", lengths(data)), data))
    message = binary(rows["message"])
    # Wireshark pairs a reply with its request by the transaction number.
    transaction = rows.select(pl.coalesce("request_frame", "frame", 0) % 0x10000).to_series()
    header = packed(">u2 >u2 >u2", transaction, 0, lengths(message))
    return joined(tags, packed(">u2 >u2", Tag.WIRE_BYTES, lengths(wire)), wire, end, header, message)


def _tags(
    dissector: str, protocol: str | None, answer: bool, interface: int, bus: str, client: str | None
) -> bytes:
    title = _TITLES.get(protocol or "", protocol or "serial")
    tags = _tag(Tag.DISSECTOR, dissector.encode()) + _tag(Tag.PROTOCOL_COLUMN, title.encode())
    client_port = _FIRST_CLIENT_PORT + interface % 0x4000
    if client is not None:
        tags += _tag(Tag.TCP_CLIENT, client.encode())
        tags += _address_tags(bus, client) if answer else _address_tags(client, bus)
        port = client.rpartition(":")[2]
        if port.isdecimal() and MODBUS_PORT != int(port) < 0x10000:
            client_port = int(port)
    if dissector == "mbtcp":
        source, destination = (MODBUS_PORT, client_port) if answer else (client_port, MODBUS_PORT)
        ports = {Tag.PORT_TYPE: TCP_PORT_TYPE, Tag.SOURCE_PORT: source, Tag.DESTINATION_PORT: destination}
        tags += b"".join(_tag(tag, struct.pack(">I", value)) for tag, value in ports.items())
    return tags


def _address_tags(source: str, destination: str) -> bytes:
    try:
        first, second = (
            ipaddress.ip_address(end.rpartition(":")[0].strip("[]")) for end in (source, destination)
        )
    except ValueError:
        return b""
    from_tag = Tag.IPV4_SOURCE if first.version == 4 else Tag.IPV6_SOURCE
    to_tag = Tag.IPV4_DESTINATION if second.version == 4 else Tag.IPV6_DESTINATION
    return _tag(from_tag, first.packed) + _tag(to_tag, second.packed)


def _tag(tag: Tag, value: bytes) -> bytes:
    value += bytes(-len(value) % 4)  # Wireshark needs the padding counted in the length
    return struct.pack(">HH", tag, len(value)) + value
