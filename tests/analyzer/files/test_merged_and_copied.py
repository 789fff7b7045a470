"""Logs that are opened together, and recordings that another tool has saved again."""

import polars as pl
import pytest

import analyzer
from captures.samples import oven_recording


def write_log(path, bus, frames):
    path.write_text("".join(f"({1700000000 + time:.6f}) {bus} {frame}\n" for time, frame in sorted(frames)))
    return path


def faults(capture):
    return capture.problems.filter(pl.col("severity") != "note").select("code", "node", "active").rows()


def test_a_log_that_ends_before_another_has_the_faults_that_it_has_alone(tmp_path):
    # Node 1 runs, and node 2 stays pre-operational though it is started.
    frames = [(n / 10, frame) for n in range(200) for frame in ("701#05", "702#7F", "181#0102")]
    short = write_log(tmp_path / "short.log", "can0", [*frames, (5.05, "000#0102"), (6.05, "000#0102")])
    long = write_log(tmp_path / "long.log", "can1", [(n, "703#05") for n in range(60)])
    assert (
        faults(analyzer.open([short, long])) == faults(analyzer.open(short)) == [("start-ignored", 2, True)]
    )


def test_a_copy_without_metadata_names_the_profiles_that_it_has_lost(tmp_path):
    pl.read_parquet(oven_recording()).write_parquet(copy := tmp_path / "copy.parquet")
    with pytest.warns(
        UserWarning, match="dropped fieldtap's metadata.* give its profiles again: c-3402, ican-6605"
    ):
        analyzer.open(copy)
