import logging

import pytest

from tests.faults.nights import Nights
from tests.faults.proxy import Proxy


@pytest.fixture(autouse=True)
def _all_logs(caplog):
    caplog.set_level(logging.INFO, "morrowatt")


@pytest.fixture
def proxy(influx):
    with Proxy(influx) as started:
        yield started


@pytest.fixture
def nights(influx):
    with Nights(influx.settings()) as started:
        yield started
