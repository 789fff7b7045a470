"""The parts of a BLF file, for the reader and the writer. Vector publishes no specification: these follow
python-can and Wireshark, which the tests compare against."""

from enum import IntEnum
from struct import Struct

FILE_MAGIC, OBJECT_MAGIC = b"LOGG", b"LOBJ"

# Magic, header size, versions, file size, size uncompressed, objects, (unused), first and last SYSTEMTIME.
FILE_HEADER = Struct("<4sI8sQQI4x16s16s")
FILE_HEADER_SIZE = 144
SYSTEM_TIME = Struct("<8H")  # year, month, day of the week, day, hour, minute, second, millisecond
OBJECT_HEADER = Struct("<4sHHII")  # magic, header size, header version, object size, kind
CONTAINER_HEADER = Struct("<H6xI4x")  # compression, size uncompressed

STORED, DEFLATED = 0, 2
TEN_MICROSECONDS, NANOSECONDS = 1, 2


class Kind(IntEnum):
    CAN = 1
    ERROR = 2
    OVERLOAD = 3
    CONTAINER = 10
    ERROR_EXTENDED = 73
    CAN_2 = 86
    CAN_FD = 100
    CAN_FD_64 = 101
    ERROR_FD_64 = 104
    RESTORE_POINTS = 115


EXTENDED_ID = 0x8000_0000
SENT, REMOTE = 0x01, 0x80  # in the flags of CAN, CAN_2 and CAN_FD
EDL, BRS, ESI = 0x01, 0x02, 0x04  # in the FD flags of CAN_FD; 12 bits higher in CAN_FD_64
