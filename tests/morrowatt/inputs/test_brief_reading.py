"""The newest hours, read with little context, are what a full reading gives."""

import numpy as np
import pandas as pd
import pytest

from morrowatt.inputs.site_load import read_load
from tests.support.meters import (
    DAY,
    HOUR,
    MINUTE,
    QUARTER,
    T0,
    MemoryStore,
    daily_shape,
    make_site,
    put,
    source,
)

FAST = daily_shape(4, MINUTE / 2)
COUNT = 5000 + FAST.cumsum() / 120
SOME = np.random.default_rng(0).random(len(FAST))
BY_DAY = (FAST.index.hour >= 6) & (FAST.index.hour < 18)
COUNTER = {"kind": "counter", "unit": "kWh"}
METERS = {
    "fast": (FAST, {}),
    "fast, with an outage": (FAST[FAST.index.hour % 12 != 9], {}),
    "quarter-hourly, with gaps": (FAST[::30][SOME[::30] > 0.2], {}),
    "hourly": (FAST[::120], {}),
    "two-hourly": (FAST[::240], {}),
    "on change": (FAST[np.where(BY_DAY, 0.3, 0.01) > SOME], {}),
    "energy, stamped at its end": (
        FAST[::30] / 4,
        {"kind": "energy", "unit": "kWh", "label": "end"},
    ),
    "counter": (COUNT, COUNTER),
    "counter that rests": (5000 + (FAST * BY_DAY).cumsum() / 120, COUNTER),
    "counter that falls to zero": (COUNT * (FAST.index.hour % 8 != 1), COUNTER),
    "counter of the day": (FAST.groupby(FAST.index.date).cumsum() / 120, COUNTER),
    "counter that runs backwards": (5000 + (FAST - 90).cumsum() / 120, COUNTER),
    "counter polled every four hours": (COUNT[::480].reindex(COUNT.index).ffill(), COUNTER),
    "counter on change": (COUNT[np.where(BY_DAY, 0.3, 0.01) > SOME], COUNTER),
}


def read(points, settings, now, brief):
    store = MemoryStore()
    put(store, points)
    site = make_site(load=source(**settings))
    return read_load(store, "plant", site, now - 5 * QUARTER, now, brief=brief).measured, store


@pytest.mark.parametrize("meter", METERS)
def test_it_agrees_with_a_full_reading(meter):
    for now in pd.date_range(T0 + 3 * DAY, periods=20, freq="70min"):
        brief, full = (read(*METERS[meter], now, brief)[0] for brief in (True, False))
        pd.testing.assert_series_equal(brief, full, obj=f"the load at {now}")


@pytest.mark.parametrize("meter", ["fast", "counter"])
def test_a_fast_meter_costs_one_query_of_a_few_hours(meter):
    load, store = read(*METERS[meter], T0 + 3 * DAY + 4 * HOUR, brief=True)
    assert load.count() == 5
    assert store.queries == 1
    assert store.points_read < 3 * 120
