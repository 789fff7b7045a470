"""How a table writes its times, identifiers and bytes: told by its header, or else by its first rows."""

import re
from collections.abc import Callable
from decimal import Decimal

from captures.formats.input import Input
from captures.formats.text.can_lines import MAX_STANDARD_ID
from captures.formats.text.csv_header import Header
from captures.formats.text.reader import BadLine
from captures.formats.text.times import MICROSECOND, MILLISECOND, SECOND, STAMP, StampClock, scaled

TimeReader = Callable[[str], int | None]

_UNITS = {"s": SECOND, "sec": SECOND, "ms": MILLISECOND, "us": MICROSECOND, "μs": MICROSECOND, "ns": 1}
_YEARS_2001_TO_2096 = range(10**9 * SECOND, 4 * 10**9 * SECOND)
_NO_TIME = ("", "-", "无")
_ZLG_TICK = 100 * MICROSECOND
_THOUSANDS = re.compile(r"\d{1,3}(?P<mark>[ ,.'\u202f])\d{3}(?:(?P=mark)\d{3})*(?:(?!(?P=mark))[.,]\d+)?")
_NOT_BYTES = re.compile(r"^x\||0[xX]|\\x|[,;:\[\]{}-]")


def time_reader(source: Input, header: Header, rows: list[list[str]]) -> TimeReader | None:
    """None if the table has no times, or none whose unit is known."""
    if (column := header.columns.get("time")) is None:
        return None
    cells = [cell for cell in cells_of(rows, column) if cell not in _NO_TIME]
    if sum(":" in cell for cell in cells) * 2 > len(cells):
        return _or_none(_clock_reader(StampClock(source, cells)))
    name = header.names[column]
    if name == "时间标识" and all(cell[:2].lower() == "0x" for cell in cells):
        source.warn("its time stamps were taken to count 0.1 ms, as those of ZLG's adapters do")
        return _or_none(lambda cell: int(cell, 16) * _ZLG_TICK)
    stated = _UNITS.get(header.remarks[column]) or _UNITS.get(re.sub("^time(stamp)?(?=[mu]s)", "", name))
    if unit := stated or (MICROSECOND if _is_savvycan(header) else _unit_by_values(cells)):
        return _or_none(lambda cell: scaled(_without_thousands(cell), unit))
    source.warn('its times have no unit, so they were left out. Put one in the header, as in "Time (ms)"')
    return None


def identifier_base(source: Input, header: Header, rows: list[list[str]]) -> int:
    column = header.columns["id"]
    if base := _stated_base(header, column):
        return base
    cells = [cell for cell in cells_of(rows, column) if re.fullmatch(r"(0[xX])?[0-9A-Fa-f]+[hHxX]?", cell)]
    known_hex = _is_savvycan(header) or "timestampepoch" in header.names
    if known_hex or not cells or not all(re.fullmatch(r"0|[1-9]\d*", cell) for cell in cells):
        return 16
    if any(int(cell, 16) > MAX_STANDARD_ID and len(cell) != 8 for cell in cells):
        source.warn('its identifiers were taken as decimal. If they are hex, name the column "ID (hex)"')
        return 10
    source.warn('its identifiers were taken as hex. If they are decimal, name the column "ID (dec)"')
    return 16


def byte_base(source: Input, header: Header, rows: list[list[str]]) -> int:
    columns = [header.columns["data"]] if "data" in header.columns else header.byte_columns
    if base := _stated_base(header, columns[0]):
        return base
    cells = [cell for column in columns for cell in cells_of(rows, column)]
    words = [word for cell in cells for word in _NOT_BYTES.sub(" ", cell).split()]
    if any("x" in cell for cell in cells) or not all(re.fullmatch(r"0|[1-9]\d{0,2}", word) for word in words):
        return 16
    if any(len(word) == 3 for word in words) or any(cell.startswith("[") for cell in cells):
        return 10
    if any(len(word) == 1 for word in words) and not _is_savvycan(header):
        source.warn(
            'its data bytes were taken as hex. If they are decimal, add "(dec)" to their column\'s name'
        )
    return 16


def read_bytes(text: str, base: int) -> bytes:
    if base == 16:
        try:
            return bytes.fromhex(text)
        except ValueError:
            pass
    words = _NOT_BYTES.sub(" ", text).split()
    try:
        if base == 16 and any(len(word) > 2 for word in words):
            return bytes.fromhex(" ".join(words))
        return bytes(int(word, base) for word in words)
    except ValueError:
        raise BadLine("its data is not a list of bytes") from None


def cells_of(rows: list[list[str]], column: int) -> list[str]:
    return [row[column] for row in rows if column < len(row)]


def _is_savvycan(header: Header) -> bool:
    return {"timestamp", "id", "extended", "len", "d1"} <= set(header.names)


def _stated_base(header: Header, column: int) -> int | None:
    title = header.names[column] + header.remarks[column]
    return 16 if "hex" in title else 10 if header.remarks[column].startswith("dec") else None


def _unit_by_values(cells: list[str]) -> int | None:
    numbers = [_without_thousands(cell).replace(",", ".") for cell in cells]
    numbers = [number for number in numbers if re.fullmatch(r"-?\d{1,20}(\.\d*)?([eE][+-]?\d\d?)?", number)]
    for unit in _UNITS.values():
        if numbers and int(Decimal(numbers[0]) * unit) in _YEARS_2001_TO_2096:
            return unit
    return SECOND if not numbers or any("." in number for number in numbers) else None


def _without_thousands(cell: str) -> str:
    """1,234 has a decimal comma; 1,234,567 and 1.234,5 have marks between thousands."""
    if cell.isdecimal() or not (match := _THOUSANDS.fullmatch(cell)):
        return cell
    is_lone = len(re.findall(r"\D", cell)) == 1 and match["mark"] in ",."
    return cell if is_lone else cell.replace(match["mark"], "")


def _clock_reader(clock: StampClock) -> TimeReader:
    def read(cell: str) -> int:
        if not (stamp := STAMP.fullmatch(re.sub(r"(:\d\d),(?=\d+$)", r"\1.", cell))):
            raise ValueError
        return clock.at(stamp)

    return read


def _or_none(read: TimeReader) -> TimeReader:
    def guarded(cell: str) -> int | None:
        try:
            return None if cell in _NO_TIME else read(cell)
        except ValueError:
            raise BadLine("its time cannot be read") from None

    return guarded
