import pytest

from tests.analyzer.browse.scenes import browse_file, decoded, machine, record


@pytest.fixture(autouse=True)
def plain_terminal(monkeypatch, tmp_path):
    for name in ("NO_COLOR", "COLORFGBG", "FIELDTAP_THEME"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def recording(tmp_path_factory):
    path = tmp_path_factory.mktemp("tui") / "machine.parquet"
    return record(path, decoded(machine()), comment="Simulated machine")


@pytest.fixture
def browser(recording):
    return browse_file(recording)
