"""What can be wrong with a frame or a conversation, and what an engineer should check."""

from typing import Literal, NamedTuple

Severity = Literal["note", "warning", "error"]
SEVERITIES: tuple[Severity, ...] = ("note", "warning", "error")


class Finding(NamedTuple):
    code: str
    severity: Severity
    message: str


class FindingKind(NamedTuple):
    severity: Severity  # the usual one; a finding may state another
    meaning: str
    advice: str  # likely causes, and what to check


FINDINGS: dict[str, FindingKind] = {
    "alarm": FindingKind(
        "warning",
        "A device reports an alarm or a fault state.",
        "Compare the value with its limits, and look at what changed just before.",
    ),
    "bad-checksum": FindingKind(
        "error",
        "Shaped like a frame, but its CRC, LRC, sum or BCC fails. It gives no values.",
        "Noise, missing termination or bias, or two stations talking at once. Check shield and ground.",
    ),
    "bus-error": FindingKind(
        "warning",
        "The CAN controller saw an error on the wire, or changed its error state.",
        "Check the bit rate of every node, and that CAN_H to CAN_L measures 60 Ω with the power off.",
    ),
    "bus-off": FindingKind(
        "error",
        "The CAN controller left the bus after too many errors.",
        "A wrong bit rate, a short circuit, or swapped CAN_H and CAN_L.",
    ),
    "clock-step": FindingKind(
        "note",
        "This computer's clock was set, or it slept, during the capture.",
        "Allow for the step when comparing times with other logs.",
    ),
    "conflict": FindingKind(
        "warning",
        "A device has settings that its manual says cannot be used together.",
        "Turn one of them off.",
    ),
    "connection-lost": FindingKind(
        "error",
        "The master was silent for longer than the connection allows, so the device drops it.",
        "The master stopped or is overloaded. The device's outputs go to their safe values.",
    ),
    "decoder-error": FindingKind(
        "error",
        "A dissector failed on this frame. The frame's bytes are kept.",
        "This is a fault in fieldtap or a plug-in, not on the bus. Please report it with the recording.",
    ),
    "dropped": FindingKind(
        "error",
        "Traffic was lost before it was recorded.",
        "The computer or the adapter could not keep up. Silences reported near here may not be real.",
    ),
    "duplicate-node": FindingKind(
        "error",
        "Two devices seem to answer to one address.",
        "Unplug one device at a time, and compare their address switches.",
    ),
    "emergency": FindingKind(
        "error",
        "A CANopen node sent an emergency.",
        "Look up its code and the maker's bytes in the device's manual.",
    ),
    "emergency-reset": FindingKind(
        "note", "A CANopen node says that an error has cleared.", "Nothing to do."
    ),
    "gap": FindingKind(
        "note",
        "A file or an excerpt ends here, so the traffic that followed may be missing.",
        "Nothing to do. Settings that were seen before it are in doubt until they are read again.",
    ),
    "heartbeat-lost": FindingKind(
        "error",
        "A CANopen node's heartbeat stopped.",
        "The node lost power, hung or went bus-off. Check its supply and its stub.",
    ),
    "identified": FindingKind(
        "note", "A device named itself, and its profile is used from here on.", "--device overrules it."
    ),
    "junk": FindingKind(
        "warning",
        "Serial bytes that are in no frame.",
        "A lone 00 or FF is an undriven line: add bias resistors. More is noise, a wrong baud rate or "
        "parity, swapped wires, or a protocol that fieldtap does not know.",
    ),
    "late-response": FindingKind(
        "warning",
        "A reply came after its request had been reported as unanswered.",
        "The device is busy or slow. The master may take this reply for the answer to its next request.",
    ),
    "line-error": FindingKind(
        "warning",
        "The serial port saw a parity error, a framing error or a break.",
        "Check the baud rate, parity and stop bits, and that A and B are not swapped.",
    ),
    "link-lost": FindingKind(
        "error",
        "The adapter went away. Nothing was recorded from this bus until it came back.",
        "Check the USB cable, and the computer's power saving.",
    ),
    "link-restored": FindingKind("note", "The adapter came back.", "Nothing to do."),
    "local-echo": FindingKind(
        "warning",
        "The adapter hears its own requests, and a master may take them for replies.",
        "Turn the adapter's echo off, or have the master discard it. A tap that only listens is not harmed.",
    ),
    "malformed": FindingKind(
        "warning",
        "The length or content is wrong for this kind of message.",
        "A firmware fault, or other traffic that uses the same identifier or address.",
    ),
    "no-response": FindingKind(
        "error",
        "A request timed out, or was overtaken by the next one.",
        "Check the station's address, power and wiring, and the master's time-out.",
    ),
    "nonstandard": FindingKind(
        "note",
        "The frame bends its protocol's rules, and was read all the same.",
        "Other masters and tools may reject it.",
    ),
    "pdo-mismatch": FindingKind(
        "warning",
        "A PDO's length disagrees with its mapping.",
        "The mapping changed before the capture began, or the EDS or profile is for another set-up.",
    ),
    "pending-setting": FindingKind(
        "note", "The device stored a setting that acts only after a restart.", "Power-cycle it to apply."
    ),
    "reboot": FindingKind(
        "warning",
        "A device that was running started again without being told to.",
        "A dip in its supply, or its watchdog. Check the supply under load.",
    ),
    "refused": FindingKind(
        "warning",
        "The device answered with an error.",
        "Compare the request's address, length and value with the device's manual.",
    ),
    "resumed": FindingKind("note", "A device that had gone silent is heard again.", "Nothing to do."),
    "sensor-open": FindingKind(
        "error",
        "The device reports an open or out-of-range sensor instead of a value.",
        "Check the sensor, its wires and terminals, and the channel's sensor type.",
    ),
    "sequence": FindingKind(
        "error",
        "A segment is missing or repeated, or a toggle bit is wrong.",
        "A frame was lost on the bus or by the adapter, or two masters use one channel.",
    ),
    "setting": FindingKind("note", "The capture's own settings were found or changed.", "Nothing to do."),
    "suggestion": FindingKind(
        "note", "A device looks like one that has a profile.", "If it is, add the --device option shown."
    ),
    "systematic-damage": FindingKind(
        "error",
        "Frames fail in one repeated way, which noise would not do.",
        "Look at the sender's firmware, the line's settings, and the converter's direction switching.",
    ),
    "too-long": FindingKind(
        "note", "A transfer is past the limit for reassembly.", "Its bytes are all in the frames' data."
    ),
    "transaction-mismatch": FindingKind(
        "error",
        "A Modbus TCP server answers under another transaction number, so most clients discard the reply.",
        "Update the server or gateway, or have the client ignore the number and keep one request open.",
    ),
    "transfer-failed": FindingKind(
        "warning",
        "A J1939 transfer of a long message was aborted, or its receiver never answered.",
        "Check that the receiver is on the bus at that address. A busy one aborts, and the sender should try again.",
    ),
    "unexpected-response": FindingKind(
        "warning",
        "A reply that fits no request.",
        "A late reply, two devices at one address, a second master, or a request lost in noise.",
    ),
    "unknown-scale": FindingKind(
        "note",
        "The device is in a mode whose scale is not documented, so values are raw.",
        "Give the scale in a profile of your own.",
    ),
    "watchdog": FindingKind(
        "error",
        "A device's host watchdog has tripped.",
        "The master was silent for too long. Outputs stay at their safe values until it is reset.",
    ),
}


def finding(code: str, message: str, severity: Severity | None = None) -> Finding:
    """A finding with its code's usual severity. A plug-in's own codes are warnings unless it says."""
    kind = FINDINGS.get(code)
    return Finding(code, severity or (kind.severity if kind else "warning"), message)
