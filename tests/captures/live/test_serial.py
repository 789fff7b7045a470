import errno
import os
import random
import socket
import subprocess
import sys

import pytest
import serial
from pymodbus.framer import FramerRTU

from captures.errors import CaptureError
from captures.live import serial_port, serial_tap, tty
from captures.live.problems import explain
from captures.live.serial_port import programs_using
from captures.live.source import parse_source
from tests.captures.live.rig import posix_only

pytestmark = posix_only


def test_every_byte_value_arrives_whatever_the_last_user_left_set(line, listen):
    import termios

    wire = line()
    settings = termios.tcgetattr(wire.device)
    settings[0] |= termios.IGNPAR | termios.BRKINT | termios.ISTRIP | termios.IXON | termios.ICRNL
    settings[3] |= termios.ECHO | termios.ICANON
    termios.tcsetattr(wire.device, termios.TCSANOW, settings)
    heard = listen(f"serial:{wire.port}@19200,8E1")
    flags = termios.tcgetattr(wire.device)[0]
    assert not flags & (termios.IGNPAR | termios.BRKINT)
    assert flags & termios.INPCK and flags & termios.PARMRK

    sent = bytes(range(256)) * 50 + b"\xff\x00\x41\xff\xff\xff"
    wire.send(sent)
    rows = heard.to_the_end()
    assert heard.data() == sent
    assert {(row["link"], row["bitrate"], row["incident"]) for row in rows} == {("serial", 19200, None)}
    assert wire.received() == b""


@pytest.mark.parametrize(("settings", "levels"), [("", (False, False)), (",rts=on", (True, False))])
def test_rts_and_dtr_are_at_their_idle_level_from_the_first(line, listen, monkeypatch, settings, levels):
    applied = set()
    monkeypatch.setattr(serial.Serial, "_update_rts_state", lambda port: applied.add(("rts", port.rts)))
    monkeypatch.setattr(serial.Serial, "_update_dtr_state", lambda port: applied.add(("dtr", port.dtr)))
    listen(f"serial:{line().port}@9600{settings}")
    assert applied == {("rts", levels[0]), ("dtr", levels[1])}


def test_error_marks_are_undone_wherever_reads_are_cut():
    rng = random.Random(2)
    sent = bytes(rng.choices([0, 0, 0xFF, 0xFF, 0x41], k=2000))
    damaged = sorted(rng.sample(range(len(sent)), 200))
    marked = b"".join(
        bytes([0xFF, 0, byte] if at in damaged else [0xFF, 0xFF] if byte == 0xFF else [byte])
        for at, byte in enumerate(sent)
    )
    for longest in (1, 2, 7, len(marked)):
        marks, data, found, rest = tty.ErrorMarks(), b"", [], marked
        while rest:
            size = rng.randint(1, longest)
            piece, positions = marks.feed(rest[:size])
            found += [len(data) + position for position in positions]
            data, rest = data + piece, rest[size:]
        assert (data, found) == (sent, damaged)


def test_a_parity_error_is_an_incident_at_its_byte(line, listen, monkeypatch):
    monkeypatch.setattr(tty, "mark_errors", lambda descriptor: None)  # so that the test can do the marking
    wire = line()
    heard = listen(f"serial:{wire.port}@9600,8E1")
    wire.send(b"ab\xff\x00cd")
    rows = heard.to_the_end()
    assert [row["data"] or row["incident"] for row in rows] == [b"ab", "line-error", b"cd"]
    assert rows[1]["incident_text"] == "1 byte had a parity or framing error at 9600,8E1."


def test_overruns_are_counted_where_the_driver_tells(line, listen, monkeypatch):
    assert listen(f"serial:{line().port}").take().buses[0].drops is None
    overruns = 5
    monkeypatch.setattr(tty, "overruns", lambda descriptor: overruns)
    heard = listen(f"serial:{line().port}")
    assert heard.take().buses[0].drops == 0
    overruns = 8
    heard.until(lambda: heard.incidents("dropped"))
    assert (heard.rows[0]["lost"], heard.last.buses[0].drops) == (3, 3)


def test_a_serial_server_loses_neither_its_first_bytes_nor_its_last(listen, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as server:
        connect = socket.create_connection

        def connect_and_be_greeted(*arguments, **options):
            client = connect(*arguments, **options)
            with server.accept()[0] as served:
                served.sendall(b"at once" * 1000)
            monkeypatch.undo()
            return client

        monkeypatch.setattr(socket, "create_connection", connect_and_be_greeted)
        heard = listen(f"serial:socket://127.0.0.1:{server.getsockname()[1]}")
        heard.until(lambda: heard.incidents("link-lost"))
    assert heard.data() == b"at once" * 1000


def test_auto_settles_on_the_rate_at_which_the_line_makes_sense(line, listen, monkeypatch):
    body = bytes.fromhex("010300000002")
    frame = body + FramerRTU.compute_CRC(body).to_bytes(2, "big")
    rng = random.Random(3)
    read = serial_tap.read_available

    def receiver(port):
        data = read(port)
        return data if port.baudrate == 19200 else rng.randbytes(len(data)).replace(b"\xff", b"U")

    monkeypatch.setattr(serial_tap, "read_available", receiver)
    wire = line()
    heard = listen(f"serial:{wire.port}@auto")
    heard.until(lambda: wire.send(frame * 40) or heard.incidents("setting"))
    heard.to_the_end()
    assert heard.rows[0]["incident_text"].startswith("Found 19200,8N1.")
    assert "are not kept" in heard.rows[0]["incident_text"]
    assert {row["bitrate"] for row in heard.rows[1:]} == {19200}
    assert heard.data().endswith(frame * 20)
    assert wire.received() == b""


@pytest.mark.parametrize("kind", ["serial", "slcan"])
def test_a_port_that_cannot_be_opened_gets_its_fix(kind, line, listen, tmp_path):
    with pytest.raises(CaptureError, match=r"there is no port .*Plug the adapter in"):
        listen(f"{kind}:{tmp_path}/ttyUSB9")
    (tmp_path / "log").write_text("text")
    with pytest.raises(CaptureError, match=r"not a serial port.*fieldtap view"):
        listen(f"{kind}:{tmp_path}/log")

    wire = line()
    listen(f"serial:{wire.port}")
    with pytest.raises(CaptureError, match=r"busy.*Close that program"):
        listen(f"{kind}:{wire.port}")
    assert wire.received() == b""


@pytest.mark.parametrize(
    ("error", "fix"),
    [
        (serial.SerialException(errno.EACCES, "could not open port"), "sudo usermod -aG dialout"),
        (
            serial.SerialException("could not open port 'COM3': PermissionError(13, 'Access is denied.')"),
            "busy",
        ),
        (serial.SerialException("could not open port 'COM3': FileNotFoundError(2, '...')"), "no port COM3"),
    ],
)
def test_errors_that_cannot_be_caused_here_get_their_fix(error, fix):
    assert fix in str(explain(parse_source("serial:COM3"), error))


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_a_program_that_holds_the_port_without_a_lock_is_named(line, listen, monkeypatch):
    wire = line()
    with subprocess.Popen(["sleep", "600"], stdin=wire.device) as other:
        try:
            assert programs_using(wire.port) == [f"sleep (process {other.pid})"]
            monkeypatch.setattr(serial_port, "is_pseudo_terminal", lambda port: False)
            with pytest.raises(CaptureError, match=f"busy: it is open in sleep .process {other.pid}"):
                listen(f"serial:{wire.port}")
        finally:
            other.kill()
    assert os.path.exists(wire.port)
