import pytest

from tests.analyzer.live.running import Command
from tests.captures.live.fixtures import line

__all__ = ["line"]


@pytest.fixture
def fieldtap(tmp_path):
    """Starts the real command in tmp_path."""
    started = []

    def start(*arguments, **options):
        started.append(Command(tmp_path, len(started), arguments, **options))
        return started[-1]

    yield start
    for command in started:
        command.process.kill()
        command.process.wait()
