"""How much a run of bytes looks like real traffic. Checksums and line shapes count, not meaning."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Literal, NamedTuple

from fastcrc import crc16

# What bit 7 of a text's characters turns out to be: nothing, a parity bit, or a stop bit.
TopBit = Literal["clear", "even", "odd", "set"]

# A command or reply of ADAM, Panasonic or Modbus ASCII; or any line too long to be chance.
_TEXT_LINE = re.compile(rb"[:$#%~@!>?<][0-9A-Z*+-][ -~]{1,250}\r\n?|[ -~]{12,250}(?:\r\n?|\n)")
_WITHOUT_TOP_BIT = bytes(byte & 0x7F for byte in range(256))

# By Modbus function: the lengths that are fixed, and the places of byte counts with the bytes they leave out.
_READ, _COUNTED = ((8,), ((2, 5),)), ((4,), ((2, 5),))
_LENGTHS: dict[int, tuple[tuple[int, ...], tuple[tuple[int, int], ...]]] = {
    **dict.fromkeys((1, 2, 3, 4), _READ),
    **dict.fromkeys((5, 6, 8), ((8,), ())),
    **dict.fromkeys((12, 17), _COUNTED),
    **dict.fromkeys((15, 16), ((8,), ((6, 9),))),
    **dict.fromkeys(range(0x81, 0x98), ((5,), ())),
    23: ((), ((2, 5), (10, 13))),
}


class Evidence(NamedTuple):
    frames: int
    coverage: float  # the share of the bytes, from the first frame to the last, that are in a frame
    top_bit: TopBit  # "clear" unless the frames are mostly text of 7-bit characters


class _Frame(NamedTuple):
    start: int
    end: int
    top_bit: TopBit


def weigh(data: bytes) -> Evidence:
    sizes: Counter[TopBit] = Counter()
    frames: list[_Frame] = []
    for frame in sorted([*_modbus_frames(data), *_text_lines(data)]):
        if not frames or frame.start >= frames[-1].end:
            frames.append(frame)
            sizes[frame.top_bit] += frame.end - frame.start
    if not frames:
        return Evidence(0, 0.0, "clear")
    return Evidence(
        len(frames), sizes.total() / (frames[-1].end - frames[0].start), sizes.most_common(1)[0][0]
    )


def without_top_bit(data: bytes) -> bytes:
    return data.translate(_WITHOUT_TOP_BIT)


def _modbus_frames(data: bytes) -> Iterator[_Frame]:
    for start in range(len(data) - 3):
        fixed, counted = _LENGTHS.get(data[start + 1], ((), ()))
        variable = (data[start + place] + rest for place, rest in counted if start + place < len(data))
        for length in (*fixed, *variable):
            if start + length <= len(data) and crc16.modbus(data[start : start + length]) == 0:
                yield _Frame(start, start + length, "clear")
                break


def _text_lines(data: bytes) -> Iterator[_Frame]:
    for line in _TEXT_LINE.finditer(without_top_bit(data)):
        if top_bit := _top_bit(data[line.start() : line.end()]):
            yield _Frame(line.start(), line.end(), top_bit)


def _top_bit(line: bytes) -> TopBit | None:
    if max(line) < 0x80:
        return "clear"
    if min(line) >= 0x80:
        return "set"
    parities = {byte.bit_count() % 2 for byte in line}
    if len(parities) > 1:
        return None
    return "odd" if parities.pop() else "even"
