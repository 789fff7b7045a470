"""The example frames of the C-3402 and ISO CAN-O manuals."""

import pytest

from tests.dissectors.helpers import can_rows, codes, decode, readings, texts, values


def c3402(*frames):
    return decode(can_rows(*frames), ["canopen:1=c-3402"])


def iso(*frames, profile="iso-can-o"):
    return decode(can_rows(*frames), [f"canopen:1={profile}"])


def volts(first, *millivolts):
    return {f"ain{first + index}": (value / 1000, "V") for index, value in enumerate(millivolts)}


@pytest.mark.parametrize(
    ("frame", "expected"),
    [
        ("181#1027102710271020", volts(0, 10000, 10000, 10000, 8208)),
        ("181#B415B415B4151020", volts(0, 5556, 5556, 5556, 8208)),
        ("281#FEFFFEFFFEFFFCFF", volts(4, -2, -2, -2, -4)),
        ("381#03000800FEFFFCFF", volts(8, 3, 8, -2, -4)),
        ("481#02", {"di0": (0, None), "di1": (1, None)}),
        (
            "201#02CC0CCC0C",
            {"do0": (0, None), "do1": (1, None), "ao0": (3276, "counts"), "ao1": (3276, "counts")},
        ),
    ],
)
def test_c3402_pdos(frame, expected):
    assert readings(c3402(frame)[0]) == expected


ENABLED = ", ".join(f"ain{channel}" for channel in range(4, 12))


@pytest.mark.parametrize(
    ("size", "target", "data", "expected"),
    [
        ("B", "032001", "F00F", {"inputs_enabled": (0x0FF0, None, ENABLED)}),
        ("B", "042001", "F00F", {"upper_alarms_enabled": (0x0FF0, None, ENABLED)}),
        ("B", "052001", "F00F", {"lower_alarms_enabled": (0x0FF0, None, ENABLED)}),
        ("B", "062001", "FF0F", {"ain0_upper_limit": (4095, None, None)}),
        ("B", "07200C", "FF0F", {"ain11_lower_limit": (4095, None, None)}),
        ("F", "092001", "0200", {"ao0_range": (2, None, "0-10 V")}),
        ("B", "0A2001", "FF0F", {"ao0_safe": (4095, "counts", None)}),
        ("F", "0B2001", "0300", {"ai_format": (3, None, "analog value")}),
        ("F", "012001", "0200", {"do0_safe": (0, None, "closed"), "do1_safe": (1, None, "open")}),
        ("F", "022001", "0200", {"do0_on_alarm": (0, None, "closed"), "do1_on_alarm": (1, None, "open")}),
        ("B", "002001", "0A00", {"watchdog_time": (1, "s", None)}),
    ],
)
def test_c3402_objects_written_and_read(size, target, data, expected):
    table = c3402(
        f"601#2{size}{target}{data}0000",
        f"581#60{target}00000000",
        f"601#40{target}00000000",
        f"581#4{size}{target}{data}0000",
    )
    for row in (table[0], table[3]):
        assert {s["name"]: (s["value"], s["unit"], s["text"]) for s in row["signals"]} == expected
    assert codes(*table) == []


@pytest.mark.parametrize(
    "pair",
    [("601#2B062001FF0F0000", "581#6005200100000000"), ("601#4002200100000000", "581#4F01200103000000")],
)
def test_c3402_misprinted_pairs_are_mismatches(pair):
    assert codes(*c3402(*pair)) == ["unexpected-response"]


def test_c3402_outputs_follow_their_ranges():
    ranges = ["601#2F09200100000000", "581#6009200100000000", "601#2F09200201000000", "581#6009200200000000"]
    assert list(readings(c3402(*ranges, "201#00FF0F0000")[-1]).values())[2:] == [(20, "mA"), (4, "mA")]


def test_c3402_inputs_in_another_format_are_counts_with_a_note():
    row = c3402(
        "181#B415B415B4151020", "601#2F0B200101000000", "581#600B200100000000", "181#B415B415B4151020"
    )[-1]
    assert (readings(row)["ain0"], codes(row)) == ((5556, "counts"), ["unknown-scale"])


@pytest.mark.parametrize(
    ("data", "milliamps"),
    [(0, 0), (399, 0), (400, 4), (401, 4.01), (2399, 23.99), (2400, 24), (2401, 24), (65535, 24)],
)
def test_iso_can_o_default_scaling(data, milliamps):
    first, second = iso(
        *(f"{can_id}#{data.to_bytes(2, 'little').hex()}000000000000" for can_id in ("201", "301"))
    )
    assert (readings(first)["ch1"], readings(second)["ch5"], values(second)["ch8"]) == (
        (milliamps, "mA"),
        (milliamps, "mA"),
        0,
    )


RESCALE = ["601#230124000018AB0A", "581#6001240000000000"]


def test_iso_can_o_walk_through():
    mode = ["601#2F00240003000000", "581#6000240000000000"]
    table = iso(
        "701#05", *mode, *RESCALE, "701#7F", "000#0101", "201#FFFF000000000000", "201#0480000000000000"
    )
    assert (texts(table[1]), codes(table[2], table[4])) == (
        {"mode": "standard CANopen"},
        ["pending-setting"] * 2,
    )
    assert values(table[3]) == {"ch1_minimum": 0, "ch1_maximum": 24, "ch1_multiplier": 2731}
    assert [values(row)["ch1"] for row in table[-2:]] == [24, pytest.approx(12)]


@pytest.mark.parametrize(
    ("between", "restarted"),
    [
        (["701#00"], True),
        (["701#7F"], True),
        ([9, "701#05"], True),
        ([1, "701#05"], False),
        (["000#8001", "701#7F"], False),
    ],
)
def test_iso_can_o_settings_wait_for_a_restart(between, restarted):
    row = iso("701#05", *RESCALE, *between, "201#0480000000000000")[-1]
    assert values(row)["ch1"] == pytest.approx(12 if restarted else 24)


def test_iso_can_o_voltage_example():
    row = iso(
        "601#4001240000000000", "581#430124000005E803", "201#E803000000000000", profile="iso-can-o-voltage"
    )[-1]
    assert readings(row)["ch1"] == (1, "V")


def test_iso_can_o_names_itself_and_its_numbers_are_only_a_hint():
    identity = [
        "601#4018100100000000",
        "581#4318100101000000",
        "601#4018100200000000",
        "581#4318100202000000",
    ]
    name = [
        "601#4008100000000000",
        "581#4108100009000000",
        "601#6000000000000000",
        "581#00" + b"ISO-CAN".hex(),
    ]
    name += ["601#7000000000000000", "581#1B" + b"-O\0\0\0\0\0".hex()]
    table = decode(can_rows("701#05", *identity, "201#9001000000000000", *name, "201#9001000000000000"))
    assert codes(*table) == ["suggestion", "identified"]
    assert "--device canopen:1=iso-can-o" in table[4]["findings"][0]["message"]
    assert (values(table[5]), readings(table[-1])["ch1"]) == ({}, (4, "mA"))
