import logging

import pytest

from morrowatt.settings.store import StoreSettings
from tests.support.meters import put
from tests.support.nights import readings
from tests.support.receivers import Hook, Mosquitto
from tests.support.sending import Sending


@pytest.fixture
def sending(tmp_path, caplog):
    caplog.set_level(logging.INFO, "morrowatt")
    with Sending(StoreSettings(url=f"sqlite:///{tmp_path}/morrowatt.db")) as started:
        started.score_every = None
        put(started.store, readings()["load"], id="7")
        yield started


@pytest.fixture
def hook():
    with Hook() as server:
        yield server


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path / "broker") as server:
        yield server
