"""Finds a serial line's baud rate and parity by listening only."""

from captures.autobaud.search import Outcome, Search, Setting

__all__ = ["Outcome", "Search", "Setting"]
