"""The lines round the views: tabs above, and the status and the key hints below."""

from collections.abc import Sequence

from rich.cells import cell_len
from rich.style import Style
from textual.binding import Binding
from textual.keys import format_key
from textual.screen import Screen

from analyzer.browse.browser import Browser
from analyzer.live.feed import FeedStatus
from analyzer.replay.playback import Playback
from analyzer.tui.colours import Colours
from analyzer.tui.dialogs import key_hints
from analyzer.tui.text import Spans, apart, clickable, clock, counted, joined, rate, span, width_of
from analyzer.tui.view import View
from captures.live.status import BusStatus

_KEY_NAMES = {"escape": "Esc", "enter": "Enter", "space": "Space", "tab": "Tab", "end": "End"}
_MOST_STATUS_LINES = 3


def key_name(binding: Binding) -> str:
    key = binding.key.partition(",")[0]
    return binding.key_display or _KEY_NAMES.get(key) or format_key(key).replace("ctrl+", "^")


def tabs(views: Sequence[View], shown: View, badge: Spans, browser: Browser, c: Colours, width: int) -> Spans:
    line = [span(" fieldtap ", c.chip(c.accent)), span(" ")] if width >= 100 else []
    for number, view in enumerate(views, 1):
        ground = c.cursor if view is shown else Style()
        name = c.strong if view is shown else c.dim
        tab = [span(f" {number}", c.key + ground), span(f" {view.title} ", name + ground)]
        if view is views[-1]:
            tab += [span(part.text, ground + part.style) for part in badge]
        line += clickable(tab, f"screen.show({number - 1})")
    room, title = width - width_of(line) - 2, browser.origin.title
    if comment := browser.origin.status().comment:  # such as that it is simulated, which must stay in view
        full = [span(f"{title}  " * (not browser.origin.feed), c.text), span(comment, c.warning)]
        about = full if width_of(full) <= room else [span(comment.partition(":")[0][:room], c.warning)]
    else:
        about = [span(title if cell_len(title) <= room else "…" + title[len(title) - room + 1 :], c.text)]
    return apart(line, [*about, span(" ")] if room > 4 else [], width)


def hints(screen: Screen[None], colours: Colours, width: int) -> Spans:
    """As many of the keys that work just now as fit, the most particular first."""
    active: dict[str, tuple[str, str, str]] = {}
    for _, binding, _, _ in screen.active_bindings.values():
        if binding.show and binding.description:
            press = f"app.simulate_key({binding.key!r})"
            active.setdefault(binding.action, (key_name(binding), binding.description, press))
    right = key_hints(colours, [active.pop(name) for name in ("help", "quit") if name in active])
    leading = [active.pop(name) for name in ("toggle_playback", "toggle_follow", "filter") if name in active]
    ordered, shown = [*leading, *active.values()], list[tuple[str, str, str]]()
    room = width - width_of(right) - 2
    for hint in ordered:
        room -= len(hint[0]) + len(hint[1]) + 3
        shown += [hint] * (room >= 0)
    return apart([span(" "), *key_hints(colours, shown)], [*right, span(" ")], width)


def status(browser: Browser, state: Spans, notes: list[Spans], c: Colours, width: int) -> list[Spans]:
    """`state` says whether the list follows, and `notes` what is being worked on."""
    origin, now = browser.origin, browser.origin.status()
    groups = [_playback(origin.feed, c)] if isinstance(origin.feed, Playback) else []
    groups += [state, _recording(now, c), *notes]
    if origin.is_live:
        rates = {} if browser.store.is_complete else origin.rates()
        is_tap = not isinstance(origin.feed, Playback)
        groups += [_bus(bus, rates.get(bus.name, 0), c) for bus in now.buses if is_tap]
        if not (is_tap and now.buses):
            groups += [[span(f"{name} ", c.text), span(rate(value), c.dim)] for name, value in rates.items()]
        elif not any(bus.drops for bus in now.buses):
            is_known = all(bus.drops == 0 for bus in now.buses)
            groups.append([span("no drops" if is_known else "drops unknown", c.dim)])
    if browser.store.first:
        groups.append([span(f"oldest {browser.store.first:,} rows have left the view", c.warning)])
    lines: list[Spans] = [[]]
    for group in filter(None, groups):
        if (
            lines[-1]
            and width_of(lines[-1]) + width_of(group) + 2 > width
            and len(lines) < _MOST_STATUS_LINES
        ):
            lines.append([])
        lines[-1] = joined([lines[-1], group], span("  "))
    return lines


def following(browser: Browser, is_following: bool, waiting: int, c: Colours) -> Spans:
    origin = browser.origin
    if origin.error:
        return clickable([span(" STOPPED BY AN ERROR ", c.chip(c.error))], "screen.messages")
    if origin.store.is_complete:
        return [span(" ENDED ", c.chip(c.dim))] if origin.is_live else []
    if not origin.is_live:
        progress = origin.progress()
        return [span(" READING " + ("" if progress is None else f"{progress:.0%} "), c.chip(c.accent))]
    if is_following:
        return [] if isinstance(origin.feed, Playback) else [span(" LIVE ", c.chip(c.good))]
    paused = [span(" PAUSED ", c.chip(c.warning)), span(f" {waiting:,} new ↓ End", c.warning)]
    return clickable(paused, "screen.follow")


def _recording(now: FeedStatus, c: Colours) -> Spans:
    if now.recording:
        return clickable([span(" ● REC ", c.chip(c.error)), span(f" {now.recording.name}")], "screen.record")
    return [span(" FAILED ", c.chip(c.error))] if now.failed else []


def _playback(feed: Playback, c: Colours) -> Spans:
    state = feed.playback()
    sending = [span(" SENDING TO THE BUS ", c.chip(c.error)), span(" ")] if state.sending else []
    chip = span(" REPLAY PAUSED ", c.chip(c.warning)) if state.paused else span(" REPLAY ", c.chip(c.accent))
    lap = f"  lap {state.lap}" * (state.lap > 1)
    place = span(f" {state.speed:g}×  {clock(round(state.position * 1e9), True, 1)}{lap}")
    return [*sending, *clickable([chip], "screen.toggle_playback"), place]


def _bus(bus: BusStatus, per_second: float, c: Colours) -> Spans:
    parts = [
        span(bus.name, c.text),
        span(f" {rate(per_second)}", c.dim) if bus.up else span(" DOWN", c.error),
    ]
    if bus.listen_only:
        words, style = {
            "confirmed": ("listen-only confirmed", c.good),
            "requested": ("listen-only requested", c.warning),
            "not available": ("listen-only not available", c.error),
            "ack": ("acknowledging", c.warning),
        }[bus.listen_only]
        parts.append(span(f" {words}", style))
    if bus.drops:
        parts.append(span(f" {counted(bus.drops, 'drop')}", c.error + Style(bold=True)))
    return parts + [span(f" ({bus.note.rstrip('.')})", c.dim)] * bool(bus.note)
