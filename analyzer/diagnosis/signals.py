"""Each signal's last value and its range, and what nodes have said of themselves."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from analyzer.diagnosis.batch import Totals
from analyzer.diagnosis.results import SignalStats
from analyzer.diagnosis.rows import IDENTITY_OBJECTS, STATION, Station, failed_requests
from analyzer.diagnosis.values import summary_of
from analyzer.text.codes import says_it_in_hex
from analyzer.text.detail import quoted, value_text
from analyzer.text.summary import safe
from captures.words import printable
from dissectors.devices.standard_objects import standard_entry

MOST_SIGNALS = 100_000
_LONGEST_TEXT = 200

# The signals that identify a node, in the order shown, and what is put before each.
_IDENTITY = {
    "vendor": "",
    "device_name": "",
    "product_name": "",
    "name": "",
    "model": "",
    "server_id": "",
    "vendor_id": "vendor ",
    "product_code": "product ",
    "revision": "revision ",
    "revision_number": "revision ",
    "software_version": "firmware ",
    "firmware_version": "firmware ",
    "firmware": "firmware ",
    "serial_number": "serial ",
    "device_type": "",
}
_KEYS = ("station", "name", "unit")


def _merged(*summaries: pl.DataFrame) -> pl.DataFrame:
    return (
        pl.concat(summaries, how="diagonal")
        .sort("row", "order")
        .group_by(_KEYS)
        .agg(
            pl.col("value", "text", "assumed", "time", "row").last(),
            pl.col("minimum", "order").min(),
            pl.col("maximum").max(),
            pl.col("count").sum(),
        )
    )


class Signals:
    def __init__(self) -> None:
        self._table: pl.DataFrame | None = None
        self._waiting: pl.DataFrame | None = None  # each station's last write, which may yet be refused
        self._stations: dict[int, Station] = {}
        self._latest: pl.DataFrame | None = None
        self._standard_names: dict[tuple[int, str], str] = {}  # by station and the name that an EDS has given

    def digest(self, totals: Totals) -> None:
        for key, *station in totals.streams.select("station", *STATION).unique("station").iter_rows():
            self._stations[key] = Station(*station)
        self._note_identity_objects(totals.talk)
        writes = totals.talk.select("station", "row", "time", "frame", "role", "signals", "assumed")
        writes = writes.filter(pl.col("role") == "request", pl.col("signals").list.len() > 0)
        if self._waiting is not None:
            writes = pl.concat([self._waiting, writes])
        if writes.height:
            writes = writes.filter(
                ~pl.col("frame").is_in(failed_requests(totals.talk)["request_frame"].implode())
            )
        waits = pl.col("station").is_last_distinct()
        self._waiting, self._latest = writes.filter(waits), None
        self._table = self._with(writes.filter(~waits), totals.signals.filter(~pl.col("is_write")))
        if self._table.height > MOST_SIGNALS:
            self._table = self._table.bottom_k(MOST_SIGNALS, by="order")

    def _note_identity_objects(self, rows: pl.DataFrame) -> None:
        read = rows.select("station", "canopen.index", "canopen.subindex", "signals")
        read = read.filter(pl.col("canopen.index").is_in(IDENTITY_OBJECTS))
        named = read.with_columns(pl.col("signals").list.first().struct.field("name").alias("signals"))
        for station, index, sub, name in named.drop_nulls().unique().iter_rows():
            if (entry := standard_entry(index, sub, 0)[0]) and entry.name in _IDENTITY:
                self._standard_names[station, name] = entry.name

    def _with(self, writes: pl.DataFrame, *summaries: pl.DataFrame) -> pl.DataFrame:
        written = [summary_of(writes)] if writes.height else []
        return _merged(*summaries, *written, *([] if self._table is None else [self._table]))

    def _rows(self, names: list[str] | None = None) -> Iterator[tuple[Station, dict[str, Any]]]:
        if self._waiting is None:
            return
        if self._latest is None:
            # An open sensor has no value, and may have no unit: its range is that of its last values.
            ranged = (
                pl.col("unit", "minimum", "maximum").sort_by(pl.col("minimum").is_not_null(), "row").last()
            )
            self._latest = (
                self._with(self._waiting)
                .sort("row")
                .group_by("station", "name")
                .agg(
                    pl.col("value", "text", "assumed", "time", "row").last(),
                    ranged,
                    pl.col("count").sum(),
                    pl.col("order").min(),
                )
                .with_columns(safe(pl.col("text").str.head(_LONGEST_TEXT)), safe(pl.col("unit", "assumed")))
                .sort("order")
            )
        chosen = self._latest if names is None else self._latest.filter(pl.col("name").is_in(names))
        for row in chosen.iter_rows(named=True):
            yield self._stations[row["station"]], row

    def stats(self) -> list[SignalStats]:
        found = [
            SignalStats(
                station.bus,
                station.protocol or "",
                station.node,
                printable(row["name"]),
                **{
                    name: row[name]
                    for name in ("value", "unit", "text", "minimum", "maximum", "count", "time", "assumed")
                },
                filter=station.filter(f"signal[{quoted(row['name'])}]"),
            )
            for station, row in self._rows()
        ]
        return sorted(found, key=lambda one: (one.bus, one.protocol, one.node or 0))

    def last_rows(self, names: list[str]) -> dict[tuple[Station, str], int]:
        return {(station, row["name"]): row["row"] for station, row in self._rows(names)}

    def identities(self) -> dict[Station, str]:
        said: dict[Station, dict[str, str]] = {}
        for station, row in self._rows([*_IDENTITY, *(name for _, name in self._standard_names)]):
            name, value, text = (
                self._standard_names.get((row["station"], row["name"]), row["name"]),
                row["value"],
                row["text"],
            )
            if name not in _IDENTITY:
                continue
            if value is not None and (not text or says_it_in_hex(value, text)) and name != "device_type":
                is_code = name in ("vendor_id", "product_code", "revision_number") and value.is_integer()
                text = f"0x{int(value):X}" if is_code else value_text(value, None, None)
            if text and text != "no standard profile":
                said.setdefault(station, {})[name] = _IDENTITY[name] + text.strip()
        return {
            station: ", ".join(parts[name] for name in _IDENTITY if name in parts)
            for station, parts in said.items()
        }
