"""TRC, ASC, BUSMASTER, CANview and IXXAT."""

import random

import can
import pytest

from captures.raw import can_row
from tests.captures.formats.reading import ns, read_paths
from tests.captures.formats.text.samples import SAMPLES

MS = 10**6
EIGHT = bytes.fromhex("1122334455667788")
NOON = ns("2023-03-15 12:00:00")


def three_frames(times, buses=("can1", "can1", "can2"), directions=("rx", "tx", "rx"), **more):
    first, second, third = ({"direction": direction, **more} for direction in directions)
    return [
        can_row(times[0], buses[0], 0x181, EIGHT, **first),
        can_row(times[1], buses[1], 0x701, b"", remote=True, dlc=1, **second),
        can_row(times[2], buses[2], 0x123, b"\xde\x0a", extended=True, **third),
    ]


@pytest.mark.parametrize(
    ("name", "rows"),
    [
        ("trc", three_frames([NOON + us * 1000 for us in (1059900, 1283231, 1298945)])),
        ("asc", three_frames([NOON + us * 1000 for us in (19968, 29964, 39943)])),
        ("busmaster", three_frames([NOON + ms * MS for ms in (1001, 1002, 1003)])),
        ("ixxat", three_frames([1100 * MS, 1200 * MS, 1300 * MS], ["can0"] * 3, [None] * 3, bitrate=250000)),
    ],
)
def test_samples(read, name, rows):
    assert read(SAMPLES[name]) == (name, rows, [])


@pytest.mark.parametrize("suffix", ["log", "trc", "asc", "csv"])
def test_what_python_can_writes(tmp_path, suffix):
    rng = random.Random(2)
    messages = []
    unusual = 0 if suffix == "trc" else 0.2  # its TRC writer leaves out FD and remote frames
    for number in range(300):
        extended, fd = rng.random() < 0.3, rng.random() < unusual
        remote = not fd and rng.random() < unusual
        length = rng.choice([12, 16, 64]) if fd else rng.randrange(9)
        messages.append(
            can.Message(
                timestamp=1700000000.005 + number / 8,
                arbitration_id=rng.getrandbits(29 if extended and number % 2 else 11),
                is_extended_id=extended,
                is_remote_frame=remote,
                is_fd=fd,
                dlc=length,
                data=None if remote else rng.randbytes(length),
            )
        )
    path = tmp_path / f"peer.{suffix}"
    with can.Logger(path) as writer:
        for message in messages:
            writer(message)

    result = read_paths(path)
    assert result.warnings == []
    assert [(row.can_id, row.extended, row.remote, row.fd, row.data) for row in result.rows] == [
        (m.arbitration_id, m.is_extended_id, m.is_remote_frame, m.is_fd, m.data) for m in messages
    ]
    # Its ASC writer uses the local zone, and zones differ by quarters of an hour.
    period = 900 if suffix == "asc" else 2**32
    assert [time / 1e9 % period for time in result.times] == pytest.approx(
        [message.timestamp % period for message in messages], abs=2e-6, rel=0
    )


@pytest.mark.parametrize(
    "text",
    [
        "1) 1842 0008 4 ERROR 00 19 07 08",
        "1) 1349.2 Error 0008 4 00 19 07 08",
        "1) 1349.222 1 Error 0008 - 4 00 19 07 08",
        ";$COLUMNS=N,O,T,I,d,l,D\n1 1334.522 ER Rx 08 00 19 07 08",
        ";$COLUMNS=N,O,T,B,I,d,R,L,D\n1 1334.222 ER 1 - Rx - 5 08 00 19 07 08",
    ],
)
def test_trc_error_rows_are_error_frames(read, text):
    [row] = read(text + "\n", format="trc").rows
    assert (row.error, row.can_id) == (True, 0x288)
    assert row.data == bytes([0, 0, 0x80, 0x19, 0, 0, 8, 7])


def test_trc_status_rows_are_incidents(read):
    result = read(
        ";$FILEVERSION=2.1\n;$COLUMNS=N,O,T,B,I,d,R,L,D\n"
        "1 1.0 ST 1 - Rx - 4 00 00 00 10\n2 2.0 EV 1 User-defined event\n3 3.0 ST 1 - Rx - 4 00 00 00 00\n"
        "4 4.0 ST 1 - Rx - 4 00 00 00 40\n5 5.0 EC 1 - Rx - 2 02 09\n"
    )
    assert [(row.incident, row.data) for row in result.rows] == [
        ("bus-error", None),
        ("dropped", None),
        ("bus-error", None),
    ]
    assert "bus-off" in result.rows[0].incident_text
    assert result.warnings == []


@pytest.mark.parametrize(
    "head",
    [
        ";$COLUMNS=N,O,T,I,d,l,D\n; USB  Nominal 1 MBit/s, Data 2 Mbit/s\n1 1.0 FB 0500 Tx 12",
        ";$COLUMNS=N,O,T,B,I,d,R,L,D\n;  1  Line  USB  CAN  1 MBit/s\n1 1.0 FB 1 0500 Tx - 9",
    ],
)
def test_trc_fd_lengths_and_bit_rates(read, head):
    [row] = read(";$FILEVERSION=2.0\n" + head + " 5A" * 12 + "\n").rows
    assert (row.fd, row.brs, row.esi, row.data, row.bitrate) == (True, True, False, b"\x5a" * 12, 10**6)


