import pytest

from analyzer.demo.session import write_sample
from analyzer.tui.colours import DARK
from tests.analyzer.browse.scenes import MS, browse_file, decoded, machine, plain_can, record, rtu
from tests.analyzer.tui.driving import viewing


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    write_sample(path := tmp_path_factory.mktemp("plant") / "plant.parquet", 90)
    return path


async def test_each_fault_of_the_demo_is_three_keys_away(plant):
    faults = [
        ("modbus 9", "no-response"),
        ("ican 21", "sensor-open"),
        ("control", "bad-checksum"),
        ("control", "junk"),
        ("canopen 2", "heartbeat-lost"),
        ("canopen 5", "emergency"),
        ("canopen 5", "reboot"),
        ("canopen 5", "refused"),
        ("modbus 9", "refused"),
        ("ican 21", "connection-lost"),
        ("panasonic 1", "slow-response"),
    ]
    async with viewing(browse_file(plant), (200, 50)) as user:
        for where, code in faults:
            await user.press("5")
            await user.sees("Advice")
            [line] = [
                line
                for line in user.screen.splitlines()
                if f" {where}  " in line[:20] and f" {code} " in line
            ]
            await user.press(line[1], "enter")
            shown = "panasonic" if code == "slow-response" else code  # a slow reply has no finding of its own
            await user.until(lambda shown=shown: "✕" in user.screen and shown in user.selected)


async def test_an_open_sensor_is_a_shaded_gap_in_the_plot(plant):
    async with viewing(browse_file(plant)) as user:
        await user.press("4", "/", ["ican ai3"], "enter")
        await user.sees("━ ai3", "no value")
        lane = [strip for strip in user.strips if "│" in strip.text[:10] or "┤" in strip.text[:10]]
        # From 14 s to 50 s of 90 it is open. The plot takes columns 10 to 78.
        for strip in lane:
            gap = strip.crop(10 + 69 * 16 // 90, 10 + 69 * 49 // 90)
            assert not gap.text.strip()
            assert {part.style.bgcolor for part in gap} == {DARK.tints["error"].bgcolor}
        assert any(strip.crop(55, 78).text.strip() for strip in lane)


async def test_signals_are_pinned_and_the_plot_is_zoomed_and_panned(browser):
    async with viewing(browser, (120, 40)) as user:
        await user.press("4")
        await user.sees(" 4 ┤", " 0 ┤", "━ ain0")
        await user.press("p", "down")
        await user.sees("━ ain0  ━ ain1", " 5 ┤")
        await user.press("t", "t", "t")
        await user.sees("Plot of 10 s", "┴ 00:00:16 ")
        await user.press("<", "P")
        await user.sees("┴ 00:00:08 ")
        await user.sees_no("━ ain0")
        await user.press("enter")
        await user.sees('signal["ain1"]', " 40 of ")


async def test_assigning_a_profile_decodes_again(tmp_path):
    async with viewing(browse_file(record(tmp_path / "bare.parquet", decoded(machine(), ()), ()))) as user:
        await user.sees("mapping unknown: 00 00 88 13")
        await user.press("2")
        await user.sees("press a to give")
        await user.press("a", ["c-3420"], "enter")
        await user.sees('Did you mean "c-3402"?')
        await user.press("ctrl+u", ["c-34"])
        await user.until(lambda: "mixed I/O" in user.screen and "cia301" not in user.screen)
        await user.press("down", "enter")
        await user.until(lambda: "c-3402" in user.selected and "canopen 3" in user.selected)
        await user.press("1")
        await user.sees("ain0=0 V, ain1=5 V")


async def test_tables_are_sorted_narrowed_and_lead_to_their_frames(browser):
    async with viewing(browser) as user:
        await user.press("2")
        await user.sees("kbit/s", "Traffic")
        await user.click("Errors")
        await user.until(lambda: "modbus 9" in user.selected)
        await user.press("/", ["nobody"])
        await user.sees("No row has these words")
        await user.press("escape")
        await user.click("canopen 3", times=2)
        await user.sees("node == 3", " 80 of ")


async def test_latest_lights_the_bytes_that_changed(browser):
    async with viewing(browser) as user:
        await user.press("3")
        await user.until(lambda: "183" in user.selected and "500 ms" in user.selected)
        [row] = [strip for strip in user.strips if "▌" in strip.text]
        assert [part.text for part in row if part.style.bgcolor == DARK.changed.bgcolor] == [
            "3C",
            "0F",
        ]  # 3800 to 3900
        await user.press("down", "down", "down", "right")
        await user.until(
            lambda: "from byte 8" in user.screen and len(user.selected.split("ms")[-1].split()) == 1
        )
        await user.press("left", "home", "enter")
        await user.sees("can_id == 0x183", " 40 of ")


async def test_empty_views_say_why(tmp_path):
    async with viewing(browse_file(record(tmp_path / "plain.parquet", plain_can(20), ()))) as user:
        for key, words in (
            ("2", "No nodes were found"),
            ("4", "No frame carries"),
            ("5", "No faults found in 20 frames"),
        ):
            await user.press(key)
            await user.sees(words)
            await user.press("enter", "a", "p", "o", "down")


async def test_a_long_file_is_summed_up_only_when_asked(tmp_path, monkeypatch):
    monkeypatch.setattr("analyzer.tui.catching_up._SUMMED_UNASKED", 1000)
    async with viewing(
        browser := browse_file(record(tmp_path / "long.parquet", plain_can(140_000), ()))
    ) as user:
        await user.until(lambda: browser.diagnosing.has_begun)
        assert not user.app.workbench.catching_up.summaries()
        assert browser.diagnosing.done < 140_000
        await user.press("5")
        await user.sees("No faults found in 140,000 frames")


async def test_a_value_that_rests_on_a_default_says_so_in_every_view(tmp_path):
    """The sensor type, which sets a TAC6000's scale, is never read here."""
    rows = [rtu(0, 2, 3, bytes.fromhex("00000001")), rtu(20 * MS, 2, 3, 2, (4086).to_bytes(2))]
    devices = ["modbus:2=tac6000"]
    browser = browse_file(record(tmp_path / "guess.parquet", decoded(rows, devices), devices))
    async with viewing(browser, (160, 40)) as user:
        for key, *shown in (
            ("7", "≈408.6 °C", "default"),
            ("3", "≈ ai0=408.6"),
            ("4", "≈ 408.6 °C", "assumed: default"),
        ):
            await user.press(key)
            await user.sees(*shown)
