"""Counters that move less often than the step: coarse ticks, slow polling and freezes."""

import numpy as np
import pandas as pd
import pytest

from morrowatt.inputs.counters import FROZEN_NOTE, SLOW_NOTE
from morrowatt.inputs.resample import mean_power
from morrowatt.inputs.site_load import read_load
from tests.support.meters import (
    DAY,
    HOUR,
    MINUTE,
    QUARTER,
    T0,
    MemoryStore,
    make_site,
    put,
    regular,
    source,
)

DAYS = 12
HOURS = np.arange(DAYS * 1440) % 1440 / 60
# In kW, by the minute.
HOME = 0.3 + 0.5 * np.exp(-(((HOURS - 7.5) / 1.2) ** 2)) + np.exp(-(((HOURS - 19) / 2) ** 2))
SOLAR = 6 * np.sin((HOURS - 7).clip(0, 12) / 12 * np.pi).round(9)
CHARGER = 11.0 * ((HOURS >= 18.5) & (HOURS < 21.2))


def noisy(shape, rng):
    return shape * np.repeat(rng.lognormal(0, 0.15, len(shape) // 15), 15)


def stored(power, rng, tick=0.001, period=1, every=5, jitter=0, frozen=(0, 0)):
    """The counter as a collector stores it, which repeats the last poll. Times are in minutes."""
    count = np.floor((5000.3 + np.r_[0, np.cumsum(power / 60)]) / tick) * tick
    polls = np.arange(period, len(count) - jitter, period)
    polls = np.r_[0, polls + rng.integers(-jitter, jitter + 1, len(polls))]
    polls = polls[(polls <= frozen[0]) | (polls >= frozen[1])]
    rows = np.arange(0, len(count), every)
    return regular(count[polls[np.searchsorted(polls, rows, "right") - 1]], every * MINUTE)


def read(points):
    return mean_power(points, kind="counter", unit="kWh", step=QUARTER, timezone="UTC")


def served(points, now):
    store = MemoryStore()
    put(store, points)
    return read_load(store, "plant", make_site(load=source(kind="counter", unit="kWh")), T0, now)


def any_meter(rng):
    period = rng.choice([1, 30, 60, 120, 240])
    return {
        "tick": rng.choice([0.001, 0.01, 0.1, 1]),
        "period": period,
        "every": rng.choice([1, 5, 15]),
        "jitter": rng.choice([0, period // 12]),
    }


@pytest.mark.parametrize("seed", range(60))
def test_a_home_keeps_its_energy_without_zeros_or_spikes(seed):
    rng = np.random.default_rng(seed)
    power, meter = noisy(HOME, rng), any_meter(rng)
    began = rng.integers(3 * 1440, 6 * 1440)
    frozen = (began, began + rng.integers(1440, 2 * 1440)) if seed % 2 else (0, 0)
    points = stored(power, rng, frozen=frozen, **meter)
    readings = read(points)
    load = readings.load
    assert load.notna().all()
    assert load.index[-1] > points.index[-1] - 7 * HOUR
    last_move = points.diff().ne(0)[::-1].idxmax()
    assert load.sum() / 4 == pytest.approx(points.iloc[-1] - points.iloc[0], abs=1)
    assert load[: last_move - QUARTER].min() > 0.1
    assert load.max() < 1.6 * power.max()
    filled = readings.filled.sum() * 15
    assert frozen[1] - frozen[0] - 15 <= filled <= frozen[1] - frozen[0] + 1440


@pytest.mark.parametrize("seed", range(40))
def test_a_true_idle_stays_zero(seed):
    rng = np.random.default_rng(seed)
    power, meter = noisy((SOLAR, CHARGER)[seed % 2], rng), any_meter(rng)
    points = stored(power, rng, **meter)
    readings = read(points)
    night = readings.measured[T0 + DAY :].between_time("01:00", "03:00")
    assert len(night) == 9 * (DAYS - 1)
    assert (night == 0).all()
    assert readings.load.sum() / 4 == pytest.approx(points.iloc[-1] - points.iloc[0], abs=1)
    assert readings.load.max() < 1.3 * power.max()


@pytest.mark.parametrize("step", [QUARTER, HOUR])
def test_a_charger_at_one_power_is_not_taken_for_coarse_ticks(step):
    power = regular(11.0 * ((HOURS >= 7) & (HOURS < 9)), MINUTE).resample(step).mean()
    count = regular(5000 + np.r_[0, np.cumsum(power * (step / HOUR))], step)
    readings = mean_power(count, kind="counter", unit="kWh", step=step, timezone="UTC")
    np.testing.assert_allclose(readings.measured, power)
    assert readings.notes == []


def test_a_load_that_switches_at_random_is_read_exactly():
    rng = np.random.default_rng(0)
    runs = [np.r_[[2.0] * rng.integers(15, 70), [0] * rng.integers(15, 90)] for _ in range(400)]
    power = noisy(np.concatenate(runs)[: len(HOURS)], rng)
    load = read(stored(power, rng, every=15)).measured
    np.testing.assert_allclose(load, power.reshape(-1, 15).mean(axis=1), atol=0.005)


def test_a_new_meter_after_an_idle_night_is_no_catching_up():
    points = stored(SOLAR, np.random.default_rng(0))
    points[T0 + 5 * DAY + 6 * HOUR :] += 900
    readings = read(points)
    assert readings.load.max() < 6.1
    assert "new meter" in readings.notes[0]


@pytest.mark.parametrize("meter", [{"tick": 1}, {"period": 60}, {"period": 240, "jitter": 9}])
def test_a_server_gives_what_a_file_does_and_neither_sees_a_later_move(meter):
    rng = np.random.default_rng(0)
    points = stored(noisy(HOME, rng), rng, **meter)
    for now in pd.date_range(T0 + 9 * DAY + 20 * HOUR, periods=4, freq="50min"):
        readings, from_file = served(points, now), read(points[:now])
        known = readings.measured.dropna()
        pd.testing.assert_series_equal(known, from_file.measured[known.index], check_freq=False)
        assert known.index[-1] > now - 5 * HOUR
        assert known.min() > 0.1  # The repeats since the last move are not known yet.
        assert any(note.startswith(SLOW_NOTE) for note in readings.notes)


def test_a_change_from_fast_to_slow_polling_is_followed_at_once():
    rng, turn = np.random.default_rng(0), T0 + 6 * DAY
    points = pd.concat([stored(HOME, rng)[:turn], stored(HOME, rng, period=60)[turn + MINUTE :]])
    assert read(points).measured.between(0.29, 1.31).all()


def test_a_tariffs_weekend_without_a_reading_is_no_daily_reading():
    working = np.repeat(~np.isin(np.arange(DAYS), (5, 6)), 1440)
    points = stored(0.3 * working, np.random.default_rng(0), tick=0.01, every=1)
    readings = read(points[points.diff() != 0])
    assert readings.measured[T0 + 5 * DAY + HOUR : T0 + 7 * DAY - HOUR].max() < 0.001
    assert readings.notes == []


def test_a_homes_low_standby_in_whole_kwh_is_not_zero():
    rng = np.random.default_rng(0)
    power = noisy(np.where(HOURS < 7, 0.16, 1.2), rng)
    assert read(stored(power, rng, tick=1)).measured[T0 + DAY :].min() > 0.1


def long_counter(shape, days, frozen_from):
    power = np.resize(shape, days * 1440)
    return stored(power, np.random.default_rng(0), frozen=(frozen_from * 1440, np.inf))


@pytest.mark.parametrize("days_frozen", [0.4, 5, 17])
def test_a_freeze_that_still_lasts_is_missing_from_any_start(days_frozen):
    store, site = MemoryStore(), make_site(load=source(kind="counter", unit="kWh"))
    put(store, long_counter(HOME, 30, frozen_from=12))
    now = T0 + (12 + days_frozen) * DAY
    readings = read_load(store, "plant", site, T0, now)
    assert readings.load.last_valid_index() < T0 + 12 * DAY
    assert readings.notes[0].startswith(FROZEN_NOTE)
    assert read_load(store, "plant", site, now - 3 * HOUR, now).load.isna().all()


@pytest.mark.parametrize("shape", [CHARGER, np.repeat([50.0, 0], [5 * 1440, 2 * 1440])])
@pytest.mark.parametrize("days_idle", [1.9, 9])
def test_a_load_that_is_known_to_rest_may_rest_for_longer(shape, days_idle):
    store, site = MemoryStore(), make_site(load=source(kind="counter", unit="kWh"))
    put(store, long_counter(shape, 30, frozen_from=12))
    now = T0 + (12 + days_idle) * DAY
    for start in T0 + 12 * DAY, now - 3 * HOUR:
        assert (read_load(store, "plant", site, start, now).measured == 0).all()


def test_one_power_cut_does_not_make_a_later_freeze_a_rest():
    power = np.resize(HOME, 14 * 1440)
    power[9 * 1440 :][:200] = 0
    load = read(stored(power, np.random.default_rng(0), frozen=(12 * 1440, np.inf))).measured
    assert load[T0 + 9 * DAY + HOUR] == 0
    assert load.last_valid_index() < T0 + 12 * DAY


@pytest.mark.parametrize("days_still", [0.4, 17])
@pytest.mark.parametrize(
    ("shapes", "is_frozen"),
    [
        ([HOME * (HOURS >= 7), HOME * (HOURS < 7)], True),
        ([(HOME - SOLAR).clip(0), (SOLAR - HOME).clip(0)], True),
        ([CHARGER, SOLAR], False),
    ],
    ids=["tariffs", "import and export", "both rest at night"],
)
def test_counters_that_take_turns_are_frozen_when_all_stand_still(shapes, is_frozen, days_still):
    store, now = MemoryStore(), T0 + (12 + days_still) * DAY
    for field, shape in zip("ab", shapes, strict=True):
        put(store, long_counter(shape, 30, frozen_from=12), field=field)
    site = make_site(load=[source(kind="counter", unit="kWh", field=field) for field in "ab"])
    for start in T0, now - 3 * HOUR:
        readings = read_load(store, "plant", site, start, now)
        assert readings.load[: T0 + 12 * DAY - HOUR].notna().all()
        since = readings.load[T0 + 12 * DAY :]
        assert since.isna().all() if is_frozen else (since == 0).all()
        assert any(note.startswith(FROZEN_NOTE) for note in readings.notes) == is_frozen


def seldom_used(rng, minutes, start=None):
    """A charger that is used every two to five days, in the evening or from the minute `start`."""
    power = np.zeros(70 * 1440)
    for day in np.cumsum(rng.integers(2, 6, 13)):
        first = day * 1440 + (start or int(rng.normal(18.5, 1.5) * 60))
        power[first : first + rng.integers(*minutes)] = 11
    return noisy(power, rng).clip(max=11)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(("period", "every", "jitter"), [(180, 5, 10), (180, 60, 0), (60, 5, 0)])
def test_a_seldom_used_charger_shows_how_often_it_is_polled(period, every, jitter, seed):
    rng = np.random.default_rng(seed)
    points = stored(seldom_used(rng, (60, 330)), rng, period=period, every=every, jitter=jitter)
    load = read(points).measured
    assert load.max() < 12.5
    assert (load.between_time("08:00", "11:00") == 0).all()
    assert load.sum() / 4 == pytest.approx(points.iloc[-1] - points.iloc[0])


def test_a_few_days_of_that_charger_read_as_they_do_among_all():
    rng, store = np.random.default_rng(0), MemoryStore()
    put(store, points := stored(seldom_used(rng, (60, 330)), rng, period=180))
    site = make_site(load=source(kind="counter", unit="kWh"))
    for move in points.index[points.diff() > 0][-6:]:
        load = read_load(store, "plant", site, move - 4 * HOUR, move + HOUR).measured
        assert load[move - 3 * HOUR] == load[move - QUARTER] > 0


def test_a_brief_load_on_a_timer_is_not_taken_for_a_polled_one():
    power, weekly, by_hand = np.zeros(70 * 1440), 7 * 1440 * np.arange(10) + 120, 28 * 1440 + 465
    for number, first in enumerate([*weekly, by_hand]):
        power[first : first + 12] = 6 + number / 3  # Equal moves would be ticks.
    load = read(stored(power, np.random.default_rng(0), every=15)).measured
    np.testing.assert_allclose(load, power.reshape(-1, 15).mean(axis=1), atol=0.005)


def test_a_freeze_of_a_week_keeps_its_energy_on_a_server():
    points = stored(HOME, np.random.default_rng(0), frozen=(3 * 1440, 10 * 1440))
    readings = served(points, T0 + DAYS * DAY)
    assert readings.load.sum() / 4 == pytest.approx(points.iloc[-1] - points.iloc[0])
    assert readings.filled[T0 + 3 * DAY : T0 + 10 * DAY - HOUR].all()


@pytest.mark.parametrize("tick", [0.001, 0.1, 1])
def test_solar_that_is_written_on_change_is_zero_at_night(tick):
    points = stored(SOLAR, np.random.default_rng(0), tick=tick, every=1)
    points = points[points.diff() != 0]
    load = read(points).measured
    assert (load[T0 + DAY :].between_time("20:00", "05:30") == 0).all()
    assert load.sum() / 4 == pytest.approx(points.iloc[-1] - points.iloc[0], abs=1)
