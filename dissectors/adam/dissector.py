"""Follows an ADAM conversation. A reply says little by itself, so it is read against its request."""

import re
from dataclasses import replace
from functools import cache

from dissectors.adam.learning import Learner
from dissectors.adam.modules import candidates, own_section
from dissectors.adam.question import PROTOCOL, Question, checksum_fault, needs_checksum, read_request
from dissectors.adam.reading import Reading
from dissectors.adam.shape import COMMAND_MARKS, SYNC, AdamShape, is_summed
from dissectors.bus import Bus
from dissectors.findings import finding
from dissectors.message import Field, Frame, Message
from dissectors.protocol import SerialDissector
from dissectors.text_shape import shown

_ADDRESSED = re.compile(rb"[!?]([0-9A-Fa-f]{2})")
_REFUSAL = re.compile(rb"\?(?:[0-9A-Fa-f]{2})?").fullmatch
_WHY_REFUSED = {
    "configure": "a value is not valid, or the INIT* pin must be grounded for this change",
    "calibrate-span": "calibration is not enabled",
    "calibrate-zero": "calibration is not enabled",
    "read-channel": "there is no such channel",
    "write-output": "the value is out of range, or there is no such channel",
}


class Adam(SerialDissector):
    protocol = PROTOCOL
    shape = AdamShape
    fields = (
        Field("adam.command", "string", "Command"),
        Field("adam.channel", "uint8", "Channel"),
        Field("adam.checksum", "bool", "Has a checksum"),
    )

    def __init__(self, bus: Bus) -> None:
        super().__init__(bus)
        self._learner = Learner(bus)

    def dissect(self, frame: Frame) -> Message:
        text, line = frame.data.rstrip(b"\r\n"), self.bus.line
        if text[0] not in COMMAND_MARKS:
            asked = line.question
            return self._reply(frame, text, asked) if type(asked) is Question else self._unasked(text)
        if text[1:3] == b"**":
            message = _broadcast(text)
            line.ask(frame, message, None)
            if message.kind == "host-ok":
                self._learner.host_is_alive(frame.time)
            return message
        device = self.bus.device(PROTOCOL, int(text[1:3], 16))
        question: Question = device.cache.get(text) or device.keep(text, read_request(device, text))
        message = question.message(frame)
        line.ask(frame, message, question, optional=not question.expects_reply)
        return message

    def _reply(self, frame: Frame, text: bytes, asked: Question) -> Message:
        summed = (asked.is_summed or asked.fault is not None) and is_summed(text)
        body = text[:-2] if summed else text
        reading = asked.fit(body, summed) if summed == asked.is_summed and not asked.fault else None
        if reading is None or reading.fault:
            return self._unusual_reply(frame, text, asked)
        return self._accepted(frame, body, asked, reading)

    def _accepted(self, frame: Frame, body: bytes, asked: Question, reading: Reading) -> Message:
        line = self.bus.line
        message = reading.message(frame, body)
        if not line.doubtful and reading is not asked.has_taught:
            message = self._learner.learn(frame, body, asked, reading, message)
        return line.answer(frame, message)

    def _unusual_reply(self, frame: Frame, text: bytes, asked: Question) -> Message:
        line, device = self.bus.line, asked.device
        summed = is_summed(text) and (
            asked.is_summed or asked.fault is not None or not _is_whole(asked, text)
        )
        body = text[:-2] if summed else text
        if asked.is_summed and not summed:
            if needs_checksum(device) or not _is_whole(asked, text):
                # The checksum may have been data after all, for a module that uses none.
                whole = line.request.data.rstrip(b"\r\n") if line.request else asked.text
                other = Question(device, whole, False, candidates(device, whole))
                if needs_checksum(device) or not (other.commands and _is_whole(other, text)):
                    return self._faulty(frame, asked, text, "bad-checksum", checksum_fault(text))
                asked = other
        elif asked.fault and not summed and _is_whole(asked, text):
            # Neither had a checksum, so the module has stopped using them.
            asked = Question(device, asked.text, False, candidates(device, asked.text))
        elif asked.fault and not summed:
            return self._faulty(frame, asked, text, "bad-checksum", checksum_fault(text))

        is_addressed = bool(_ADDRESSED.match(body))
        reading = asked.fit(body, summed)
        if not reading and is_addressed and not asked.is_from(body):
            if len(body) == 3 or asked.fit(body, summed, any_address=True):
                return self._unasked(text, f"the request was to address {device.node:02X}")
            is_addressed = False
        message = asked.describe("response", body, summed, is_addressed=is_addressed)
        if _REFUSAL(body):
            why = _WHY_REFUSED.get(
                message.kind or "", "the command or its value is not valid for this module"
            )
            return line.answer(frame, message.noting(finding("refused", why)))
        if asked.fault:  # what was asked is not known for sure
            return line.answer(frame, replace(message, info=f"reply {shown(body)} to a damaged command"))
        if reading and not reading.fault:
            return self._accepted(frame, body, asked, reading)
        if body == b"!" and asked.reading and asked.commands[0].request.has_values:
            ignored = finding("watchdog", "the output was not set, because the host watchdog has tripped")
            return line.answer(frame, message.noting(ignored))
        if not frame.damaged and _may_be_another_dialect(asked, body):
            if not line.doubtful:
                self._learner.remember(asked, body)
            fields = {"adam.checksum": summed}
            info = f"reply {shown(body)} to {shown(asked.text)}"
            return line.answer(
                frame, replace(message, kind="unknown", info=info, fields=fields, assumed=None)
            )
        expected = " or ".join(dict.fromkeys(p.text for command in asked.commands for p in command.replies))
        why = (reading and reading.fault) or (f"expected {expected}" if expected else "noise has hit it")
        return self._faulty(frame, asked, body, "malformed", f"{shown(body)}: {why}")

    def _faulty(self, frame: Frame, asked: Question, text: bytes, code: str, why: str) -> Message:
        has_sum = code == "bad-checksum" and len(text) > 2
        message = asked.describe("response", text[:-2] if has_sum else text, has_sum, is_addressed=False)
        return self.bus.line.answer(frame, message.noting(finding(code, why)))

    def _unasked(self, text: bytes, why: str = "no request is waiting for it") -> Message:
        """With no request, the two digits after a "!" are as likely to be data as an address."""
        message = Message(PROTOCOL, "unknown", "response", info=f"reply {shown(text)}")
        match, known = _ADDRESSED.match(text), {device.node for device in self.bus.devices(PROTOCOL)}
        if match and (len(text) == 3 or int(match[1], 16) in known):
            message.node, message.spans = int(match[1], 16), {"node": (1, 3)}
        return self.bus.line.unexpected(message, why)


