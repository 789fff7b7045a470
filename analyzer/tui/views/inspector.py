"""The Inspect view: every register and CAN byte in every reading, to be searched and named."""

import asyncio
import time
from collections.abc import Hashable, Sequence
from functools import partial
from typing import ClassVar

import numpy as np
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal
from textual.content import Content
from textual.geometry import Size
from textual.widget import Widget

from analyzer.browse import pointing
from analyzer.browse.browser import Browser
from analyzer.browse.inspection import Inspection, Question, Survey
from analyzer.browse.inspection_rows import Row
from analyzer.browse.plot_data import Points
from analyzer.browse.store import Follower
from analyzer.readings.blocks import Place
from analyzer.readings.changes import Changes
from analyzer.readings.readings import Reading
from analyzer.readings.search import Search
from analyzer.text.moments import Clock
from analyzer.tui.colours import Colours
from analyzer.tui.text import Spans, clean
from analyzer.tui.views.empty import notice
from analyzer.tui.views.inspector_dialogs import ask_for_moments, ask_to_name, ask_to_search
from analyzer.tui.views.inspector_text import frames_filter, heading, place_columns
from analyzer.tui.views.records import Column, TableView
from analyzer.tui.views.view import NeedsReading, ShowFrames
from analyzer.tui.widgets.base import Panel
from analyzer.tui.widgets.plot import Trace, draw_plot
from analyzer.tui.widgets.reading_list import ReadingList
from analyzer.tui.work import off_thread
from dissectors import Setup

_LONGEST_WAIT = 10  # seconds, for the readings of a place that the cursor has just reached


