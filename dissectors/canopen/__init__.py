"""CANopen (CiA 301, with LSS from CiA 305)."""

from dissectors.canopen.dissector import Canopen

__all__ = ["Canopen"]
