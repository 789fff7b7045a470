import random
import struct

import pytest
from pymodbus.framer import FramerRTU

from captures.autobaud import Search, Setting
from captures.autobaud.evidence import weigh
from captures.autobaud.search import COMMON_RATES
from tests.captures.autobaud.uart import Line, Uart

READ = 0.05  # seconds


def rtu(message):
    return message + FramerRTU.compute_CRC(message).to_bytes(2, "big")


def modbus(dice, registers=8):
    station = dice.randint(1, 5)
    values = b"".join(struct.pack(">H", dice.randint(0, 3000)) for _ in range(registers))
    return rtu(struct.pack(">BBHH", station, 3, 0, registers)), rtu(bytes([station, 3, len(values)]) + values)


def long_modbus(dice):
    return modbus(dice, 125)


def unanswered(dice):
    return (rtu(bytes.fromhex("090300000002")),)


def adam(dice):
    return b"#04\r", (">" + "".join(f"{dice.uniform(0, 300):+07.1f}" for _ in range(8)) + "\r").encode()


def modbus_ascii(dice):
    messages = [frame[:-2] for frame in modbus(dice, 2)]
    return [b":" + (m + bytes([-sum(m) % 256])).hex().upper().encode() + b"\r\n" for m in messages]


def unknown(dice):
    return (b"\xaa\x55" + dice.randbytes(30),)


def listen(baud, framing, talk, *, seconds=300, pause=0.1, inverted=False, noise=0.0, seed=0, **uart_kind):
    dice = random.Random(seed)
    line = Line(baud, framing, inverted=inverted)
    uart, search = Uart(line, **uart_kind), Search()
    uart.configure(search.candidate)
    while uart.time < seconds and not search.outcome:
        while line.end < uart.time + READ:
            for place, frame in enumerate(talk(dice)):
                stray = dice.randbytes(2) if dice.random() < noise else b""
                line.send(stray + frame, after=(0.01 if place else pause) * dice.uniform(0.9, 1.1))
        search.feed(*uart.read(READ), READ)
        if search.candidate != uart.setting:
            uart.configure(search.candidate)
    return search


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("framing", ["8N1", "8E1", "8O1"])
@pytest.mark.parametrize("baud", COMMON_RATES)
def test_modbus_at_every_common_setting(baud, framing, restarts):
    outcome = listen(baud, framing, modbus, seconds=30, restarts=restarts).outcome
    assert (str(outcome.setting), outcome.doubt) == (f"{baud},{framing}", None)


@pytest.mark.parametrize("marks_errors", [False, True])
@pytest.mark.parametrize("talk", [adam, modbus_ascii])
@pytest.mark.parametrize("framing", ["8N1", "7E1", "7O1", "7N2"])
def test_seven_bit_text_shows_its_parity_in_bit_7(framing, talk, marks_errors):
    outcome = listen(19200, framing, talk, marks_errors=marks_errors).outcome
    assert (str(outcome.setting), outcome.doubt) == (f"19200,{framing}", None)
    assert outcome.heard.isascii()
    assert outcome.heard.count(b"\r") >= 3


def test_text_with_eight_bits_and_parity():
    assert str(listen(9600, "8O1", adam, restarts=True).outcome.setting) == "9600,8O1"


def test_two_stop_bits_read_as_one():
    assert listen(38400, "8N2", modbus).outcome.setting == Setting(38400)


@pytest.mark.parametrize("baud", [300, 14400, 230400, 921600])
def test_rare_rates(baud):
    assert listen(baud, "8N1", modbus).outcome.setting == Setting(baud)


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("framing", ["8E1", "8O1"])
def test_without_error_marks_it_says_that_parity_is_unknown_and_still_reads_the_line(framing, restarts):
    search = listen(19200, framing, modbus, marks_errors=False, restarts=restarts)
    assert search.outcome.setting.baud == 19200
    assert "parity cannot be told" in search.describe()
    assert framing in search.outcome.doubt
    assert weigh(search.outcome.heard).coverage == 1


@pytest.mark.parametrize(
    ("talk", "conditions"),
    [
        (unanswered, {"pause": 1.0}),
        (modbus, {"pause": 5.0}),
        (long_modbus, {}),
        (modbus, {"noise": 0.2}),
    ],
)
def test_awkward_lines(talk, conditions):
    assert str(listen(38400, "8E1", talk, **conditions).outcome.setting) == "38400,8E1"


@pytest.mark.parametrize("error", [-0.02, 0.02])
def test_a_sender_whose_clock_is_off(error):
    assert listen(19200 * (1 + error), "8N1", modbus).outcome.setting == Setting(19200)


@pytest.mark.parametrize("framing", ["8N1", "8E1", "8O1"])
def test_an_unknown_protocol_gives_a_guess_and_says_so(framing):
    outcome = listen(57600, framing, unknown).outcome
    assert str(outcome.setting) == f"57600,{framing}"
    assert "guess" in outcome.doubt


def test_an_unknown_protocol_without_error_marks_gives_nothing():
    search = listen(57600, "8N1", unknown, marks_errors=False, seconds=40)
    assert search.outcome is None


def test_swapped_wires_give_nothing():
    search = listen(9600, "8N1", modbus, inverted=True, seconds=40)
    assert search.outcome is None
    assert "swapped" in search.describe()


def test_a_silent_line_is_waited_for():
    search = Search()
    for _ in range(100):
        search.feed(b"", 0, 1.0)
    assert (search.outcome, search.candidate) == (None, Setting(9600))
    assert "silent" in search.describe()


def test_a_setting_that_the_port_refuses_is_skipped():
    search = Search()
    search.skip()
    search.skip()
    assert search.candidate == Setting(19200)


def test_random_bytes_are_never_taken_for_traffic():
    dice, search = random.Random(1), Search()
    for _ in range(300):
        search.feed(dice.randbytes(dice.randint(0, 300)), 0, READ)
    assert search.outcome is None
