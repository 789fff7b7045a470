"""Finds Modbus RTU frames by length rule, pending request and CRC.

The CRC alone misleads: a valid frame followed by 00 passes it too, and one in 65,536 of any other spans.
"""

import re
from collections.abc import Iterator

from fastcrc import crc16

from dissectors.conversation.protocol import NEED_MORE, NO_FRAME, Shape
from dissectors.protocols.modbus import lengths
from dissectors.protocols.modbus.tables import FUNCTIONS

crc = crc16.modbus  # 0 over a whole, intact frame

_LONGEST = lengths.LONGEST_BODY + 2
_STRAY = 2  # bytes that an undriven line may put between two frames
_EVERYDAY = frozenset({1, 2, 3, 4, 5, 6, 15, 16, 23})
_FOR_VENDORS = frozenset({*range(65, 73), *range(100, 111)})
_MOST_POLLS = 8192
_TEXT = re.compile(rb"[\t\r\n -~]{8,}")


class RtuShape(Shape):
    opening = b".[" + re.escape(bytes(code | flag for code in FUNCTIONS for flag in (0, 0x80))) + b"]"
    stations: set[int]

    def __init__(self) -> None:
        self._request = b""  # the open one, whole
        self._head = b""  # what its reply begins with
        self.stations = set()
        self._polls: dict[
            bytes, tuple[bytes, int]
        ] = {}  # read requests, with their replies' heads and lengths

    def run(self, data: bytes, start: int, end: int) -> list[int]:
        """As Shape.run, with short cuts for a poll seen before and for a write, when their replies follow."""
        ends: list[int] = []
        polls, append = self._polls, ends.append
        while start < end:
            if not self._request:
                while poll := polls.get(data[start : start + 8]):
                    reply, stop = start + 8, start + 8 + poll[1]
                    if stop > end or not data.startswith(poll[0], reply) or crc(data[reply:stop]):
                        break
                    append(reply)
                    append(start := stop)
                if (reply := _acknowledged_write(data, start, end)) and data[start] in self.stations:
                    append(reply)
                    append(start := reply + 8)
                    continue
            stop = self.match(data, start, end, 0)
            if stop <= start:
                break
            self.accept(data[start:stop], False)
            append(start := stop)
        return ends

    def match(self, data: bytes, start: int, end: int, junk: int) -> int:
        try:
            for length in self._lengths(data[start : min(end, start + _LONGEST + 2)], junk):
                if start + length > end:
                    return NEED_MORE
                if not crc(data[start : start + length]):
                    return start + length
        except IndexError:
            return NEED_MORE
        return NO_FRAME

    def match_last(self, data: bytes, start: int, end: int, junk: int) -> int:
        # Padding lets the rules run past the end; a frame must still lie within the real bytes.
        for length in self._lengths(
            data[start : min(end, start + _LONGEST + 2)].ljust(_LONGEST + 2, b"\1"), junk
        ):
            if start + length <= end and not crc(data[start : start + length]):
                return start + length
        return NO_FRAME

    def _lengths(self, frame: bytes, junk: int) -> Iterator[int]:
        """The lengths that a frame here could have, likeliest first."""
        function = frame[1]
        if function & 0x7F not in FUNCTIONS:
            return
        head, request = self._head, self._request
        if head and frame[0] == head[0] and function == head[1] | 0x80:
            yield 5
            return
        if head and _begins(frame, head):
            # A retry can begin like the reply, and even pass for it.
            if request.startswith(head) and _begins(frame, request):
                yield len(request)
            yield from _framed(lengths.reply_length(frame))
        if (
            junk > _LONGEST
            and frame[0] not in self.stations
            and (frame[0] > 247 or function not in _EVERYDAY)
        ):
            return  # deep in noise, it would be chance
        faulty = function & 0x80 or lengths.request_fault(frame)
        if not faulty:
            yield from _framed(lengths.request_length(frame))
        if lengths.is_likely_reply(frame):
            yield from _framed(lengths.reply_length(frame))
        if faulty and junk <= _STRAY and function <= 5:
            yield 8

    def salvage(self, data: bytes, start: int, stop: int, junk: int, closed: bool) -> tuple[int, bool] | None:
        if stop - start < 4:
            return None
        if (end := _end_by_crc(data, start, stop, junk, closed)) and not _is_text(data, start, end, stop):
            return end, False
        if junk <= _STRAY or (self._head and data.startswith(self._head, start)):
            length = self._damaged_length(data[start:stop], closed)
            return (start + length, True) if length else None
        return None

    def _damaged_length(self, gap: bytes, closed: bool) -> int:
        def fills(length: int) -> bool:
            return closed and length <= len(gap) and _is_stray(gap[length:])

        padded = gap.ljust(_LONGEST + 2, b"\1")
        if head := self._head:
            wrong = sum(byte != expected for byte, expected in zip(gap, head, strict=False))
            for length in _framed(lengths.reply_length(head + padded[len(head) :])):
                if not wrong and closed and abs(len(gap) - length) <= 2 and not fills(length):
                    return len(gap)  # a byte was lost, or added
                if (not wrong and length <= len(gap)) or (wrong == 1 and len(head) > 2 and fills(length)):
                    return length
                if not wrong and not self._request.startswith(head):
                    return 0  # the reply was cut off
        if gap[0] == 0 and 0 not in self.stations:
            return 0
        candidates = [length for length in self._lengths(padded, 0) if length <= len(gap)]
        filling = next((length for length in candidates if fills(length)), 0)
        return filling or (candidates[0] if candidates and gap[0] in self.stations else 0)

    def accept(self, frame: bytes, damaged: bool) -> None:
        body, head = frame[:-2], self._head
        self._request = self._head = b""
        if damaged:
            return
        self.stations.add(body[0])
        answers = head and body.startswith(head) and lengths.is_whole(body, lengths.reply_length)
        if not answers and lengths.is_whole(body, lengths.request_length):
            self._request, self._head = frame, lengths.reply_head(body)
            is_poll = body[1] <= 4 and not frame.startswith(self._head) and not lengths.request_fault(body)
            if is_poll and len(self._polls) < _MOST_POLLS:
                self._polls[frame] = (self._head, self._head[2] + 5)

    def interrupt(self) -> None:
        self._request = self._head = b""


