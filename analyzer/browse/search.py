"""Looking for a row: by its words or bytes, its number or its time."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import polars as pl

from analyzer.browse.store import FrameStore
from analyzer.summary import can_id_text, hex_text, summary_expr, zone_offset
from captures.store import BATCH_ROWS
from dissectors import UsageError

_DAY = 86_400 * 10**9


class Look(NamedTuple):
    progress: float
    row: int | None  # None while nothing is found


def look_for(
    store: FrameStore, wanted: pl.Expr, row: int, *, backward: bool = False, among: pl.Expr | None = None
) -> Iterator[Look]:
    """From `row` on, a piece at a time, until one is found or the rows end."""
    is_costly = "signals" in wanted.meta.root_names()
    for piece in store.pieces(row, BATCH_ROWS * (1 if is_costly else 8), backward=backward):
        frames = piece.frames.with_row_index("row")
        frames = (frames if among is None else frames.filter(among)).filter(wanted)
        found = frames.select(pl.col("row").max() if backward else pl.col("row").min()).collect().item()
        if found is not None:
            yield Look(1, piece.start + found)
            return
        covered = row - piece.start if backward else piece.stop - row
        yield Look(covered / max(row - store.first if backward else store.end - row, 1), None)


def text_match(text: str) -> pl.Expr:
    """Rows that show this text, in any case, or whose bytes are it, as hex or as characters."""
    shown = pl.concat_str("bus", "protocol", can_id_text(), summary_expr(), separator=" ", ignore_nulls=True)
    match = shown.str.contains(f"(?i){pl.escape_regex(text)}") | pl.col("data").bin.contains(text.encode())
    digits = re.sub(r"0x|[\s:]", "", text, flags=re.IGNORECASE)
    if re.fullmatch("(?:[0-9a-fA-F]{2})+", digits):
        match |= hex_text(pl.col("data")).str.contains(bytes.fromhex(digits).hex(" ").upper(), literal=True)
    return match


def place_match(text: str, start: int | None, zoneless: bool = False) -> pl.Expr:
    """Rows at or after a frame number, a time of day, or some seconds from `start`."""
    text = text.strip()
    if re.fullmatch(r"#?\d[\d,]{0,17}", text, re.ASCII):
        return pl.col("frame") >= int(re.sub(r"\D", "", text))
    seconds = re.fullmatch(r"\+?(\d{1,9}(?:\.\d*)?) ?s?", text, re.ASCII)
    clock = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d(?:\.\d*)?))?", text, re.ASCII)
    if not (seconds or clock):
        raise UsageError(
            "Give a frame number (1200), a time of day (14:02:30) or seconds from the start (12.5s)."
        )
    if start is None:
        raise UsageError("These frames have no times. Give a frame number.")
    if clock:
        of_day = round((int(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3] or 0)) * 1e9)
        later = of_day - (start + zone_offset(start, zoneless) * 10**9) % _DAY
        moment = start + (later % _DAY if later <= -60 * 10**9 else later)  # a capture may pass midnight
    else:
        assert seconds
        moment = start + round(float(seconds[1]) * 1e9)
    return pl.col("time").to_physical() >= moment
