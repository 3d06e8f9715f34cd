import pytest

from morrowatt.web import store_reads
from tests.support.web import Web


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    """A loaded machine must not count as a slow store."""
    monkeypatch.setattr(store_reads, "PATIENCE", 100)


@pytest.fixture
def web(tmp_path):
    return Web(tmp_path)