def _is_whole(asked: Question, text: bytes) -> bool:
    """Whether it is a reply as it stands, with no checksum taken off."""
    if _REFUSAL(text) or text == b"!" or not asked.commands:
        return not (asked.is_summed and not asked.commands and len(text) > 3)
    return asked.fit(text, False, any_address=True) is not None


def _may_be_another_dialect(asked: Question, reply: bytes) -> bool:
    """Makers differ, so only a module's own profile makes a reply of quite another form a fault."""
    patterns = [pattern for command in asked.commands for pattern in command.replies]
    if not patterns:
        return True
    if asked.commands[0].section is own_section(asked.device):
        return False
    return all(pattern.text[0] != chr(reply[0]) for pattern in patterns) and asked.is_from(reply)


@cache
def _broadcast(text: bytes) -> Message:
    kind, info = ("sample", "sample all inputs now") if text.startswith(SYNC) else ("host-ok", "host OK")
    summed = len(text) > 3
    fields: dict[str, int | str | bool] = {"adam.command": text[:3].decode(), "adam.checksum": summed}
    spans = {"adam.command": (0, 3)} | ({"adam.checksum": (3, 5)} if summed else {})
    message = Message(PROTOCOL, kind, "request", None, f"{info}, broadcast", fields, spans)
    return (
        message.noting(finding("bad-checksum", checksum_fault(text)))
        if summed and not is_summed(text)
        else message
    )
