from tests.captures.live.fixtures import line, listen

__all__ = ["line", "listen"]
