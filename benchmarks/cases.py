"""The files that are converted to Parquet, and what tshark is asked to do with the same frames."""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from benchmarks import logs, real, traffic
from benchmarks.processes import FIELDTAP, Command

# What fieldtap stores of each kind of frame, as far as tshark decodes it.
_CANOPEN_FIELDS = "can.id canopen.node_id canopen.function_code canopen.pdo.data.bytes"
_MODBUS_FIELDS = "modbus.func_code modbus.reference_num modbus.regval_uint16"
_AS_RTU = 'uat:user_dlts:"User 0 (DLT=147)","mbrtu","0","","0",""'
_TSHARK = {
    "canopen": (("-d", "can.subdissector,canopen"), _CANOPEN_FIELDS),
    "modbus-rtu": (("-o", _AS_RTU), f"mbrtu.unit_id {_MODBUS_FIELDS}"),
    "modbus-tcp": ((), f"mbtcp.unit_id {_MODBUS_FIELDS}"),
}


class Input(NamedTuple):
    name: str
    write: Callable[[int, Path], object]  # so many frames

    def made(self, folder: Path, frames: int) -> Path:
        """It is written only if no earlier run has left it."""
        path = folder / str(frames) / self.name
        if not path.exists():
            unfinished = path.parent / "unfinished" / self.name
            unfinished.parent.mkdir(parents=True, exist_ok=True)
            self.write(frames, unfinished)
            unfinished.rename(path)
        return path


class Case(NamedTuple):
    title: str
    protocol: str
    frames: int
    ours: Input
    theirs: Input | None = None
    devices: str | None = None

    def convert(self, folder: Path, output: Path) -> Command:
        devices = ("-d", self.devices) if self.devices else ()
        return (FIELDTAP, "convert", self.ours.made(folder, self.frames), output, "--force", *devices)

    def tshark(self, folder: Path) -> Command | None:
        fields = ("frame.time_epoch", *_TSHARK[self.protocol][1].split()) if self.theirs else ()
        return self._tshark(folder, "-T", "fields", *(word for field in fields for word in ("-e", field)))

    def tshark_expert(self, folder: Path) -> Command | None:
        """Its list of what is wrong in a capture."""
        return self._tshark(folder, "-q", "-z", "expert")

    def _tshark(self, folder: Path, *job: str) -> Command | None:
        if self.theirs is None:
            return None
        return ("tshark", "-n", "-r", self.theirs.made(folder, self.frames), *_TSHARK[self.protocol][0], *job)


def _can(name: str, make: Callable[[int], Iterable[pa.RecordBatch]]) -> Input:
    return Input(name, lambda frames, path: logs.write_can(make(frames), path))


def _raw(name: str, make: Callable[[int], list[bytes]]) -> Input:
    return Input(name, lambda frames, path: path.write_bytes(b"".join(make(frames))))


def _plant(name: str, write: Callable[[list[traffic.Pdu], Path], None]) -> Input:
    return Input(name, lambda frames, path: write(traffic.modbus_plant(frames), path))


def _canopen(title: str, name: str) -> Case:
    ours, theirs = _can(name, traffic.canopen), _can("canopen.pcapng", traffic.canopen)
    return Case(title, "canopen", 1_000_000, ours, theirs, traffic.CANOPEN_DEVICES)


def real_traces() -> dict[str, Case]:
    cases = {}
    for name, trace in real.timed_traces().items():
        stem, make = Path(name).stem, partial(real.looped, trace)
        cases[stem] = Case(name, "canopen", 500_000, _can(f"{stem}.log", make), _can(f"{stem}.pcapng", make))
    return cases


CAN_FORMATS = {
    "candump": _canopen("candump log", "canopen.log"),
    "asc": _canopen("Vector ASC", "canopen.asc"),
    "blf": _canopen("Vector BLF", "canopen.blf"),
    "trc": _canopen("PEAK TRC", "peak.trc"),
    "canview": _canopen("Copley CANview", "canview.txt"),
    "minimon": _canopen("IXXAT MiniMon", "minimon.csv"),
    "savvycan": _canopen("SavvyCAN CSV", "savvycan.csv"),
}

_POLLS = Input("polls.pcap", lambda frames, path: logs.write_cut_frames(traffic.modbus(frames), path))
_PLANT = _plant("plant.pcap", lambda pdus, path: logs.write_cut_frames((pdu.rtu for pdu in pdus), path))
_MASTER = _plant("master.log", partial(logs.write_hex_log, as_master=True))
_TAP = _plant("tap.log", partial(logs.write_hex_log, as_master=False))
_TCP = _plant("tcp.pcap", logs.write_modbus_tcp)
PROTOCOLS = {
    "rtu": Case(
        "Modbus RTU polls, raw bytes", "modbus-rtu", 500_000, _raw("polls.bin", traffic.modbus), _POLLS
    ),
    "rtu-master": Case("Modbus RTU plant, a master's log", "modbus-rtu", 300_000, _MASTER, _PLANT),
    "rtu-tap": Case("Modbus RTU plant, a tap's log", "modbus-rtu", 300_000, _TAP, _PLANT),
    "tcp": Case("Modbus TCP plant, pcap", "modbus-tcp", 300_000, _TCP, _TCP),
    "ican": Case(
        "iCAN, candump log", "ican", 500_000, _can("ican.log", traffic.ican), None, traffic.ICAN_DEVICES
    ),
    "adam": Case("ADAM, raw bytes", "adam", 500_000, _raw("adam.bin", traffic.adam)),
    "panasonic": Case("Panasonic, raw bytes", "panasonic", 500_000, _raw("panasonic.bin", traffic.panasonic)),
}

LARGE = CAN_FORMATS["candump"]._replace(frames=10_000_000, theirs=None)
