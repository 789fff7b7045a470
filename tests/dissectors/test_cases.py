"""Worked conversations in cases/, built from the manuals. Their expected readings are model-labelled.

A case begins with "= name". Then come "args OPTIONS", "findings CODES" (the faults that must appear, and no
others), "wait SECONDS", and messages: "can ID#DATA", "hex BYTES" or "text LINE", each followed by
"| protocol [role]" and perhaps "| values, in order". A message with no reading is noise.
"""

from pathlib import Path

import pytest

from tests.dissectors.helpers import can_rows, codes, cut_anywhere, decode, untimed

FAULTS = {
    "bad-checksum", "junk", "malformed", "no-response", "unexpected-response",
    "refused", "sensor-open", "heartbeat-lost", "sequence",
}  # fmt: skip
MILLI = {"mV": "V", "mA": "A", "ms": "s"}


def cases():
    for path in sorted(Path(__file__).with_name("cases").glob("*.cases")):
        for text in path.read_text(encoding="utf-8").split("= ")[1:]:
            name, *lines = filter(None, text.splitlines())
            yield pytest.param(lines, id=name)


def in_base_unit(value, unit):
    return (value / 1000, MILLI[unit]) if unit in MILLI else (value, unit)


def is_value(signal, wanted):
    number, _, unit = wanted.partition(" ")
    if number == "null" or signal["value"] is None:
        return number == "null" and signal["value"] is None
    if not unit:
        return signal["value"] == float(number)
    value, base = in_base_unit(float(number), unit)
    return in_base_unit(signal["value"], signal["unit"]) == (pytest.approx(value, rel=2e-4), base)


@pytest.mark.parametrize("lines", list(cases()))
def test_case_reads_the_same_whole_and_cut_up(lines):
    devices, faults, can, serial, expected = [], set(), [], b"", []
    for line in lines:
        given, *reading = line.split(" | ")
        word, _, rest = given.partition(" ")
        if word == "args":
            devices = rest.split()[1::2]
        elif word == "findings":
            faults = set(rest.split())
        elif word in ("can", "wait"):
            can.append(rest if word == "can" else float(rest))
        else:
            ending = b"\r\n" if rest.startswith(":") else b"\r"
            serial += bytes.fromhex(rest) if word == "hex" else rest.encode() + ending
        expected += [reading] if reading else []

    table = decode(can_rows(*can) if can else untimed(serial), devices)

    assert (
        decode(can_rows(*can) if can else untimed(*cut_anywhere(serial, 1, 3)), devices, batch_rows=1)
        == table
    )
    assert can or b"".join(row["data"] for row in table if row["frame"]) == serial
    assert set(codes(*table)) & FAULTS == faults
    frames = [row for row in table if row["frame"] and row["protocol"] != "serial"]
    for row, (label, *values) in zip(frames, expected, strict=True):
        assert [row["protocol"], row["role"]][: len(label.split())] == label.split()
        signals = iter(row["signals"])
        for value in values[0].split(", ") if values else ():
            assert any(is_value(signal, value) for signal in signals), (value, row["signals"])
