"""Loads a Modbus register map as people type it in a spreadsheet. docs/profiles.md lists what is understood."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterator
from pathlib import PurePath
from typing import NamedTuple

from msgspec.structs import replace

from dissectors.devices import register_words as words
from dissectors.devices.codings import addresses, ratio
from dissectors.devices.model import MOST_ENTRIES, Entry, Profile, ProfileError, ProfileText, Space, parse_int

_TITLE_LINES = 50  # the header must be among these
_REFERENCE = re.compile(r"([0134])x?(\d{4,5})")  # a PLC's way: a table's digit, then a number from 1
_REFERENCE_TABLES = {"0": "coil", "1": "discrete", "3": "input", "4": "holding"}
_NOTHING = ("", "-", "–", "—", "/", "n/a", "na", "none")


class _Row(NamedTuple):
    line: int
    cells: dict[str, str]  # by column, without the empty ones


class _RowError(Exception):
    pass


def load_register_map(source: ProfileText) -> Profile:
    return _Loader(source).profile


class _Loader:
    def __init__(self, source: ProfileText) -> None:
        self.profile = Profile(PurePath(source.file).stem, source, families={"modbus"})
        self._heading = ""  # of the address column
        self._owners: dict[tuple[str, int], tuple[int, int]] = {}  # each register's entry, and its line
        rows = list(self._rows())
        if not rows:
            raise self._error(1, "there are no registers below the header")
        plain = re.search(r"hex|0.based|zero|pdu|protocol", self._heading)
        numbers = (_REFERENCE.fullmatch(re.split("[.:]", row.cells["address"].lower())[0]) for row in rows)
        self._has_references = not plain and any(match and match[1] in "34" for match in numbers)
        for row in rows:
            try:
                self._add(row)
            except _RowError as error:
                raise self._error(row.line, str(error)) from None

    def _error(self, line: int, cause: str) -> ProfileError:
        return ProfileError(f"{self.profile.source.file}:{line}: {cause}")

    def _warn(self, line: int, cause: str) -> None:
        if len(self.profile.warnings) < 5:
            self.profile.warnings.append(f"{self.profile.source.file}:{line}: {cause}.")

    def _header(self) -> tuple[int, str, list[str]]:
        """The header's line, the delimiter, and the headings."""
        for number, line in enumerate(self.profile.source.text.split("\n", _TITLE_LINES)[:_TITLE_LINES], 1):
            for delimiter in ",;\t|":
                headings = next(
                    csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True),
                    [],
                )
                found = {words.column_of(heading) for heading in headings}
                if "address" in found and found & {"name", "description"}:
                    return number, delimiter, headings
        raise self._error(1, 'no header was found. A register map needs the columns "address" and "name".')

    def _rows(self) -> Iterator[_Row]:
        start, delimiter, headings = self._header()
        columns = [words.column_of(heading) for heading in headings]
        self._heading = headings[columns.index("address")].lower()
        if unknown := [
            h.strip() for h, column in zip(headings, columns, strict=True) if h.strip() and not column
        ]:
            self._warn(start, f"these columns are not understood, and are not used: {', '.join(unknown)}")
        body = self.profile.source.text.split("\n", start)[start:]
        reader = csv.reader(io.StringIO("".join(body)), delimiter=delimiter, skipinitialspace=True)
        try:
            for count, values in enumerate(reader):
                if count > MOST_ENTRIES:
                    raise self._error(start + reader.line_num, f"more than {MOST_ENTRIES:,} rows")
                if any(value.strip() for value in values[len(columns) :]):
                    raise self._error(
                        start + reader.line_num,
                        "more cells than the header has; quote any cell that holds a comma",
                    )
                pairs = ((column, _cell(value)) for column, value in zip(columns, values, strict=False))
                cells = {
                    column: value
                    for column, value in reversed(list(pairs))
                    if column and value.lower() not in _NOTHING
                }
                if self._is_register(start + reader.line_num, cells, values):
                    yield _Row(start + reader.line_num, cells)
        except csv.Error as error:
            raise self._error(start + reader.line_num, str(error)) from None

    def _is_register(self, line: int, cells: dict[str, str], values: list[str]) -> bool:
        """Not an empty row, a comment, a section's title or the header again."""
        address = cells.get("address", "")
        if not cells or values[0].lstrip().startswith("#") or words.column_of(address) == "address":
            return False
        if address[:1].isdigit() or (address and len(cells) > 1):
            return True
        if len(cells) > 1:
            self._warn(line, "this row has no address; skipped")
        return False

    def _add(self, row: _Row) -> None:
        cells = row.cells
        kind, length = words.type_of(cells.get("type", "u16"))
        table = words.TABLE_OF.get(words.squeezed(re.split("[/,]", cells.get("table", ""))[0]))
        if kind is None and (table := words.TABLE_OF.get(words.squeezed(cells["type"]))):
            kind = "u16"  # some maps give the table as the type
        if kind is None:
            raise _RowError(
                f'unknown type "{cells["type"]}". Use uint16, int16, uint32, int32, uint64, int64, float32, float64, string or bit.'
            )
        if "table" in cells and table is None:
            raise _RowError(f'unknown table "{cells["table"]}". Use holding, input, coil or discrete.')
        written, *bit = re.split("[.:]", cells["address"].lower(), maxsplit=1)
        bits = bit[0] if bit and (kind == "bit" or bit[0].strip("0")) else cells.get("bit")
        is_flag = bits is None and (kind == "bit" or "type" not in cells)
        table, address = self._address(row.line, written, table, is_flag=is_flag)
        if table in ("coil", "discrete") or (table is None and kind == "bit" and bits is None):
            tables, kind = [table] if table else ["coil", "discrete"], "bit"
        else:
            tables = [table] if table else ["holding", "input"]
        entry = _entry(cells, kind, length)
        if bits is not None:
            entry = _as_field(entry, bits)
        elif kind == "bit" and tables[0] in ("holding", "input"):
            entry = replace(entry, type="u16")
        for name in tables:
            self._place(row.line, f"modbus.{name}", address, entry)

    def _address(self, line: int, text: str, table: str | None, *, is_flag: bool) -> tuple[str | None, int]:
        text = re.sub(r"[\s,']", "", unicodedata.normalize("NFKC", text))
        digits = re.fullmatch(r"(?:0x|\$|&h|16#)([0-9a-f]+)|([0-9a-f]+)h", text)
        reference = _REFERENCE.fullmatch(text.zfill(5) if is_flag else text)
        if digits or ("hex" in self._heading and re.fullmatch("[0-9a-f]+", text)):
            address = int(digits[1] or digits[2] if digits else text, 16)
        elif self._has_references and reference and (is_flag or reference[1] in "34"):
            table, address = table or _REFERENCE_TABLES[reference[1]], int(reference[2]) - 1
            if address < 0:
                raise _RowError(
                    f'references begin at {text[:-1]}1. If these are plain addresses, head the column "address (0-based)".'
                )
        elif re.fullmatch("[0-9]{1,9}", text):
            address = int(text) - bool(re.search("1.based", self._heading))
            if self._has_references:
                self._warn(
                    line,
                    f"{text} is read as an address from 0, though other rows are references such as 40001",
                )
        else:
            raise _RowError(f'"{text}" is no address. Write 40001, or a number from 0 such as 16 or 0x10.')
        if not 0 <= address <= 0xFFFF:
            raise _RowError(f"the address {text} is outside 0 to 65535")
        return table, address

    def _place(self, line: int, space: str, address: int, entry: Entry) -> None:
        entries = self.profile.spaces.setdefault(space, Space()).entries
        other = entries.get(address)
        if other and not (other.name and entry.name):  # a register's bits come a row each
            whole = entry if entry.name or (not other.name and entry.bits > other.bits) else other
            entry = replace(whole, fields=other.fields + entry.fields)
        for register in range(address, address + addresses(space, entry)):
            owner, owner_line = self._owners.setdefault((space, register), (address, line))
            if owner != address or (other and other.name and entry.name != other.name):
                raise _RowError(f"this register overlaps the one on line {owner_line}")
        entries[address] = entry


