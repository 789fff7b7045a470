import random
import re
from pathlib import Path

import polars as pl
import pytest

import analyzer
from analyzer.demo import timetable
from analyzer.diagnosis import DIAGNOSES, Diagnosis
from analyzer.filter.compiler import compile_filter
from captures.raw import RawRow, can_row
from captures.samples import oven_recording
from dissectors import FINDINGS
from tests.analyzer.diagnosis.traffic import decoded, diagnosed, poll

OVEN = pl.read_parquet(oven_recording())


def test_each_fault_of_the_simulated_plant_is_found_when_it_begins():
    diagnosis = diagnosed(OVEN)
    began = {}
    for one in reversed(diagnosis.problems()):
        if one.severity != "note":
            began[one.where, one.code] = (one.first - diagnosis.start) / 1e9
    planned = {
        ("modbus 9", "refused"): timetable.METER_REFUSES_AT,
        ("modbus 9", "no-response"): timetable.METER_DIES_AT,
        ("control", "junk"): timetable.LINE_NOISE[0].start,
        ("control", "bad-checksum"): timetable.LINE_NOISE[0].start,
        ("ican 21", "sensor-open"): timetable.THERMOCOUPLE_OPEN[0].start,
        ("canopen 2", "heartbeat-lost"): timetable.OUTPUTS_UNPLUGGED.start,
        ("canopen 5", "emergency"): timetable.DRIVE_DOWN.start,
        ("canopen 5", "heartbeat-lost"): timetable.DRIVE_DOWN.start,
        ("canopen 5", "reboot"): timetable.DRIVE_DOWN.end,
        ("modbus 2", "alarm"): timetable.SECOND_RECIPE.start,
        ("canopen 5", "refused"): timetable.OPERATOR_TYPO.start,
        ("ican 21", "connection-lost"): timetable.PROFILER_STALLED.start,
        ("ican 21", "refused"): timetable.PROFILER_STALLED.end,
        ("panasonic 1", "slow-response"): timetable.PLC_BUSY.start,
    }
    assert began == pytest.approx(planned, abs=2)
    assert diagnosis.problems()[0].where == "modbus 9"


def test_each_filter_selects_the_frames_that_were_counted():
    for one in diagnosed(OVEN).problems():
        if one.code != "alarm":  # a frame may raise several
            assert OVEN.filter(compile_filter(one.filter)).height == one.count, one


def test_an_open_sensor_holds_until_it_reads_again():
    def sensor(seconds):
        diagnosis = diagnosed(
            OVEN.filter(pl.col("time") < pl.col("time").min() + pl.duration(seconds=seconds))
        )
        (signal,) = [one for one in diagnosis.signals() if (one.protocol, one.name) == ("ican", "ai3")]
        (problem,) = [one for one in diagnosis.problems() if one.code == "sensor-open"]
        return problem.active, signal.value is None, signal.unit, signal.minimum > 0

    assert sensor(30) == (True, True, "°C", True)
    assert sensor(60) == (False, False, "°C", True)


def test_the_result_does_not_depend_on_batches():
    whole, cut = diagnosed(OVEN), diagnosed(OVEN, 397)
    assert (cut.problems(), cut.signals()) == (whole.problems(), whole.signals())
    for one, other in zip(cut.nodes() + cut.buses(), whole.nodes() + whole.buses(), strict=True):
        assert list(one) == [pytest.approx(part) if isinstance(part, float) else part for part in other]


def test_the_table_of_loads_stays_small_however_long_the_capture():
    diagnosis = diagnosed(
        decoded([can_row(10**18 + n * 10**9, "can0", 0x123, b"") for n in range(5000)]), 900
    )
    timeline = diagnosis.loads()
    assert timeline.height <= 1000
    assert (timeline["frames"].sum(), timeline["rate"].median()) == (5000, 1)


def test_nothing_at_all():
    diagnosis = Diagnosis()
    diagnosis.feed(OVEN.clear())
    assert diagnosis.problems() == diagnosis.nodes() == diagnosis.buses() == diagnosis.signals() == []
    assert diagnosis.loads().is_empty()


@pytest.mark.parametrize("seed", range(4))
def test_any_traffic_with_any_times(seed):
    chance, rows, time = random.Random(seed), [], 10**18
    for _ in range(400):
        time += chance.choice([0, 10**6, 10**7, 10**10, -(10**9)])
        when = chance.choice([time, time, time, None]) if seed % 2 else time
        can_id = chance.choice([0, 0x80, 0x81, 0x181, 0x581, 0x601, 0x701])
        data = chance.choice([b"", b"\x05", b"\x7f", b"\x01\x01", chance.randbytes(8)])
        rows.append(can_row(when, "can0", can_id, data, bitrate=chance.choice([None, 0, 1000])))
        rows.append(RawRow(when, "line", "serial", chance.choice([*poll(1), *poll(2), chance.randbytes(5)])))
    frames = decoded(rows, ["canopen:1=c-3402"])
    diagnosis = diagnosed(frames, 150)
    assert sum(bus.frames for bus in diagnosis.buses()) == frames["frame"].count()
    assert diagnosis.nodes()
    for one in (*diagnosis.problems(), *diagnosis.signals()):
        compile_filter(one.filter)


# What real traces give beyond their frames' own findings. Each was checked against the frames.
REAL = {
    "canopen/copley_absolute_move.txt": {("drive-fault", 1)},  # its TPDO1 is sent only while the axis moves
    "canopen/ixxat_minimon.trc": {
        ("state-dropped", 9)
    },  # its PDOs end with the NMT starts that triggered them
    "canopen/pcan_v11_machine_a.trc": {("state-dropped", 15), ("start-ignored", 15), ("start-ignored", 90)},
    "canopen/pcan_v21_router_cut.trc": {("polled-by-sdo", 112), ("polled-by-sdo", 115)},
    "canopen/zombieverter_savvycan.csv": set(),
    "can-formats/canedge.MF4": set(),
    "can-formats/savvycan_busmaster.log": set(),
    "modbus/hayward_heatpump_raw.bin": set(),
    "modbus/plc4x_datatypes.pcapng": set(),
    "modbus/sscom_two_slaves.txt": set(),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("name", "expected"), REAL.items())
def test_real_traces(corpus, name, expected):
    problems = analyzer.open(corpus / name).problems
    assert (
        set(problems.filter(~pl.col("code").is_in(list(FINDINGS))).select("code", "node").rows()) == expected
    )
    assert "duplicate-node" not in problems["code"]


def test_the_manual_has_every_code_as_the_catalogues_do():
    page = (Path(__file__).parents[3] / "docs" / "findings.md").read_text(encoding="utf-8")
    listed = re.findall(r"^\| `([\w-]+)` \| (note|warning|error) \| (.*) \|$", page, re.MULTILINE)
    kinds = (*sorted(FINDINGS.items()), *sorted(DIAGNOSES.items()))
    assert listed == [(code, kind.severity, kind.meaning) for code, kind in kinds]
