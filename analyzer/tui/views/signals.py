"""The Signals view: every value in its unit, and a plot of those chosen."""

import re
from collections.abc import Hashable, Sequence
from typing import ClassVar

from textual import events
from textual.binding import Binding, BindingType
from textual.content import Content
from textual.geometry import Size

from analyzer.browse.browser import Browser
from analyzer.browse.plot_data import Series
from analyzer.browse.store import Follower
from analyzer.diagnosis import SignalStats
from analyzer.diagnosis.rows import Station
from analyzer.text.detail import value_text
from analyzer.text.moments import Clock
from analyzer.tui.colours import Colours
from analyzer.tui.text import Spans, span
from analyzer.tui.views.empty import notice
from analyzer.tui.views.records import Column, TableView, node_name
from analyzer.tui.views.view import NeedsReading
from analyzer.tui.widgets.base import Panel
from analyzer.tui.widgets.plot import Trace, draw_plot, share_of

_MOST_PINNED = 5
_MOST_ALIGNED = 12  # characters before a decimal point
_SPANS = {"all": None, "10 min": 600, "1 min": 60, "10 s": 10, "1 s": 1}


class SignalsView(TableView[SignalStats]):
    title = "Signals"
    purpose = "values in their units, with a plot"
    is_snug = False
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("p", "pin", "Pin to plot", tooltip="Keep this signal in the plot, or take it out"),
        Binding("t", "span", "Time span", tooltip="Plot all, 10 min, 1 min, 10 s or 1 s"),
        Binding("left", "cursor(-1)", show=False),
        Binding(
            "right", "cursor(1)", "Cursor", key_display="←→", tooltip="Read the plot at a cursor, or click it"
        ),
        Binding("less_than_sign", "pan(-1)", show=False),
        Binding("greater_than_sign", "pan(1)", "Pan", key_display="<>", tooltip="Move the plot in time"),
        Binding("c", "changing", "Changing", tooltip="Show only the signals that ever change, or all"),
        Binding("z", "zoom", "Zoom", tooltip="Give the whole screen to the plot, or give it back"),
        Binding("P", "unpin_all", show=False, tooltip="Take all pinned signals out of the plot"),
    ]

    def __init__(self, browser: Browser) -> None:
        self._pinned: dict[Hashable, int] = {}  # each one's colour
        self._rooms = dict.fromkeys(("value", "minimum", "maximum"), 0)  # before each column's decimal point
        super().__init__(browser)
        self._plotted: list[SignalStats] = []  # the selected one last
        self._series: dict[Hashable, Series] = {}
        self._span = "1 min" if browser.origin.is_live else "all"
        self._end: float | None = None  # of the plot, once it is panned away from the newest
        self._cursor: float | None = None  # a place of the plot
        self._only_changing = False
        self._listed: tuple[object, Sequence[SignalStats]] = (None, ())  # with all that they were chosen from
        self._drawn: list[object] = []

    def columns(self) -> list[Column[SignalStats]]:
        def number(title: str, name: str, spare: int) -> Column[SignalStats]:
            def cell(signal: SignalStats, colours: Colours) -> Spans:
                text = _limit(signal, name)
                return (
                    [span(" " * (self._rooms[name] - _whole_width(text)) + text, colours.dim)] if text else []
                )

            return Column(title, cell, lambda signal: getattr(signal, name), spare=spare, most=20)

        return [
            Column("", self._pin),
            Column("Bus", lambda s, c: [span(s.bus, c.dim)], spare=3, most=21),
            Column(
                "Node", lambda s, c: node_name(s.protocol, s.node, c), lambda s: (s.protocol, s.node or 0)
            ),
            Column("Signal", lambda s, _: [span(s.name)], lambda s: s.name, least=16, most=36),
            Column(
                "Value", lambda s, c: _value(s, self._rooms["value"], c), lambda s: s.value, least=20, most=38
            ),
            number("Min", "minimum", 1),
            number("Max", "maximum", 1),
            Column("Count", lambda s, c: [span(s.count, c.dim)], lambda s: s.count, right=True, spare=4),
            Column("Last", lambda s, c: [span(self.time_text(s.time), c.dim)], lambda s: s.time, spare=2),
        ]

    def pane(self) -> Panel:
        self.about = Panel(self._draw_about, id="plot")
        return self.about.add_class("pane")

    def followers(self) -> list[Follower]:
        return [self.browser.diagnosing, *self._series.values()]

    def records(self) -> Sequence[SignalStats]:
        signals = self.browser.diagnosing.result.signals
        if signals is not self._listed[0]:
            self._listed = signals, list(filter(_has_changed, signals)) if self._only_changing else signals
        return self._listed[1]

    def key_of(self, record: SignalStats) -> Hashable:
        return record[:4]

    def words_of(self, record: SignalStats) -> str:
        return " ".join(str(word) for word in (*record[:4], record.unit, record.text) if word is not None)

    def filter_of(self, record: SignalStats) -> str:
        return record.filter

    def draw_nothing(self, colours: Colours) -> list[Spans]:
        if self._only_changing:
            return notice(colours, "No signal has changed", "Press c to show them all.")
        advice = (
            "Press 2, then a, to give a node its profile or EDS.",
            "Or press 8 to work its bytes out.",
        )
        return notice(colours, "No frame carries a known value", *advice)

    def draw_about(self, record: SignalStats, colours: Colours, size: Size) -> list[Spans]:
        is_timed = record.time is not None
        traces = [
            Trace(self._label(signal), signal.unit, colours.hues[self._colour(signal)], series.result)
            for signal, series in zip(self._plotted, self._series.values(), strict=True)
            if signal.minimum is not None and (signal.time is not None) == is_timed
        ]
        if not traces:
            return [
                [],
                [span(f" {record.name} has had no number to plot: {record.text or 'no value'}", colours.dim)],
            ]
        clock = Clock(self.browser.origin.zoneless) if is_timed else None
        return draw_plot(traces, *self._extent(), clock, colours, size, self._cursor)

    def sync(self) -> None:
        super().sync()
        self._align()
        results: list[object] = [series.result for series in self._series.values()]
        if list(map(id, results)) != list(map(id, self._drawn)):
            self._drawn = results
            self.about.repaint()

    def show_selected(self) -> None:
        current = self.table.current
        signals = self.browser.diagnosing.result.signals
        self._plotted = [one for one in signals if one[:4] in self._pinned and one is not current]
        self._plotted += [current] if current else []
        store, kept = self.browser.store, self._series
        keys = [(store, *signal[:4], signal.unit) for signal in self._plotted]
        self._series = {
            key: kept.get(key) or Series(store, signal)
            for key, signal in zip(keys, self._plotted, strict=True)
        }
        if self._series.keys() - kept.keys():
            self.post_message(NeedsReading())
        title = "Plot" if self._span == "all" else f"Plot of {self._span}"
        guess = f"  ≈ assumed: {current.assumed}" if current and current.assumed else ""
        self.about.border_title = Content(title + guess)  # a string would be read as markup
        super().show_selected()

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        is_possible = super().check_action(action, parameters) or action == "changing"
        return is_possible and (action != "pan" or self._span != "all")

    def hint(self, action: str) -> str | None:
        return "All" if action == "changing" and self._only_changing else None

    def go_back(self) -> bool:
        if self._cursor is None or self._words.has_focus:
            return super().go_back()
        self._cursor = None
        self._redraw()
        return True

    def on_click(self, event: events.Click) -> None:
        if self._series and (offset := event.get_content_offset(self.about)):
            start, end = self._extent()
            self._move_cursor(start + (end - start) * share_of(offset.x, self.about.size), -1)

    def action_cursor(self, direction: int) -> None:
        start, end = self._extent()
        if self._cursor is None or not start <= self._cursor <= end:
            self._move_cursor(start if direction > 0 else end, direction)
        else:
            self._move_cursor(self._cursor + direction * (end - start) / self.about.size.width, direction)

    def action_changing(self) -> None:
        self._only_changing, self._listed = not self._only_changing, (None, ())
        self.sync()

    def action_pin(self) -> None:
        if (signal := self.table.current) and self._pinned.pop(signal[:4], None) is None:
            if len(self._pinned) == _MOST_PINNED:
                self.notify(f"{_MOST_PINNED} signals are pinned already. P takes them all out.")
                return
            self._pinned[signal[:4]] = self._colour(signal)
        self._redraw()

    def action_unpin_all(self) -> None:
        self._pinned.clear()
        self._redraw()

    def action_span(self) -> None:
        names = list(_SPANS)
        self._span = names[(names.index(self._span) + 1) % len(names)]
        self._end = None if self._span == "all" else self._end
        self._redraw()

    def action_pan(self, direction: int) -> None:
        report, seconds = self.browser.diagnosing.result, _SPANS[self._span] or 0
        end = max(self._window()[1] + direction * seconds / 4, (report.start or 0) / 1e9 + seconds)
        self._end = end if end < (report.end or 0) / 1e9 else None
        self._redraw()

    def action_zoom(self) -> None:
        self.toggle_class("only-plot")

    def _move_cursor(self, place: float, direction: int) -> None:
        """It stands on a point of the selected signal, and takes the plot along at either edge."""
        if not self._series or not (current := self.table.current):
            return
        self._cursor = cursor = list(self._series.values())[-1].result.beyond(place, direction)
        start, end = self._extent()
        if cursor is not None and current.time is not None and not start <= cursor <= end:
            self._end = cursor + (end - start) * (cursor < start)
        self._redraw()

    def _align(self) -> None:
        """On the decimal points of the rows on show. The room only ever grows, so that live values stand still."""
        table, rooms = self.table, dict(self._rooms)
        for signal in table.records[table.top : table.top + table.page_height]:
            width = 0 if signal.value is None else _whole_width(_shown(signal)) + 2 * bool(signal.assumed)
            widths = {"value": width} | {
                name: _whole_width(_limit(signal, name)) for name in ("minimum", "maximum")
            }
            rooms = {name: max(room, min(widths[name], _MOST_ALIGNED)) for name, room in rooms.items()}
        if rooms != self._rooms:
            self._rooms = rooms
            table.on_resize()

    def _extent(self) -> tuple[float, float]:
        """Of the plot, in seconds or in frames."""
        if (current := self.table.current) and current.time is not None:
            return self._window()
        plotted = zip(self._plotted, self._series.values(), strict=True)
        ends = [
            series.result.places
            for signal, series in plotted
            if signal.time is None and len(series.result.places)
        ]
        return min((float(one[0]) for one in ends), default=0), max(
            (float(one[-1]) for one in ends), default=0
        )

    def _redraw(self) -> None:
        self.table.refresh()
        self.show_selected()

    def _window(self) -> tuple[float, float]:
        report, seconds = self.browser.diagnosing.result, _SPANS[self._span]
        first, end = (report.start or 0) / 1e9, self._end or (report.end or 0) / 1e9
        return max(first, end - seconds) if seconds else first, end

    def _colour(self, signal: SignalStats) -> int:
        """The selected one has the colour that it would keep if it were pinned."""
        free = min(set(range(_MOST_PINNED + 1)) - set(self._pinned.values()))
        return self._pinned.get(signal[:4], free)

    def _label(self, signal: SignalStats) -> str:
        is_shared = len({one[:3] for one in self._plotted}) > 1
        return f"{signal.name} ({Station(*signal[:3]).name})" if is_shared else signal.name

    def _pin(self, signal: SignalStats, colours: Colours) -> Spans:
        return [
            span("●", colours.hues[self._pinned[signal[:4]]]) if signal[:4] in self._pinned else span(" ")
        ]


