"""The plant's frames are built from the manuals, so decoding them to the oven's values checks both sides."""

import pytest

from analyzer.demo import DEVICES, simulate
from analyzer.demo.oven import Oven
from analyzer.demo.traffic import START
from dissectors import Decoder
from tests.dissectors.helpers import as_dicts, setup_of

PROTOCOLS = {"canopen", "ican", "modbus-rtu", "modbus-ascii", "adam", "panasonic"}
OVEN = Oven(seed=0)


@pytest.fixture(scope="module")
def rows():
    decoder = Decoder(setup_of(DEVICES))
    batches = [*map(decoder.feed, simulate(135)), decoder.finish()]
    return [row | {"time": (row["time"] - START) / 1e9} for batch in batches for row in as_dicts(batch)]


def test_a_seed_fixes_the_traffic():
    assert list(simulate(3, seed=1)) == list(simulate(3, seed=1)) != list(simulate(3, seed=2))


def test_time_never_goes_back():
    times = [time for batch in simulate(30) for time in batch["time"].cast("int64").to_pylist()]
    assert times == sorted(times)


def test_every_protocol_and_device_appears_in_the_first_second(rows):
    first = [row for row in rows if row["time"] < 1]
    assert {row["protocol"] for row in first} == PROTOCOLS
    assert {row["device"] for row in first} >= {"ican-6605", "tac6000", "iso-can-o", "c-3402", "icdam-7018"}


@pytest.mark.parametrize(
    ("protocol", "node", "first", "truth", "unit", "tolerance"),
    [
        ("modbus-rtu", 2, "ai0", OVEN.zones, "°C", 0.3),
        ("modbus-ascii", 3, "ai0", OVEN.cooling_water, "°C", 0.1),
        ("panasonic", ord("C"), "ai0", OVEN.lower_zones, "°C", 0.5),
        ("adam", 4, "ai0", OVEN.exhaust, "°C", 0.3),
        ("ican", 21, "ai0", lambda time: OVEN.test_board(time)[:3], "°C", 1),
        ("ican", 21, "ai5", lambda time: [OVEN.oxygen_probe(time)], "V", 0.005),
        ("canopen", 3, "ain0", lambda time: OVEN.pressures(time)[:4], "V", 0.005),
        ("canopen", 3, "ain8", lambda time: OVEN.pressures(time)[8:], "V", 0.005),
        ("canopen", 3, "ao1", lambda time: [4 + 16 * OVEN.oxygen_probe(time)], "mA", 0.03),
        ("canopen", 2, "ch5", lambda time: [4 + 16 * d for d in OVEN.heater_demand(time)[4:]], "mA", 0.06),
        ("canopen", 5, "velocity_actual", lambda time: [OVEN.belt_speed(time)], None, 30),
    ],
)
def test_decoded_values_are_the_ovens(rows, protocol, node, first, truth, unit, tolerance):
    """The tolerance covers what a value moves between being measured and the end of its frame."""
    checked = 0
    for row in rows:
        names = [signal["name"] for signal in row["signals"]]
        if (row["protocol"], row["node"]) == (protocol, node) and first in names:
            expected = truth(row["time"])
            signals = row["signals"][names.index(first) :][: len(expected)]
            assert [signal["value"] for signal in signals] == pytest.approx(expected, abs=tolerance), row[
                "time"
            ]
            assert {signal["unit"] for signal in signals} == {unit}
            checked += 1
    assert checked > 100


def test_the_faults_are_found_when_they_happen_and_nothing_else_is(rows):
    first_seen = {}
    for row in rows:
        for found in row["findings"]:
            if found["severity"] != "note":
                first_seen.setdefault((found["code"], row["protocol"], row["node"]), row["time"])
    expected = {
        ("refused", "modbus-rtu", 9): 5,
        ("junk", "serial", None): 6,
        ("bad-checksum", "modbus-rtu", 2): 6,
        ("no-response", "modbus-rtu", 9): 9.5,
        ("sensor-open", "ican", 21): 11,
        ("heartbeat-lost", "canopen", 2): 13.8,
        ("emergency", "canopen", 5): 22,
        ("heartbeat-lost", "canopen", 5): 22.8,
        ("reboot", "canopen", 5): 26,
        ("alarm", "modbus-rtu", 2): 40,
        ("refused", "canopen", 5): 56,
        ("connection-lost", "ican", 21): 71.5,
        ("refused", "ican", 21): 74,
    }
    assert first_seen == pytest.approx(expected, abs=0.5)


def test_the_faults_come_round_again(rows):
    later = {found["code"] for row in rows if row["time"] > 120 for found in row["findings"]}
    assert later >= {"junk", "bad-checksum", "no-response", "sensor-open", "heartbeat-lost"}
