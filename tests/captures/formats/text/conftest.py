from tests.captures.formats.reading import read

__all__ = ["read"]
