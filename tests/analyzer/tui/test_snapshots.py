"""Each screen's text at both sizes, against snapshots/, and its contrast in both themes.

FIELDTAP_SNAPSHOTS=FOLDER writes the snapshots again, and puts a picture of each in that folder. Look at them.
"""

import asyncio
import os
from contextlib import suppress
from pathlib import Path

import pytest

from analyzer.tui.colours import DARK, LIGHT
from analyzer.tui.start import StartApp
from captures.live.interfaces import Interface
from tests.analyzer.tui.driving import running, viewing

SNAPSHOTS = Path(__file__).with_name("snapshots")
both_sizes = pytest.mark.parametrize("size", [(80, 24), (200, 50)], ids=["80x24", "200x50"])


def luminance(colour):
    """As WCAG 2 defines it."""
    red, green, blue = (
        part / 12.92 if part <= 0.04045 else ((part + 0.055) / 1.055) ** 2.4
        for part in colour.get_truecolor().normalized
    )
    return 0.2126 * red + 0.7152 * green + 0.0722 * blue


def in_front(user):
    """The lines of the dialog, if there is one, and else of the screen."""
    dialogs = user.app.screen.query(".dialog")
    region = dialogs.first().region if dialogs else user.app.screen.region
    return [strip.crop(region.x, region.right) for strip in user.strips[region.y : region.bottom]]


def text_of(user):
    return "".join(f"{strip.text.rstrip()}\n" for strip in in_front(user))


def hard_to_read(user):
    for strip in in_front(user):
        for text, style, _ in strip:
            if any(map(str.isalnum, text)):
                darker, lighter = sorted((luminance(style.color), luminance(style.bgcolor)))
                if (lighter + 0.05) / (darker + 0.05) < 3:
                    yield text


async def check(user, name):
    name = f"{name}-{user.app.size.width}x{user.app.size.height}"
    path, pictures = SNAPSHOTS / f"{name}.txt", os.environ.get("FIELDTAP_SNAPSHOTS")
    if pictures:
        await asyncio.sleep(1.5)
        path.write_text(text_of(user), encoding="utf-8", newline="\n")
    expected = path.read_text(encoding="utf-8")
    with suppress(AssertionError):
        await user.until(lambda: text_of(user) == expected)
    assert text_of(user) == expected
    for colours in sorted((DARK, LIGHT), key=lambda one: one.theme.name != user.app.theme):
        user.app.theme = colours.theme.name
        await user.pilot.pause()
        with suppress(AssertionError):
            await user.until(lambda: not any(hard_to_read(user)))
        assert not list(hard_to_read(user)), colours.theme.name
        if pictures:
            await asyncio.sleep(0.2)
            user.app.save_screenshot(f"{name}-{colours.theme.name}.svg", pictures)


@both_sizes
async def test_every_view(browser, size):
    async with viewing(browser, size) as user:
        await user.press("g", ["58"], "enter")
        await user.is_on(58)
        await user.press("tab", "end")
        await check(user, "frames")
        await user.press("2")
        await user.sees("stopped answering")
        await user.press("end")
        await check(user, "nodes")
        await user.press("3")
        await check(user, "latest")
        await user.press("4")
        await user.sees("ain2")
        await user.press("p", "down", "down")
        await check(user, "signals")
        await user.press("5")
        await check(user, "findings")
        await user.press("?")
        await check(user, "help")


@both_sizes
async def test_the_start_screen(size, monkeypatch):
    found = [Interface("socketcan:can0", "can", "SocketCAN at 250000 bit/s")]
    monkeypatch.setattr("analyzer.tui.start.find_interfaces", lambda: found)
    monkeypatch.setattr("analyzer.tui.start.__version__", "1.0")
    async with running(StartApp(), size) as user:
        await check(user, "start")
