import struct
import zlib

import can
import pytest

from captures.errors import CaptureError
from captures.formats.blf.reader import MAX_OBJECT_BYTES
from tests.captures.formats.binary import (
    EVERY_CAN_KIND,
    check_cuts,
    check_damage,
    read,
    row_of_message,
    tshark,
)

HEADER = b"LOGG" + struct.pack("<I", 144) + bytes(136)


def blf_object(kind, body, ticks=0, unit=2):
    return struct.pack("<4sHHIIIIQ", b"LOBJ", 32, 1, 32 + len(body), kind, unit, 0, ticks) + body


def frame(can_id, **time):
    return blf_object(1, struct.pack("<HBBI8x", 1, 0, 2, can_id), **time)


def container(content, packed=None):
    body = struct.pack("<H6xI4x", 2, len(content)) + (packed or zlib.compress(content))
    return struct.pack("<4sHHII", b"LOBJ", 16, 1, 16 + len(body), 10) + body + bytes(len(body) % 4)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "log.blf"


def written_by_python_can(path, **options):
    with can.BLFWriter(path, max_container_size=100, **options) as writer:
        for row in EVERY_CAN_KIND:
            flags = {"is_remote_frame": row.remote, "is_fd": row.fd, "is_rx": row.direction == "rx"}
            flags |= {
                "bitrate_switch": row.brs,
                "error_state_indicator": row.esi,
                "is_extended_id": row.extended,
            }
            channel = int(row.bus[-1]) - 1
            writer(
                can.Message(row.time / 1e9, row.can_id, data=row.data, dlc=row.dlc, channel=channel, **flags)
            )
        while writer._buffer_size:  # it writes only one container when it stops
            writer._flush()
    return path


def to_microseconds(rows):
    return [row._replace(time=(row.time + 500) // 1000 * 1000) for row in rows]


@pytest.mark.parametrize("level", [0, 6])
def test_what_python_can_wrote(path, level):
    rows, warnings = read(written_by_python_can(path, compression_level=level))
    assert (to_microseconds(rows), warnings) == (EVERY_CAN_KIND, [])


def test_real_files_agree_with_python_can_and_tshark(corpus):
    path = corpus / "can-formats/pycan_issue_1905.blf"
    rows, warnings = read(path)
    assert (len(rows), warnings) == (22, [])
    assert rows == [row_of_message(message, "can7") for message in can.BLFReader(path)]
    rows, warnings = read(corpus / "can-formats/pycan_CanMessage2.blf")
    assert [(row.can_id, row.data.hex()) for row in rows] == [(0x4444444, "5566778899aabbcc")] * 2
    assert tshark(path, "can.id") == [("1705",)] * 22


def test_error_frames_keep_their_cause(path):
    def extended(valid, sja1000=0, vector=0):
        return blf_object(73, struct.pack("<HHIB11xH10x", 2, 0, valid, sja1000, vector))

    errors = (
        blf_object(2, b"\2\0\0\0")
        + extended(2, vector=2 << 6)
        + extended(2, vector=7 << 6)
        + extended(1, 0x40)
    )
    path.write_bytes(HEADER + container(errors))
    rows, _ = read(path)
    assert {(row.bus, row.error) for row in rows} == {("can2", True)}
    # As in linux/can/error.h: unknown; protocol, stuffing; no ACK; protocol, form.
    assert [(row.can_id, row.data[2:3]) for row in rows] == [(0, b""), (8, b"\4"), (0x20, b"\0"), (8, b"\2")]


def test_times_with_no_date_and_objects_of_other_buses(path):
    path.write_bytes(
        HEADER + container(blf_object(11, bytes(20)) + frame(1, ticks=3, unit=1)) + frame(2, ticks=7)
    )
    rows, (warning,) = read(path)
    assert [(row.can_id, row.time) for row in rows] == [(1, 30_000), (2, 7)]
    assert "left out 1 object with no CAN frame (of type 11)" in warning


def test_an_object_of_size_zero_costs_only_itself(path):
    path.write_bytes(HEADER + container(frame(1) + struct.pack("<4sHHII", b"LOBJ", 32, 1, 0, 1) + frame(2)))
    rows, (warning,) = read(path)
    assert [row.can_id for row in rows] == [1, 2]
    assert "damaged" in warning


@pytest.mark.parametrize(
    "bad", [b"not deflate", zlib.compress(bytes(MAX_OBJECT_BYTES + 1))], ids=["junk", "huge"]
)
def test_a_bad_container_joins_no_halves_of_frames(path, bad):
    before, after = frame(1) + frame(2)[:36], frame(3)[36:] + frame(4)
    path.write_bytes(HEADER + container(before) + container(b"", bad) + container(after))
    rows, warnings = read(path)
    assert [row.can_id for row in rows] == [1, 4]
    assert "container 2: cannot be unpacked" in warnings[-1]


def test_a_file_that_unpacks_to_too_much_is_refused(path):
    path.write_bytes(HEADER + container(bytes(MAX_OBJECT_BYTES)) * 3)
    with pytest.raises(CaptureError, match="more than 250 times"):
        read(path)


def test_a_cut_container_gives_the_frames_before_the_cut(path):
    path.write_bytes((HEADER + container(b"".join(frame(n, ticks=n**5) for n in range(500))))[:-200])
    rows, (warning,) = read(path)
    assert 400 < len(rows) < 500
    assert "cut off" in warning


def test_cut_anywhere(path):
    check_cuts(written_by_python_can(path), step=3)


def test_damaged_anywhere(path):
    check_damage(written_by_python_can(path, compression_level=0))
