"""python -m benchmarks [PART...]: makes seeded, simulated traffic and prints the tables of docs/performance.md."""

import argparse
import os
import platform
import shutil
import sys
import tempfile
from pathlib import Path

from benchmarks import decoding

PARTS = {"decode": decoding.decode, "start": decoding.start}

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument(
    "parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; all of them by default"
)
parser.add_argument("--repeats", type=int, default=3)
options = parser.parse_args()
if unknown := set(options.parts) - set(PARTS):
    parser.error(f"there is no part {unknown.pop()}")
if not shutil.which("tshark"):
    sys.exit("tshark is the peer, and is not installed. On Debian: apt-get install tshark")

print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
with tempfile.TemporaryDirectory() as folder:
    for name in options.parts or PARTS:
        print(f"\n{name}\n", flush=True)
        PARTS[name](Path(folder), options.repeats)
