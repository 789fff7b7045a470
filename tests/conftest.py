import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def corpus():
    """The folder of real public captures, which is not part of the project."""
    folder = os.environ.get("FIELDTAP_CORPUS")
    if not folder:
        pytest.skip("FIELDTAP_CORPUS is not set")
    return Path(folder)
