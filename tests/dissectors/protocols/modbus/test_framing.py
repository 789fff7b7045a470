"""Finding RTU frames in a stream, on simulated lines."""

import random

import pytest

from dissectors.conversation.exchange import Exchange
from dissectors.conversation.protocol import Shape
from dissectors.protocols.modbus.rtu_shape import RtuShape
from tests.dissectors.helpers import codes, cut_anywhere, decode, faults, serial_rows, untimed, values
from tests.dissectors.protocols.modbus.frames import rtu


def traffic(chance, count):
    """Requests and replies of the everyday functions, with random payloads."""
    frames = []
    while len(frames) < count:
        node, address, quantity = (
            chance.randint(1, 12),
            chance.choice([0, 0x200, 0x300, 0x1000]),
            chance.randint(1, 20),
        )
        function = chance.choice([1, 3, 3, 3, 4, 6, 16])
        head = bytes((node, function)) + address.to_bytes(2, "big")
        span = head + quantity.to_bytes(2, "big")
        size = (quantity + 7) // 8 if function == 1 else quantity * 2
        data = bytes((size,)) + chance.randbytes(size)
        if function == 6:
            frames += [rtu(head + data[1:3])] * 2
        elif function == 16:
            frames += [rtu(span + data), rtu(span)]
        else:
            frames += [rtu(span), rtu(head[:2] + data)]
    return frames


def damage(chance, frame):
    at, how = chance.randrange(len(frame)), chance.randrange(4)
    if how == 0:
        return frame[:at] + frame[at + 1 :]
    if how == 1:
        return frame[: max(at, 1)]
    return (
        frame[:at]
        + bytes((frame[at] ^ (1 << chance.randrange(8) if how == 2 else chance.randint(1, 255)),))
        + frame[at + 1 :]
    )


def noisy(seed, count, damaged_share):
    """A stream, and where its undamaged frames lie."""
    chance, stream, intact = random.Random(seed), bytearray(), set()
    for frame in traffic(chance, count):
        if chance.random() < 0.05:
            stream += chance.choice([b"\x00", b"\xff", b"\x00\x00", chance.randbytes(chance.randint(1, 4))])
        if chance.random() < damaged_share:
            stream += damage(chance, frame)
        else:
            intact.add((len(stream), len(frame)))
            stream += frame
    return bytes(stream), intact


def placed(table):
    at = 0
    for row in table:
        if row["frame"]:
            yield (at, len(row["data"])), row
            at += len(row["data"])


@pytest.mark.parametrize("seed", [1, 2])
def test_with_one_frame_in_a_hundred_damaged_the_rest_are_recovered(seed):
    stream, intact = noisy(seed, 20_000, 0.01)
    rows = dict(placed(decode(untimed(stream))))

    assert b"".join(row["data"] for row in rows.values()) == stream
    recovered = [place for place in intact if place in rows and "bad-checksum" not in codes(rows[place])]
    assert len(recovered) >= 0.999 * len(intact)
    # Every value comes from a frame that was sent, and every address from the request that it answered.
    sent = traffic(random.Random(seed), 20_000)
    frames, pairs = set(sent), set(zip(sent[::2], sent[1::2], strict=True))
    by_number = {row["frame"]: row["data"] for row in rows.values()}
    for row in (row for row in rows.values() if row["signals"]):
        assert row["data"] in frames
        if row["request_frame"] and row["modbus.address"] is not None:
            assert (by_number[row["request_frame"]], row["data"]) in pairs


@pytest.mark.parametrize("seed", range(6))
def test_the_cuts_between_reads_change_nothing(seed):
    stream, _ = noisy(seed, 150, 0.15)
    whole = decode(untimed(stream))
    assert decode(untimed(*cut_anywhere(stream, seed, 40)), batch_rows=1) == whole
    assert decode(untimed(*cut_anywhere(stream, seed, 1)), batch_rows=37) == whole


@pytest.mark.parametrize("seed", range(6))
def test_the_short_cut_for_known_polls_cuts_as_the_plain_rules_do(seed, monkeypatch):
    stream = noisy(seed, 60, 0.05)[0] * 5
    quick = decode(untimed(stream))
    monkeypatch.setattr(RtuShape, "run", Shape.run)
    assert decode(untimed(stream)) == quick


