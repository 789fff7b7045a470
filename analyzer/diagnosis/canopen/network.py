"""Plays CANopen runs into the models of nodes and drives, asking the rules before each change."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator

from analyzer.diagnosis.batch import Batch
from analyzer.diagnosis.canopen import emergencies
from analyzer.diagnosis.canopen.aborts import Refusal, explain_abort, swapped_index
from analyzer.diagnosis.canopen.drive import FAULTS, Drive
from analyzer.diagnosis.canopen.enable_rules import ENABLE_RULES
from analyzer.diagnosis.canopen.identity import IDENTITY, IDENTITY_RULES
from analyzer.diagnosis.canopen.motion_rules import MOTION_RULES, mode_text
from analyzer.diagnosis.canopen.node import NMT_START, RPDOS, Bus, Node, expedited
from analyzer.diagnosis.canopen.pdo_rules import PDO_RULES
from analyzer.diagnosis.canopen.rules import Cases, Repeats
from analyzer.diagnosis.canopen.runs import Run, runs_of
from analyzer.diagnosis.canopen.start_rules import START_RULES
from analyzer.diagnosis.results import Problem
from analyzer.diagnosis.rows import Station
from analyzer.diagnosis.tally import Tally
from analyzer.diagnosis.timeline import Timeline
from analyzer.diagnosis.wording import Explanation, declare, problem, times
from analyzer.text.moments import Clock
from dissectors import Setup
from dissectors.protocols.canopen.tables import BOOT_UP, NMT_COMMANDS, OPERATIONAL, PROTOCOL, STATES, little

STATE_DROPPED = declare(
    "state-dropped",
    "warning",
    "A CANopen node left the operational state with no NMT command, so its PDOs have stopped.",
    "Nodes do this on a communication error, such as a missed heartbeat. Look for an emergency just before.",
)
_FLIPS_OF_TWINS = 6  # no one node changes state unasked with each of this many heartbeats
_SENT_BY_THE_NODE = ("boot-up", "state", "tpdo", "emcy", "written", "read", "abort")
_AXIS = re.compile(r"(?:axis(\d)_)?(.*)")
_MOST_OBJECTS = 4096  # of one node, outside the communication area
_SAVE = 0x1010

# By station, finding code, and words in the finding's message.
Explanations = dict[tuple[Station, str], dict[str, Explanation]]


class Network:
    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self._buses: defaultdict[str, Bus] = defaultdict(Bus)
        self._cases: dict[Station, Cases[Node]] = {}
        self._drives: defaultdict[Station, dict[int, tuple[Drive, Cases[Drive]]]] = defaultdict(dict)
        self._said_drives: set[int] = set()
        self.explanations: Explanations = {}

    def digest(self, batch: Batch, setup: Setup) -> None:
        for run in runs_of(batch, setup.profiles.values(), self._said_drives):
            bus = self._buses[run.bus]
            if run.kind == "gap":  # if its log ends here, what held at the end still counts
                bus.is_cut_off = True
                continue
            if bus.is_cut_off:
                bus.is_cut_off = False
                self._lose_track(bus.nodes.values())
            if run.what == "gap":
                self._lose_track(bus.nodes.values())
            elif run.what == "command":
                self._command(bus, run)
            elif run.what == "sync":
                bus.syncs = Repeats.of(run, bus.syncs)
            elif run.node:
                node = bus.nodes.get(run.node) or self._add(bus, Station(run.bus, PROTOCOL, run.node))
                if run.device and not (node.profile and node.profile.name == run.device):
                    node.profile = setup.find(run.device)
                self._take(node, run)
                if run.what in _SENT_BY_THE_NODE:
                    node.heard = max(node.heard or run.last, run.last)
            bus.now = max(bus.now, run.last)

    def _add(self, bus: Bus, station: Station) -> Node:
        node = bus.nodes[station.node or 0] = Node(station, bus)
        self._cases[station] = Cases([*START_RULES, *PDO_RULES, *IDENTITY_RULES], node)
        return node

    def _take(self, node: Node, run: Run) -> None:
        match run.what:
            case "state":
                self._state(node, run)
            case "tpdo" | "rpdo" | "remote":
                node.pdos[run.what, run.key] = Repeats.of(run, node.pdos.get((run.what, run.key)))
                if run.what != "remote":
                    node.bus.identifiers[run.can_id] = run.last.row
                node.has_sent_a_pdo |= run.what == "tpdo"
                if run.what == "rpdo":
                    node.lengths[run.key] = len(run.data)
            case "guard":
                node.guarded = Repeats.of(run, node.guarded)
            case "read" | "write" | "written" | "abort":
                self._transfer(node, run)
            case "boot-up":
                self._boot_up(node, run)
            case "lost":
                frames = (node.beats.last.frame,) if node.beats else ()
                self._explain(node, "heartbeat-lost", "", Explanation("", "", frames))
                self._lose_track([node])
                self._timeline.add(node.station, "nmt", "silent", run.first)
            case "emcy":
                self._emergency(node, run)
            case _:
                self._drive_value(node, run)

    def _command(self, bus: Bus, run: Run) -> None:
        command = run.data[0]
        # Masters send commands to every address there is.
        if run.node is None or run.node in bus.nodes:
            station = Station(run.bus, PROTOCOL, run.node)
            self._timeline.add(
                station, "command", f"NMT {NMT_COMMANDS[command]}" + ", all nodes" * (not run.node), run.first
            )
        if command == NMT_START:
            bus.starts[run.node] = run.first
            if run.node and run.node not in bus.nodes:
                self._add(bus, Station(run.bus, PROTOCOL, run.node))
        for node in bus.nodes.values():
            is_running = node.state == OPERATIONAL and not node.commanded
            if run.node not in (None, node.number) or (command == NMT_START and is_running):
                continue
            if command != NMT_START or not node.starts:
                self._cases[node.station].judge()
                node.reports, node.pdos = None, {}
            for drive, cases in self._drives[node.station].values() if command != NMT_START else ():
                cases.judge()
                drive.note_nmt_halt()
            node.starts = Repeats.of(run, node.starts) if command == NMT_START else None
            node.commanded = command if command != NMT_START or not node.commanded else node.commanded

    def _state(self, node: Node, run: Run) -> None:
        state = run.data[0] & 0x7F
        if state != node.state:
            self._cases[node.station].judge()
            is_unasked = node.state is not None and not node.commanded and not node.starts
            node.flips = node.flips + 1 if is_unasked and node.reports and node.reports.count == 1 else 0
            if node.flips >= _FLIPS_OF_TWINS:
                node.twins.merge(Tally.of(run.first))
            node.has_dropped = node.state == OPERATIONAL and not node.commanded
            if node.has_dropped:
                node.drops.merge(Tally.of(run.first))
                self._explain(
                    node, STATE_DROPPED, "", emergencies.missed_watch(node, run.first, "the change")
                )
            if node.state not in (None, BOOT_UP) and state != OPERATIONAL:
                node.pdos = {}
            node.is_held = state != OPERATIONAL and bool(node.commanded) and not node.starts
            is_still_asked = node.state in (None, BOOT_UP, OPERATIONAL) and state != OPERATIONAL
            node.state, node.reports, node.commanded = state, None, None
            node.starts = node.starts if is_still_asked else None
            self._timeline.add(node.station, "nmt", STATES[state], run.first)
        elif state == OPERATIONAL and node.starts:  # it was halted and started between two reports
            node.commanded = node.starts = None
        node.reports = Repeats.of(run, node.reports)
        if run.kind == "heartbeat":
            is_first = node.beats and node.booted and node.beats.last < node.booted
            node.beats = Repeats.of(run, None if is_first else node.beats)

    def _boot_up(self, node: Node, run: Run) -> None:
        forgotten = node.unsaved or node.forgotten
        self._lose_track([node])
        node.state, node.booted, node.forgotten = BOOT_UP, run.first, forgotten
        self._timeline.add(node.station, "nmt", "boot-up", run.first)

    def _lose_track(self, nodes: Iterable[Node]) -> None:
        """It restarted, or its frames were missed."""
        for node in nodes:
            self._cases[node.station].judge()
            for drive, cases in self._drives[node.station].values():
                cases.judge()
                if drive.state:
                    self._timeline.add(node.station, "drive", "unknown", node.bus.now)
                drive.restart()
            node.state = node.commanded = node.starts = node.reports = node.guarded = node.booted = None
            node.unsaved = node.forgotten = node.last_write = None
            node.pdos, node.lengths, node.objects, node.writing, node.reads = {}, {}, {}, {}, {}
            node.has_dropped = node.is_held = node.has_sent_a_pdo = False
            node.flips = 0

    def _transfer(self, node: Node, run: Run) -> None:
        address, index = run.key, run.key >> 8
        if run.what == "write":
            node.writing.pop(address, None)
            if (value := expedited(run.data, run.first, True)) and len(node.writing) < _MOST_OBJECTS:
                node.writing[address] = value
        elif run.what == "read":
            if (value := expedited(run.data, run.first, False)) and len(node.sizes) < _MOST_OBJECTS:
                node.sizes.setdefault(address, value)
            if index >= 0x2000 and (address in node.reads or len(node.reads) < _MOST_OBJECTS):
                node.reads[address] = Repeats.of(run, node.reads.get(address))
            elif value and index < 0x2000:
                known = node.identity if address in IDENTITY else node.objects
                if address not in known or known[address].number != value.number:
                    known[address] = value
        elif run.what == "abort":
            self._abort(node, run)
        elif value := node.writing.pop(address, None):
            node.last_write = run.first
            if index == _SAVE:
                node.unsaved = None
            elif index < 0x2000:
                node.objects[address] = value
            if RPDOS <= index < 0x1C00:
                node.unsaved, node.forgotten = Repeats.of(run, node.unsaved), None

    def _abort(self, node: Node, run: Run) -> None:
        code, value = little(run.data[4:8]), node.writing.pop(run.key, None)
        found = swapped_index(run.key, code) or (
            explain_abort(Refusal(node, run.key, value, code)) if value else None
        )
        if value:
            for drive, _ in self._drives[node.station].values():
                drive.retract(value.spot)
        if found:
            frames = (*found.frames, value.spot.frame if value else None, run.first.frame)
            self._explain(node, "refused", f"abort {code:08X}", found._replace(frames=frames))

    def _emergency(self, node: Node, run: Run) -> None:
        if len(run.data) < 3:
            return
        if (code := little(run.data[:2])) < 0x100:
            # An error has cleared, so a Fault that was only polled may be stale.
            for drive, cases in self._drives[node.station].values():
                if drive.fault and drive.is_polled:
                    cases.judge()
                    drive.forget_status()
            return
        if 1 not in (drives := self._drives[node.station]):
            self._add_drive(node, 1)
        for drive, _ in drives.values():
            drive.announce(code, run.first)
        if code in emergencies.RULES and (found := emergencies.RULES[code](node, run.first)):
            self._explain(
                node, "emergency", f"{code:04X}", found._replace(frames=(*found.frames, run.first.frame))
            )

    def _add_drive(self, node: Node, axis: int) -> tuple[Drive, Cases[Drive]]:
        drive = Drive(node)
        return self._drives[node.station].setdefault(
            axis, (drive, Cases([*ENABLE_RULES, *MOTION_RULES], drive))
        )

    def _drive_value(self, node: Node, run: Run) -> None:
        if not run.is_decoded:
            if not node.may_have_default_mapping(run.kind):
                return
            run = run._replace(assumed="the default PDO mapping of CiA 402")
        match = _AXIS.fullmatch(run.what)
        assert match
        axis, name = int(match[1] or 1), match[2]
        drive, cases = self._drives[node.station].get(axis) or self._add_drive(node, axis)
        state, mode = drive.state, drive.get("modes_of_operation_display")
        if drive.is_news(name, run):
            drive.foresee(name, run)
            cases.judge()
        drive.take(name, run)
        prefix = f"axis {axis}: " * (axis > 1)
        if drive.state and drive.state != state:
            severity = "error" if drive.state in FAULTS else None
            self._timeline.add(
                node.station, "drive" if axis == 1 else "setting", prefix + drive.state, run.first, severity
            )
        if name == "modes_of_operation_display" and run.value != mode:
            self._timeline.add(
                node.station, "setting", f"{prefix}it is in mode {mode_text(run.value)}", run.first
            )

    def _explain(self, node: Node, code: str, words: str, explanation: Explanation | None) -> None:
        if explanation:
            self.explanations.setdefault((node.station, code), {}).setdefault(words, explanation)

    def _nodes(self) -> Iterator[Node]:
        return (node for bus in self._buses.values() for node in bus.nodes.values())

    def state_name(self, station: Station) -> str | None:
        """After a boot-up, a node with no heartbeat could be in any state."""
        node = self._buses[station.bus].nodes.get(station.node or 0) if station.protocol == PROTOCOL else None
        return STATES.get(node.state) if node and node.state else None

    def is_drive(self, station: Station) -> bool:
        return any(drive.entered for drive, _ in self._drives.get(station, {}).values())

    def unread_drives(self) -> list[Station]:
        """Those that say they are drives, and whose status word was never in a frame that could be read."""
        kinds = {node.station: node.identity.get(0x1000 << 8) for node in self._nodes()}
        return [
            at for at, kind in kinds.items() if kind and kind.number & 0xFFFF == 402 and not self.is_drive(at)
        ]

    def problems(self, clock: Clock) -> Iterator[Problem]:
        for node in self._nodes():
            station = node.station
            if node.twins.count:
                title = "its heartbeat alternates between two states"
                yield problem("duplicate-node", station, title, node.twins, station.filter("canopen.state"))
                continue
            if node.drops.count:
                yield self._dropped(node, clock)
            yield from self._cases[station].problems(station)
            for axis, (drive, cases) in self._drives.get(station, {}).items():
                guess = drive.assumed.get("statusword") or drive.assumed.get("controlword")
                proviso = f" This rests on an assumption: {guess}." if guess else ""
                yield from cases.problems(station, f"axis {axis}: " * (axis > 1), proviso)

    def _dropped(self, node: Node, clock: Clock) -> Problem:
        drops, why = node.drops, self.explanations.get((node.station, STATE_DROPPED), {}).get("")
        when = clock.at(drops.first, drops.first_frame) if drops.count == 1 else times(drops.count)
        return problem(
            *(STATE_DROPPED, node.station, f"left the operational state unasked {when}", drops),
            node.station.filter("canopen.state != operational", f"frame >= {drops.first_frame}"),
            cause=why.cause if why else "Nodes do this on a communication error, such as a missed heartbeat.",
            check=why.check
            if why
            else "Look for an emergency just before, and read its error history (1003).",
            frames=(*why.frames, drops.first_frame) if why else (),
            headline=why.headline if why else None,
            active=node.has_dropped,
        )
