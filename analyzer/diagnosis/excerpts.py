"""A few CAN frames may be too few to prove CANopen. Then the diagnosis says what they would mean as CANopen."""

from collections.abc import Callable, Iterator

import numpy as np
import polars as pl
import pyarrow as pa

from analyzer.diagnosis.batch import Batch
from analyzer.diagnosis.results import Problem
from analyzer.diagnosis.rows import Station
from analyzer.diagnosis.tally import Spot, Tally
from analyzer.diagnosis.wording import declare, frames_filter, listed, problem
from analyzer.frame_table import to_polars
from captures.raw import batch_of_rows, can_row
from dissectors import Decoder, Setup
from dissectors.protocols.canopen.tables import PROTOCOL

MAYBE_CANOPEN = declare(
    "maybe-canopen",
    "note",
    "Every frame has a meaning in CANopen, but there are too few to prove that the bus speaks it.",
    "If it does, add --decode-as canopen.",
)
_LONGEST = 200  # frames; a longer stretch of CANopen would have proved itself
_KEPT = ("row", "frame", "time", "can_id", "data", "remote")


class Excerpts:
    def __init__(self) -> None:
        self._frames: dict[str, pl.DataFrame | None] = {}  # None for a bus that is no such excerpt

    def digest(self, batch: Batch) -> None:
        buses = [bus for bus in batch.streams["bus"].unique() if self._frames.get(bus, True) is not None]
        for bus in buses:
            streams = batch.streams.filter(pl.col("bus") == bus, pl.col("error").ne_missing(True))
            if streams["count"].sum() > _LONGEST:
                self._frames[bus] = None
                continue
            places = np.sort(np.concatenate([np.empty(0, np.intp), *batch.places_of(streams)]))
            frames = batch.take(places[batch.is_frame[places]], (*_KEPT[1:], "protocol", "extended"))
            is_plain = frames.select(((pl.col("protocol") == "can") & ~pl.col("extended")).all()).item()
            earlier = self._frames.get(bus)
            frames = frames.select(_KEPT) if earlier is None else pl.concat([earlier, frames.select(_KEPT)])
            self._frames[bus] = frames if is_plain and frames.height <= _LONGEST else None

    def problems(
        self, setup: Setup, diagnose: Callable[[pa.RecordBatch], list[Problem]]
    ) -> Iterator[Problem]:
        for bus, frames in self._frames.items():
            if frames is not None and frames.height and not setup.forced(bus):
                yield from _as_canopen(bus, frames, diagnose)


def _as_canopen(
    bus: str, frames: pl.DataFrame, diagnose: Callable[[pa.RecordBatch], list[Problem]]
) -> Iterator[Problem]:
    setup = Setup()
    setup.force(PROTOCOL)
    decoder = Decoder(setup)
    raw = [
        can_row(time, bus, can_id, data, remote=remote)
        for _, _, time, can_id, data, remote in frames.iter_rows()
    ]
    decoded = pa.concat_batches([decoder.feed(batch_of_rows(raw)), decoder.finish()])
    meant = to_polars(decoded.select(["frame", "protocol", "node", "info"])).drop_nulls("frame")
    if (meant["protocol"] != PROTOCOL).any():
        return
    meanings = [
        info + (f" of node {node}" if node else "")
        for node, info in meant.select("node", "info").unique(maintain_order=True).iter_rows()
    ]
    meanings = [meaning.replace(", mapping unknown", "") for meaning in meanings]
    numbers, station = frames["frame"].to_list(), Station(bus)
    tally = Tally.of(Spot(*frames.row(0)[:3]), Spot(*frames.row(-1)[:3]), frames.height)
    title = f"too little to prove CANopen; with --decode-as canopen it reads as {listed(meanings, 4)}"
    yield problem(MAYBE_CANOPEN, station, title, tally, station.filter(), frames=numbers[:4])
    for one in diagnose(decoded):
        if one.severity != "note" and (shown := [numbers[frame - 1] for frame in one.frames]):
            yield one._replace(
                severity="warning",
                protocol=None,
                node=None,
                where=station.name,
                title=f"if this is CANopen, node {one.node}: {one.title}"
                if one.node
                else f"if this is CANopen: {one.title}",
                first_frame=shown[0],
                frames=tuple(shown),
                spells=tuple(
                    spell._replace(frame=spell.frame and numbers[spell.frame - 1]) for spell in one.spells
                ),
                filter=frames_filter(shown),
                subject=f"{one.node} {one.subject}",
            )
