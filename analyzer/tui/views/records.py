"""A table of records that is renewed while it is being read, and the view that the summaries share."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

from rich.segment import Segment
from rich.style import Style
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Container, Horizontal, VerticalScroll
from textual.geometry import Size
from textual.widget import Widget
from textual.widgets import Input, Label

from analyzer.browse.browser import Browser
from analyzer.browse.readers import Summary
from analyzer.browse.store import Follower
from analyzer.diagnosis.rows import Station
from analyzer.text.moments import Clock, needs_dates
from analyzer.tui.colours import Colours, colours_of
from analyzer.tui.text import Spans, fit, span, width_of, wrap
from analyzer.tui.views.empty import notice, unreadable
from analyzer.tui.views.view import ShowFrames, View
from analyzer.tui.widgets.base import Panel, RowView

Record = TypeVar("Record")
_MEASURED_AT_FIRST = 100  # rows


@dataclass(frozen=True, eq=False)
class Column(Generic[Record]):
    title: str
    cell: Callable[[Record, Colours], Spans]
    order: Callable[[Record], Any] | None = None  # what to sort by
    right: bool = False
    spare: int = 0  # where room is short, the columns with the highest go first; 0 always stays
    least: int | None = None  # it may be cut to this width
    most: int = 200


class Table(RowView, Generic[Record]):
    heading_height = 1

    def __init__(self, view: "TableView[Record]") -> None:
        super().__init__()
        self._view, self._columns = view, view.columns()
        self.records: Sequence[Record] = ()
        self._given: Sequence[Record] = ()
        self._wanted: list[str] = []
        self._sorted_by: Column[Record] | None = None
        self._is_reversed = False
        self._kept: Hashable = None  # the key of the record that the user chose
        self._natural = dict.fromkeys(self._columns, 0)  # they only ever widen
        self._gap = 1
        self._widths: dict[Column[Record], int] = {}

    @property
    def current(self) -> Record | None:
        return self.records[self.cursor] if self.records else None

    def show(self, records: Sequence[Record]) -> None:
        """The cursor stays on its record, once the user has moved it."""
        key, self._given = self._view.key_of, records
        if self._wanted:
            records = [one for one in records if all(self._view.has_word(one, word) for word in self._wanted)]
        if self._sorted_by and (order := self._sorted_by.order):
            known = sorted(
                (one for one in records if order(one) is not None), key=order, reverse=self._is_reversed
            )
            records = known + [one for one in records if order(one) is None]
        if len(records) != self.count:
            self._measure(records[:_MEASURED_AT_FIRST])
        self.records, before = records, self.cursor
        if self._kept is not None and (before >= len(records) or key(records[before]) != self._kept):
            self.cursor = next((at for at, one in enumerate(records) if key(one) == self._kept), before)
        self.set_count(len(records))
        if self.cursor != before:
            super().move_to(self.cursor)
        self.on_resize()

    def begin_anew(self) -> None:
        """For other records altogether: the cursor goes to the top, and the columns are measured again."""
        self._kept, self.cursor, self._natural = None, 0, dict.fromkeys(self._columns, 0)
        self.set_top(0)

    def narrow(self, text: str) -> None:
        self._wanted = text.lower().split()
        self.show(self._given)

    def sort_by(self, column: Column[Record] | None, is_reversed: bool) -> None:
        self._sorted_by, self._is_reversed = column, is_reversed
        self.show(self._given)

    def sort_by_next(self) -> None:
        choices = [*(column for column in self._widths if column.order), None]
        column = choices[choices.index(self._sorted_by) + 1 if self._sorted_by in choices[:-1] else 0]
        self.sort_by(column, bool(column and column.right))

    def click_heading(self, x: int) -> None:
        for column, width in self._widths.items():
            if (x := x - width - self._gap) < 0:
                if column.order:
                    self.sort_by(column, not self._is_reversed if column is self._sorted_by else column.right)
                return

    def move_to(self, index: int) -> None:
        super().move_to(index)
        if (record := self.current) is not None:
            self._kept = self._view.key_of(record)

    def watch_scroll_y(self, old_value: float, new_value: float) -> None:
        super().watch_scroll_y(old_value, new_value)
        self.on_resize()

    def on_resize(self) -> None:
        self._measure(self.records[self.top : self.top + self.page_height])
        natural = {
            column: min(max(width, len(column.title) + (column is self._sorted_by)), column.most)
            for column, width in self._natural.items()
            if width  # a column with nothing in it is left out
        }
        widths = {column: min(width, column.least or width) for column, width in natural.items()}

        all_fit = sum(natural.values()) + 2 * len(natural) <= self.size.width
        self._gap = 2 if all_fit or self.size.width >= 120 else 1

        def room() -> int:
            return self.size.width - 2 - sum(widths.values()) - self._gap * (len(widths) - 1)

        while (
            room() < 0
            and (spare := max(widths, key=lambda column: column.spare, default=None))
            and spare.spare
        ):
            del widths[spare]
        for column in widths:
            widths[column] += max(min(natural[column] - widths[column], room()), 0)
        self._widths = widths
        self.refresh()

    def draw_heading(self, colours: Colours) -> Spans:
        arrow = "▾" if self._is_reversed else "▴"
        return self._joined(lambda column: [Segment(column.title + arrow * (column is self._sorted_by))])

    def draw_row(self, index: int, colours: Colours) -> tuple[Spans, Style | None]:
        return self._joined(lambda column: column.cell(self.records[index], colours)), None

    def draw_empty(self, colours: Colours) -> list[Spans]:
        if self._given:
            return self._view.draw_unmatched(colours, self._wanted)
        return self._view.draw_empty(colours)

    def _joined(self, cell: Callable[[Column[Record]], Spans]) -> Spans:
        cells = (fit(cell(column), width, right=column.right) for column, width in self._widths.items())
        return [part for spans in cells for part in (*spans, Segment(" " * self._gap))][:-1]

    def _measure(self, records: Sequence[Record]) -> None:
        colours = colours_of(self)
        for column, width in self._natural.items():
            self._natural[column] = max([width, *(width_of(column.cell(one, colours)) for one in records)])


class TableView(View, Generic[Record]):
    """A table, and a pane about the selected row."""

    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("enter", "frames", "Frames", tooltip="Go to this row's frames", priority=True),
        Binding("o", "sort", "Sort", tooltip="Sort by the next column"),
    ]

    placeholder = "Words that a row must have"
    is_snug = True  # the pane moves up to a short table

    def __init__(self, browser: Browser) -> None:
        super().__init__(browser)
        self.table = Table(self)
        self.about = Panel(self._draw_about, grows=True)
        self._words = Input(placeholder=self.placeholder, compact=True, select_on_focus=False)
        self._words.cursor_blink = False
        self._shown: object = None

    def columns(self) -> list[Column[Record]]:
        raise NotImplementedError

    def records(self) -> Sequence[Record]:
        """The same object for as long as nothing has changed."""
        raise NotImplementedError

    def key_of(self, record: Record) -> Hashable:
        raise NotImplementedError

    def words_of(self, record: Record) -> str:
        raise NotImplementedError

    def has_word(self, record: Record, word: str) -> bool:
        """The word is in lower case."""
        return word in self.words_of(record).lower()

    def filter_of(self, record: Record) -> str:
        raise NotImplementedError

    def draw_about(self, record: Record, colours: Colours, size: Size) -> list[Spans]:
        raise NotImplementedError

    def draw_nothing(self, colours: Colours) -> list[Spans]:
        raise NotImplementedError

    def draw_unmatched(self, colours: Colours, words: Sequence[str]) -> list[Spans]:
        return notice(colours, "No row has these words", "Press Esc to show them all.")

    def compose(self) -> ComposeResult:
        with Horizontal(classes="words"):
            yield Label(" / ")
            yield self._words
        with Container(classes="split"):
            yield self.table
            yield self.pane()

    def pane(self) -> Widget:
        return VerticalScroll(self.about, classes="pane")

    @property
    def summary(self) -> Summary[Any]:
        return self.browser.diagnosing

    def followers(self) -> list[Follower]:
        return [self.summary]

    def enter(self) -> None:
        self.table.focus()

    def open_filter(self) -> None:
        self.add_class("narrowed")
        self._words.focus()

    def narrow_to(self, words: str) -> None:
        self._words.value = words
        self._words.cursor_position = len(words)
        self.add_class("narrowed")

    def go_back(self) -> bool:
        was_narrowed, self._words.value = self.has_class("narrowed"), ""
        self.remove_class("narrowed")
        self.enter()
        return was_narrowed

    def sync(self) -> None:
        if not (records := self.records()):
            self.table.refresh()  # what it says of that may have changed
        if records is not self._shown:
            self._shown = records
            self.table.show(records)
            self.show_selected()
            if self.is_snug:
                self.table.styles.max_height = len(records) + 2 if records else None

    def draw_empty(self, colours: Colours) -> list[Spans]:
        if not self.browser.store.end:
            return notice(colours, "There are no frames" + " yet" * (not self.browser.store.is_complete))
        if self.summary.has_failed:
            return unreadable(colours)
        if self.summary.progress is not None or not self.summary.has_begun:
            return notice(colours, "Reading the frames…")
        return self.draw_nothing(colours)

    def time_text(self, time: int | None) -> str:
        report = self.browser.diagnosing.result
        return Clock(self.browser.origin.zoneless, needs_dates(report.start, report.end)).text(time)

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        return bool(self.table.records) or self._words.has_focus

    def on_input_changed(self, event: Input.Changed) -> None:
        self.table.narrow(event.value)
        self.show_selected()

    def show_selected(self) -> None:
        self.set_class(not self.table.records, "empty")
        self.about.repaint()

    def on_row_view_moved(self) -> None:
        self.show_selected()

    def on_row_view_chosen(self) -> None:
        self.action_frames()

    def action_frames(self) -> None:
        if self._words.has_focus:
            self.set_class(bool(self._words.value), "narrowed")
            self.enter()
        elif (record := self.table.current) is not None:
            self.post_message(ShowFrames(self.filter_of(record)))

    def action_sort(self) -> None:
        self.table.sort_by_next()
        self.show_selected()

    def _draw_about(self, colours: Colours, size: Size) -> list[Spans]:
        return [] if (record := self.table.current) is None else self.draw_about(record, colours, size)


def labelled(
    rows: Sequence[tuple[str, str | None, Style | None]], colours: Colours, width: int
) -> list[Spans]:
    """Labels in a column, and their texts wrapped beside them. A row with no text is left out."""
    room = max((len(label) for label, _, _ in rows), default=0) + 3
    return [
        [span(("" if at else f" {label}").ljust(room), colours.dim), span(part, style)]
        for label, text, style in rows
        for at, part in enumerate(wrap(text or "", width - room - 1))
    ]


def node_name(protocol: str | None, node: int | None, colours: Colours) -> Spans:
    return [span(protocol if node is None else Station("", protocol, node).name, colours.protocol(protocol))]
