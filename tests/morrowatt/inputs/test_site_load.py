import numpy as np
import pandas as pd
import pytest

from morrowatt.errors import UserError
from morrowatt.inputs.site_load import read_load
from tests.support.meters import (
    DAY,
    HOUR,
    MINUTE,
    QUARTER,
    T0,
    MemoryStore,
    at_minutes,
    daily_shape,
    make_site,
    put,
    regular,
    source,
)


def read(store, site, start=T0, end=T0 + 2 * DAY):
    return read_load(store, "plant", site, start, end)


def test_regular_readings_come_through_unchanged(store):
    points = daily_shape(3).mask(lambda load: load > 140)
    put(store, points)
    readings = read(store, make_site(), end=T0 + 2 * DAY + 14 * MINUTE)
    assert readings.load.equals(points[:192])
    assert (readings.unit, readings.step, readings.notes) == ("kW", QUARTER, [])


def test_a_plain_site_costs_two_queries():
    store = MemoryStore()
    put(store, daily_shape(365, HOUR))
    assert read(store, make_site(step="1h"), T0 - 365 * DAY, T0 + 365 * DAY).load.count() == 8760
    assert store.queries == 2


def test_no_readings_are_a_grid_of_missing_values(store):
    load = read(store, make_site()).load
    assert len(load) == 192
    assert load.isna().all()


def test_a_signed_sum_of_different_kinds(store):
    put(store, regular([3000] * 8), id="house")
    put(store, regular([10, 10.25, 10.5, 10.75, 11]), field="total", id="car")
    house = source(tags={"id": "house"}, unit="W")
    car = source(field="total", tags={"id": "car"}, kind="counter", unit="kWh", sign="-1")
    load = read(store, make_site(load=[house, car]), end=T0 + 2 * HOUR).load
    np.testing.assert_array_equal(load, [2] * 4 + [np.nan] * 4)


def test_a_filter_that_matches_several_series_names_them(store):
    for phase in "abc":
        put(store, regular([1, 2]), id="7", phase=phase)
    with pytest.raises(
        UserError, match=r"3 series \(phase='a'; phase='b'; phase='c'\).*adding phase"
    ):
        read(store, make_site(load=source(tags={"id": "7"})))


def test_a_tag_that_changed_can_be_ignored(store):
    points = daily_shape(2)
    put(store, points[:100], host="z-old")
    put(store, points[100:], host="a-new")
    assert read(store, make_site(load=source(ignore_tags="host"))).load.equals(points)


def test_excluded_periods_are_local_and_reported(store):
    put(store, daily_shape(3))
    period = {"start": "2024-01-02", "end": "2024-01-02"}
    readings = read(store, make_site(timezone="Europe/Berlin", exclude=[period]), end=T0 + 3 * DAY)
    missing = readings.load.index[readings.load.isna()]
    assert (missing[0], len(missing)) == (T0 + 23 * HOUR, 96)
    assert "excluded by the settings: 96" in readings.notes[0]


@pytest.mark.parametrize(
    ("changes", "points"),
    [
        ({"label": "end"}, regular([4, 4, 4, 8, 99], start=T0 + QUARTER)),
        ({"kind": "counter", "unit": "kWh"}, regular([10, 11, 12, 13, 15, 99])),
    ],
)
def test_a_point_stamped_at_the_issue_time_counts(store, changes, points):
    put(store, points)
    assert read(store, make_site(load=source(**changes)), end=T0 + HOUR).load.tolist() == [
        4,
        4,
        4,
        8,
    ]


def test_a_coarse_reading_is_unknown_until_its_interval_ends():
    store = MemoryStore()
    put(store, daily_shape(1, HOUR))
    load = read(store, make_site(), end=T0 + 22 * HOUR + 30 * MINUTE).load
    assert load.last_valid_index() == T0 + 21 * HOUR + 45 * MINUTE


def test_change_only_values_hold_up_to_the_issue_time():
    store = MemoryStore()
    put(store, at_minutes({-7: 5, 3: 1, 4: 2}))
    assert read(store, make_site(), end=T0 + HOUR).load.tolist()[1:] == [2, 2, 2]
    counter = source(field="total", kind="counter", unit="kWh", max_hold="3d")
    put(store, at_minutes({-9: 5, 0: 6, 15: 7}), "tariff", "total")
    site = make_site(load=counter | {"measurement": "tariff"})
    assert read(store, site, end=T0 + HOUR).measured.tolist() == [4, 0, 0, 0]


def troubled(kind, seed):
    """Weeks with changing spacing, outages and, for a counter, bad readings."""
    random = np.random.default_rng(seed)
    kinds = [random.integers(20, 4000, 60), [900] * 60, [3600] * 60, [90_000]]
    spells = [kinds[choice] for choice in random.integers(0, 4, 30)]
    seconds = np.cumsum(np.concatenate(spells))
    values = random.uniform(1, 5, len(seconds))
    if kind == "counter":
        values = 5000 + np.cumsum(values * np.diff(seconds, prepend=0) / 3600)
        values[random.random(len(values)) < 0.03] = 0
        values[len(values) // 2 :] *= 0.5
    return pd.Series(values, T0 + pd.to_timedelta(seconds, unit="s"))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"label": "end"},
        {"max_hold": "2d"},
        {"kind": "energy", "unit": "kWh"},
        {"kind": "counter", "unit": "kWh"},
    ],
)
def test_neither_the_start_nor_later_points_matter(changes, seed):
    points, site = troubled(changes.get("kind"), seed), make_site(load=source(**changes))
    end = points.index[-200]
    full, cut = MemoryStore(), MemoryStore()
    put(full, points)
    put(cut, points[:end])
    expected = read(cut, site, T0, end)
    assert expected.load.count() > 500
    for start in pd.date_range(T0, end, periods=8)[:-1]:
        readings = read(full, site, start, end)
        assert readings.load.equals(expected.load[start:])
        assert readings.filled.equals(expected.filled[start:])
