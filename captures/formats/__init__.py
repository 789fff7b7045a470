"""Capture files of every format, told apart by their content and read as raw batches."""

from captures.formats.source import RawSource, read_files
from captures.formats.table import FORMAT_NAMES

__all__ = ["FORMAT_NAMES", "RawSource", "read_files"]
