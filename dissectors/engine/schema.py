"""The columns of the frame table."""

from functools import cache

import pyarrow as pa

from dissectors.engine.registry import all_fields

_WORD = pa.dictionary(pa.int32(), pa.string())
SIGNAL = pa.struct([("name", _WORD), ("value", pa.float64()), ("unit", _WORD), ("text", _WORD)])
FINDING = pa.struct([("code", _WORD), ("severity", _WORD), ("message", _WORD)])

# name, type, whether it comes from the source unchanged, meaning
_COLUMNS: list[tuple[str, pa.DataType, bool, str]] = [
    ("frame", pa.uint64(), False, "Number from 1, in capture order; null on a notice"),
    ("time", pa.timestamp("ns", "UTC"), True, "When the frame ended"),
    ("bus", pa.string(), True, "Name of the bus"),
    ("protocol", _WORD, False, "Protocol; can or serial if none fits"),
    ("node", pa.int32(), False, "Address of the device"),
    ("kind", _WORD, False, "Kind of message"),
    ("role", _WORD, False, "request, response or event"),
    ("info", _WORD, False, "The message in words, without its values"),
    ("signals", pa.list_(SIGNAL), False, "Values, in wire order"),
    ("findings", pa.list_(FINDING), False, "What is wrong or notable"),
    ("request_frame", pa.uint64(), False, "The request that this answers, or that went unanswered"),
    ("response_time", pa.float64(), False, "Seconds from the end of the request to the end of the reply"),
    ("device", _WORD, False, "Profile used for the node"),
    ("assumed", _WORD, False, "Defaults, guesses and doubts that the values rest on"),
    ("can_id", pa.uint32(), True, "CAN identifier; in an error frame, the error classes"),
    ("data", pa.binary(), True, "The frame's bytes"),
    ("link", pa.string(), True, "can, serial or tcp"),
    ("extended", pa.bool_(), True, "CAN: 29-bit identifier"),
    ("remote", pa.bool_(), True, "CAN: remote frame"),
    ("error", pa.bool_(), True, "CAN: error frame"),
    ("fd", pa.bool_(), True, "CAN FD frame"),
    ("brs", pa.bool_(), True, "CAN FD: bit rate switch"),
    ("esi", pa.bool_(), True, "CAN FD: the sender is error-passive"),
    ("dlc", pa.uint8(), True, "CAN: length code, where the data does not tell it"),
    ("adapter_time", pa.float64(), True, "The adapter's own clock, in seconds"),
    ("direction", pa.string(), True, "rx or tx, as the source says; on TCP, tx is towards the server"),
    ("client", pa.string(), True, "TCP: the client's address and port"),
    ("bitrate", pa.uint32(), True, "Bit rate of the bus, where known"),
    ("incident", pa.string(), True, "On a notice from the source: what happened"),
    ("incident_text", pa.string(), True, "What happened, in words"),
    ("lost", pa.uint64(), True, "Frames or bytes that were lost, where known"),
    ("spans", _WORD, False, "Byte ranges of the fields and signals, for the detail tree"),
]

COLUMN_MEANINGS = {name: meaning for name, _, _, meaning in _COLUMNS}
RAW_COLUMNS = pa.schema([(name, kind) for name, kind, is_raw, _ in _COLUMNS if is_raw])


@cache
def frame_schema() -> pa.Schema:
    """The common columns, then each protocol's fields. Decoded strings are dictionary-encoded."""
    fields = [
        (field.name, _WORD if field.type == "string" else pa.type_for_alias(field.type))
        for field in all_fields().values()
    ]
    return pa.schema([(name, kind) for name, kind, _, _ in _COLUMNS] + fields)