def _cell(text: str) -> str:
    """Without the guards that spreadsheets put round text."""
    text = text.strip()
    return " ".join(
        (text[2:-1] if text.startswith('="') and text.endswith('"') else text.removeprefix("'")).split()
    )


def _entry(cells: dict[str, str], kind: str, length: int | None) -> Entry:
    name = cells.get("name") or cells.get("description")
    if not name:
        raise _RowError("this register has no name")
    if kind == "string":
        length = length or int(_number(cells, "bytes", 0)) or 2 * int(_number(cells, "registers", 0))
        if not 0 < length <= 250:
            raise _RowError('a string needs a "length" of 1 to 125 registers, or a type such as string(16)')
    elif "type" not in cells and _number(cells, "registers", 1) != 1:
        raise _RowError('a value of several registers needs a "type"')
    order = None
    for column in ("order", "byte_order"):
        if column in cells:
            found = words.order_of(cells[column], of_bytes=column == "byte_order")
            if found is None:
                raise _RowError(f'unknown order "{cells[column]}". Use ABCD, CDAB, BADC or DCBA.')
            if order and order != "ABCD" and found not in ("ABCD", order, "DCBA"):
                found = "DCBA"
            elif order == "ABCD" and found == "DCBA":
                found = "BADC"  # high word first, low byte first
            order = found if order is None or found != "ABCD" else order
    scale = f"{_scale(cells)}/{_number(cells, 'divisor', 1)}" if "divisor" in cells else _scale(cells)
    try:
        ratio(scale)
    except (ValueError, ZeroDivisionError, OverflowError):
        raise _RowError(
            f'the scale "{cells.get("scale", scale)}" is no number such as 0.1 or 1/300'
        ) from None
    meanings = re.findall(
        r"(-?(?:0[xX][0-9a-fA-F]{1,16}|\d{1,19}))\s*[=:]\s*([^;,|]+)", cells.get("values", "")
    )
    return Entry(
        name=name,
        type=kind,
        length=length if kind == "string" else None,
        order=order,
        scale=scale,
        offset=_number(cells, "offset", 0),
        unit=cells.get("unit"),
        values={str(parse_int(number)): meaning.strip() for number, meaning in meanings},
    )


