"""Meters under one measurement, and the settings that discover them."""

from forecasters import simulate
from morrowatt.stores.protocol import Points
from tests.support.nights import cheap_site
from tests.support.service import METER


def fleet(load=None, **changes):
    return cheap_site(**changes) | {"load": METER | {"each": "id"} | (load or {})}


def total(*members, **changes):
    return {key: value for key, value in cheap_site(**changes).items() if key != "load"} | {
        "sum_of": list(members)
    }


def meter_data(name, days=45, step="1h"):
    return simulate("2024-01-01", days, step=step, seed=sum(name.encode()))


def write_meters(store, *names, days=45, step="1h", factor=1, **tags):
    for name in names:
        power = factor * meter_data(name, days, step)["load"]
        store.write([Points("meter", {"id": name} | tags, power.to_frame("power"))])


def record_calls(proxy):
    """The list that the text of each request to the store is added to."""
    calls = []
    proxy.fault = lambda call: calls.append(call.text)
    return calls
