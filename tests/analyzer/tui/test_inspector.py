"""Working out a device wholly inside the TUI. The first test follows docs/unknown-devices.md."""

import os
import re
import struct
from pathlib import Path

import pyarrow as pa
import pytest

from analyzer.demo.session import write_sample
from captures.raw import batch_of_rows, can_row
from dissectors import Decoder
from tests.analyzer.browse.scenes import HandFeed, browse_feed, browse_file, record
from tests.analyzer.tui.driving import viewing
from tests.dissectors.helpers import setup_of

GUIDE = Path(__file__).parents[3] / "docs" / "unknown-devices.md"
SIZE = (120, 36)


def real_log(name):
    path = Path(os.environ.get("FIELDTAP_CORPUS", "")) / "modbus" / name
    if not path.is_file():
        pytest.skip("needs FIELDTAP_CORPUS")
    return browse_file(path)


def can_frames(payloads, can_id=0x123, decode_as="can"):
    decoder = Decoder(setup_of(decode_as=[decode_as]))
    rows = [can_row(at * 10**8, "can0", can_id, data) for at, data in enumerate(payloads)]
    return pa.concat_batches([decoder.feed(batch_of_rows(rows)), decoder.finish()])


async def is_at(user, *words):
    await user.until(lambda: all(word in user.selected for word in words))


async def name(user, *fields):
    """What is typed into each field in turn."""
    await user.press("n")
    await user.sees("Reads ")
    await user.press(*(key for text in fields for key in ([text], "tab")), "enter")
    await user.sees_no("Reads ")
    await is_at(user, fields[0])


@pytest.mark.slow
async def test_the_walk_through_on_the_demos_flow_meter():
    write_sample(Path("oven.parquet"), 60)
    async with viewing(browse_file(Path("oven.parquet")), SIZE) as user:
        await user.press("8", "s", ["49.3"], "enter")
        await is_at(user, "modbus 7", "input_100", "f32 CDAB?")
        await name(user, "flow", "", "m³/h")
        await user.sees("-d modbus:7=modbus7.toml")
        await user.press("escape")
        await user.sees_no("readings gave")
        await is_at(user, "flow")
        await user.press("right")
        await is_at(user, "input_102", "u32 CDAB?")
        await name(user, "used", "0.001", "m³")
        await user.press("right")
        await is_at(user, "input_104", "i16?")
        await name(user, "temperature", "0.1", "°C")
        await user.press("b", ["29s to 31s"], "enter")
        await is_at(user, "input_105", "0x0011 → 0x0211", "bit 9")
        await name(user, "status", "0=valve open, 9=purge")
        await user.press("escape")
        await user.sees_no("values changed")
        await is_at(user, "status")
        await user.press("right")
        await is_at(user, '"N2-FLOW 4471"')
        await name(user, "model")
        assert re.search(r"(?s)```toml\n(.*?)```", GUIDE.read_text("utf-8"))[1] == Path(
            "modbus7.toml"
        ).read_text("utf-8")
        await user.press("4", "/", ["modbus 7"], "enter")
        await user.sees("flow", "m³/h", "1311.465 m³", "-11.6 °C", "0x0001 (valve open)", "N2-FLOW 4471")


async def test_a_clicked_byte_of_a_plain_frame_is_named_and_an_edited_profile_is_reloaded():
    frames = can_frames([struct.pack("<Hh", 0xAAAA, 20 - 3 * n) for n in range(20)])
    async with viewing(browse_file(record(Path("bus.parquet"), frames, ())), SIZE) as user:
        await user.sees("│ AA AA 14 00")
        y, line = next((y, line) for y, line in enumerate(user.screen.splitlines()) if "│ AA AA 14" in line)
        await user.pilot.click(offset=(line.index("│ AA AA 14") + 8, y))
        await user.press("i")
        await is_at(user, "can_123_byte2", "i16 BA?", "-37")
        await user.sees("In frame 1 ")
        inspector = user.app.workbench.view
        found = [inspector.has_word(inspector.table.current, word) for word in ("123", "0x123", "12")]
        assert found == [True, True, False]
        await name(user, "torque", "0.5", "Nm")
        await user.press("1")
        await user.sees("torque=10 Nm")
        profile = Path("can0.toml")
        profile.write_text(profile.read_text().replace("Nm", "N·m").replace("0.5", "oops"), "utf-8")
        await user.press("L")
        await user.sees("can0.toml:2", "torque=10 Nm")
        profile.write_text(profile.read_text("utf-8").replace("oops", "2"), "utf-8")
        await user.press("L")
        await user.sees("torque=40 N·m")
        await user.press("4")
        await is_at(user, "torque", "-74")
        await user.press("i")
        await is_at(user, "can_123_byte2", "torque", "-74 N·m")