class InspectView(TableView[Row]):
    title = "Inspect"
    purpose = "registers and bytes in every reading, to be named"
    is_snug = False
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding(
            "n", "name", "Name", tooltip="Name the chosen reading, write it to the profile, and decode again"
        ),
        Binding("s,ctrl+f", "search", "Search", tooltip="Find a value that a display shows, in any reading"),
        Binding(
            "b", "button", "Between", tooltip="List what changed between two moments; live, press it at each"
        ),
        Binding("B", "between", show=False, tooltip="Type the two moments"),
        Binding("c", "changing", "Changing", tooltip="Show only the values that ever change, or all"),
        Binding("tab", "switch_pane", "Readings", tooltip="Move between the values and their readings"),
        Binding("left", "next_value(-1)", show=False),
        Binding(
            "right",
            "next_value(1)",
            "Next value",
            key_display="←→",
            tooltip="Go to the next or the previous value",
        ),
        Binding("enter", "frames", show=False, priority=True),
        Binding("f", "show_frames", "Frames", tooltip="Go to the frames that carry this value"),
    ]

    def __init__(self, browser: Browser) -> None:
        self._inspection = Inspection(browser.origin.store, browser.origin.setup)
        self._survey, self._has_buses = Survey(), False
        super().__init__(browser)
        self.readings = ReadingList()
        self._heading = Panel(self._draw_heading, grows=True)
        self._is_waiting = False  # for the second press of b
        self._going_to: Place | None = None

    def compose(self) -> ComposeResult:
        yield self._heading
        yield from super().compose()

    def pane(self) -> Widget:
        self.about = Panel(self._draw_about, id="reading-plot")
        self._pane = Horizontal(self.readings, self.about, classes="pane")
        return self._pane

    def columns(self) -> list[Column[Row]]:
        return place_columns(lambda row: self._survey.details.get(row.key), lambda: self._has_buses)

    @property
    def summary(self) -> Inspection:
        return self._inspection

    def followers(self) -> list[Follower]:
        question = self._inspection.wish.question
        return [question, self._inspection] if question else [self._inspection]

    def records(self) -> Sequence[Row]:
        return self._survey.rows

    def key_of(self, record: Row) -> Hashable:
        return record.key

    def words_of(self, record: Row) -> str:
        source, name = record.place.source, self._survey.names.get(record.place, "")
        return f"{source.bus} {source.protocol} {source.protocol}:{source.node} {record.place.name} {name}"

    def has_word(self, record: Row, word: str) -> bool:
        """A number is a whole node, address or CAN identifier, since its digits are in many."""
        place = record.place
        if (
            place.source.can_id is not None
            and word.removeprefix("0x").lstrip("0") == f"{place.source.can_id:x}"
        ):
            return True
        return (
            word in (str(place.source.node), str(place.address))
            if word.isdecimal()
            else super().has_word(record, word)
        )

    def draw_nothing(self, colours: Colours) -> list[Spans]:
        wish = self._inspection.wish
        if not (wish.question or wish.only_changing):
            return notice(
                colours, "There is nothing to inspect", "No frame holds registers, a PDO or plain CAN data."
            )
        if not self._survey.is_settled or self._survey.wish is not wish:
            return notice(colours, "Looking…")
        if wish.question and isinstance(wish.question.asked, Search):
            return notice(
                colours, "No reading gives this value", "Try fewer digits, or the value in another unit."
            )
        return notice(colours, "Nothing changed")

    def draw_about(self, record: Row, colours: Colours, size: Size) -> list[Spans]:
        if not (reading := self.readings.current) or np.isnan(reading.values).all():
            return []
        times, frames = reading.history.times, reading.history.frames
        points = Points(
            frames.astype(float) if times is None else np.maximum.accumulate(times) / 1e9, reading.values
        )
        clock = None if times is None else Clock(self.browser.origin.zoneless)
        trace = Trace(reading.label, None, colours.accent, points)
        return draw_plot([trace], points.places[0], points.places[-1], clock, colours, size)

    def go_to(self, place: Place, frame: int | None = None) -> None:
        """With a frame, the readings show its value beside the last."""
        self._ask(None)
        super().go_back()
        self._going_to, self.readings.frame = place, frame
        self.sync()

    def sync(self) -> None:
        old, self._survey = self._survey, self._inspection.result
        is_new = old is not self._survey
        if old.listing != self._survey.listing:
            self.table.begin_anew()
        if (rows := self._survey.rows) is not self._shown:
            self._has_buses = len({row.place.source.bus for row in rows}) > 1
        super().sync()
        if self._going_to:
            self._arrive(self._going_to)
        if is_new:
            self.table.on_resize()
            self._heading.repaint()
            self.show_selected()
        self._wish()

    def show_selected(self) -> None:
        row, survey = self.table.current, self._survey
        if (
            row
            and survey.wish
            and survey.wish.selected
            and survey.wish.selected.key == row.key
            and survey.choices
        ):
            detail = survey.details[row.key]
            self.readings.show(survey.choices, None if detail.is_part else detail.value.form)
        else:
            self.readings.forget_choice()
            self.readings.show((), None)
        self._pane.border_title = Content(clean(self._title(row)) if row else "")
        super().show_selected()
        self._wish()

    def hint(self, action: str) -> str | None:
        wish = self._inspection.wish
        return {
            "switch_pane": "Values" if self.readings.has_focus else None,
            "changing": "All" if wish.only_changing else None,
            "button": "Done" if self._is_waiting else "From now" if self._is_running else None,
        }.get(action)

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        return action in ("search", "button", "between", "changing") or (
            action != "sort" and super().check_action(action, parameters)
        )

    def go_back(self) -> bool:
        wish = self._inspection.wish
        if self.readings.has_focus:
            self.enter()
        elif not super().go_back():
            if not (wish.question or wish.only_changing):
                return False
            row = self.table.current
            self._ask(None)
            self._going_to = row.place if row else None
        return True

    def action_frames(self) -> None:
        """Enter goes a step further: from the words to the places, to the readings, and to a name."""
        if self._words.has_focus:
            super().action_frames()
        elif self.readings.has_focus:
            self.call_later(self.action_name)
        else:
            self.readings.focus()

    async def action_show_frames(self) -> None:
        if reading := await self._chosen():
            self.post_message(ShowFrames(frames_filter(reading.place.source, self._survey.extents)))

    def action_next_value(self, direction: int) -> None:
        """Past the later addresses of a long value."""
        rows, at, details = self.table.records, self.table.cursor, self._survey.details
        row = rows[at := at if direction > 0 else max(at - 1, 0)]
        whole = detail.whole if (detail := details.get(row.key)) and not row.hit else range(0)

        def is_in_it(index: int) -> bool:
            return (
                0 <= index < len(rows)
                and rows[index].place.source == row.place.source
                and rows[index].place.address in whole
            )

        while is_in_it(at + direction):
            at += direction
        self.table.move_to(at + (direction > 0))

    def action_switch_pane(self) -> None:
        (self.table if self.readings.has_focus else self.readings).focus()

    def action_changing(self) -> None:
        self._ask(None, only_changing=not self._inspection.wish.only_changing)

    def action_search(self) -> None:
        self.app.push_screen(ask_to_search(), self._answered)

    async def action_button(self) -> None:
        if not (self._is_running or self._is_waiting):
            self.action_between()
        elif (
            now := await off_thread(self, partial(pointing.last_frame, self._inspection.store))
        ) is not None:
            question = self._inspection.wish.question
            if self._is_waiting and question and isinstance(question.asked, Changes):
                self._ask(Changes(question.asked.start, max(now, 1)))
            else:
                self._ask(Changes(now), is_waiting=True)

    def action_between(self) -> None:
        self.app.push_screen(ask_for_moments(self.browser), self._answered)

    async def action_name(self) -> None:
        if (reading := await self._chosen()) and (row := self.table.current):
            value = self._survey.details[row.key].value
            self.app.push_screen(ask_to_name(self.browser, self._survey, reading, value), self._named)

    def _answered(self, asked: Search | Changes | None) -> None:
        if asked:
            self._ask(asked)

    async def _chosen(self) -> Reading | None:
        """A quick hand is ahead of the weighing."""
        deadline = time.monotonic() + _LONGEST_WAIT
        while self._survey.wish is not self._inspection.wish and time.monotonic() < deadline:
            await asyncio.sleep(0.02)
        return self.readings.current

    def _named(self, written: tuple[Setup, str] | None) -> None:
        if written:
            self.browser.decode_again(written[0])
            self.notify(clean(written[1]), markup=False)
            self.enter()
            self._wish()

    @property
    def _is_running(self) -> bool:
        return self.browser.origin.is_live and not self.browser.origin.store.is_complete

    def _ask(
        self, asked: Search | Changes | None, *, only_changing: bool = False, is_waiting: bool = False
    ) -> None:
        question = asked and Question(self._inspection.store, asked)
        self._is_waiting, self.readings.frame, self._going_to = is_waiting, None, None
        self.enter()
        self._wish(question=question, only_changing=only_changing)

    def _wish(self, **changes: object) -> None:
        """Tell the inspection what is on show, if that has changed."""
        table, old = self.table, self._inspection.wish
        visible = tuple(table.records[table.top : table.top + table.page_height + 1])
        new = old._replace(setup=self.browser.setup, selected=table.current, **changes)  # type: ignore[arg-type]
        new = new._replace(visible=(*visible, table.current) if table.current else visible)
        if new != old:
            self._inspection.wish = new
            self.post_message(NeedsReading())

    def _arrive(self, place: Place) -> None:
        wish = self._survey.wish
        if wish is None or wish.question or wish.only_changing:
            return
        if (
            at := next((at for at, row in enumerate(self.table.records) if row.place == place), None)
        ) is not None:
            self._going_to = None
            self.table.set_top(at - self.table.page_height // 3)
            self.table.move_to(at)
        elif self._survey.is_settled and not self._inspection.is_behind:
            self._going_to = None
            self.notify(f"No undamaged frame holds a value of {place.name}.", markup=False)

    def _title(self, row: Row) -> str:
        detail, reading = self._survey.details.get(row.key), self.readings.current
        title = f"Readings of {row.place.name}"
        if detail and detail.is_part:
            return f"{title}, inside {detail.name or Place(row.place.source, detail.whole.start).name}"
        has_no_room = self.screen.has_class("narrow") and reading is not None and reading.evidence
        return f"{title}: {reading.evidence}" if reading and has_no_room else title

    def _draw_heading(self, colours: Colours, size: Size) -> list[Spans]:
        return [line] if (line := heading(self._survey, self._is_waiting, colours)) else []
