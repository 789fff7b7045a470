"""Prints the tables of docs/performance.md."""

import argparse
import compileall
import os
import platform
import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from benchmarks import cases, decoding, replay_timing, tui
from benchmarks.processes import noting_stolen_time

CONVERSIONS = {"real": cases.real_traces(), "formats": cases.CAN_FORMATS, "protocols": cases.PROTOCOLS}
CASES = {name: case for table in CONVERSIONS.values() for name, case in table.items()}


def sized(case: cases.Case) -> cases.Case:
    return case._replace(frames=options.frames or case.frames)


def convert(table: dict[str, cases.Case]) -> None:
    if not table:
        print("FIELDTAP_CORPUS names no folder of real captures.")
        return
    chosen = {name: sized(case) for name, case in table.items()}
    decoding.convert(chosen, options.inputs, scratch, options.repeats, options.tshark)


def diagnose() -> None:
    chosen = {name: sized(CASES[name]) for name in (*CONVERSIONS["real"], "candump", "tcp")}
    decoding.diagnose(chosen, options.inputs, scratch, options.repeats, options.tshark)


PARTS: dict[str, tuple[str, Callable[[], object]]] = {
    "real": ("Real CANopen traces", lambda: convert(CONVERSIONS["real"])),
    "formats": ("CAN log formats", lambda: convert(CONVERSIONS["formats"])),
    "protocols": ("Other protocols", lambda: convert(CONVERSIONS["protocols"])),
    "diagnosis": ("Diagnosis", diagnose),
    "files": ("Many files", lambda: decoding.many_files(options.files, options.inputs, scratch)),
    "start": ("Start-up", lambda: decoding.start(options.inputs, options.repeats)),
    "browse": (
        "A large recording",
        lambda: tui.browse(decoding.large_recording(sized(cases.LARGE), options.inputs, scratch)),
    ),
    "live": ("Live capture", lambda: tui.live(scratch, options.seconds, options.buses)),
    "replay": ("Replay", lambda: replay_timing.replay(scratch)),
}

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument(
    "names",
    nargs="*",
    metavar="NAME",
    help=f"parts ({', '.join(PARTS)}) or single cases ({', '.join(CASES)}); by default, every part",
)
parser.add_argument("--repeats", type=int, default=5, help="runs of each conversion and report")
parser.add_argument("--frames", type=int, help="in each input, instead of its usual size")
parser.add_argument("--files", type=int, nargs="+", default=[300, 3000], help="how many are joined")
parser.add_argument("--seconds", type=int, default=60, help="of each live run")
parser.add_argument("--buses", type=int, nargs="+", default=[2, 4, 8], help="in each live run")
parser.add_argument("--no-tshark", dest="tshark", action="store_false", help="convert without the peer")
parser.add_argument(
    "--inputs",
    type=Path,
    default=Path(__file__).parents[1] / "build" / "benchmark-inputs",
    help="the folder that keeps the inputs from one run to the next",
)
options = parser.parse_args()
if unknown := set(options.names) - {*PARTS, *CASES}:
    parser.error(f"there is no part or case {unknown.pop()}")
if options.tshark and not shutil.which("tshark"):
    sys.exit("tshark is the peer, and is not installed. On Debian: apt-get install tshark")

# An installed package has its bytecode; a checkout may not.
for package in ("analyzer", "captures", "dissectors"):
    compileall.compile_dir(Path(__file__).parents[1] / package, quiet=1)

print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
with tempfile.TemporaryDirectory() as folder:
    scratch = Path(folder)
    parts = [PARTS[name] for name in options.names or PARTS if name in PARTS]
    if single := {name: CASES[name] for name in options.names if name in CASES}:
        parts.insert(0, ("Single cases", lambda: convert(single)))
    for title, measure in parts:
        print(f"\n## {title}\n", flush=True)
        with noting_stolen_time():
            measure()
