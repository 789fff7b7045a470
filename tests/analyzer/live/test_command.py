import json

import pytest
from typer.testing import CliRunner

from analyzer.cli import app
from captures.errors import CaptureError
from tests.analyzer.live.running import frames
from tests.captures.live.rig import posix_only, slcan_line


@pytest.mark.parametrize(
    ("arguments", "status", "fix"),
    [
        ("-i virtual:x -w run.csv", 2, "fieldtap convert"),
        ("-i virtual:x --rotate 1h", 2, "-w"),
        ("-i virtual:x -w run.parquet --rotate 10", 2, "100MB"),
        ("-i virtual:x -w run.parquet --keep 3", 2, "--rotate"),
        ("-i virtual:x -w run.parquet --before 3", 2, "--trigger"),
        ("-i virtual:x --duration soon", 2, "10min"),
        ("-i virtual:x -w nowhere/run.parquet", 1, "no folder nowhere"),
        ("-w run.parquet", 2, "-i"),
        ("-i can0 -w run.parquet", 2, "socketcan:can0"),
        ("-i serial:missing -w run.parquet", 1, "no port missing"),
    ],
)
def test_a_mistake_gets_its_fix_and_leaves_no_file(arguments, status, fix, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(CaptureError, match=fix) as caught:
        CliRunner().invoke(app, ["capture", *arguments.split()], catch_exceptions=False)
    assert caught.value.exit_status == status
    assert list(tmp_path.iterdir()) == []


@posix_only
def test_a_site_file_gives_the_sources_and_the_filter_narrows_only_the_display(fieldtap, line, tmp_path):
    wire = line()
    (tmp_path / "site.toml").write_text(
        f'sources = ["press=slcan:{wire.port}@250k"]\ndecode_as = ["pres=can"]'
    )
    options = [
        "--config",
        "site.toml",
        "-w",
        "run.parquet",
        "-T",
        "json",
        "-Y",
        "can_id == 2",
        "--count",
        "6",
    ]
    capture = fieldtap("capture", *options).recording()
    wire.send(b"".join(slcan_line(number % 3, b"") for number in range(9)))
    assert capture.wait() == 0
    shown = [json.loads(text) for text in capture.out.splitlines()]
    assert [(row["frame"], row["bus"]) for row in shown] == [(3, "press"), (6, "press")]
    assert frames(tmp_path / "run.parquet").height == 6
    assert 'names the bus "pres", but the buses are: press' in capture.err


def test_the_duration_ends_it_and_a_silent_bus_gives_an_empty_recording(fieldtap, tmp_path):
    capture = fieldtap("capture", "-i", "virtual:x", "-w", "run.parquet", "--duration", "0.2", "-T", "csv")
    assert capture.wait() == 0
    assert capture.out.startswith("frame,time,")
    assert frames(tmp_path / "run.parquet").is_empty()
