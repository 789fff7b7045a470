"""Runs the TUI under Textual's Pilot, and waits for what is on its screen."""

import asyncio
import time
from contextlib import asynccontextmanager

from textual import events
from textual.keys import _character_to_key

from analyzer.tui.app import Viewer

_PATIENCE = 30  # seconds


class User:
    def __init__(self, pilot):
        self.pilot, self.app = pilot, pilot.app

    @property
    def strips(self):
        return self.app.screen._compositor.render_strips()

    @property
    def screen(self):
        return "\n".join(strip.text.rstrip() for strip in self.strips) + "\n"

    @property
    def selected(self):
        """The first line that has a cursor."""
        return next((line for line in self.screen.splitlines() if "▌" in line[:8]), "")

    @property
    def frame(self):
        line = self.app.workbench.frames.list.current
        return line and line.frame

    def lit(self, style):
        """All the text that has this style's background."""
        return "".join(
            part.text
            for strip in self.strips
            for part in strip
            if part.style and part.style.bgcolor == style.bgcolor
        )

    async def until(self, condition):
        deadline = time.monotonic() + _PATIENCE
        while not condition():
            assert time.monotonic() < deadline and not self.app._exception, f"waited in vain:\n{self.screen}"
            await asyncio.sleep(0.01)

    async def sees(self, *texts):
        await self.until(lambda: all(text in self.screen for text in texts))

    async def sees_no(self, text):
        await self.until(lambda: text not in self.screen)

    async def is_on(self, frame):
        await self.until(lambda: self.frame == frame)

    async def has_left(self):
        await self.until(lambda: self.app._exit)

    async def press(self, *keys):
        """All at once, as a fast typist on a slow machine would. Text in a list is typed."""
        for key in (one for item in keys for one in (item[0] if isinstance(item, list) else [item])):
            is_character = len(key) == 1
            event = events.Key(_character_to_key(key) if is_character else key, key if is_character else None)
            self.app.post_message(event)
        passed = asyncio.Event()
        self.app.call_later(passed.set)
        await self.until(lambda: self.app._exit or (passed.is_set() and self.app.keys.is_idle))

    async def click(self, text, times=1):
        await self.sees(text)
        y, line = next((y, line) for y, line in enumerate(self.screen.splitlines()) if text in line)
        await self.pilot.click(offset=(line.index(text), y), times=times)


@asynccontextmanager
async def running(app, size=(80, 24)):
    async with app.run_test(size=size, notifications=True) as pilot:
        yield User(pilot)


@asynccontextmanager
async def viewing(browser, size=(80, 24)):
    try:
        async with running(Viewer(browser), size) as user:
            if browser.store.end:
                await user.until(lambda: user.app.workbench.frames.list.current)
            yield user
    finally:
        browser.close()
