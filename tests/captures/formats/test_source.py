"""gzip, pipes and merging."""

import gzip
import os
import random
import sys

import pytest

from captures.errors import CaptureError, SettingError
from captures.formats import read_files
from captures.formats.text import candump
from tests.captures.formats.reading import read_paths, rows_of
from tests.captures.formats.text.samples import REQUEST, SAMPLES


def frames(*paths):
    return [row for row in read_paths(*paths).rows if not row.incident]


def log(bus, seconds):
    return "".join(f"({1700000000 + second}.000000) {bus} 181#{n:08X}\n" for n, second in enumerate(seconds))


@pytest.fixture
def write(tmp_path):
    def write(name, content):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


@pytest.fixture
def pipe(monkeypatch):
    reading, writing = os.pipe()
    with open(reading) as stdin, open(writing, "wb", buffering=0) as sender:
        monkeypatch.setattr(sys, "stdin", stdin)
        yield sender


def test_gzip_of_several_members(write):
    packed = gzip.compress(log("a", [1]).encode()) + gzip.compress(log("b", [2]).encode()) + bytes(9)
    assert [row.bus for row in read_paths(write("a", packed)).rows] == ["a", "b"]


def test_gzip_that_is_cut_off_gives_what_it_has(write):
    packed = gzip.compress(log("a", range(5000)).encode())
    result = read_paths(write("a.gz", packed[: len(packed) // 2]))
    assert [int.from_bytes(row.data) for row in result.rows] == list(range(len(result.rows)))
    assert len(result.rows) > 2000
    assert "gzip data is cut off" in result.warnings[0]


def test_damaged_gzip_is_an_error(write):
    packed = bytearray(gzip.compress(log("a", range(50)).encode()))
    packed[-6] ^= 1
    with pytest.raises(CaptureError, match=r"a\.gz: .*damaged"):
        read_paths(write("a.gz", packed))


def test_gzip_past_the_ratio_is_refused(write):
    with pytest.raises(CaptureError, match="250 times its size"):
        read_paths(write("a.bin.gz", gzip.compress(bytes(20 << 20))), format="raw")


@pytest.mark.parametrize(("name", "cause"), [("missing", "no such file"), (".", "this is a folder")])
def test_errors_come_at_once(tmp_path, name, cause):
    with pytest.raises(CaptureError, match=cause):
        read_files([tmp_path / name])


@pytest.mark.skipif(sys.platform == "win32", reason="no pseudo-terminals")
def test_a_port_is_not_opened_as_a_file():
    master, port = os.openpty()
    with open(master), open(port), pytest.raises(CaptureError, match="fieldtap capture"):
        read_files([os.ttyname(port)])


def test_standard_input_can_be_named_once():
    with pytest.raises(SettingError):
        read_files(["-", "-"])


def test_a_pipe_yields_each_line_as_it_comes_and_ticks_while_quiet(pipe):
    pipe.write(log("a", [1]).encode() + b"(17000")
    source = read_files(["-"])
    batches = iter(source)
    assert next(batches).num_rows == 1
    assert next(batches).num_rows == 0
    pipe.write(b"00002.000000) b 080#\n")
    assert next(batch for batch in batches if batch.num_rows)["bus"].to_pylist() == ["b"]
    pipe.close()
    assert rows_of(batches) == []
    assert (source.is_live, source.progress(), source.warnings()) == (True, None, [])


@pytest.mark.parametrize(
    "content", [*SAMPLES.values(), REQUEST, gzip.compress(REQUEST)], ids=range(len(SAMPLES) + 2)
)
def test_a_pipe_reads_like_a_file(pipe, write, content):
    path = write("file", content)
    pipe.write(path.read_bytes())
    pipe.close()
    assert read_paths("-") == read_paths(path)


@pytest.mark.parametrize("block_bytes", [150, 1 << 20])
def test_merging_sorts_by_time_and_keeps_each_files_order(write, monkeypatch, block_bytes):
    monkeypatch.setattr(candump._Reader, "block_bytes", block_bytes)
    rng = random.Random(3)
    starts = {"a": 0, "b": 1, "c": 20, "d": 100}
    seconds = {
        bus: [start, *sorted(rng.choices(range(start, start + 30), k=60))] for bus, start in starts.items()
    }
    paths = [write(bus, log(bus, seconds[bus])) for bus in "dbca"]
    merged = [(row.time // 10**9 - 1700000000, row.bus, int.from_bytes(row.data)) for row in frames(*paths)]
    assert merged == sorted((second, bus, n) for bus in starts for n, second in enumerate(seconds[bus]))


def test_a_clock_that_steps_back_does_not_reorder_its_file(write):
    rows = frames(write("a", log("a", [1, 5, 2, 6])), write("b", log("b", [3, 7])))
    assert [row.time // 10**9 % 10 for row in rows] == [1, 3, 5, 2, 6, 7]


@pytest.mark.parametrize(
    ("logs", "gaps"),
    [
        ([("a", [1, 2]), ("b", [0, 9])], [("a", 2)]),
        ([("a", [1, 2]), ("b", [8, 9])], [("a", 2)]),
        ([("a", [1, 2]), ("b", [0, 9]), ("a", [3, 4])], [("a", 4)]),  # its next file runs on
        ([("a", [1, 2]), ("b", [0, 9]), ("a", [6, 12])], [("a", 2), ("b", 9)]),
        ([("a", [1, 2]), ("a", [0, 9])], []),
        ([("a", [1, 2]), ("a", [8, 9])], [("a", 2)]),
    ],
)
def test_a_gap_begins_where_nobody_was_listening_to_a_bus_any_more(write, logs, gaps):
    rows = read_paths(*(write(f"log{n}", log(*one)) for n, one in enumerate(logs))).rows
    assert [(row.bus, row.time // 10**9 % 100) for row in rows if row.incident == "gap"] == gaps


def test_files_that_share_a_bus_name_at_the_same_time_are_told(write):
    first = write("a", log("can0", [1, 5]))
    assert read_paths(first, write("b", log("can0", [5, 6]))).warnings == []
    assert "read as one bus" in read_paths(first, write("b", log("can0", [4, 6]))).warnings[0]


def test_a_pipe_merges_with_a_file(pipe, write):
    pipe.write(log("a", [1, 3]).encode())
    pipe.close()
    assert [row.bus for row in frames("-", write("b", log("b", [2])))] == ["a", "b", "a"]


def test_files_without_times_come_last_and_different_clocks_are_told(write):
    result = read_paths(write("a.bin", REQUEST), write("b", log("b", [1])), write("c", SAMPLES["trc"]))
    assert [row.bus for row in result.rows if not row.incident] == ["can1", "can1", "can2", "b", "serial0"]
    [warning] = result.warnings
    assert all(words in warning for words in ("no times", "UTC times", "local times"))


def test_sources_tell_which_files_have_no_zone(write):
    paths = [write("a", log("a", [1])), write("b", SAMPLES["trc"])]
    source = read_files(paths)
    next(iter(source))
    assert source.sources == [
        {"file": str(paths[0]), "format": "candump"},
        {"file": str(paths[1]), "format": "trc", "zoneless": True},
    ]


def test_progress_rises_to_one_and_skips_are_counted_once(write, monkeypatch):
    monkeypatch.setattr(candump._Reader, "block_bytes", 500)
    monkeypatch.setattr("captures.formats.source._MOST_GATHERED", 1)
    source = read_files(
        [write("a", log("a", [0]) + "(1.0) a 18\n" + log("a", range(50))), write("b", log("b", [99]))]
    )
    seen = [source.progress() for _ in source]
    assert seen == sorted(seen)
    assert seen[0] < 0.5
    assert source.progress() == 1
    assert source.warnings()[0].endswith("skipped 1 line")


def test_many_small_files_come_in_few_batches_with_one_open_at_a_time(tmp_path):
    for number in range(250):
        (tmp_path / f"{number:03}.log").write_text(f"(1700000000.{number:06}) can0 181#{number:02X}\n")
    source, progress, data = read_files(sorted(tmp_path.iterdir())), [], b""
    for batch in source:
        progress.append(source.progress())
        data += b"".join(batch["data"].to_pylist())
        assert len(source._tally.open) <= 1
    assert data == bytes(range(250))
    assert progress == [0.4, 0.8, 1.0]
