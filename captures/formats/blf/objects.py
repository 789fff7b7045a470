"""The BLF objects that hold a CAN frame. Each function takes the time, the object, and where its body is."""

from collections.abc import Callable
from functools import partial
from struct import Struct

from captures.formats import canwire
from captures.formats.blf import layout
from captures.formats.blf.layout import Kind
from captures.formats.canwire import ErrorCause
from captures.raw import RawRow, can_row

_CAN = Struct("<HBBI8s")  # channel, flags, DLC, identifier, data
_CAN_FD = Struct("<HBBI5xBB5x64s")  # the same, with FD flags and length before the data
# Channel, DLC, length, identifier, flags, direction, offset of what follows the data.
_CAN_FD_64 = Struct("<BBBxI4xI18xBB4x")
_CHANNEL = Struct("<H")
_ERROR_EXTENDED = Struct("<H2xIB11xH")  # channel, which code is valid, SJA1000 code, Vector's code
_ERROR_FD_64 = Struct("<B2xBHH")  # channel, SJA1000 code, which code is valid, Vector's code
_REMOTE_64 = 0x10

_SJA1000_VALID, _VECTOR_VALID = 1, 2
_CAUSES: dict[int, ErrorCause] = {0: "bit", 1: "form", 2: "stuff", 4: "crc", 7: "ack", 8: "overload"}


def _classic(time: int, content: bytes, body: int) -> RawRow:
    channel, flags, dlc, word, data = _CAN.unpack_from(content, body)
    return _frame(time, channel, word, dlc, data, bool(flags & layout.SENT), bool(flags & layout.REMOTE), 0)


def _fd(time: int, content: bytes, body: int) -> RawRow:
    channel, flags, dlc, word, fd_flags, length, data = _CAN_FD.unpack_from(content, body)
    sent, remote = bool(flags & layout.SENT), bool(flags & layout.REMOTE)
    return _frame(time, channel, word, dlc, data[:length], sent, remote, fd_flags)


def _fd_64(time: int, content: bytes, body: int) -> RawRow:
    channel, dlc, length, word, flags, sent, data_end = _CAN_FD_64.unpack_from(content, body)
    # Some writers leave trailing zeros out. Vector's own tools put them back, as is done here.
    data = content[body + _CAN_FD_64.size : data_end or None][:length].ljust(length, b"\0")
    return _frame(time, channel, word, dlc, data, bool(sent), bool(flags & _REMOTE_64), flags >> 12)


def _frame(
    time: int, channel: int, word: int, dlc: int, data: bytes, sent: bool, remote: bool, fd_flags: int
) -> RawRow:
    fd, dlc = bool(fd_flags & layout.EDL), min(dlc, 15)
    remote = remote and not fd
    can_id = word & canwire.ID_MASK
    return can_row(
        time,
        f"can{channel}",
        can_id,
        b"" if remote else data[: 64 if fd else min(dlc, 8)],
        extended=bool(word & layout.EXTENDED_ID) or can_id > canwire.STANDARD_ID_MASK,
        remote=remote,
        fd=fd,
        brs=fd and bool(fd_flags & layout.BRS),
        esi=fd and bool(fd_flags & layout.ESI),
        dlc=dlc if remote or (dlc > 8 and not fd) else None,
        direction="tx" if sent else "rx",
    )


def _plain_error(cause: ErrorCause | None, time: int, content: bytes, body: int) -> RawRow:
    return _error(time, _CHANNEL.unpack_from(content, body)[0], cause)


def _extended_error(time: int, content: bytes, body: int) -> RawRow:
    channel, valid, sja1000, vector = _ERROR_EXTENDED.unpack_from(content, body)
    return _error(time, channel, _cause(valid, sja1000, vector))


def _fd_error(time: int, content: bytes, body: int) -> RawRow:
    channel, sja1000, valid, vector = _ERROR_FD_64.unpack_from(content, body)
    return _error(time, channel, _cause(valid, sja1000, vector))


def _cause(valid: int, sja1000: int, vector: int) -> ErrorCause | None:
    if valid & _VECTOR_VALID:
        return _CAUSES.get(vector >> 6 & 0x3F)
    return _CAUSES.get(sja1000 >> 6) if valid & _SJA1000_VALID else None


def _error(time: int, channel: int, cause: ErrorCause | None) -> RawRow:
    return can_row(time, f"can{channel}", *canwire.linux_error(cause), error=True)


ROW_READERS: dict[int, Callable[[int, bytes, int], RawRow]] = {
    Kind.CAN: _classic,
    Kind.CAN_2: _classic,
    Kind.CAN_FD: _fd,
    Kind.CAN_FD_64: _fd_64,
    Kind.ERROR: partial(_plain_error, None),
    Kind.OVERLOAD: partial(_plain_error, "overload"),
    Kind.ERROR_EXTENDED: _extended_error,
    Kind.ERROR_FD_64: _fd_error,
}
