import pytest

from morrowatt.web import today, view
from tests.support.web import Web


@pytest.fixture(autouse=True)
def long_read_timeout(monkeypatch):
    """A loaded machine must not count as a slow store."""
    monkeypatch.setattr(view, "READ_TIMEOUT_SECONDS", 100)
    monkeypatch.setattr(today, "READ_SECONDS", 100)


@pytest.fixture
def web(tmp_path):
    return Web(tmp_path)
