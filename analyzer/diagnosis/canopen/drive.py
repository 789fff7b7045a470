"""One axis of a CiA 402 drive as the wire has shown it so far."""

from dataclasses import dataclass, field
from typing import NamedTuple

from analyzer.diagnosis.canopen.node import Node
from analyzer.diagnosis.canopen.rules import Repeats
from analyzer.diagnosis.canopen.runs import Run
from analyzer.diagnosis.tally import Spot
from dissectors.devices.quirks import drive_command, drive_state

DISABLED, READY, SWITCHED_ON, ENABLED = LADDER = (
    "switch on disabled",
    "ready to switch on",
    "switched on",
    "operation enabled",
)
QUICK_STOP = "quick stop active"
FAULTS = ("fault", "fault reaction active")
WANTED = {"shutdown": READY, "switch on": SWITCHED_ON, "enable operation": ENABLED}  # by each command
NEW_SET_POINT, FAULT_RESET, HALT = 1 << 4, 1 << 7, 1 << 8  # bits of the control word
# Bits of the status word. The last two depend on the mode.
VOLTAGE, REMOTE, LIMIT, ACKNOWLEDGE, ERROR = (1 << bit for bit in (4, 9, 11, 12, 13))
PROFILE_POSITION, HOMING = 1, 6
_JUST_BEFORE = 1.0  # seconds by which an emergency may lead the fault that it announces
_ROWS_JUST_BEFORE = 20
_CYCLIC = 3  # RPDOs in a row with one value; fewer may each be an order of its own


class Word(NamedTuple):
    """A value, since the frame that changed it."""

    value: int
    since: Spot
    kind: str  # of that frame


@dataclass
class Wait:
    """Something was asked of the drive, and it has reported since."""

    since: Spot
    reports: Repeats | None = None
    commands: dict[str, Spot] = field(default_factory=dict)

    def outlasts(self, seconds: float, is_polled: bool) -> bool:
        """With no times, a few reads by SDO say as much as many PDOs."""
        return self.reports is not None and self.reports.outlast(self.since, seconds, 3 if is_polled else 50)


@dataclass
class Fault:
    since: Spot
    was_found: bool  # it was the first state that the drive reported
    reports: Repeats
    code: Word | None = None
    resets: Repeats | None = None  # rising edges of the bit
    enables: Repeats | None = None
    is_over: bool = False