def _value(signal: SignalStats, room: int, colours: Colours) -> Spans:
    """`room` is for all that stands before the decimal point."""
    if signal.value is None:
        was_number = signal.minimum is not None or signal.unit
        return [span(signal.text or "no value", colours.error if was_number else None)]
    number, _, words = _shown(signal).partition(" ")
    doubt = "≈ " * bool(signal.assumed)
    return [
        span(" " * (room - _whole_width(number) - len(doubt)) + doubt, colours.warning),
        span(number, colours.strong),
        span(f" {words}".rstrip(), colours.dim),
    ]


def _shown(signal: SignalStats) -> str:
    return value_text(signal.value, signal.unit, signal.text, signal.name)


def _limit(signal: SignalStats, name: str) -> str:
    """Its minimum or its maximum, in hex if its value is."""
    if (value := getattr(signal, name)) is None:
        return ""
    number = _shown(signal).partition(" ")[0].rstrip(",")
    is_hex = signal.value is not None and number.startswith("0x") and value >= 0
    return f"0x{int(value):0{len(number) - 2}X}" if is_hex else value_text(value, None, None)


def _whole_width(number: str) -> int:
    return len(re.split("[. e]", number, maxsplit=1)[0])


def _has_changed(signal: SignalStats) -> bool:
    """A text has no range to tell by, so it stays in the list. An open sensor has changed from its numbers."""
    return signal.minimum != signal.maximum or (signal.value is None and signal.count > 1)
