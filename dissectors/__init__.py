"""Bytes to meaning, with no port, thread or clock. docs/plugins.md shows how to add a protocol."""

from dissectors.bus import Bus
from dissectors.decoder import Decoder
from dissectors.devices.model import ProfileError
from dissectors.findings import FINDINGS, Finding, finding
from dissectors.layout import Coding, Layout, Signal, number
from dissectors.message import Field, Frame, Message
from dissectors.protocol import NEED_MORE, NO_FRAME, CanDissector, SerialDissector, Shape
from dissectors.registry import all_fields
from dissectors.schema import frame_schema
from dissectors.setup import Setup, UsageError

__all__ = [
    "FINDINGS",
    "NEED_MORE",
    "NO_FRAME",
    "Bus",
    "CanDissector",
    "Coding",
    "Decoder",
    "Field",
    "Finding",
    "Frame",
    "Layout",
    "Message",
    "ProfileError",
    "SerialDissector",
    "Setup",
    "Shape",
    "Signal",
    "UsageError",
    "all_fields",
    "finding",
    "frame_schema",
    "number",
]
