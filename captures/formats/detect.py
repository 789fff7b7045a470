"""Which format a file has."""

from captures.formats.input import Input
from captures.formats.table import FORMATS


def detect(source: Input) -> tuple[str, str | None]:
    """The format's name, and a warning if that is only a guess."""
    head = source.head(8)
    for name, format in FORMATS.items():
        if head.startswith(format.magic):
            return name, None
    if source.name.endswith(".bin"):
        return "raw", None
    raise source.error("this is no format that fieldtap knows. If it is serial bytes, add --format raw")
