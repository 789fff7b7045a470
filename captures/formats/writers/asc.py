"""Vector's ASCII log."""

import polars as pl

from captures.formats.writers.base import DLC, FD_FLAGS, LENGTH
from captures.formats.writers.columns import hex_digit, hex_words, seconds, write_lines
from captures.formats.writers.vector import VectorWriter, utc_date


class AscWriter(VectorWriter):
    title = "ASC"
    time_step = 1000

    def _write(self, rows: pl.DataFrame) -> None:
        first = self._start is None
        rows = self._placed(rows).with_columns(word=hex_words(rows["can_id"]))
        if first:
            self._write_header()
        channel = pl.col("channel").cast(pl.String)
        digits = pl.col("word").str.head(7).str.strip_chars_start("0") + pl.col("word").str.tail(1)
        identifier = pl.when("extended").then(digits + "x").otherwise(digits)
        direction = pl.when(pl.col("direction") == "tx").then(pl.lit("Tx")).otherwise(pl.lit("Rx"))
        data = pl.col("data").bin.encode("hex").str.to_uppercase().str.replace_all("..", " $0")
        kind = pl.when("remote").then(pl.lit("r")).otherwise(pl.lit("d"))
        classic = pl.format(
            "{}  {} {}   {} {}{}", channel, identifier.str.pad_end(15), direction, kind, hex_digit(DLC), data
        )
        # After the data: duration, bit count, flags (EDL, BRS and ESI are bits 12 to 14), CRC and timings.
        fd = pl.format(
            "CANFD {} {} {}  {} {} {} {}{} 0 0 {}000 0 0 0 0 0",
            channel.str.pad_start(3),
            direction,
            identifier.str.pad_start(10),
            pl.col("brs").cast(pl.UInt8),
            pl.col("esi").cast(pl.UInt8),
            hex_digit(DLC),
            LENGTH.cast(pl.String).str.pad_start(2),
            data,
            hex_digit(FD_FLAGS * 2 + 1),
        )
        event = pl.when("error").then(channel + "  ErrorFrame").when("fd").then(fd).otherwise(classic)
        write_lines(self._stream, rows, seconds(pl.col("offset")).str.pad_start(11) + " " + event)

    def _write_header(self) -> None:
        start = utc_date(self._start or 0)
        # ctime() is in English whatever the locale.
        date = f"{start.ctime()[:7]} {start:%d %H:%M:%S}.{start.microsecond // 1000:03} {start.year}"
        header = (
            f"date {date}\nbase hex  timestamps absolute\ninternal events logged\n// version 9.0.0\n"
            f"Begin Triggerblock {date}\n   0.000000 Start of measurement\n"
        )
        self._stream.write(header.encode())

    def _finish(self) -> list[str]:
        if self._start is None:
            self._write_header()
        self._stream.write(b"End TriggerBlock\n")
        return self._channel_notes()


WRITER = AscWriter