def test_trc_1_2_with_decimal_commas(read):
    [row] = read(";$FILEVERSION=1.2\n;$STARTTIME=45000,5;\n  1)  1059,900  2  Rx  0300  1  07\n").rows
    assert row == can_row(NOON + 1059900 * 1000, "can2", 0x300, b"\7", direction="rx")


def test_asc_deltas_are_summed_over_every_event(read):
    text = (
        "base hex timestamps relative\n0.1 1 80 Rx d 0\n"
        "0.2 1 Statistic: D 0 R 0\n0.000000 CANFD Start of measurement\n0.3 1 80 Rx d 0\n"
    )
    assert read(text)[1:] == ([can_row(ms * MS, "can1", 0x80, b"", direction="rx") for ms in (100, 600)], [])


def test_asc_in_decimal(read):
    [row] = read("base dec timestamps absolute\n0.1 1 385 Rx d 2 255 16\n").rows
    assert (row.can_id, row.data) == (0x181, b"\xff\x10")


def test_asc_names_are_resolved_where_the_line_gives_the_number(read):
    result = read(
        "base hex timestamps absolute\n0.1 1 Heartbeat Rx d 1 05\n"
        "0.2 1 ACC Rx d 1 05 Length = 0 BitCount = 0 ID = 1793\n0.3 1 702 Rx d 1 05\n"
    )
    assert [row.can_id for row in result.rows] == [0x701, 0x702]
    assert "log.txt:2: it has a name but no identifier" in result.warnings[1]


def test_asc_times_count_from_the_measurement_not_from_a_later_block(read):
    text = (
        "date Wed Mar 15 12:00:00.000 pm 2023\nbase hex timestamps absolute\n"
        "Begin Triggerblock Wed Mar 15 12:01:00.000 pm 2023\n60.5 1 80 Rx d 0\nEnd TriggerBlock\n"
    )
    assert read(text).times == [NOON + 60500 * MS]


@pytest.mark.parametrize(
    ("mode", "stamps", "times"),
    [
        (
            "SYSTEM",
            ["23:59:59:5000", "0:0:0:5"],
            [ns("2023-03-15 23:59:59.5"), ns("2023-03-16 00:00:00.005")],
        ),
        ("ABSOLUTE", ["00:00:01:0000", "00:00:01:0001"], [1000 * MS, 1000 * MS + 100_000]),
        ("RELATIVE", ["00:00:01:0000", "00:00:01:0000"], [1000 * MS, 2000 * MS]),
    ],
)
def test_busmaster_clocks_and_decimal(read, mode, stamps, times):
    head = f"***BUSMASTER***\n***START DATE AND TIME 15:3:2023 23:59:0:0***\n***DEC***\n***{mode} MODE***\n"
    result = read(head + "".join(f"{stamp} Rx 1 385 s 2 255 016\n" for stamp in stamps))
    assert result.rows == [can_row(time, "can1", 0x181, b"\xff\x10", direction="rx") for time in times]


def test_canview_padding_is_not_extended_and_its_counter_wraps(read):
    result = read("4294967290 CAN0: 0x00000181 - 0x11\n4 RTR1: 0x20000701\n")
    assert result.rows == [
        can_row(4294967290_000, "can0", 0x181, b"\x11"),
        can_row(4294967300_000, "can1", 0x701, b"", extended=True, remote=True),
    ]


def test_ixxat_overruns_are_told(read):
    assert "3 overruns" in read(SAMPLES["ixxat"].replace("Baudrate", "Overruns: 3\nBaudrate")).warnings[0]


def test_what_python_can_prints(read):
    options = [
        {"arbitration_id": 0x181, "is_extended_id": False, "data": b"AB", "channel": "vcan0"},
        {"arbitration_id": 0x123, "data": bytes(range(8)), "is_rx": False, "channel": 1},
        {"arbitration_id": 0x701, "is_extended_id": False, "is_remote_frame": True, "dlc": 1},
        {"arbitration_id": 5, "is_fd": True, "bitrate_switch": True, "data": bytes(12)},
        {"arbitration_id": 0x40, "is_error_frame": True, "data": bytes(8)},
    ]
    sent = [can.Message(timestamp=1700000000.25, **one) for one in options]
    log = read("Connected to SocketcanBus: socketcan channel\n" + "".join(f"{one}\n" for one in sent))
    assert (log.format, log.warnings, set(log.times)) == ("python-can", [], {1_700_000_000_250_000_000})
    assert [(row.can_id, row.data, row.remote, row.error, row.fd, row.brs) for row in log.rows] == [
        (m.arbitration_id, m.data, m.is_remote_frame, m.is_error_frame, m.is_fd, m.bitrate_switch)
        for m in sent
    ]
    assert [(row.bus, row.extended, row.direction, row.dlc) for row in log.rows[:3]] == [
        ("vcan0", False, "rx", None),
        ("can1", True, "tx", None),
        ("can0", False, "rx", 1),
    ]