async def test_a_pdos_bytes_are_named_under_another_reading_than_the_likeliest():
    frames = can_frames([bytes([n % 10 + 0x10, 0]) for n in range(20)], 0x185, "canopen")
    path = record(Path("pdo.parquet"), frames, (), setup=setup_of(decode_as=["canopen"]).to_json())
    async with viewing(browse_file(path), SIZE) as user:
        await user.press("i")
        await user.sees("Readings of tpdo1_byte0", "bcd8")
        await user.click("bcd8")
        await user.press("enter")
        await user.sees("as bcd8")
        await user.press("enter")
        await user.sees("Give it a name")
        await user.press(["hour"], "enter")
        await is_at(user, "hour", "bcd8", "19")
        await user.press("f")
        await user.sees("hour=10, tpdo1_byte1=0", "can_id == 0x185")


async def test_live_a_button_is_found_between_two_presses_of_b():
    feed = HandFeed()
    frames = can_frames([bytes([n, 0x55, 0x08 * (n == 25)]) for n in range(40)])
    async with viewing(browse_feed(feed), SIZE) as user:
        feed.give(frames[:20])
        await user.is_on(20)
        await user.press("8", "b")
        await user.sees("press b again")
        feed.give(frames[20:30])
        await user.sees("2 values changed")
        await user.press("b")
        feed.give(frames[30:])
        await user.sees("from frame 21 to frame 30")
        await is_at(user, "can_123_byte2", "and back to", "2 times from frame 26")
        await user.until(lambda: re.search(r"can_123_byte0 .* 39 ", user.screen))  # its last value keeps up
        await user.press("c")
        await user.sees("2 values ever changed", "can_123_byte0")
        assert "can_123_byte1" not in user.screen


async def test_signals_are_aligned_and_read_at_a_cursor(browser):
    async with viewing(browser, SIZE) as user:
        await user.press("4")
        await user.sees("━ ain0", " 4 ┤")
        await user.press("right", "right")
        await user.sees("━ ain0 0.1 V  at 00:00:00.5")
        await user.press("left")
        await user.sees("━ ain0 0 V  at 00:00:00.0")
        rows = [
            re.search(r"ain\d +(≈ )?-?\d+", line) for line in user.screen.splitlines() if "canopen 3" in line
        ]
        assert len(rows) > 1 and len({row.end() for row in rows if row}) == 1
        await user.press("c")
        await user.sees_no("ain1 ")
        await is_at(user, "ain0")


@pytest.mark.slow
async def test_the_floats_of_the_sscom_log():
    async with viewing(real_log("sscom_two_slaves.txt"), SIZE) as user:
        await user.press("8", "s", ["49.3"], "enter")
        await is_at(user, "modbus 2", "input_4112", "f32 ABCD?")
        await name(user, "level")
        await user.press("1")
        await user.sees("level=49.3")


@pytest.mark.slow
async def test_the_current_and_the_texts_of_the_seplos_log():
    async with viewing(real_log("seplos_bms_dotted_hex.txt"), SIZE) as user:
        await user.press("8")
        await is_at(user, "input_5888", "XZH-ElecTech")
        await name(user, "maker", "20")
        await user.press("right")
        await is_at(user, "input_5898", '"SG16S200A-SP57B-A"')
        await user.press("s", ["-0.13"], "enter")
        await is_at(user, "input_8194", "i32 CDAB × 0.01?")
        await name(user, "current")
        await user.press("1")
        await user.sees("current=-0.13")


@pytest.mark.slow
async def test_the_serial_number_that_the_hayward_pump_broadcasts():
    async with viewing(real_log("hayward_heatpump_raw.bin"), SIZE) as user:
        await user.press("g", ["4"], "enter")
        await user.is_on(4)
        await user.press("i")
        await is_at(user, "modbus 0", "holding_2001", "text?")
        await name(user, "serial")
        await user.press("1")
        await user.sees("broadcast: serial=WF2003030251")
