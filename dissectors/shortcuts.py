"""Frames whose meaning is already known, and that would teach a dissector nothing. They bypass it.

This only saves time: the table is the same with both dictionaries kept empty.
"""

from typing import TYPE_CHECKING, NamedTuple

from dissectors.message import Message

if TYPE_CHECKING:
    from dissectors.exchange import Exchange

MOST_KEPT = 20_000


class Routine(NamedTuple):
    """A poll, and a reply that follows it with only steady frames between."""

    request: Message
    reply: Message
    reply_key: int
    reply_head: bytes  # what the reply begins with; the rest is values
    exchange: "Exchange"  # it must have no request open


class Shortcuts:
    def __init__(self) -> None:
        self.steady: dict[int, Message] = {}  # by the frame's key
        self.routines: dict[int, dict[bytes, Routine]] = {}  # by the request's key, then its bytes
        self.edition = 0  # changes whenever steady messages are withdrawn

    def clear(self) -> None:
        self.edition += bool(self.steady)
        self.steady.clear()
        self.routines.clear()
