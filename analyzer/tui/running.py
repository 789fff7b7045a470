"""The ways into the TUI."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from analyzer.browse.browser import Browser
from analyzer.browse.origin import FeedOrigin, FileOrigin, Origin
from analyzer.live.feed import FrameFeed
from analyzer.live.signals import stop_on_signals
from analyzer.pipeline import FileFrames
from analyzer.tui.app import Viewer
from analyzer.tui.text import clean


def run_tui(feed: FrameFeed, filter: str | None = None) -> None:
    """Show a running feed until the user quits. Ending and draining the feed is left to the caller."""
    _show(FeedOrigin(feed), filter)


def view_files(files: FileFrames, filter: str | None = None) -> None:
    with stop_on_signals():
        _show(FileOrigin(files), filter)


def run_start_screen() -> None:
    """Offer the interfaces found, a file to open, or the demo, and show what is chosen."""
    from analyzer.live.run import run_feed
    from analyzer.tui.start import StartApp

    with stop_on_signals():
        chosen = StartApp().run_or_raise()
        if isinstance(chosen, FileFrames):
            view_files(chosen)
        elif chosen:
            with chosen:
                run_feed(chosen, tui=True)


def _show(origin: Origin, filter: str | None) -> None:
    browser = Browser(origin, filter)
    origin.start()
    try:
        with _responsive():
            parting = Viewer(browser).run_or_raise()
    finally:
        browser.close()
    if parting:
        print(clean(parting), file=sys.stderr)
    if origin.error:
        raise origin.error


@contextmanager
def _responsive() -> Iterator[None]:
    """Drawing waits for the GIL each time it lets go of it, and for every full garbage collection."""
    interval, thresholds = sys.getswitchinterval(), gc.get_threshold()
    sys.setswitchinterval(0.001)
    gc.freeze()
    gc.set_threshold(4000, 4, 10)  # drawing leaves many cycles, which are best collected a few at a time
    gc.enable()
    try:
        yield
    finally:
        sys.setswitchinterval(interval)
        gc.set_threshold(*thresholds)
