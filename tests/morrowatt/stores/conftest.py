"""The stores that the contract suite runs against: its own, or the server that the user names."""

import os
import uuid
from contextlib import closing

import pytest

from morrowatt.settings.store import StoreSettings
from morrowatt.stores.factory import open_store
from tests.support.influxdb_3 import Core

PREFIX = "CONTRACT_"
NAMED = {k.removeprefix(PREFIX).lower(): v for k, v in os.environ.items() if k.startswith(PREFIX)}


@pytest.fixture(
    params=["named"] if "url" in NAMED else ["sqlite", "influxdb", "influxdb-3-imitated"]
)
def store_settings(request):
    if request.param == "named":
        return request.getfixturevalue("scratch_database")
    if request.param == "sqlite":
        return StoreSettings(url=f"sqlite:///{request.getfixturevalue('tmp_path')}/morrowatt.db")
    influx = request.getfixturevalue("influx")
    if request.param == "influxdb":
        return influx.settings()
    proxy = request.getfixturevalue("proxy")
    proxy.fault = Core()
    return influx.settings(url=proxy.url)


@pytest.fixture(scope="session")
def scratch_database():
    """The named database, once it is known to hold nothing but what this suite wrote."""
    try:
        settings = StoreSettings(**NAMED)
        with closing(open_store(settings)) as store:
            store.probe()
            others = [name for name in store.schema() if not name.startswith("contract_")]
    except Exception as error:
        pytest.exit(f"cannot use the server that {PREFIX}URL names: {error}", 2)
    if others:
        pytest.exit(f"{settings.database} holds {others[0]!r}; name an empty scratch database", 2)
    return settings


@pytest.fixture
def name():
    """A measurement of the test's own, since not every server lets a test clean up."""
    return f"contract_{uuid.uuid4().hex[:12]}"
