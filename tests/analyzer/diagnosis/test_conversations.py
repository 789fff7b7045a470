import random

from analyzer.filter.compiler import compile_filter
from tests.analyzer.diagnosis.traffic import (
    ask,
    decoded,
    diagnosed,
    faults_of,
    only,
    poll,
    problems_of,
    reply,
    rtu,
)
from tests.dissectors.helpers import can_rows, serial_rows, untimed


def test_a_healthy_line_is_quiet_and_its_broadcasts_are_no_node():
    rows = serial_rows(*[*poll(1), *poll(2), rtu("00 06 0001 0002")] * 20)
    assert faults_of(rows) == []
    nodes = diagnosed(decoded(rows)).nodes()
    assert [(node.node, node.state, node.requests, node.replies) for node in nodes] == [
        (1, "answering", 20, 20),
        (2, "answering", 20, 20),
    ]
    assert nodes[0].response_min == nodes[0].response_max == 0.01


def test_a_station_that_never_answers():
    rows = serial_rows(*[ask(9), 0.1, *poll(1), *poll(2), *poll(3)] * 14)
    (found,) = faults_of(rows)
    assert found.sentence == (
        "modbus 9: no reply to 14 of 14 requests. Check its address, power and wiring; modbus 1, 2 and 3 answer."
    )
    assert (found.severity, found.count, found.active) == ("error", 14, True)
    silent = diagnosed(decoded(rows)).nodes()[-1]
    assert (silent.state, silent.last_seen, silent.severity) == ("never answered", None, "error")


def test_a_station_that_stops_is_told_from_one_that_comes_back():
    before, during = [*poll(9), *poll(1), 0.96] * 5, [ask(9), *poll(1), 0.97] * 4
    (stopped,) = faults_of(serial_rows(*before, *during))
    # The capture starts at 22:13:20.
    assert stopped.title == "stopped answering at 22:13:25; no reply to 4 of 9 requests"
    (back,) = faults_of(serial_rows(*before, *during, *before))
    assert (back.title, back.active) == (
        "no reply to 4 of 14 requests, 4 of them in a row at 22:13:25",
        False,
    )


def test_without_times_a_stop_is_placed_by_its_frame():
    (stopped,) = faults_of(untimed(b"".join([*poll(9) * 3, *[ask(9), *poll(1)] * 3])))
    assert stopped.title.startswith("stopped answering at frame 7;")


def test_retries():
    (found,) = faults_of(serial_rows(*[*poll(1), ask(2), 0.2, *poll(2)] * 5))
    assert found.title == "no reply to 5 of 10 requests; 5 retries"


def test_slow_replies_are_slow_for_their_own_kind():
    usual, write = poll(1) * 30, rtu("01 10 0000 0001 02 0001")
    writes = [write, 0.4, rtu("01 10 0000 0001")] * 12
    assert faults_of(serial_rows(*usual, *writes)) == []
    rows = serial_rows(*usual, *[ask(1), 0.4, reply(1)] * 3, *writes)
    (found,) = faults_of(rows)
    assert found.title == "3 slow replies, of up to 410 ms; it usually needs under 12 ms"
    assert decoded(rows).filter(compile_filter(found.filter))["frame"].to_list() == [62, 64, 66]


def test_two_devices_at_one_address():
    found = faults_of(serial_rows(*[*poll(1), *poll(2), reply(2, 8)] * 4))
    assert (only(found, "duplicate-node").node, only(found, "duplicate-node").count) == (2, 4)
    assert "two-masters" not in [one.code for one in found]


def test_two_masters_on_a_line():
    found = faults_of(serial_rows(*poll(1), *[ask(1), ask(2), reply(1), reply(2)] * 4))
    assert only(found, "two-masters").node == 1
    assert "duplicate-node" not in [one.code for one in found]


def test_two_ican_masters():
    def read(master):
        asked, answered = master << 21 | 21 << 13 | 0x200, 21 << 21 | master << 13 | 0x1200
        return [f"{asked:08X}#0001", f"{answered:08X}#0000"]

    devices = ["ican:21=ican-6605"]
    assert faults_of(can_rows(*read(0) * 4, *read(1) * 4), devices) == []
    assert only(faults_of(can_rows(*(read(0) + read(1)) * 4), devices), "two-masters").node == 21


def test_a_line_of_junk_is_one_problem_and_plain_text_is_told_from_noise():
    (noise,) = faults_of(untimed(random.Random(1).randbytes(600)))
    assert (noise.code, noise.severity) == ("unreadable-line", "error")
    assert "baud rate" in noise.cause
    (text,) = faults_of(untimed(b"weight 12.5 kg stable\r\n" * 20))
    assert (text.code, text.severity) == ("unreadable-line", "warning")


def test_a_damaged_address_is_no_node():
    rows = serial_rows(*poll(1) * 3, b"\x21" + ask(1)[1:], 0.1, *poll(1) * 3)
    assert [node.node for node in diagnosed(decoded(rows)).nodes()] == [1]


def test_a_filter_that_hides_replies_does_not_make_a_station_dead():
    frames = decoded(serial_rows(*[*poll(1), ask(2), 0.2, *poll(2)] * 5))
    for text, title in (("severity >= error", "no reply before"), ("node == 2", "no reply to 5 of 10")):
        wanted = compile_filter(text)
        diagnosis = diagnosed(frames.filter(wanted), chosen_by=wanted)
        assert diagnosis.problems()[0].title.startswith(title)
        assert "are not judged" in diagnosis.unjudged()[0]


def test_with_no_times_the_timeline_does_not_put_a_stop_at_the_first_miss():
    frames = [ask(1), *poll(2), *poll(1) * 5, *[ask(1), *poll(2)] * 4]
    diagnosis = diagnosed(decoded(untimed(*frames)))
    assert diagnosis.problems()[0].title.startswith("stopped answering at frame 14")
    (event,) = [one for one in diagnosis.timeline() if one.kind == "fault"]
    assert (event.frame, event.text) == (1, "the first of 5 requests with no reply")


def test_signals_keep_their_range_and_leave_out_a_refused_write():
    refused = [rtu("01 06 0000 0063"), rtu("01 86 03")]
    frames = decoded(serial_rows(*poll(1, 5), *poll(1, 9), *poll(1, 6), *refused))
    for rows_at_once in (None, 1):
        (signal,) = diagnosed(frames, rows_at_once).signals()
        assert (signal.name, signal.value, signal.minimum, signal.maximum, signal.count) == (
            "holding_0",
            6,
            5,
            9,
            3,
        )


def test_a_frame_cut_by_the_start_of_the_capture_is_not_blamed_on_the_line():
    (found,) = problems_of(serial_rows(reply(1)[3:], *poll(1) * 5))
    assert (found.code, found.severity) == ("junk", "note")
    assert "where the capture begins" in found.title
