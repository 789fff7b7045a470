"""Modbus: three transports over one decoder of protocol data units."""

from dissectors.modbus.ascii import ModbusAscii
from dissectors.modbus.rtu import ModbusRtu
from dissectors.modbus.tcp import ModbusTcp

__all__ = ["ModbusAscii", "ModbusRtu", "ModbusTcp"]
