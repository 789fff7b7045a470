import errno
import time

import can
import pytest

from captures.errors import CaptureError, SettingError
from captures.live.socketcan import CanLink
from captures.live.source import parse_source
from captures.replay import outputs
from captures.replay.outputs import open_output
from captures.replay.routes import parse_target, route

FRAME = (0x181, b"\1", False, False, False, False, None)
LINKS = {"can1": "can", "can2": "can", "192.0.2.1:4001": "serial", "192.0.2.1:502": "tcp"}


def routed(*texts):
    return {bus: source.text for bus, source in route(list(map(parse_target, texts)), LINKS).items()}


def test_a_bus_needs_no_name_when_only_one_is_left_of_its_kind():
    assert routed("virtual:b", "can1=virtual:a@500k,fd=2M", "serial:loop://?logging=error") == {
        "can1": "virtual:a@500k,fd=2M",
        "can2": "virtual:b",
        "192.0.2.1:4001": "serial:loop://?logging=error",
    }
    assert routed("192.0.2.1:4001=serial:COM3") == {"192.0.2.1:4001": "serial:COM3"}


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["virtual:a"], "2 CAN buses: 'can1', 'can2'. Say which goes where, as in --to can1=virtual:a"),
        (["can9=virtual:a"], "no frames to play on a bus called 'can9'. There is 'can1'"),
        (["can1=serial:COM3"], "'can1' is CAN, so it cannot be sent to serial:COM3"),
        (["can1=virtual:a", "can1=virtual:b"], "more than one --to"),
        (["serial:COM3", "serial:COM4"], "no serial bus to send to serial:COM4"),
        (["serial:COM3@auto"], "give the baud rate"),
    ],
)
def test_a_doubtful_route_is_refused(texts, message):
    with pytest.raises(SettingError, match=message):
        routed(*texts)


def test_a_full_queue_is_tried_again_but_no_other_failure_is(monkeypatch):
    failures, sent = [can.CanOperationError("No buffer space", errno.ENOBUFS)] * 3, []

    def send(bus, message, timeout):
        if failures:
            raise failures.pop()
        sent.append(message)

    with open_output(parse_source("virtual:replay-test")) as output:
        monkeypatch.setattr(can.interfaces.virtual.VirtualBus, "send", send)
        output.send(FRAME)
        failures.append(can.CanOperationError("Bus off"))
        with pytest.raises(CaptureError, match="could not be sent: Bus off"):
            output.send(FRAME)
    assert [message.arbitration_id for message in sent] == [0x181]


def test_a_listen_only_link_is_refused_with_the_fix(monkeypatch):
    monkeypatch.setattr(outputs, "can_links", lambda: [CanLink("can0", True, False, True, 250_000)])
    refusal = pytest.raises(CaptureError, match=r"is listen-only.*bitrate 250000 listen-only off")
    with refusal, open_output(parse_source("socketcan:can0")):
        pass


def test_a_serial_frame_is_followed_by_three_and_a_half_characters_of_silence():
    with open_output(parse_source("serial:loop://@9600,8E1")) as output:
        before = time.perf_counter()
        output.send(bytes(8))
        assert before <= output.free_at - (8 + 3.5) * 11 / 9600 <= time.perf_counter()
