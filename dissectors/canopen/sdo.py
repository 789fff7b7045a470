"""One SDO channel: expedited, segmented and block transfers, in both directions.

The top three bits of a frame's first byte choose its handler, except inside a block, where the sender's
frames have a sequence number there instead. Only the conversation tells those from commands.
"""

from collections.abc import Callable
from typing import NamedTuple

from dissectors.bus import Bus
from dissectors.canopen.sdo_values import Dictionary
from dissectors.canopen.tables import ABORTS, little
from dissectors.canopen.transfer import LONGEST_VALUE, Transfer
from dissectors.clock import SECOND
from dissectors.devices.values import Values
from dissectors.findings import finding
from dissectors.message import Frame, Message, Role

_TIMEOUT = 2 * SECOND
_ABORT = 0x80
_ABSENT = (0x06020000, 0x06090011)  # no such object; no such sub-index
# The top three bits of the replies that a request can have.
_UPLOAD_SEGMENT, _DOWNLOAD_SEGMENT, _UPLOAD, _DOWNLOAD, _, _BLOCK_DOWNLOAD, _BLOCK_UPLOAD = range(7)
_BLOCK_SEGMENT = 8


class _Question(NamedTuple):
    reply: int
    target: bytes = b""  # the index and sub-index that an opening reply must repeat
    # A value that is written once the reply comes: its reader, the reader's payload, and its own bytes.
    written: tuple[Values, bytes, bytes] | None = None


