"""The Nodes view: who is on each bus, and how they are doing."""

from collections.abc import Hashable, Sequence
from typing import ClassVar

from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.geometry import Size

from analyzer.browse.browser import Browser
from analyzer.diagnosis import BusStats, NodeStats
from analyzer.diagnosis.rows import Station
from analyzer.tui.colours import SEVERITY_SIGNS, Colours
from analyzer.tui.text import Spans, clean, duration, fit, rate, span, width_of
from analyzer.tui.views.empty import notice
from analyzer.tui.views.parameters import ShowParameters
from analyzer.tui.views.records import Column, TableView, labelled, node_name
from analyzer.tui.widgets.base import Panel
from analyzer.tui.widgets.dialogs import Ask, Suggestion
from analyzer.tui.widgets.file_dialogs import files_like
from captures.words import counted
from dissectors import Setup
from dissectors.devices.library import built_in, built_in_names

_PROFILE_SUFFIXES = (".toml", ".eds", ".dcf", ".xdd", ".xdc", ".csv", ".tsv", ".xlsx", ".yaml", ".yml")
_SILENT_STATES = ("lost", "stopped", "never")
_MOST_BUSES = 6
_BARS = "▁▂▃▄▅▆▇"


class NodesView(TableView[NodeStats]):
    title = "Nodes"
    purpose = "who is on each bus, and how they are doing"
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("a", "assign", "Assign profile", tooltip="Assign a device profile, and decode again"),
        Binding("p", "parameters", "Parameters", tooltip="Show what was read from and written to this node"),
    ]

    def __init__(self, browser: Browser) -> None:
        super().__init__(browser)
        self._buses = Panel(self._draw_buses, id="buses", grows=True)

    def compose(self) -> ComposeResult:
        yield self._buses
        yield from super().compose()

    def columns(self) -> list[Column[NodeStats]]:
        def number(title: str, name: str, spare: int, *, is_bad: bool = False) -> Column[NodeStats]:
            def cell(node: NodeStats, c: Colours) -> Spans:
                value = getattr(node, name)
                return [span(f"{value:,}", c.faint if not value else c.warning if is_bad else None)]

            return Column(title, cell, lambda node: getattr(node, name), right=True, spare=spare)

        def seconds(title: str, name: str, spare: int) -> Column[NodeStats]:
            return Column(
                title,
                lambda n, _: [span(duration(getattr(n, name)))],
                lambda n: getattr(n, name),
                True,
                spare,
            )

        return [
            Column(
                "",
                lambda n, c: [
                    span(
                        SEVERITY_SIGNS.get(n.severity or "", "✓"),
                        c.severity(n.severity) if n.severity else c.good,
                    )
                ],
            ),
            Column("Bus", lambda n, c: [span(n.bus, c.dim)], spare=4, most=21),
            Column("Node", lambda n, c: node_name(n.protocol, n.node, c), lambda n: (n.protocol, n.node)),
            Column("Profile", lambda n, c: [span(n.device or "–", None if n.device else c.faint)], most=20),
            Column("State", _state, lambda n: n.state, most=22),
            number("Frames", "frames", 7),
            Column("Rate", lambda n, _: [span(rate(n.rate))], lambda n: n.rate, right=True, spare=3),
            number("Errors", "errors", 1, is_bad=True),
            number("Unanswered", "unanswered", 8, is_bad=True),
            seconds("Reply", "response_mean", 5),
            seconds("Slowest", "response_max", 9),
            Column("Last seen", self._last_seen, lambda n: n.last_seen, spare=2),
            Column("Identity", lambda n, c: [span(n.identity or "", c.dim)], spare=6, least=20),
        ]

    def records(self) -> Sequence[NodeStats]:
        return self.browser.diagnosing.result.nodes

    def key_of(self, record: NodeStats) -> Hashable:
        return record[:3]

    def words_of(self, record: NodeStats) -> str:
        return " ".join(str(word) for word in record[:7] if word is not None)

    def filter_of(self, record: NodeStats) -> str:
        return record.filter

    def draw_nothing(self, colours: Colours) -> list[Spans]:
        advice = (
            "These frames fit no protocol that has addresses.",
            "Press 3 to see each identifier and its bytes.",
        )
        return notice(colours, "No nodes were found", *advice)

    def draw_about(self, node: NodeStats, colours: Colours, size: Size) -> list[Spans]:
        traffic = counted(node.frames, "frame") + f" of {node.protocol} on {node.bus}"
        if node.requests:
            traffic += f"; {node.unanswered:,} of {counted(node.requests, 'request')} unanswered"
        times = (node.response_min, node.response_mean, node.response_max)
        problems = [one for one in self.browser.diagnosing.result.problems if one[2:5] == node[:3]]
        rows = [
            ("Identity", node.identity, None),
            (
                "Traffic",
                traffic,
                None,
            ),
            (
                "Replies",
                "" if times[1] is None else "fastest {}, mean {}, slowest {}".format(*map(duration, times)),
                None,
            ),
            (
                "Profile",
                "" if node.device else "None: press a to give it one, or i to work its values out.",
                colours.dim,
            ),
        ]
        rows[1:1] = [
            (one.severity.title(), one.title, colours.severity(one.severity))
            for one in problems
            if one.severity != "note"
        ]
        if signals := sum(one[:3] == node[:3] for one in self.browser.diagnosing.result.signals):
            rows.append(("Values", f"{counted(signals, 'signal')}. Press p for its parameters.", colours.dim))
        return labelled(rows, colours, size.width)

    def sync(self) -> None:
        super().sync()
        self._buses.repaint()

    def action_parameters(self) -> None:
        if (node := self.table.current) is not None:
            self.post_message(ShowParameters(node.bus, node.protocol, node.node))

    def action_assign(self) -> None:
        if (node := self.table.current) is None:
            return
        family = node.protocol.partition("-")[0]

        def suggest(typed: str) -> list[Suggestion]:
            fitting = (built_in(name) for name in built_in_names() if typed.lower() in name)
            own = [Suggestion(one.name, one.name, one.title) for one in fitting if family in one.families]
            return own + files_like(typed, _PROFILE_SUFFIXES)

        def decode_again(setup: Setup | None) -> None:
            if setup:
                self.browser.decode_again(setup)
                self.notify(clean(f"Decoding again, with the new profile for {name}."), markup=False)
                for warning in setup.warnings()[:2]:
                    self.notify(clean(warning), severity="warning", markup=False)

        name, about = Station(*node[:3]).name, "A built-in profile, or a TOML, EDS, DCF or CSV file."
        question = Ask(
            f"Profile for {name} on {node.bus}",
            about,
            lambda text, _: self.browser.with_device(f"{node.bus}/{family}:{node.node}={text}"),
            verb="Assign",
            suggest=suggest,
        )
        self.app.push_screen(question, decode_again)

    def _last_seen(self, node: NodeStats, colours: Colours) -> Spans:
        if node.last_seen is None:
            return [span("never", colours.warning)] if node.first is not None else []
        if not self.browser.origin.is_live:
            return [span(self.time_text(node.last_seen), colours.dim)]
        seconds = ((self.browser.diagnosing.result.end or 0) - node.last_seen) // 10**9
        return [span(f"{duration(seconds)} ago") if seconds >= 2 else span("now", colours.dim)]

    def _draw_buses(self, colours: Colours, size: Size) -> list[Spans]:
        report = self.browser.diagnosing.result
        rows = [_bus_cells(bus, colours) for bus in report.buses[:_MOST_BUSES]]
        widths = [max(map(width_of, cells)) for cells in zip(*rows, strict=True)]
        lines = []
        for cells, activity in zip(rows, report.activity, strict=False):
            line = [span(" ")]
            for at, (cell, width) in enumerate(zip(cells, widths, strict=True)):
                line += [*fit(cell, width, right=0 < at < 4), span("  ")] if width else []
            if size.width - width_of(line) > len(activity) and any(activity):
                bars = (_BARS[round(n / max(activity) * (len(_BARS) - 1))] if n else " " for n in activity)
                line.append(span("".join(bars), colours.faint))
            lines.append(line[:-1] if line[-1].text == "  " else line)
        if more := report.buses[_MOST_BUSES:]:
            lines.append([span(f" and {len(more):,} more: `fieldtap report` lists them all", colours.dim)])
        return lines


def _state(node: NodeStats, colours: Colours) -> Spans:
    is_silent = any(word in node.state for word in _SILENT_STATES)
    return [span(node.state, colours.error if is_silent else None)]


def _bus_cells(bus: BusStats, colours: Colours) -> list[Spans]:
    load = []
    if bus.load is not None:
        peak = "" if bus.peak_load is None else f", peak {bus.peak_load:.0%}"
        load = [span(f"load {bus.load:.0%}"), span(peak, colours.dim)]
    return [
        [span(bus.bus, colours.strong)],
        [span(f"{bus.bitrate / 1000:g} kbit/s" if bus.bitrate else bus.link, colours.dim)],
        [span(counted(bus.frames, "frame"))],
        [span(rate(bus.rate))],
        load,
        [span(counted(bus.errors, "error"), colours.warning if bus.errors else colours.dim)],
    ]