@pytest.mark.parametrize("seed", range(4))
def test_the_short_cut_for_writes_cuts_as_the_plain_rules_do(seed, monkeypatch):
    chance = random.Random(seed)
    frames = [
        *("01 05 0002 FF00", "01 05 0002 1234", "01 06 0002 0007", "01 06 0002 0008", "01 86 02"),
        *("01 10 0002 0001 02 0007", "01 10 0002 0001", "01 0F 0002 0003 01 05", "01 0F 0002 0003"),
        *("01 10 0002 0000 00", "01 10 0002 0000", "00 06 0002 0007", "02 06 0002 0007"),
    ]
    picks = (chance.randrange(len(frames) - 1) for _ in range(300))
    stream = b"".join(rtu(frames[at]) + rtu(frames[at + chance.randrange(2)]) for at in picks)
    quick = decode(untimed(stream))
    monkeypatch.setattr(RtuShape, "run", Shape.run)
    assert decode(untimed(stream)) == quick


def test_a_capture_may_begin_at_any_byte():
    frames = traffic(random.Random(3), 8)
    for skip in range(1, len(frames[1])):
        table = decode(untimed(b"".join(frames[1:])[skip:]))
        assert [row["data"] for row in table if row["frame"]][-6:] == frames[2:]
        assert (table[0]["signals"], faults(table)) == ([], [])


def test_a_usb_adapters_pauses_do_not_cut_a_frame():
    request, reply = rtu("01 03 0000 0020"), rtu(b"\x01\x03\x40" + bytes(range(64)))
    table = decode(
        serial_rows(request, reply[:32], 0.023, reply[32:64], 0.4, reply[64:] + request[:1], request[1:])
    )
    assert [row["data"] for row in table] == [request, reply, request]


def test_a_frame_inside_a_replys_data_is_not_cut_out():
    frames = [rtu("01 03 0000 0005"), rtu(b"\x01\x03\x0a\x00" + rtu("02 06 0001 0003") + b"\x00")]
    assert [row["data"] for row in decode(untimed(b"".join(frames)))] == frames


def test_a_retry_that_passes_for_the_reply_is_still_a_retry():
    request = next(
        frame
        for address in range(0x200, 0x300)
        if (frame := rtu(bytes((4, 3, 2, address & 255, 0, 1))))[-1] == 0
    )
    table = decode(untimed(request * 2))
    assert [(row["role"], values(row)) for row in table if row["frame"]] == [("request", {})] * 2


def test_a_reply_that_the_capture_cuts_off_is_junk_not_a_damaged_frame():
    table = decode(untimed(rtu("01 04 1010 000A") + rtu(b"\x01\x04\x14" + bytes(range(1, 21)))[:18]))
    assert (table[1]["protocol"], len(table[1]["data"])) == ("serial", 18)
    assert (codes(*table), faults(table)) == (["junk"], [])


def test_a_damaged_request_lends_its_reply_no_addresses():
    poll = rtu("01 03 0000 0001") + rtu("01 03 02 0007")
    table = decode(untimed(poll + rtu("01 03 0040 0001")[:-1] + b"\x55" + rtu("01 03 02 0009") + poll))
    assert (codes(*table), values(table[3])) == (["bad-checksum"], {"unplaced_0": 9})


def test_an_undriven_lines_stray_bytes_are_only_notes():
    table = decode(untimed(b"\x00" + rtu("01 03 0000 0001") + b"\xff" + rtu("01 03 02 0007") + b"\x00"))
    assert (codes(*table), faults(table), values(table[3])) == (["junk"] * 3, [], {"holding_0": 7})


def test_random_bytes_are_not_modbus():
    table = decode(untimed(random.Random(5).randbytes(200_000)))
    assert {row["protocol"] for row in table} == {"serial"}


def test_another_protocols_lines_get_a_row_each():
    lines = [b"$GPGGA,123519,4807.038,N,01131.000,E,1,08*47\r\n", b"AT+CSQ\r\n", b"login: root\n"]
    assert [(row["protocol"], row["data"]) for row in decode(untimed(b"".join(lines)))] == [
        ("serial", line) for line in lines
    ]


@pytest.mark.parametrize("seed", range(4))
def test_polls_that_bypass_the_dissector_read_as_if_they_had_not(seed, monkeypatch):
    chance = random.Random(seed)
    cycle = traffic(chance, 30)
    # Lost frames, damage, noise and long pauses, each now and then.
    mishaps = [
        lambda f: [],
        lambda f: [damage(chance, f)],
        lambda f: [chance.randbytes(7), f],
        lambda f: [4, f],
    ]
    rows = serial_rows(
        *(x for f in cycle * 40 for x in (chance.choice(mishaps)(f) if chance.random() < 0.05 else [f]))
    )
    quick = decode(rows, ["modbus:1-6=tac6000"])
    monkeypatch.setattr(Exchange, "make_poll", lambda *_, **__: None)
    assert decode(rows, ["modbus:1-6=tac6000"]) == quick
