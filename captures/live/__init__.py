"""Taps: listening to CAN interfaces and serial ports, with no way to write to them."""
