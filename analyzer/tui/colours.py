"""The two themes. Greys are nearly neutral, so that they stay apart in a terminal with 256 colours."""

import os
import zlib
from typing import Any

from rich.style import Style
from textual.dom import DOMNode
from textual.theme import Theme

SEVERITY_SIGNS = {"error": "✖", "warning": "▲", "note": "•"}
_PROTOCOL_HUES = {"canopen": 0, "modbus": 1, "ican": 2, "adam": 3, "panasonic": 4}


class Colours:
    def __init__(self, name: str, hues: tuple[str, ...], **shade: str) -> None:
        self.text, self.strong = Style(color=shade["text"]), Style(color=shade["strong"], bold=True)
        self.dim, self.faint = Style(color=shade["dim"]), Style(color=shade["faint"])
        self.accent, self.good = Style(color=shade["accent"]), Style(color=shade["good"])
        self.key = Style(color=shade["accent"], bold=True)
        self.warning, self.error = Style(color=shade["warning"]), Style(color=shade["error"])
        self.heading = Style(color=shade["dim"], bgcolor=shade["surface"], bold=True)
        self.cursor, self.idle_cursor = Style(bgcolor=shade["cursor"]), Style(bgcolor=shade["panel"])
        self.lit = Style(color="#16181b", bgcolor=shade["lit"], bold=True)
        self.changed = Style(color=shade["warning"], bgcolor=shade["warning_tint"], bold=True)
        self.tints = {name: Style(bgcolor=shade[f"{name}_tint"]) for name in ("error", "warning")}
        self.hues = [Style(color=hue) for hue in hues]
        self._ground = shade["ground"]
        variables: dict[str, Any] = {
            "dim": shade["dim"],
            "rule": shade["rule"],
            "border": shade["accent"],
            "border-blurred": shade["rule"],
            "block-cursor-background": shade["cursor"],
            "block-cursor-foreground": shade["strong"],
            "block-cursor-blurred-background": shade["cursor"],
            "input-selection-background": shade["cursor"],
            "scrollbar": shade["rule"],
            "scrollbar-hover": shade["faint"],
            "scrollbar-active": shade["accent"],
            **{f"scrollbar-background{state}": shade["ground"] for state in ("", "-hover", "-active")},
        }
        self.theme = Theme(
            f"fieldtap-{name}",
            primary=shade["accent"],
            accent=shade["accent"],
            warning=shade["warning"],
            error=shade["error"],
            success=shade["good"],
            foreground=shade["text"],
            background=shade["ground"],
            surface=shade["surface"],
            panel=shade["panel"],
            dark=name == "dark",
            variables=variables,
        )

    def severity(self, name: str | None) -> Style:
        return {"error": self.error, "warning": self.warning, "note": self.accent}.get(name or "", self.text)

    def protocol(self, name: str | None) -> Style:
        family = (name or "can").partition("-")[0]
        if family in ("can", "serial"):
            return self.dim
        return self.hues[_PROTOCOL_HUES.get(family, zlib.crc32(family.encode()) % len(self.hues))]

    def chip(self, style: Style) -> Style:
        """A filled label in the style's colour."""
        return Style(color=self._ground, bgcolor=style.color, bold=True)


DARK = Colours(
    "dark",
    ("#6cb6ff", "#7bd88f", "#c9a0ff", "#5fd7d7", "#ff9ecb", "#e6c07b"),
    ground="#16181b",
    surface="#1f2226",
    panel="#2b2f35",
    rule="#40454d",
    faint="#767d87",
    dim="#99a0ab",
    text="#d7dbe0",
    strong="#ffffff",
    accent="#6cb6ff",
    good="#7bd88f",
    warning="#f2c14e",
    error="#ff7b72",
    cursor="#1b4175",
    lit="#f2c14e",
    error_tint="#381d1f",
    warning_tint="#2f2a18",
)
LIGHT = Colours(
    "light",
    ("#0b5cc4", "#17753a", "#7a3fd1", "#08727a", "#b8287a", "#8a5a00"),
    ground="#fdfdfd",
    surface="#f0f1f2",
    panel="#e1e3e6",
    rule="#c4c8cd",
    faint="#7b818a",
    dim="#585f69",
    text="#24292f",
    strong="#000000",
    accent="#0b5cc4",
    good="#17753a",
    warning="#8f5b00",
    error="#c4232d",
    cursor="#c8e1ff",
    lit="#ffd75f",
    error_tint="#ffe6e4",
    warning_tint="#fff4cc",
)


def colours_of(node: DOMNode) -> Colours:
    return DARK if node.app.current_theme.dark else LIGHT


def preferred() -> Colours:
    """By FIELDTAP_THEME, or else by the background that some terminals give in COLORFGBG."""
    is_pale = os.environ.get("COLORFGBG", "").rpartition(";")[2] in ("7", "15")
    return {"light": LIGHT, "dark": DARK}.get(
        os.environ.get("FIELDTAP_THEME", ""), LIGHT if is_pale else DARK
    )
