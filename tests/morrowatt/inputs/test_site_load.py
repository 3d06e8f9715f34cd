import numpy as np
import pandas as pd
import pytest

from morrowatt.errors import UserError
from morrowatt.inputs.site_load import read_load
from morrowatt.stores.format import mark_current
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


def test_a_plain_site_costs_a_query_each_for_numbers_earlier_text_the_copy_and_imports():
    store = MemoryStore()
    mark_current(store)
    put(store, daily_shape(365, HOUR))
    assert read(store, make_site(step="1h"), T0 - 365 * DAY, T0 + 365 * DAY).load.count() == 8760
    assert store.queries == 4
    # The last three are for the time before the meter's first point.
    assert read(store, make_site(step="1h"), T0 + 2 * DAY, T0 + 365 * DAY).load.count() == 8712
    assert store.queries == 4 + 1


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


CHANGE = T0 + DAY + 12 * HOUR


@pytest.mark.parametrize("label", ["start", "end"])
def test_a_changed_unit_keeps_the_history(store, label):
    power = daily_shape(2)
    points = power.where(power.index >= CHANGE, 1000 * power)
    put(store, points.shift(int(label == "end"), QUARTER))
    parts = [source(unit="W", end=CHANGE, label=label), source(start=CHANGE, label=label)]
    np.testing.assert_allclose(read(store, make_site(load=parts)).measured, power)


def test_a_counter_in_a_new_unit_loses_only_the_interval_of_the_change(store):
    total = regular(5000 + np.arange(193.0))
    put(store, total.where(total.index >= CHANGE, 1000 * total))
    old, new = source(kind="counter", unit="Wh"), source(kind="counter", unit="kWh")
    load = read(store, make_site(load=[old | {"end": CHANGE}, new | {"start": CHANGE}])).load
    assert list(load.index[load.isna()]) == [CHANGE - QUARTER]
    np.testing.assert_allclose(load.dropna(), 4)


def test_outside_its_span_a_part_adds_nothing_and_without_a_part_the_load_is_missing(store):
    put(store, regular([1] * 192), id="house")
    put(store, regular([10] * 192), id="car")
    house = source(tags={"id": "house"}, start="2024-01-01T02:00")
    car = source(tags={"id": "car"}, start="2024-01-01T11:05", end="2024-01-01")
    readings = read(store, make_site(load=[house, car], timezone="Europe/Berlin"))
    expected = [np.nan] * 4 + [1] * 36 + [np.nan] + [11] * 51 + [1] * 100
    np.testing.assert_array_equal(readings.measured, expected)


def test_a_part_that_starts_on_the_date_another_ends_takes_over(store):
    put(store, regular([1] * 192))
    site = make_site(load=[source(end="2024-01-02"), source(start="2024-01-02")])
    assert (read(store, site).load == 1).all()
    with pytest.raises(ValueError, match="ends before it starts"):
        make_site(load=source(start="2024-01-02", end="2024-01-01"))


@pytest.mark.parametrize("text_weeks", [(1, 3), (0, 1), (0, 2)])
def test_numbers_written_as_text_are_read_wherever_they_stand(influx, text_weeks):
    power = daily_shape(28, HOUR).round(3)  # T0 is a Monday, where shards begin.
    for week in range(4):
        points = power[168 * week : 168 * (week + 1)]
        put(influx.store(), points.map(str).astype(object) if week in text_weeks else points)
    load = read(influx.store(), make_site(step="1h"), end=T0 + 28 * DAY).load
    np.testing.assert_allclose(load, power)


def test_a_days_energy_counts_once_the_day_is_over_whatever_its_length(store):
    days = pd.date_range("2024-03-25", periods=10, tz="Europe/Berlin")
    put(store, pd.Series(552.0, days.tz_convert("UTC").as_unit("ns")))
    site = make_site(load=source(kind="energy", unit="kWh"), timezone="Europe/Berlin")
    load = read(store, site, days[2], days[-1] + 23 * HOUR).measured.tz_convert("Europe/Berlin")
    np.testing.assert_allclose(load.resample("D").sum() / 4, [552] * 7 + [0])
    assert load[days[-1] :].isna().all()
