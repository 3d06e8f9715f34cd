"""Whatever is corrected, deleted or uploaded between nights, a store reads as a fresh one would."""

import numpy as np
import pandas as pd
import pytest

from morrowatt.errors import UserError
from morrowatt.inputs.site_load import read_load
from morrowatt.records.accuracy import MEASUREMENT as SCORES
from morrowatt.settings.store import StoreSettings
from morrowatt.sources.copy.comparison import CopyRules
from morrowatt.sources.copy.raw import CopiedSource
from morrowatt.stores.protocol import EVER, Selection, read_whole
from tests.support.meters import (
    DAY,
    HOUR,
    MINUTE,
    T0,
    MemorySource,
    MemoryStore,
    daily_shape,
    make_site,
    put,
    source,
)
from tests.support.nights import Nights, cheap_site


def changed(held, whole, random, first, now):
    """The points after a correction, a reversed span, a deletion and an upload since `first`."""

    def span():
        start = first + random.random() * (now - 4 * DAY - first)
        return slice(start, start + random.choice([0.1, 0.5, 3]) * DAY)

    held = held.copy()
    held[span()] *= 1.5
    swapped = span()
    held[swapped] = held[swapped].to_numpy()[::-1]  # As a wrong clock does, it keeps the sum.
    held = held.drop(held[span()].index)
    gaps = whole[first:now].index.difference(held.index)
    return held.combine_first(whole[gaps[: random.integers(len(gaps) + 1)]])


def upload(store, before, after):
    """Make the store's meter hold the points `after`, by writing and deleting only what differs."""
    is_gone = pd.Series(~before.index.isin(after.index), before.index)
    for _, run in is_gone[is_gone].groupby((~is_gone).cumsum()):
        assert store.delete(Selection("meter"), run.index[0], run.index[-1] + MINUTE / 2)
    put(store, after[after != before.reindex(after.index)], id="7")


def fresh_read(points, site, now):
    put(store := MemoryStore(), points, id="7")
    return read_load(store, "plant", site, T0, now)


def assert_same(found, expected):
    pd.testing.assert_series_equal(found.load, expected.load, check_exact=True)
    assert found.filled.equals(expected.filled)


@pytest.fixture
def server(influx):
    # Shards of a year, since each new one takes a while.
    influx.query("ALTER RETENTION POLICY autogen ON energy SHARD DURATION 52w")
    return influx.store()


@pytest.mark.parametrize(("cadence", "days"), [(HOUR, 200), (MINUTE, 55)], ids=["slow", "fast"])
def test_a_meter_in_influxdb(server, cadence, days):
    random, whole, site = np.random.default_rng(1), daily_shape(days + 4, cadence), make_site()
    held = whole[:0]
    for night in range(5):
        now = T0 + (days + night) * DAY - 2 * HOUR
        points = pd.concat([held, whole[now - DAY if night else T0 : now - cadence]])
        # The last change may be of any age, and is given a month.
        points = changed(points, whole, random, T0 + DAY if night == 4 else now - 40 * DAY, now)
        upload(server, held, points)
        held, now = points, now + 28 * DAY * (night // 4)
        read_load(server, "plant", site, now - 48 * DAY, now, keep=night % 2 == 0)
        assert_same(read_load(server, "plant", site, T0, now, True), fresh_read(held, site, now))

    assert server.delete(Selection("meter"), T0, T0 + 9.51 * DAY)  # This is expiry.
    now += 28 * DAY
    assert_same(read_load(server, "plant", site, T0, now, True), fresh_read(held, site, now))
    put(server, held[-5:], id="8")
    with pytest.raises(UserError, match="matches 2 series"):
        read_load(server, "plant", site, T0, now + 28 * DAY)


@pytest.mark.parametrize(
    ("seed", "cadence", "kind"),
    [(0, HOUR, "power"), (1, 5 * MINUTE, "counter"), (2, MINUTE, "power"), (3, MINUTE, "counter")],
)
def test_a_source_that_forgets(seed, cadence, kind):
    random, whole, store = np.random.default_rng(seed), daily_shape(40, cadence), MemoryStore()
    unit = "kWh" if kind == "counter" else "kW"
    whole = whole.cumsum() if kind == "counter" else whole
    part = {"kind": kind, "unit": unit}
    site = make_site(load=source(source="p", field="value", **part))
    points, now = whole[:0], T0
    for days in 12, 1, 5, 2, 9, 1:
        before, now = now, now + days * DAY + random.integers(60) * MINUTE
        oldest = max(T0, now - 15 * DAY)
        points = pd.concat([points, whole[before : now - MINUTE]])
        points = changed(points, whole, random, oldest + 6 * DAY, now)
        sources = {"p": CopiedSource(MemorySource(points[oldest:]), store, CopyRules())}
        found = read_load(store, "plant", site, T0, now, True, sources)
        assert_same(found, fresh_read(points, make_site(load=source(**part)), now))


def test_the_forecast_the_actuals_and_the_scores_follow_at_the_next_run(influx, server, tmp_path):
    random, whole = np.random.default_rng(5), daily_shape(27, MINUTE)
    site, held = cheap_site(timezone="UTC", horizon_days=1), whole[:0]

    def stored(store, measurement, field="value", **tags):
        (found,) = read_whole(store, Selection(measurement, (field,), tags), *EVER)
        return found.fields[field]

    with Nights(influx.settings()) as nights:
        for day in 12, 13, 24, 25:
            now = T0 + day * DAY + 22 * HOUR
            points = held.combine_first(whole[held.index.max() if len(held) else T0 : now])
            points = changed(points, whole, random, T0 + 6 * DAY, now)
            points[T0 + 13 * DAY : T0 + 14 * DAY] += day  # A day that has been scored.
            upload(server, held, held := points)
            nights.start({"plant": site}).at(now)
    with Nights(StoreSettings(url=f"sqlite:///{tmp_path}/fresh.db")) as fresh:
        put(fresh.store, held, id="7")
        fresh.start({"plant": site}).at(now)
        forecast, actual = (stored(fresh.store, name) for name in ("load_forecast", "load_actual"))

    assert stored(server, "load_forecast")[now:].equals(forecast)
    actuals = stored(server, "load_actual")
    assert actuals[actual.index[0] :].equals(actual)
    measured = fresh_read(held, make_site(step="1h"), now).measured.dropna()
    assert actuals.equals(measured[actuals.index[0] :])
    scored = stored(server, SCORES, "sum_load", model="published")
    np.testing.assert_allclose(scored, measured.resample("1D").sum()[scored.index])
    assert T0 + 13 * DAY in scored
