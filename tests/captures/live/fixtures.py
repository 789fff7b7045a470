import pytest

from captures.live.capture import Capture
from tests.captures.live.rig import Heard, Line


@pytest.fixture
def line():
    """Makes pseudo-terminals."""
    made = []

    def make(link=None):
        made.append(Line(link))
        return made[-1]

    yield make
    for each in made:
        each.unplug()


@pytest.fixture
def listen():
    """Starts captures in this process."""
    started = []

    def start(*sources, **options):
        started.append(Capture(sources, **options))
        return Heard(started[-1])

    yield start
    for capture in started:
        capture.close()
