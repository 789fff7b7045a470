"""ZLG's iCAN."""

from dissectors.ican.dissector import Ican

__all__ = ["Ican"]
