"""What a profile's data cannot express. An entry names one of these with `quirk`."""

from collections.abc import Callable
from functools import lru_cache

from dissectors.model.layout import Coding

Setting = Callable[[str], int | None]  # by name, with {n} standing for the entry's own number
Quirk = Callable[[Coding, Setting], Coding]


def _iso_can_o_output(coding: Coding, setting: Setting) -> Coding:
    """output = data / multiplier: 0 below the channel's minimum, and clamped at its maximum."""
    low, high, multiplier = (setting(f"ch{{n}}_{part}") for part in ("minimum", "maximum", "multiplier"))
    if low is None or high is None or not multiplier:
        return coding._replace(unit=None, clamp=None)
    return coding._replace(divide=multiplier, floor=low, clamp=min(high, coding.clamp or high))


def _tac6000_control(raw: int) -> str:
    if not raw & 0x80:
        algorithm = ("off", "PID", "fuzzy", "incremental PID")[raw >> 4 & 3]
        return f"{algorithm} on AI{raw & 15}" if raw & 0x30 else algorithm
    if not raw & 0x40:
        return f"logic of {raw & 15} terms"
    sides = [
        f"{'all' if raw & every else 'any'} {side} alarm{'s' if raw & every else ''}"
        for side, used, every in (("upper", 0x20, 1), ("lower", 0x10, 2))
        if raw & used
    ]
    rule = (" and " if raw & 4 else " or ").join(sides) or "no alarm"
    return f"not ({rule})" if raw & 8 else rule


def _tac6000_logic(raw: int) -> str:
    if not raw & 0x80:
        return "unused"
    source = raw & 0x1F
    name = f"AI{source} upper alarm" if source < 8 else f"AI{source - 8} lower alarm"
    if source >= 16:
        name = f"IN{source - 15}" if source < 20 else f"unknown input {source}"
    return f"{'and' if raw & 0x40 else 'or'} {'not ' if raw & 0x20 else ''}{name}"


_DRIVE_STATES = (
    (0x4F, 0x00, "not ready to switch on"),
    (0x4F, 0x40, "switch on disabled"),
    (0x6F, 0x21, "ready to switch on"),
    (0x6F, 0x23, "switched on"),
    (0x6F, 0x27, "operation enabled"),
    (0x6F, 0x07, "quick stop active"),
    (0x4F, 0x0F, "fault reaction active"),
    (0x4F, 0x08, "fault"),
)
_DRIVE_COMMANDS = (
    (0x80, 0x80, "fault reset"),
    (0x02, 0x00, "disable voltage"),
    (0x06, 0x02, "quick stop"),
    (0x07, 0x06, "shutdown"),
    (0x0F, 0x07, "switch on"),
    (0x0F, 0x0F, "enable operation"),
)


@lru_cache(maxsize=1024)
def drive_state(status: int) -> str:
    """The state of CiA 402 that a status word shows."""
    return next((name for mask, bits, name in _DRIVE_STATES if status & mask == bits), "unknown state")


@lru_cache(maxsize=1024)
def drive_command(control: int) -> str:
    return next(name for mask, bits, name in _DRIVE_COMMANDS if control & mask == bits)


def _cia402_status(raw: int) -> str:
    extras = {7: "warning", 10: "target reached", 11: "internal limit"}
    return ", ".join([drive_state(raw), *(name for bit, name in extras.items() if raw >> bit & 1)])


def _cia402_control(raw: int) -> str:
    return drive_command(raw) + ", halt" * (raw >> 8 & 1)


def _in_words(describe: Callable[[int], str]) -> Quirk:
    return lambda coding, setting: coding._replace(describe=describe)


QUIRKS: dict[str, Quirk] = {
    "cia402-control": _in_words(_cia402_control),
    "cia402-status": _in_words(_cia402_status),
    "iso-can-o-output": _iso_can_o_output,
    "tac6000-control": _in_words(_tac6000_control),
    "tac6000-logic": _in_words(_tac6000_logic),
}