def _acknowledged_write(data: bytes, start: int, end: int) -> int:
    """Where the reply begins, if a write of coils or registers and its usual reply are here; or else 0."""
    if end - start < 16 or (function := data[start + 1]) not in (5, 6, 15, 16):
        return 0
    reply = start + (8 if function < 15 else 9 + data[start + 6])
    if reply + 8 > end or reply - start > _LONGEST:
        return 0
    request, answer = data[start:reply], data[reply : reply + 8]
    if crc(request) or crc(answer) or request[:6] != answer[:6] or lengths.request_fault(request):
        return 0
    return reply if function < 15 or not request.startswith(answer) else 0  # that may be a retry


def _begins(frame: bytes, head: bytes) -> bool:
    """Raises IndexError, as the length rules do, if more of the frame must come before that is known."""
    if len(frame) < len(head) and head.startswith(frame):
        raise IndexError
    return frame.startswith(head)


def _framed(body_length: int) -> tuple[int, ...]:
    return (body_length + 2,) if 0 < body_length <= lengths.LONGEST_BODY else ()


def _is_stray(data: bytes) -> bool:
    return len(data) <= _STRAY and not data.strip(b"\x00\xff")


def _is_text(data: bytes, start: int, end: int, stop: int) -> bool:
    """Repeated lines of text repeat a CRC that is right by chance, and so would vouch for each other."""
    text = _TEXT.match(data, start, stop)
    return bool(text and text.end() >= end)


def _crc_ends(data: bytes, start: int, stop: int) -> Iterator[int]:
    if stop - start >= 4 and data[start + 1] & 0x7F:
        yield from (
            end for end in range(start + 4, min(stop, start + _LONGEST) + 1) if not crc(data[start:end])
        )


def _end_by_crc(data: bytes, start: int, stop: int, junk: int, closed: bool) -> int:
    """A vendor's function, or an odd layout. Trying every length finds a valid CRC in one of 256 places by
    chance, so the frame must also begin and end where frames do."""
    if junk <= _STRAY:
        for end in _crc_ends(data, start, stop):
            next_starts = (end, end + 1) if _is_stray(data[end : end + 1]) else (end,)
            if (closed and _is_stray(data[end:stop])) or data.startswith(data[start : start + 2], end, stop):
                return end
            if any(any(_crc_ends(data, after, stop)) for after in next_starts):
                return end
    elif data[start + 1] in _FOR_VENDORS:
        end = data.find(data[start : start + 2], start + 4, min(stop, start + _LONGEST + 2))
        if end > 0 and not crc(data[start:end]) and any(_crc_ends(data, end, stop)):
            return end
    return 0
