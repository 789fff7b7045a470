"""Running reads beside the drawing."""

import asyncio
from collections.abc import Callable
from concurrent.futures import Executor
from typing import TypeVar

import polars as pl
from textual.dom import DOMNode
from textual.message import Message

from captures.errors import CaptureError

Result = TypeVar("Result")
_READ_ERRORS = (OSError, CaptureError, pl.exceptions.PolarsError, pl.exceptions.PanicException)


class ReadFailed(Message):
    def __init__(self, reason: str) -> None:
        super().__init__()
        self.reason = reason


async def off_thread(
    asker: DOMNode, work: Callable[[], Result], thread: Executor | None = None
) -> Result | None:
    """None if the frames cannot be read, as when a recording is damaged or removed. The user is told."""
    try:
        return await asyncio.get_running_loop().run_in_executor(thread, work)
    except _READ_ERRORS as error:
        asker.post_message(ReadFailed(str(error).partition("\n")[0]))
        return None
