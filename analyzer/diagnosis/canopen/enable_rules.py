"""Why won't my drive enable? The states, commands and bits are those of CiA 402."""

from analyzer.diagnosis.canopen import drive as bits
from analyzer.diagnosis.canopen.drive import (
    DISABLED,
    ENABLED,
    QUICK_STOP,
    READY,
    WANTED,
    Drive,
    Fault,
)
from analyzer.diagnosis.canopen.node import TPDOS
from analyzer.diagnosis.canopen.rules import Rules, Sighting
from analyzer.diagnosis.causes import closer_cause
from analyzer.diagnosis.wording import declare, listed, times
from dissectors.protocols.canopen.tables import emergency_text

DRIVE_FAULT = declare(
    "drive-fault",
    "error",
    "A CiA 402 drive is in Fault, and ignores every command but a fault reset.",
    "Remove the cause that its error code names, then raise bit 7 of the control word.",
)
NOT_FOLLOWING = declare(
    "drive-not-following",
    "warning",
    "A CiA 402 drive does not reach the state, mode or motion that it was told to.",
    "Compare the control word with the status word, and the mode with its display.",
)
ENABLE_RULES: Rules[Drive] = Rules()

SLOWEST = 1.0  # seconds that a drive may take to follow; releasing a brake takes some hundred milliseconds
_MAKERS_CODE = "Look up the code in the drive's manual."


@ENABLE_RULES.rule
def in_fault(drive: Drive) -> Sighting | None:
    if not (fault := drive.fault):
        return None
    if fault.code:
        named = f"{fault.code.value:04X} {emergency_text(fault.code.value) or 'unknown code'}"
        why, check = closer_cause("emergency", named)
        cause, check = why or f"The drive reports error {named}.", check or _MAKERS_CODE
    else:
        named, cause = "", "Its status word says Fault, and no error code was on the wire."
        check = "Read its error code (603F) or its error history (1003)."
    reset_at = fault.resets.last if fault.resets else None
    has_stayed = (
        reset_at is not None
        and not fault.is_over
        and fault.reports.last > reset_at
        and fault.reports.outlast(reset_at, 0.1, 3)
    )
    if fault.resets and has_stayed:
        cause += f" It stayed in Fault after a fault reset, sent {times(fault.resets.count)}, so the cause is still there."
    elif not fault.resets and _holds_reset(drive, fault):
        check += " Bit 7 of the control word stays at 1, and only its rising edge resets a fault."
    elif not fault.resets and fault.enables and drive.command in WANTED:
        cause += " The master goes on enabling it with no fault reset, which it ignores."
        check += " Then send a fault reset (control word 0x80), and enable it again."
    # Many drives wake in Fault, and their masters clear it as a matter of course.
    is_routine = fault.was_found and fault.resets is not None and not has_stayed
    title = f"the drive {'is' if fault.was_found else 'went'} in{'' if fault.was_found else 'to'} Fault"
    if is_routine:
        title = "the drive was in Fault at first, and the master reset it"
    asked = fault.enables.first if fault.enables else None
    return Sighting(
        *(
            DRIVE_FAULT,
            "at first" if fault.was_found else "later",
            title + f": {named}" * bool(named),
            cause,
            check,
        ),
        (fault.since, fault.code.since if fault.code else None, asked if not fault.resets else reset_at),
        until=fault.reports.last,
        severity="note" if is_routine else None,
        may_be_over=reset_at is not None and reset_at > fault.reports.last,
    )


def _holds_reset(drive: Drive, fault: Fault) -> bool:
    control = drive.words.get("controlword")
    return bool(
        control
        and control.value & bits.FAULT_RESET
        and control.kind != "sdo-upload"
        and fault.reports.count > 1
    )


