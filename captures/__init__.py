"""Where bytes come from and go: live buses, files, the journal and the Parquet store."""

from captures.errors import CaptureError

__all__ = ["CaptureError"]
