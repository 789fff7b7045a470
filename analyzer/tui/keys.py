"""Keys in the order typed.

Textual sends a key to whatever has the focus when it arrives, and runs its binding some messages later. On a
busy machine or a slow link, the letters after a "/" would then be taken for commands, and an Enter would
overtake the text before it.
"""

import asyncio
from collections import deque
from contextlib import suppress
from typing import Any

from textual import events
from textual.app import App

_REPEATING = ("up", "down", "pageup", "pagedown")
_LONGEST_WAIT = 1.0  # seconds, for a widget that has gone meanwhile


class KeyQueue:
    def __init__(self, app: App[Any]) -> None:
        self._app = app
        self._held: deque[events.Key | events.Paste] = deque()
        self._released: set[int] = set()
        self._task: asyncio.Task[None] | None = None

    @property
    def is_idle(self) -> bool:
        return self._task is None or self._task.done()

    def holds(self, event: events.Event) -> bool:
        """Whether the event was taken, to be posted again in its turn."""
        if not isinstance(event, events.Key | events.Paste) or event.is_forwarded:
            return False
        if id(event) in self._released:
            self._released.remove(id(event))
            return False
        self._held.append(event)
        if self.is_idle:
            self._task = asyncio.create_task(self._release())
        return True

    async def _release(self) -> None:
        while self._held:
            event = self._held.popleft()
            self._released.add(id(event))
            self._app.post_message(event)
            key = getattr(event, "key", None)
            if not (key in _REPEATING and self._held and getattr(self._held[0], "key", None) == key):
                await self._settle()

    async def _settle(self) -> None:
        """Follow the key up to its binding, and then whatever the binding posts."""
        app = self._app
        for _ in range(2):
            chain = (app.focused or app.screen).ancestors_with_self if app.screen_stack else []
            for node in (app, *chain, app):
                passed = asyncio.Event()
                if node.call_later(passed.set):
                    with suppress(TimeoutError):
                        async with asyncio.timeout(_LONGEST_WAIT):
                            await passed.wait()
