"""Files to Parquet, beside tshark."""

from pathlib import Path

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks import logs, traffic
from benchmarks.cases import CAN_FORMATS, Case, Input
from benchmarks.processes import FIELDTAP, Command, Cost, in_turns, run
from benchmarks.tables import heading, row

_FRAMES_A_FILE = 100
_COLUMNS = ("Input", "Frames", "Signals", "Time", "CPU", "Memory", "Bytes a frame")


def convert(cases: dict[str, Case], inputs: Path, scratch: Path, repeats: int, with_tshark: bool) -> None:
    outputs = {case: scratch / f"{name}.parquet" for name, case in cases.items()}
    ours = {case: case.convert(inputs, output) for case, output in outputs.items()}
    theirs = {case: command for case in ours if with_tshark and (command := case.tshark(inputs))}
    costs = in_turns([*ours.values(), *theirs.values()], repeats)
    heading(*_COLUMNS, *(("tshark", "Its CPU", "Speed against tshark") if theirs else ()))
    for case, output in outputs.items():
        cost = costs[ours[case]]
        cells = _cells(case, output, cost)
        if case in theirs:
            peer = costs[theirs[case]]
            cells += [
                _seconds(peer.seconds),
                _seconds(peer.cpu_seconds),
                f"{peer.seconds / cost.seconds:.1f}x",
            ]
        elif theirs:
            cells += ["", "", ""]
        row(*cells)


def _cells(case: Case, recording: Path, cost: Cost) -> list[str]:
    """The counts come from the output, so a run that decoded less cannot look fast."""
    stored = pl.scan_parquet(recording).filter(pl.col("frame").is_not_null())
    counts = pl.len(), (pl.col("protocol") == case.protocol).sum(), pl.col("signals").list.len().sum()
    frames, decoded, signals = stored.select(counts).collect(engine="streaming").row(0)
    assert frames == case.frames, f"{case.title}: {frames} of {case.frames} frames were stored"
    assert decoded > frames / 2, f"{case.title}: only {decoded} of {frames} frames are {case.protocol}"
    used = [_seconds(cost.seconds), _seconds(cost.cpu_seconds), f"{cost.mebibytes:.0f} MiB"]
    return [case.title, f"{frames:,}", f"{signals:,}", *used, f"{recording.stat().st_size / frames:.1f}"]


def _seconds(seconds: float) -> str:
    return f"{seconds:.2f} s"


def diagnose(cases: dict[str, Case], inputs: Path, scratch: Path, repeats: int, with_tshark: bool) -> None:
    ours: dict[Case, Command] = {}
    for name, case in cases.items():
        run(*case.convert(inputs, recording := scratch / f"{name}.parquet"))
        ours[case] = (FIELDTAP, "report", recording)
    theirs = {case: command for case in ours if with_tshark and (command := case.tshark_expert(inputs))}
    costs = in_turns([*ours.values(), *theirs.values()], repeats)
    heading(
        "Recording", "Frames", "`fieldtap report`", "CPU", "Memory", *["`tshark -z expert`"] * bool(theirs)
    )
    for case, command in ours.items():
        cost = costs[command]
        used = _seconds(cost.seconds), _seconds(cost.cpu_seconds), f"{cost.mebibytes:.0f} MiB"
        peer = [_seconds(costs[theirs[case]].seconds)] if case in theirs else []
        row(case.title, f"{case.frames:,}", *used, *peer)


def large_recording(case: Case, inputs: Path, scratch: Path) -> Path:
    output = scratch / "large.parquet"
    convert({output.stem: case}, inputs, scratch, repeats=1, with_tshark=False)
    print()
    return output


def _write_logs(frames: int, folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    whole = pa.concat_batches(list(traffic.canopen(frames)))
    for start in range(0, frames, _FRAMES_A_FILE):
        logs.write_can([whole[start : start + _FRAMES_A_FILE]], folder / f"{start:09}.log")


def _write_recordings(frames: int, folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    whole = folder.with_suffix(".parquet")
    run(*CAN_FORMATS["candump"]._replace(frames=frames).convert(folder.parent, whole))
    with pq.ParquetFile(whole) as file:
        table, metadata = file.read(), file.metadata.metadata
    metadata.pop(b"ARROW:schema", None)
    for start in range(0, frames, _FRAMES_A_FILE):
        part = table[start : start + _FRAMES_A_FILE].replace_schema_metadata(metadata)
        pq.write_table(part, folder / f"{start:09}.parquet")


def many_files(counts: list[int], inputs: Path, scratch: Path) -> None:
    heading(f"Files of {_FRAMES_A_FILE} frames, joined into one recording", "Time", "CPU", "Memory")
    output = scratch / "joined.parquet"
    for kind in (Input("logs", _write_logs), Input("recordings", _write_recordings)):
        for count in counts:
            frames = count * _FRAMES_A_FILE
            cost = run(FIELDTAP, "convert", kind.made(inputs, frames), output, "--force")
            assert pl.read_parquet(output, columns=["frame"])["frame"].count() == frames
            used = _seconds(cost.seconds), _seconds(cost.cpu_seconds), f"{cost.mebibytes:.0f} MiB"
            row(f"{count:,} {kind.name}", *used)


def start(inputs: Path, repeats: int) -> None:
    case = CAN_FORMATS["candump"]
    assert case.theirs
    log, pcap = case.ours.made(inputs, 1000), case.theirs.made(inputs, 1000)
    read = (FIELDTAP, "read", log, "-d", traffic.CANOPEN_DEVICES)
    commands: dict[str, Command] = {
        "`fieldtap --help`": (FIELDTAP, "--help"),
        "`fieldtap read`, 1,000 frames": read,
        "The same with a filter": (*read, "-Y", "node == 3"),
        "`tshark -r`, the same frames": ("tshark", "-n", "-r", pcap, "-d", "can.subdissector,canopen"),
    }
    costs = in_turns(commands.values(), 2 * repeats + 1)
    heading("Command", "Time", "CPU")
    for name, command in commands.items():
        row(name, _seconds(costs[command].seconds), _seconds(costs[command].cpu_seconds))
