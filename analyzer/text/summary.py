"""Frames in words, a line each. The terminal and the TUI's list share these expressions."""

from collections.abc import Callable
from functools import cache

import polars as pl

from analyzer.text.codes import hex_digits, hex_expr, says_it_in_hex_expr
from captures.words import UNSAFE

HEX_AND_WORDS = r"^0x[0-9A-F]+ \((.*)\)$"  # the text of an entry that has both `hex` and words

_MOST_SIGNALS = 32
_LONGEST_TEXT = 80


def safe(text: pl.Expr) -> pl.Expr:
    return text.str.replace_all(UNSAFE, "·")


def number_text(value: pl.Expr) -> pl.Expr:
    """Whole numbers in full; others to 7 figures, which is all that a 32-bit float holds."""
    rounded = pl.when(value.abs() < 1e4).then(value.round_sig_figs(7)).otherwise(value.round(3))
    return rounded.cast(pl.String).str.strip_suffix(".0")


def hex_text(data: pl.Expr) -> pl.Expr:
    return data.bin.encode("hex").str.to_uppercase().str.replace_all("(..)", "$1 ").str.strip_chars_end()


def can_id_text() -> pl.Expr:
    wide = hex_digits(pl.col("can_id"))
    return pl.when(pl.col("extended") | pl.col("error")).then(wide).otherwise(wide.str.slice(5))


def value_expr(field: Callable[[str], pl.Expr], text: pl.Expr) -> pl.Expr:
    """As `detail.value_text`, of the signal whose members `field` gives. `text` is its text, which may be cut."""
    number = pl.concat_str(number_text(field("value")), field("unit"), separator=" ", ignore_nulls=True)
    valued = pl.concat_str(pl.coalesce(hex_expr(field), number), " (" + text + ")", ignore_nulls=True)
    return pl.when(field("value").is_null() | says_it_in_hex_expr(field)).then(text).otherwise(valued)


def signals_text(limit: int | None = _MOST_SIGNALS) -> pl.Expr:
    """Such as "ai1=408.6 °C, ai2=open"; null if there are none."""
    field = pl.element().struct.field
    text = field("text")
    if limit:
        text = (
            pl.when(text.str.len_chars() > _LONGEST_TEXT)
            .then(text.str.head(_LONGEST_TEXT) + "…")
            .otherwise(text)
        )
    one = pl.concat_str(field("name"), value_expr(field, text), separator="=")
    signals, count = pl.col("signals"), pl.col("signals").list.len()
    shown = (signals.list.head(limit) if limit else signals).list.eval(one).list.join(", ")
    more = pl.when(count > (limit or count)).then(
        ", and " + (count.cast(pl.Int64) - (limit or 0)).cast(pl.String) + " more"
    )
    return pl.when(count > 0).then(pl.concat_str(shown, more, ignore_nulls=True))


def findings_text() -> pl.Expr:
    field = pl.element().struct.field
    listed = pl.col("findings").list.eval(field("code") + ": " + field("message")).list.join("; ")
    return pl.when(pl.col("findings").list.len() > 0).then(listed)


def _bytes_text() -> pl.Expr:
    """The bytes of a frame that has no values to show instead. Serial text is shown as text."""
    data, protocol = pl.col("data"), pl.col("protocol")
    is_bare = protocol.is_in(["can", "serial"]) | pl.col("kind").is_in(["tpdo", "rpdo", "vendor"])
    bare = pl.when(is_bare & (pl.col("signals").list.len() == 0) & (data.bin.size() > 0)).then(data)
    is_text = (protocol == "serial") & bare.bin.encode("hex").str.contains(
        "^(?:[2-6].|7[0-9a-e]|0[9ad]){4,}$"
    )
    text = pl.when(is_text).then(bare).cast(pl.String).str.strip_chars_end()
    return pl.coalesce('"' + text + '"', hex_text(bare))


@cache
def summary_expr() -> pl.Expr:
    """What a row says: its message, values, findings and assumptions. Safe to print."""
    identifier = pl.when((pl.col("protocol") == "can") & ~pl.col("error")).then(can_id_text())
    head = pl.concat_str(identifier, pl.col("info"), separator=" ", ignore_nulls=True).replace("", None)
    said = pl.concat_str(head, pl.coalesce(signals_text(), _bytes_text()), separator=": ", ignore_nulls=True)
    parts = (said.replace("", None), "[" + findings_text() + "]", "(assumed: " + pl.col("assumed") + ")")
    return safe(pl.concat_str(*parts, separator="  ", ignore_nulls=True)).alias("summary")
