import logging

import pytest

from tests.support.nights import readings
from tests.support.service import write_meter


@pytest.fixture(autouse=True)
def _all_logs(caplog):
    caplog.set_level(logging.INFO, "morrowatt")


@pytest.fixture
def meter(nights):
    """45 days of readings, which also lie in the future of most tests' clocks."""
    return write_meter(nights.store, data=readings())
