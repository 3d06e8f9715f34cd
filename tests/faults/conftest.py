import logging

import pytest

from tests.faults.nights import Nights, readings
from tests.faults.proxy import Proxy
from tests.support.service import write_meter


@pytest.fixture(autouse=True)
def _all_logs(caplog):
    caplog.set_level(logging.INFO, "morrowatt")


@pytest.fixture
def nights(influx):
    with Nights(influx.settings()) as started:
        yield started


@pytest.fixture
def meter(nights):
    """45 days of readings, which also lie in the future of most tests' clocks."""
    return write_meter(nights.store, data=readings())


@pytest.fixture
def proxy(influx):
    with Proxy(influx) as started:
        yield started
