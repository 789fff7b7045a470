"""A simulated reflow oven, for trying fieldtap with no hardware.

Its frames are built from the manuals and share no code with the dissectors, so each checks the other.
"""

from analyzer.demo.traffic import DEVICES, simulate

__all__ = ["DEVICES", "simulate"]