def _scale(cells: dict[str, str]) -> str:
    text = _plain_number(cells.get("scale", "1")).lstrip("x×*")
    return f"1{text}" if text.startswith("/") else text


def _plain_number(text: str) -> str:
    text = unicodedata.normalize("NFKC", text)  # full-width digits
    if re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", text):
        raise _RowError(
            f'"{text}" could be a decimal or a thousand; write it with a point, or with no separator'
        )
    return text.replace(",", ".").replace("−", "-").replace(" ", "").lower()


def _number(cells: dict[str, str], column: str, default: float) -> float:
    try:
        number = float(_plain_number(cells[column])) if column in cells else default
    except ValueError:
        number = math.nan
    if not abs(number) < 1e30:
        raise _RowError(f'the {column} "{cells[column]}" is no number')
    return number


def _as_field(entry: Entry, bits: str) -> Entry:
    """One bit, or a range such as 4-7, of a register."""
    match = re.fullmatch(r"(?:bit)?\s*(\d{1,2})(?:\.0)?(?:\s*(?:-|\.\.|:)\s*(\d{1,2}))?", bits.lower())
    size = max(entry.bits, 16)
    low, high = sorted((int(match[1]), int(match[2] or match[1]))) if match else (size, size)
    if high >= size or entry.type == "string":
        raise _RowError(f'"{bits}" is no bit of a {size}-bit value')
    signed = entry.type is not None and entry.type.startswith("i") and high > low
    part = replace(entry, type=entry.type if signed else None, bit=low, width=high - low + 1)
    return Entry(type=f"u{size}", order=entry.order, fields=(part,))
