"""The ways in which logs write a run of bytes, and finding that run in a line."""

import ast
import re
from collections.abc import Callable
from typing import NamedTuple

_PAIR = "[0-9A-Fa-f]{2}"
_LOOSE = "[0-9A-Fa-f]{1,2}"
_BEFORE = r"(?<![0-9A-Za-z_])"
_NOT_A_FRACTION = r"(?<!\d\.)"
_AFTER = r"(?![0-9A-Za-z_])"
_WIDE_GAP = re.compile(r"\s{2,}|\t")


class Run(NamedTuple):
    prefix: str
    data: bytes
    suffix: str


class Style(NamedTuple):
    pattern: re.Pattern[str]
    decode: Callable[[str], bytes]
    is_loose: bool = False  # numbers and words look like this too

    def find(self, line: str) -> Run | None:
        """The line's longest run; the last of equals."""
        best = None
        for match in self.pattern.finditer(line):
            if not best or len(match[0]) >= len(best[0]):
                best = match
        if not best:
            return None
        text = self._without_gutter(best[0])
        return Run(line[: best.start()], self.decode(text), line[best.start() + len(text) :])

    def _without_gutter(self, text: str) -> str:
        """The bytes 31 32 are shown as "12" beside them, which must not be taken for one more."""
        if not ("  " in text or "\t" in text) or self.decode is _python_bytes:
            return text
        for gap in _WIDE_GAP.finditer(text, 0, 200):
            data, rest = self.decode(text[: gap.start()]), text[gap.end() :]
            if len(rest) <= len(data) and data.lstrip(b" ").startswith(rest.encode()):
                return text[: gap.start()]
        return text


def _separated(token: str, separator: str, guard: str = _NOT_A_FRACTION) -> re.Pattern[str]:
    return re.compile(f"{_BEFORE}{guard}{token}{_AFTER}(?:{separator}{token}{_AFTER})*+")


def _words(text: str) -> bytes:
    return bytes(int(word, 16) for word in re.findall("(?:0[xX])?([0-9A-Fa-f]{1,2})", text))


def _python_bytes(text: str) -> bytes:
    data: bytes = ast.literal_eval(text)
    return data


_PYTHON_ESCAPE = r"\\x[0-9a-fA-F]{2}|\\[nrt\\'\"]"

SPACED = Style(_separated(_PAIR, r"[ \t]{1,3}"), bytes.fromhex)
STYLES = [
    SPACED,
    Style(_separated(_PAIR, r"\.", guard=""), _words),
    Style(_separated(_PAIR, ":"), _words),
    Style(_separated(_PAIR, "-"), _words),
    Style(_separated(_PAIR, '"? ?[,;|] ?"?'), _words),
    Style(_separated(_PAIR, r"[\]>}] ?[\[<{]"), _words),
    Style(_separated(f"0[xX]{_LOOSE}", "[ \t,;']{1,4}"), _words),
    Style(_separated(f"{_PAIR}[hH]", "[ \t,]{1,3}"), _words),
    Style(re.compile(rf"""\bb(['"])(?:{_PYTHON_ESCAPE}|(?!\1)[ -\[\]-~])*+\1"""), _python_bytes, True),
    Style(re.compile(rf"(?:\\x{_PAIR})++"), _words, True),
    Style(_separated(f"(?:{_PAIR})++", " "), bytes.fromhex, True),
    Style(_separated(_LOOSE, r"(?:, ?|[ \t]{1,3})"), _words, True),  # as Arduino prints them
]
