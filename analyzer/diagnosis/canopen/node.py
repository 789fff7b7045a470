"""One CANopen node as the wire has shown it so far. The rules read it, and `network` writes it."""

from dataclasses import dataclass, field
from typing import NamedTuple

from analyzer.diagnosis.canopen.rules import Repeats
from analyzer.diagnosis.rows import Station
from analyzer.diagnosis.tally import Spot, Tally
from dissectors.devices.profile import Profile
from dissectors.devices.standard_objects import SPACE, standard_entry
from dissectors.protocols.canopen.tables import OPERATIONAL, little

NMT_START = 1
DISABLED, NO_RTR, IDENTIFIER = 1 << 31, 1 << 30, (1 << 30) - 1  # bits of a COB-ID
RPDOS, TPDOS, MAPPING = (
    0x1400,
    0x1800,
    0x200,
)  # where the PDOs' objects begin, and how far on their mappings are


class Value(NamedTuple):
    """What an object was seen to hold."""

    number: int
    size: int | None  # in bytes, if the frame said
    spot: Spot
    is_written: bool


def expedited(data: bytes, spot: Spot, is_written: bool) -> Value | None:
    if not data[0] & 2:
        return None
    size = 4 - (data[0] >> 2 & 3) if data[0] & 1 else None
    return Value(little(data[4 : 4 + (size or 4)]), size, spot, is_written)


@dataclass(frozen=True)
class Pdo:
    """One PDO's objects, as far as they were seen."""

    name: str
    index: int  # of its communication parameters
    cob_id: Value | None
    transmission: Value | None
    timer: Value | None
    length: Value | None  # the number of mapped objects
    entries: tuple[Value, ...]  # from the first on, up to one that was not seen

    @property
    def is_disabled(self) -> bool:
        return bool(self.cob_id and self.cob_id.number & DISABLED)

    @property
    def bits(self) -> int | None:
        if self.length is None or self.length.number > len(self.entries):
            return None
        return sum(entry.number & 0x7F for entry in self.entries[: self.length.number])


@dataclass
class Bus:
    now: Spot = field(default=Spot(-1, None, None))
    syncs: Repeats | None = None
    identifiers: dict[int, int] = field(default_factory=dict)  # the last row of each PDO's
    starts: dict[int | None, Spot] = field(default_factory=dict)  # the last NMT start of each node, or of all
    nodes: dict[int, "Node"] = field(default_factory=dict)
    is_cut_off: bool = False  # its file has ended, and no other has gone on with it yet


@dataclass
class Node:
    station: Station
    bus: Bus
    profile: Profile | None = None
    heard: Spot | None = None  # its last frame
    booted: Spot | None = None
    guarded: Repeats | None = None  # the master's guard requests
    beats: Repeats | None = None  # its last row of heartbeats with no boot-up between them

    state: int | None = None  # as it last reported
    commanded: int | None = None  # the last NMT command, since that state began
    starts: Repeats | None = None  # the NMT starts since then
    # What has come since the last change of state or NMT command, and not counting further starts:
    reports: Repeats | None = None  # of its state
    pdos: dict[tuple[str, int], Repeats] = field(
        default_factory=dict
    )  # by "tpdo", "rpdo" or "remote", and number
    lengths: dict[int, int] = field(default_factory=dict)  # of its RPDOs

    objects: dict[int, Value] = field(default_factory=dict)  # the communication objects, since it booted
    identity: dict[int, Value] = field(default_factory=dict)
    sizes: dict[int, Value] = field(default_factory=dict)  # any object's, from a read
    has_sent_a_pdo: bool = False  # since it booted
    reads: dict[int, Repeats] = field(default_factory=dict)  # of objects from 2000 on, since it booted
    writing: dict[int, Value] = field(default_factory=dict)  # not answered yet
    last_write: Spot | None = None
    unsaved: Repeats | None = None  # the writes to PDO objects since the last save
    forgotten: Repeats | None = None  # those that a restart then undid, until there is another

    flips: int = 0  # changes of state in a row, each after a single heartbeat
    twins: Tally = field(default_factory=Tally)
    drops: Tally = field(default_factory=Tally)
    is_held: bool = False  # out of the operational state, by an NMT command
    has_dropped: bool = False  # and has not left that state since

    @property
    def number(self) -> int:
        return self.station.node or 0

    @property
    def is_started(self) -> bool:
        """With no heartbeat to say otherwise, a start is taken to have worked."""
        if self.commanded and not self.starts:
            return False
        return self.state == OPERATIONAL or (self.starts is not None and self.reports is None)

    def value(self, index: int, sub: int = 0) -> Value | None:
        return self.objects.get(index << 8 | sub)

    def pdo(self, index: int) -> Pdo:
        entries: list[Value] = []
        while entry := self.value(index + MAPPING, len(entries) + 1):
            entries.append(entry)
        name = f"{'RPDO' if index < TPDOS else 'TPDO'}{index % MAPPING + 1}"
        cob_id, transmission, timer = (self.value(index, sub) for sub in (1, 2, 5))
        return Pdo(name, index, cob_id, transmission, timer, self.value(index + MAPPING), tuple(entries))

    def pdos_set_up(self, first: int, *, or_read: bool = False) -> list[Pdo]:
        """The RPDOS or TPDOS that the master has written to."""
        indexes = {at >> 8 & ~MAPPING for at, value in self.objects.items() if value.is_written or or_read}
        return [self.pdo(index) for index in sorted(indexes) if first <= index < first + MAPPING]

    def sent(self, kind: str) -> Repeats | None:
        """All its "tpdo" or "rpdo" frames together."""
        found = [seen for (sort, _), seen in self.pdos.items() if sort == kind]
        if not found:
            return None
        return Repeats(min(s.first for s in found), max(s.last for s in found), sum(s.count for s in found))

    def may_have_default_mapping(self, kind: str) -> bool:
        """Whether it is a drive, and nothing was seen of the mapping of its first "tpdo" or "rpdo"."""
        device_type, mapping = self.identity.get(0x1000 << 8), (TPDOS if kind == "tpdo" else RPDOS) + MAPPING
        is_drive = device_type is not None and device_type.number & 0xFFFF == 402
        return is_drive and not any(address >> 8 == mapping for address in self.objects)

    def stated_size(self, address: int) -> int | None:
        """By its profile, or else the standard."""
        entry = self.profile and self.profile.entry(SPACE, address)
        if not entry:
            device_type = self.identity.get(0x1000 << 8)
            standard, guess = standard_entry(
                address >> 8, address & 0xFF, device_type.number & 0xFFFF if device_type else 0
            )
            entry = None if guess else standard
        return (entry.bits + 7) // 8 or None if entry else None


def address_text(address: int) -> str:
    return f"{address >> 8:04X}.{address & 0xFF:02X}"
