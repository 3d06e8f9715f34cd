import subprocess
import sys

LEFT_OPEN = """
import os
import sys
from morrowatt.settings.store import StoreSettings
from morrowatt.stores.factory import open_store

os.store = open_store(StoreSettings(url=sys.argv[1], database="energy"))
os.store.probe()
"""


def test_a_store_that_is_left_open_ends_quietly(influx):
    """`os` is unloaded late, so it keeps the client until the modules that it needs are gone."""
    command = [sys.executable, "-c", LEFT_OPEN, influx.url]
    result = subprocess.run(command, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")


def test_closing_spoils_neither_a_query_under_way_nor_the_next(influx, proxy):
    store = influx.store(url=proxy.url)
    proxy.fault = lambda _: store.close()
    store.probe()
    influx.write(["meter power=1"])
    assert store.schema() == {"meter": ["power"]}