@dataclass
class Drive:
    node: Node
    words: dict[str, Word] = field(default_factory=dict)  # by the standard's names
    assumed: dict[str, str | None] = field(default_factory=dict)  # what each word rests on
    status_pdo: int | None = None  # the identifier that carries it
    reports: Repeats | None = None  # of the status, since it or the control word changed
    before: str | None = None  # the state before this one
    entered: Spot | None = None
    has_fallen: bool = False  # out of "operation enabled", with no order to
    rises: dict[int, Spot] = field(default_factory=dict)  # when these bits of the control word last rose
    fault: Fault | None = None
    emergency: Word | None = None
    state_wait: Wait | None = None
    mode_wait: Wait | None = None
    set_point_wait: Wait | None = None  # for bit 12 to answer bit 4
    target_wait: Wait | None = None  # for bit 4 to follow a new target
    overwritten: dict[str, tuple[Word, Word]] = field(default_factory=dict)  # by SDO, and then by an RPDO
    _by_rpdo: dict[str, tuple[int, int]] = field(default_factory=dict)  # a value, and how often in a row
    _unanswered: dict[str, Spot] = field(default_factory=dict)  # the commands since its last report
    _may_disable: bool = False  # by an order since it entered this state

    def get(self, name: str) -> int | None:
        return word.value if (word := self.words.get(name)) else None

    def spot(self, name: str) -> Spot | None:
        return word.since if (word := self.words.get(name)) else None

    @property
    def status(self) -> int:
        return self.get("statusword") or 0

    @property
    def control(self) -> int:
        return self.get("controlword") or 0

    @property
    def state(self) -> str | None:
        return drive_state(word.value) if (word := self.words.get("statusword")) else None

    @property
    def command(self) -> str | None:
        return drive_command(word.value) if (word := self.words.get("controlword")) else None

    @property
    def mode(self) -> int | None:
        shown = self.get("modes_of_operation_display")
        is_stale = self.mode_wait is not None and self.mode_wait.reports is None
        return self.get("modes_of_operation") if shown is None or is_stale else shown

    @property
    def is_polled(self) -> bool:
        return self.status_pdo is None

    @property
    def lags(self) -> bool:
        """Whether the command asks for a state further on than the present one."""
        wanted, state = WANTED.get(self.command or ""), self.state
        if wanted is None or state is None or state in FAULTS:
            return False
        return state not in LADDER or LADDER.index(state) < LADDER.index(wanted)

    def is_news(self, name: str, run: Run) -> bool:
        return self.get(name) != run.value

    def foresee(self, name: str, run: Run) -> None:
        """The rules are about to see a fault for the last time, and must not say that it stayed."""
        if name == "statusword" and self.fault and drive_state(run.value) not in FAULTS:
            self.fault.is_over = True

    def take(self, name: str, run: Run) -> None:
        self.assumed[name] = run.assumed
        value, count = self._by_rpdo.get(name, (0, 0))
        repeats = count if value == run.value else 0
        if self.is_news(name, run):
            old, state = self.words.get(name), self.state
            self.words[name] = new = Word(run.value, run.first, run.kind)
            if run.kind == "rpdo" and old and old.kind == "sdo-download" and repeats >= _CYCLIC:
                self.overwritten.setdefault(name, (old, new))
            self._change(name, old, new, state)
        if run.kind == "rpdo":
            self._by_rpdo[name] = (run.value, repeats + run.times)
        if name == "statusword":
            self._report(run)
        elif name == "modes_of_operation_display" and self.mode_wait:
            self.mode_wait.reports = Repeats.of(run, self.mode_wait.reports)
        elif name == "controlword" and self.fault and self.command in WANTED and run.role != "response":
            self.fault.enables = Repeats.of(run, self.fault.enables)
        elif name == "target_position":
            self.words[name] = self.words[name]._replace(value=run.latest)

    def announce(self, code: int, spot: Spot) -> None:
        """An emergency."""
        self.emergency = Word(code, spot, "emcy")
        if self.fault and not self.fault.code:
            self.fault.code = self.emergency

    def note_nmt_halt(self) -> None:
        """A drive may disable itself when its node is stopped (6007). The master has given up, too."""
        self._may_disable = True
        self.words.pop("controlword", None)

    def retract(self, write: Spot) -> None:
        """The node refused this write, so the drive was never told."""
        for name in [name for name, word in self.words.items() if word.since == write]:
            del self.words[name]
        for commands in (self._unanswered, self.state_wait.commands if self.state_wait else {}):
            for command in [command for command, spot in commands.items() if spot == write]:
                del commands[command]
        for name in ("mode_wait", "set_point_wait", "target_wait"):
            if (wait := getattr(self, name)) and wait.since == write:
                setattr(self, name, None)
        if self.fault and self.fault.resets and self.fault.resets.first == write:
            self.fault.resets = None

    def forget_status(self) -> None:
        self.words.pop("statusword", None)
        self.reports = self.fault = self.state_wait = None

    def _change(self, name: str, old: Word | None, new: Word, state: str | None) -> None:
        is_order = new.kind != "sdo-upload"
        if name == "statusword":
            self.reports = None
            if self.state != state:
                self._enter(state, new.since)
            if new.value & ACKNOWLEDGE:
                self.set_point_wait = None
        elif name == "controlword" and is_order:
            self._order(new.value & ~old.value if old else new.value & FAULT_RESET, new.since)
        elif name.startswith("modes_of_operation"):
            asked = self.words.get("modes_of_operation")
            if not asked or asked.value in (0, self.get("modes_of_operation_display")):
                self.mode_wait = None
            elif (name == "modes_of_operation" and is_order) or (not self.mode_wait and asked.kind == "rpdo"):
                self.mode_wait = Wait(new.since)
        elif name == "target_position" and is_order and self._awaits_an_edge(old, new):
            self.target_wait = self.target_wait or Wait(new.since)
        elif name == "error_code" and new.value and self.fault:
            self.fault.code = new

    def _awaits_an_edge(self, old: Word | None, target: Word) -> bool:
        """By RPDO, a target may come just after its edge, in the same cycle."""
        if target.kind != "rpdo":
            return True
        has_edge = self.control & NEW_SET_POINT and (self.set_point_wait or not self.reports)
        return old is not None and self.mode == PROFILE_POSITION and not has_edge

    def _order(self, raised: int, spot: Spot) -> None:
        self.reports = None
        self._unanswered.setdefault(self.command or "", spot)
        self._may_disable |= self.command != "enable operation"
        self.rises |= {bit: spot for bit in (NEW_SET_POINT, HALT) if raised & bit}
        if self.lags:
            self.state_wait = self.state_wait or Wait(spot)
            self.state_wait.commands.setdefault(self.command or "", spot)
        if raised & FAULT_RESET and self.fault:
            resets = self.fault.resets
            self.fault.resets = (
                Repeats(resets.first, spot, resets.count + 1) if resets else Repeats(spot, spot)
            )
        if raised & NEW_SET_POINT:
            self.target_wait = None
            self.set_point_wait = None if self.status & ACKNOWLEDGE else Wait(spot)
        elif not self.control & NEW_SET_POINT:
            self.set_point_wait = None

    def _enter(self, before: str | None, spot: Spot) -> None:
        self.before, self.entered = before, spot
        self.has_fallen, self._may_disable = before == ENABLED and not self._may_disable, False
        self.state_wait = self.set_point_wait = self.target_wait = None
        order = self.words.get("controlword")
        if order and order.kind != "sdo-upload" and self.lags:
            # Any command since the last report may have reached it in this state.
            sent = {command: at for command, at in self._unanswered.items() if command in WANTED}
            self.state_wait = Wait(spot, commands=sent or {self.command or "": order.since})
        if self.state not in FAULTS:
            if self.fault and (code := self.words.get("error_code")) and code.kind == "sdo-upload":
                del self.words["error_code"]  # it says nothing of the next fault
            self.fault = None
        elif not self.fault:
            self.fault = Fault(spot, before is None, Repeats(spot, spot, 0), self._code_before(spot))

    def _code_before(self, spot: Spot) -> Word | None:
        if (read := self.words.get("error_code")) and read.value:
            return read
        if not self.emergency:
            return None
        lead = spot.seconds_since(self.emergency.since)
        is_near = (
            spot.row - self.emergency.since.row <= _ROWS_JUST_BEFORE if lead is None else lead <= _JUST_BEFORE
        )
        return self.emergency if is_near else None

    def _report(self, run: Run) -> None:
        self.status_pdo = run.can_id if run.kind == "tpdo" else None
        self.reports, self._unanswered = Repeats.of(run, self.reports), {}
        if self.fault:
            self.fault.reports = Repeats.of(run, self.fault.reports)
        for wait in (self.state_wait if self.lags else None, self.set_point_wait, self.target_wait):
            if wait:
                wait.reports = Repeats.of(run, wait.reports)

    def restart(self) -> None:
        """Or a gap, after which nothing that was seen can be relied on."""
        self.words, self.rises, self._by_rpdo, self._unanswered = {}, {}, {}, {}
        self.reports = self.fault = self.emergency = None
        self.state_wait = self.mode_wait = self.set_point_wait = self.target_wait = None