class SdoChannel:
    def __init__(self, bus: Bus, dictionary: Dictionary, number: int) -> None:
        self._dictionary = dictionary
        self._exchange = bus.exchange(("sdo", dictionary.device.node, number), _TIMEOUT)
        self._transfer: Transfer | None = None
        self._in_step = False  # a request and its reply have been seen, so commands can be taken as such
        self._previous: tuple[Role, int] | None = None
        self._last_segment_seen = False
        self._client: tuple[Callable[[Frame, bytes], Message], ...] = (
            self._download_segment,
            self._download,
            self._upload,
            self._upload_segment,
            self._client_abort,
            self._block_upload,
            self._block_download,
        )
        self._server: tuple[Callable[[Frame, bytes], Message], ...] = (
            self._upload_segment_reply,
            self._download_segment_reply,
            self._upload_reply,
            self._download_reply,
            self._server_abort,
            self._block_download_reply,
            self._block_upload_reply,
        )

    def lost_track(self) -> None:
        self._transfer, self._in_step = None, False

    def dissect(self, frame: Frame, role: Role) -> Message:
        data, transfer = frame.data, self._transfer
        if len(data) != 8:
            if len(data) > 8 or len(data) < _needed(data, role):
                return self._malformed(role, data, f"an SDO frame of {len(data)} bytes, not 8")
            data = data.ljust(8, b"\0")
        command = data[0]
        if (
            transfer
            and transfer.in_block
            and transfer.is_upload == (role == "response")
            and command != _ABORT
        ):
            return self._block_segment(frame, data, transfer, role)
        if not self._in_step and self._joined_in_a_block(role, command):
            self._exchange.lose_track()
            self._transfer, self._last_segment_seen = None, command > 0x7F
            return self._dictionary.message("sdo-block-segment", role, command, None, "joined late").assuming(
                "kind"
            )
        if command >= 0xE0:
            return self._malformed(role, data, f"{command:02X} is no SDO command")
        return (self._client if role == "request" else self._server)[command >> 5](frame, data)

    def _joined_in_a_block(self, role: Role, command: int) -> bool:
        previous, self._previous = self._previous, (role, command & 0x7F)
        return previous == (role, (command & 0x7F) - 1)

    def _malformed(self, role: Role, data: bytes, why: str) -> Message:
        message = self._dictionary.message("sdo-unknown", role, data[0] if data else 0, None, "unreadable")
        return message.noting(finding("malformed", why))

    def _opening(self, kind: str, role: Role, data: bytes) -> Message:
        return self._dictionary.message(kind, role, data[0], _target(data))

    def _following(self, kind: str, role: Role, data: bytes, detail: str) -> Message:
        target = (
            (self._transfer.index, self._transfer.sub) if self._transfer and self._transfer.index else None
        )
        return self._dictionary.message(kind, role, data[0], target, detail)

    def _ask(self, frame: Frame, message: Message, question: _Question | None) -> Message:
        self._exchange.ask(frame, message, question)
        return message

    def _answer(self, frame: Frame, message: Message, reply: int, target: bytes = b"") -> Message:
        """Pair a reply. Afterwards `frame.request` tells whether it fitted."""
        asked: _Question | None = self._exchange.question
        if asked is None:
            return self._exchange.unexpected(message) if self._in_step else message
        if (asked.reply, asked.target) != (reply, target):
            self._transfer = None
            other = "object" if asked.reply == reply else "command"
            return self._exchange.unexpected(message, f"the open request is for another {other}")
        self._in_step = True
        if asked.written:
            values, payload, value = asked.written
            about = _target(b"\0" + target) if target else self._transfer_target()
            message = message.noting(
                *values.learn(payload, written=True),
                *self._dictionary.learn(about, value, frame.time, written=True),
            )
        return self._exchange.answer(frame, message)

    def _transfer_target(self) -> tuple[int, int]:
        return (self._transfer.index, self._transfer.sub) if self._transfer else (0, 0)

    def _read(
        self, frame: Frame, values: Values, target: tuple[int, int], payload: bytes, value: bytes
    ) -> Message:
        """A value from the server, which is therefore its own word."""
        message = values.message(payload)
        if values.has_settings:
            message = message.noting(*values.learn(payload))
        found = self._dictionary.learn(target, value, frame.time, written=False)
        return message.noting(*found) if found else message

    # Expedited transfers, and the openings of segmented ones

    def _download(self, frame: Frame, data: bytes) -> Message:
        if data[0] & 2:
            self._transfer = None
            values, size = self._dictionary.expedited("sdo-download", "request", data[:4])
            question = _Question(_DOWNLOAD, data[1:4], (values, data, data[4 : 4 + size]))
            return self._ask(frame, values.message(data), question)
        self._transfer = Transfer(
            *_target(data), is_upload=False, size=little(data[4:]) if data[0] & 1 else None
        )
        return self._ask(
            frame, self._opening("sdo-download", "request", data), _Question(_DOWNLOAD, data[1:4])
        )

    def _download_reply(self, frame: Frame, data: bytes) -> Message:
        return self._answer(frame, self._opening("sdo-download", "response", data), _DOWNLOAD, data[1:4])

    def _upload(self, frame: Frame, data: bytes) -> Message:
        self._transfer = None
        return self._ask(frame, self._opening("sdo-upload", "request", data), _Question(_UPLOAD, data[1:4]))

    def _upload_reply(self, frame: Frame, data: bytes) -> Message:
        # A server may answer a block upload of a short value in the ordinary way.
        reply = _BLOCK_UPLOAD if self._transfer and self._transfer.is_block else _UPLOAD
        if data[0] & 2:
            self._transfer = None
            values, size = self._dictionary.expedited("sdo-upload", "response", data[:4])
            return self._answer(
                frame, self._read(frame, values, _target(data), data, data[4 : 4 + size]), reply, data[1:4]
            )
        message = self._answer(frame, self._opening("sdo-upload", "response", data), reply, data[1:4])
        self._transfer = Transfer(
            *_target(data), is_upload=True, size=little(data[4:]) if data[0] & 1 else None
        )
        return message

    # Segments

    def _upload_segment(self, frame: Frame, data: bytes) -> Message:
        message = self._following("sdo-upload-segment", "request", data, "next segment")
        return self._ask(frame, message, _Question(_UPLOAD_SEGMENT))

    def _upload_segment_reply(self, frame: Frame, data: bytes) -> Message:
        message, value = self._segment("sdo-upload-segment", "response", data)
        if value is not None:
            target = self._transfer_target()
            message = self._read(
                frame, self._dictionary.reassembled(message, target, frame, value), target, value, value
            )
        message = self._answer(frame, message, _UPLOAD_SEGMENT)
        if data[0] & 1:
            self._transfer = None
        return message

    def _download_segment(self, frame: Frame, data: bytes) -> Message:
        message, value = self._segment("sdo-download-segment", "request", data)
        return self._write(frame, message, value, _DOWNLOAD_SEGMENT)

    def _write(self, frame: Frame, message: Message, value: bytes | None, reply: int) -> Message:
        if value is None:
            return self._ask(frame, message, _Question(reply))
        values = self._dictionary.reassembled(message, self._transfer_target(), frame, value)
        return self._ask(frame, values.message(value), _Question(reply, written=(values, value, value)))

    def _download_segment_reply(self, frame: Frame, data: bytes) -> Message:
        message = self._following("sdo-download-segment", "response", data, "segment accepted")
        request = self._exchange.request
        message = self._answer(frame, message, _DOWNLOAD_SEGMENT)
        if frame.request and request and (request.data[0] ^ data[0]) & 0x10:
            message = message.noting(finding("sequence", "the toggle bit differs from the request's"))
        if request and request.data[0] & 1:
            self._transfer = None
        return message

    def _segment(self, kind: str, role: Role, data: bytes) -> tuple[Message, bytes | None]:
        """A segment's message, and with the last of a whole transfer, the value."""
        transfer, is_last = self._transfer, data[0] & 1
        message = self._following(kind, role, data, "last segment" if is_last else "segment")
        if not transfer or transfer.is_block or transfer.is_upload != (role == "response"):
            return message, None
        if data[0] & 0x10 != transfer.toggle:
            transfer.is_whole = False
            message = message.noting(
                finding("sequence", "the toggle bit did not alternate: a segment is missing or repeated")
            )
        transfer.toggle = data[0] & 0x10 ^ 0x10
        transfer.add(data[1 : 8 - (data[0] >> 1 & 7)])
        return self._completed(message, transfer) if is_last else (message, None)

    def _completed(self, message: Message, transfer: Transfer) -> tuple[Message, bytes | None]:
        size, announced = len(transfer.data), transfer.size
        if transfer.is_too_long:
            return message.noting(
                finding("too-long", f"more than {LONGEST_VALUE >> 20} MiB is not reassembled")
            ), None
        if not transfer.is_whole:
            return message, None
        if announced is not None and size != announced:
            text = f"{size} bytes came, and {announced} were announced"
            # Two lost segments leave the toggle right, and the total short by whole pairs of them.
            if size < announced and (announced - size) % 14 == 0 and not transfer.is_block:
                return message.noting(finding("sequence", f"{text}: segments are missing")), None
            message = message.noting(finding("nonstandard", text))
        return message, bytes(transfer.data)

    # Blocks

    def _block_download(self, frame: Frame, data: bytes) -> Message:
        if data[0] & 1:
            return self._write(
                frame, *self._block_end("sdo-block-download", "request", data), _BLOCK_DOWNLOAD
            )
        self._open_block(data, is_upload=False)
        return self._ask(
            frame, self._opening("sdo-block-download", "request", data), _Question(_BLOCK_DOWNLOAD, data[1:4])
        )

    def _block_download_reply(self, frame: Frame, data: bytes) -> Message:
        step = data[0] & 3
        if step == 2:
            return self._answer(
                frame, self._acknowledge("sdo-block-download", "response", data), _BLOCK_DOWNLOAD
            )
        if step:
            message = self._answer(
                frame, self._following("sdo-block-download", "response", data, "done"), _BLOCK_DOWNLOAD
            )
            self._transfer = None
            return message
        message = self._answer(
            frame, self._opening("sdo-block-download", "response", data), _BLOCK_DOWNLOAD, data[1:4]
        )
        if not (self._transfer and self._transfer.is_block):
            self._open_block(data, is_upload=False)
        if transfer := self._transfer:
            transfer.has_crc &= bool(data[0] & 4)
            transfer.block_size, transfer.in_block = data[4], True
        return message

    def _block_upload(self, frame: Frame, data: bytes) -> Message:
        step, transfer = data[0] & 3, self._transfer
        if step == 0:
            self._open_block(data, is_upload=True).block_size = data[4]
            return self._ask(
                frame, self._opening("sdo-block-upload", "request", data), _Question(_BLOCK_UPLOAD, data[1:4])
            )
        if step == 1:
            message = self._following("sdo-block-upload", "request", data, "done")
            self._transfer = None
            return self._ask(frame, message, None)
        if step == 2:
            message = self._acknowledge("sdo-block-upload", "request", data)
        else:
            message = self._following("sdo-block-upload", "request", data, "start")
            if transfer:
                transfer.in_block = True
        known = self._transfer
        question = _Question(_BLOCK_SEGMENT if known.in_block else _BLOCK_UPLOAD) if known else None
        return self._ask(frame, message, question)

    def _block_upload_reply(self, frame: Frame, data: bytes) -> Message:
        if data[0] & 1:
            message, value = self._block_end("sdo-block-upload", "response", data)
            if value is not None:
                target = self._transfer_target()
                message = self._read(
                    frame, self._dictionary.reassembled(message, target, frame, value), target, value, value
                )
            return self._answer(frame, message, _BLOCK_UPLOAD)
        message = self._answer(
            frame, self._opening("sdo-block-upload", "response", data), _BLOCK_UPLOAD, data[1:4]
        )
        transfer = (
            self._transfer
            if self._transfer and self._transfer.is_block
            else self._open_block(data, is_upload=True)
        )
        transfer.has_crc &= bool(data[0] & 4)
        transfer.size = little(data[4:]) if data[0] & 2 else None
        return message

    def _open_block(self, data: bytes, *, is_upload: bool) -> Transfer:
        size = little(data[4:]) if data[0] >> 5 == 6 and data[0] & 2 else None
        self._transfer = Transfer(
            *_target(data), is_upload, is_block=True, size=size, has_crc=bool(data[0] & 4)
        )
        return self._transfer

    def _block_segment(self, frame: Frame, data: bytes, transfer: Transfer, role: Role) -> Message:
        number, is_last = data[0] & 0x7F, data[0] & 0x80
        message = self._following(
            "sdo-block-segment", role, data, f"{'last ' if is_last else ''}segment {number}"
        )
        if (due := transfer.add_block_segment(data)) != number:
            message = message.noting(finding("sequence", f"segment {number} came where {due} was due"))
        if role == "request":
            return self._ask(
                frame,
                message,
                _Question(_BLOCK_DOWNLOAD) if is_last or number >= transfer.block_size else None,
            )
        return self._answer(frame, message, _BLOCK_SEGMENT) if self._exchange.question else message

    def _acknowledge(self, kind: str, role: Role, data: bytes) -> Message:
        transfer = self._transfer
        if not (transfer and transfer.is_block):
            # We joined late. Follow the blocks from here, though the object and its value are unknown.
            self._transfer = Transfer(0, 0, role == "request", is_block=True, is_whole=False)
            self._transfer.block_size, self._transfer.in_block = data[2], not self._last_segment_seen
            return self._following(kind, role, data, f"{data[1]} segments received")
        message = self._following(kind, role, data, f"{data[1]} segments received")
        if role == "response" and self._exchange.question is None:
            self._exchange.question = _Question(_BLOCK_DOWNLOAD)  # the block's last segment was lost
        if not transfer.acknowledge(data[1], data[2]):
            message = message.noting(
                finding("sequence", "the receiver has a segment that this capture missed")
            )
        return message

    def _block_end(self, kind: str, role: Role, data: bytes) -> tuple[Message, bytes | None]:
        """The value goes with this frame, since only it says how long the value is and whether it is intact."""
        message, transfer = self._following(kind, role, data, "end"), self._transfer
        if not (transfer and transfer.is_block):
            return message, None
        if not transfer.end_block(data[0] >> 2 & 7, little(data[1:3])):
            return message.noting(finding("bad-checksum", "the block transfer's CRC fails")), None
        return self._completed(message, transfer)

    # Aborts

    def _client_abort(self, frame: Frame, data: bytes) -> Message:
        self._exchange.abandon("before the client gave up")
        return self._abort("request", data, "the client aborted")

    def _server_abort(self, frame: Frame, data: bytes) -> Message:
        message = self._abort("response", data, "abort")
        self._in_step |= self._exchange.question is not None
        # A server may abort by itself, when its client has gone quiet.
        return self._exchange.answer(frame, message) if self._exchange.question else message

    def _abort(self, role: Role, data: bytes, who: str) -> Message:
        self._transfer, code = None, little(data[4:])
        was_reading = self._exchange.question is not None and self._exchange.question.reply == _UPLOAD
        message = self._opening("sdo-abort", role, data)
        # Masters read the optional communication objects to find out which of them a node has.
        is_probe = was_reading and code in _ABSENT and _target(data)[0] < 0x2000
        text = f"{who} {code:08X}: {ABORTS.get(code, 'not a standard code')}"
        message = message.noting(finding("refused", text, "note" if is_probe else None))
        message.fields = {**message.fields, "canopen.abort_code": code}
        message.spans = {**message.spans, "canopen.abort_code": (4, 8)}
        return message


def _target(data: bytes) -> tuple[int, int]:
    return data[1] | data[2] << 8, data[3]


def _needed(data: bytes, role: Role) -> int:
    """Some devices leave off the bytes that a frame does not use. How many this one does use."""
    if not data:
        return 8
    command = data[0] >> 5
    if command == (1 if role == "request" else 2):
        return 8 - (data[0] >> 2 & 3) if data[0] & 3 == 3 else 8
    return 4 if command == (2 if role == "request" else 3) else 8
