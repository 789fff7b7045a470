"""Filters written for the user."""

import re
from functools import lru_cache

from analyzer.filter.literals import ESCAPE
from analyzer.text.detail import quoted
from captures.words import UNSAFE

_STRING_OR_NOT = re.compile(r"""(?:\br)?(?:"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')| *!= *|!""", re.DOTALL)
# What one of the shells acts on between double quotes. PowerShell takes typographic quotes for plain ones.
_SHELL_SIGNS = re.compile(f"""["'\\\\$`%!\u201c-\u201e]|{UNSAFE}""")

EXAMPLES = [
    ("modbus && node == 9", "One station, on any Modbus transport"),
    ("severity >= warning", "Everything that is wrong"),
    ("finding == no-response", "One kind of finding"),
    ("response_time > 50ms", "Slow replies"),
    ("ai1 > 400", "A signal's value"),
    ('signal["statusword"].text contains "fault"', "A signal's text"),
    ("can_id in {0x80, 0x181..0x1FF}", "Identifiers and ranges"),
    ("can_id & 0x780 == 0x580", "Masked bits"),
    ("data[0:2] == 01:03", "Bytes, by offset and length"),
    ("canopen.index == 0x6040 && role == request", "A protocol's field"),
    ("time >= 14:02 && time < 14:03", "A minute, by the clock on the wall"),
    ('marked || comment contains "stop"', "Your marks and comments"),
    ("!(kind in {sync, heartbeat})", "Without the routine"),
]


@lru_cache(maxsize=4096)
def node_filter(bus: str, protocol: str | None = None, node: int | None = None) -> str:
    """The frames of a bus, of one protocol on it, or to and from one node."""
    parts = [f"bus == {quoted(bus)}"]
    if protocol:
        parts.append(f"protocol == {quoted(protocol)}")
    if node is not None:
        parts.append(f"node == {node}")
    return " && ".join(parts)


def filter_option(filter: str) -> str:
    """A -Y that means the same in cmd.exe, PowerShell and a POSIX shell, even if it holds a device's text.

    They share only double quotes, and no way to escape within them. So the filter's own escapes are used.
    """
    return f'-Y "{_STRING_OR_NOT.sub(lambda found: _for_any_shell(found[0]), filter)}"'


def _for_any_shell(token: str) -> str:
    if token.strip() in ("!", "!="):  # an interactive shell would look it up in its history
        return " not " if token == "!" else " ne "
    if token.startswith("r"):
        return f"'{_escaped(token[2:-1])}'"
    pieces = ESCAPE.split(token[1:-1])  # plain text, and what follows a backslash, by turns
    return f"'{''.join(_safe_escape(piece) if n % 2 else _escaped(piece) for n, piece in enumerate(pieces))}'"


def _safe_escape(after_backslash: str) -> str:
    if after_backslash[1:] or after_backslash in "nrt":
        return f"\\{after_backslash}"
    return _escaped(after_backslash if after_backslash in "\\\"'" else f"\\{after_backslash}")


def _escaped(text: str) -> str:
    return _SHELL_SIGNS.sub(
        lambda sign: f"\\x{code:02x}" if (code := ord(sign[0])) < 0x80 else f"\\u{code:04x}", text
    )
