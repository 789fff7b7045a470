"""A recording is diagnosed through its dictionaries, and must give what its plain rows give."""

from pathlib import Path

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from analyzer.browse.store import FrameStore
from analyzer.diagnosis import COLUMNS, Diagnosis
from analyzer.diagnosis import diagnosis as module
from analyzer.frame_table import plain_schema
from captures.errors import CaptureError
from captures.raw import can_row
from captures.samples import oven_recording
from dissectors import frame_schema
from tests.analyzer.diagnosis.traffic import decoded, diagnosed

OVEN = pl.read_parquet(oven_recording())
RELEASED = sorted((Path(__file__).parents[2] / "released").rglob("*.parquet"))


def from_store(path, piece_rows=4096):
    diagnosis, kinds = Diagnosis(zoneless=True), set()
    for piece in FrameStore(plain_schema(frame_schema()), [path]).pieces(0, piece_rows):
        for frames in piece.coded(COLUMNS):
            diagnosis.feed(frames)
            kinds.add(type(frames))
    return diagnosis, kinds


def told(diagnosis):
    return diagnosis.problems(), diagnosis.timeline(), diagnosis.signals(), diagnosis.frames


def saved_by_arrow(frames, path, **options):
    pq.write_table(frames.to_arrow(), path, row_group_size=700, **options)


@pytest.mark.parametrize(
    ("save", "kind"),
    [
        (saved_by_arrow, pa.RecordBatch),
        (lambda frames, path: saved_by_arrow(frames, path, use_dictionary=False), pa.RecordBatch),
        (lambda frames, path: frames.write_parquet(path, row_group_size=700), pa.RecordBatch),
        (lambda frames, path: saved_by_arrow(frames.cast({"node": pl.Float64}), path), pl.DataFrame),
    ],
    ids=["arrow", "no dictionaries", "polars", "other types"],
)
def test_a_recording_gives_what_its_rows_give(tmp_path, monkeypatch, save, kind):
    expected = told(diagnosed(OVEN))
    monkeypatch.setattr(module, "_ROWS_AT_ONCE", 2500)
    monkeypatch.setattr("analyzer.diagnosis.chunks._SMALL", 500)
    save(OVEN, path := tmp_path / "oven.parquet")
    diagnosis, kinds = from_store(path)
    assert (told(diagnosis), kinds) == (expected, {kind})


def test_a_row_group_that_is_larger_than_a_piece_is_read_in_parts():
    diagnosis, kinds = from_store(oven_recording(), 1000)
    assert (told(diagnosis), kinds) == (told(diagnosed(OVEN)), {pl.DataFrame})


@pytest.mark.parametrize("path", RELEASED, ids=lambda path: path.name)
def test_a_released_recording_is_diagnosed_whole(path):
    assert from_store(path, 10**6)[0].frames == pl.read_parquet(path)["frame"].count() > 0


def test_a_damaged_page_is_named(tmp_path):
    saved_by_arrow(OVEN, path := tmp_path / "oven.parquet", write_page_checksum=True, compression="none")
    footer, data = pq.read_metadata(path), bytearray(path.read_bytes())
    column = footer.row_group(1).column(OVEN.columns.index("time"))
    data[column.dictionary_page_offset + column.total_compressed_size // 2] ^= 1
    path.write_bytes(data)
    with pytest.raises(CaptureError, match='"time" fails its checksum in rows 701 to 1,400'):
        from_store(path)


def test_a_node_of_0_is_not_taken_for_none():
    frames = decoded([can_row(10**18 + n, "can0", 0x123, b"\x01") for n in range(6)])
    frames = frames.with_columns(node=pl.Series([0, None, 0, None, None, 0], dtype=pl.Int32))
    assert [(node.node, node.frames) for node in diagnosed(frames).nodes()] == [(0, 3)]


def test_a_range_leaves_out_what_is_no_number():
    def signal(name, value):
        return {"name": name, "value": value, "unit": None, "text": None}

    values = [2.0, float("nan"), None, -1.0]
    signals = [[signal("some", value), signal("none", None)] for value in values]
    frames = decoded([can_row(10**18 + n, "can0", 0x123, b"\x01") for n in range(4)])
    frames = frames.with_columns(signals=pl.Series(signals, dtype=frames.schema["signals"]))
    found = [
        (one.name, one.value, one.minimum, one.maximum, one.count) for one in diagnosed(frames).signals()
    ]
    assert found == [("some", -1, -1, 2, 4), ("none", None, None, None, 4)]