@ENABLE_RULES.rule
def state_not_reached(drive: Drive) -> Sighting | None:
    wait, state = drive.state_wait, drive.state
    if not wait or not wait.commands:
        return None
    skips = state == DISABLED and "shutdown" not in wait.commands
    if skips and wait.reports:
        has_waited = wait.reports.outlast(wait.since, 0.1, 2 if drive.is_polled else 10)
    else:
        has_waited = wait.outlasts(SLOWEST, drive.is_polled) or _silence_means_no_change(drive)
    if not has_waited:
        return None
    title = f"the drive stays in “{state}” though it is told {listed(f'“{name}”' for name in wait.commands)}"
    if drive.has_fallen:
        title = f"the drive fell from “{ENABLED}” to “{state}”, and the master did not ask it to"
        cause = "Something at the drive disabled it: safe torque off, an enable or stop input, or a loss of its power supply."
        check = "Check those inputs. To enable it again, the master must begin with shutdown (0x06)."
    elif skips:
        cause = "The master skips a step. From “switch on disabled”, only shutdown (0x06) leads on."
        check = "Send 0x06, 0x07 and 0x0F in turn, and wait for the status word to follow each."
    elif not drive.status & bits.REMOTE and state == DISABLED and drive.before is None:
        cause = "Bit 9 (remote) of its status word is 0, so it may not be taking commands from the bus."
        check = "Set its control source to CANopen, and close any set-up tool that has taken control."
    elif state == QUICK_STOP:
        cause = (
            "A quick stop holds it: its own input, or a quick stop option (605A) that does not let it resume."
        )
        check = "Release the input, send disable voltage (0x00), and enable it from the start."
    elif not drive.status & bits.VOLTAGE and state in (DISABLED, READY):
        cause = "Bit 4 (voltage enabled) of its status word is 0, so its power stage may have no supply."
        check = "Check the power stage's supply and contactor, and safe torque off."
    else:
        cause = "The command is right for this state, so something at the drive holds it back."
        check = "Check safe torque off, its enable input, its power supply and its warnings."
    last = wait.reports.last if wait.reports else drive.node.heard
    proof = (wait.since, *wait.commands.values(), drive.entered, last)
    # A drive that follows in the end was only slow. If the master gives up first, the fault stands.
    may_follow = drive.lags and not drive.has_fallen
    return Sighting(NOT_FOLLOWING, f"in {state}", title, cause, check, proof, last, must_last=may_follow)


def _silence_means_no_change(drive: Drive) -> bool:
    """A status word that is sent on change still holds for as long as its node is heard."""
    node, wait = drive.node, drive.state_wait
    if not (wait and drive.lags and node.heard and node.is_started and drive.status_pdo):
        return False
    if (node.heard.seconds_since(drive.spot("controlword") or wait.since) or 0) < 2 * SLOWEST:
        return False
    carriers = [
        pdo for pdo in node.pdos_set_up(TPDOS) if pdo.cob_id and pdo.cob_id.number & 0x7FF == drive.status_pdo
    ]
    return any(
        not pdo.is_disabled and pdo.transmission and pdo.transmission.number >= 254 for pdo in carriers
    )


@ENABLE_RULES.rule
def quick_stop_held(drive: Drive) -> Sighting | None:
    if drive.command != "quick stop" or drive.words["controlword"].kind == "sdo-upload":
        return None
    since = drive.words["controlword"].since
    if not (drive.reports and drive.reports.outlast(since, SLOWEST, 3)):
        return None
    was_running = not {ENABLED, QUICK_STOP}.isdisjoint((drive.before, drive.state))
    return Sighting(
        *(NOT_FOLLOWING, "quick stop", "the master holds the drive in a quick stop"),
        "Bit 2 of the control word is 0. That bit is active when low, and must be 1 for the drive to be enabled.",
        "If no stop is meant, send 0x06, 0x07 and 0x0F in turn.",
        (since, drive.reports.last),
        drive.reports.last,
        severity=None if drive.control & 1 and not was_running else "note",
        must_last=True,
    )
