"""Steps the readers of the store beside the drawing, and decides which of them are worth the processor just now."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import suppress
from functools import partial

from analyzer.browse.selection import Filtered
from analyzer.browse.store import Follower
from analyzer.tui.views.frames import FramesView
from analyzer.tui.views.view import View
from analyzer.tui.work import off_thread

TICK = 0.2  # seconds between redraws of live traffic
_SUMMARY_TICK = 0.5
_SUMMED_UNASKED = 2_000_000  # rows


class CatchingUp:
    """The list's readers and the summaries each have a loop, so that neither waits for the other's step."""

    def __init__(self, frames: FramesView, shown: Callable[[], View]) -> None:
        self._frames, self._browser, self._shown = frames, frames.browser, shown
        self.filter_changed, self.view_changed = asyncio.Event(), asyncio.Event()

    def start(self) -> None:
        screen = self._frames.screen
        screen.run_worker(self._keep_up(self._list_followers, self.filter_changed, TICK))
        screen.run_worker(self._keep_up(self.summaries, self.view_changed, _SUMMARY_TICK))

    def summaries(self) -> list[Follower]:
        browser, view = self._browser, self._shown()
        if view is self._frames:
            if isinstance(browser.selection, Filtered) and browser.selection.progress is not None:
                return []  # they wait for a long filter, which the user is watching
            if not (self._frames.list.current or browser.filter_text):
                return []  # the first screen goes first
        # A long file is summed up only when asked. Its first piece gives the filter its signals' names.
        if browser.origin.is_live or browser.store.end < _SUMMED_UNASKED or not browser.diagnosing.has_begun:
            unasked: list[Follower] = [browser.diagnosing, *[browser.latest] * browser.origin.is_live]
            return list(dict.fromkeys([*view.followers(), *unasked]))
        return view.followers()

    def _list_followers(self) -> list[Follower]:
        readers = (self._browser.redecoding, self._browser.placing, self._browser.selection)
        return [one for one in readers if isinstance(one, Follower)]

    async def _keep_up(
        self, followers: Callable[[], list[Follower]], wake: asyncio.Event, rest: float
    ) -> None:
        # Each thread that reads keeps memory of its own for later, so a loop always uses the same one.
        with ThreadPoolExecutor(1, "follower") as thread:
            await self._step_for_ever(followers, wake, rest, thread)

    async def _step_for_ever(
        self, followers: Callable[[], list[Follower]], wake: asyncio.Event, rest: float, thread: Executor
    ) -> None:
        origin = self._browser.origin
        while True:
            wake.clear()
            began = time.monotonic()
            behind = [one for one in followers() if one.is_behind and not one.has_failed]
            for follower in behind:
                follower.has_failed = not await off_thread(self._frames, partial(_stepped, follower), thread)
            if behind and self._shown().is_attached:  # on the way out, the views go before this loop does
                self._shown().sync()
            is_live = origin.is_live and not origin.store.is_complete
            if not behind or (is_live and all(one.progress is None for one in behind)):
                # Fewer and larger steps cost less, and leave the processor to the capture.
                pause = min(max(rest, 4 * (time.monotonic() - began)), 4 * rest)
                with suppress(TimeoutError):
                    await asyncio.wait_for(wake.wait(), pause)


def _stepped(follower: Follower) -> bool:
    follower.step()
    return True
