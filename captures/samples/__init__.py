"""Recordings to try things on."""

from pathlib import Path

__all__ = ["oven_recording"]


def oven_recording() -> Path:
    """Two minutes of the simulated reflow oven, with its faults. `python -m analyzer.demo` makes it."""
    return Path(__file__).with_name("simulated-oven.parquet")
