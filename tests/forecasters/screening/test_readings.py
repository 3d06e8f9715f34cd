import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from forecasters.screening import screen
from tests.support.meters import HOUR, QUARTER, daily_shape, regular

DAYS = 40


def home(random, times):
    appliances = random.exponential(1.5, len(times)) * (random.random(len(times)) < 0.05)
    return random.uniform(0.1, 0.3, len(times)) + appliances


def daytime(times):
    return (times.hour >= 8) & (times.hour < 17)


def with_holiday(load):
    return np.r_[load[: len(load) * 3 // 4], np.full(len(load) // 4, load.min())]


SOUND = {
    "plant": lambda random, shape: shape,
    "home": lambda random, shape: home(random, shape.index),
    "quantised home": lambda random, shape: np.round(home(random, shape.index) - 0.08, 1),
    "quantised nights": lambda random, shape: np.where(daytime(shape.index), shape // 10, 2),
    "constant": lambda random, shape: np.full(len(shape), 7.5),
    "all zero": lambda random, shape: np.zeros(len(shape)),
    "net": lambda random, shape: np.round(shape - 90),
    "exporting": lambda random, shape: -shape,
    "off at night": lambda random, shape: shape * daytime(shape.index),
    "off on Sundays": lambda random, shape: shape * (shape.index.day_of_week != 6),
    "works holiday": lambda random, shape: with_holiday((shape * daytime(shape.index)).to_numpy()),
    "capped": lambda random, shape: np.minimum(shape, 115),
    "coarser meter": lambda random, shape: np.repeat(shape.to_numpy()[::4], 4),
    "heat wave": lambda random, shape: shape * np.where(shape.index.day == 20, 1.8, 1),
    "one high peak": lambda random, shape: shape + 50 * (shape == shape.max()),
    "first car charge": lambda random, shape: (
        home(random, shape.index) + 11 * ((shape.index.day == 20) & (shape.index.hour < 4))
    ),
    "rare charge, flat base": lambda random, shape: (
        shape / 400 + 11 * ((shape.index.day == 20) & (shape.index.hour < 5))
    ),
    "weekly pump test": lambda random, shape: (
        shape / 100 + 90 * (np.arange(len(shape)) % (len(shape) // DAYS * 7) == 30)
    ),
}


@pytest.mark.parametrize("step", [QUARTER, HOUR])
@pytest.mark.parametrize("name", SOUND)
def test_real_loads_stay(name, step):
    for seed in range(5):
        values = SOUND[name](np.random.default_rng(seed), daily_shape(DAYS, step, seed))
        assert screen(regular(np.asarray(values), step)).empty


@pytest.mark.parametrize("step", [QUARTER, HOUR])
@pytest.mark.parametrize(
    ("where", "value", "reason"),
    [
        (slice(500, 501), 400, "spike"),
        (slice(500, 501), -300, "spike"),
        (slice(500, 503), 65535, "spike"),
        (slice(-1, None), 1e4, "spike"),
        (slice(3, 4), np.inf, "spike"),
        (slice(500, 524), 101.25, "stuck"),
        (slice(-16, None), 101.25, "stuck"),
        (slice(300, None), 101.25, "stuck"),
        (slice(500, 501), 0, "outage"),
        (slice(500, 800), 0, "outage"),
        (slice(500, 510), 0.4, "outage"),
        (slice(-2, None), 0, "outage"),
        (slice(-50, None), 0, "outage"),
    ],
)
def test_faults_are_found_and_nothing_else(where, value, reason, step):
    load = daily_shape(DAYS, step)
    load.iloc[100:130] = np.nan
    load.iloc[where] = value
    assert screen(load).to_dict() == dict.fromkeys(load.index[where], reason)


@pytest.mark.parametrize("name", ["home", "quantised home", "net"])
@pytest.mark.parametrize("value", [0.0, 1.7])
def test_a_rough_meter_that_stops_is_caught(name, value):
    load = regular(np.asarray(SOUND[name](np.random.default_rng(0), daily_shape(DAYS))))
    load.iloc[-97], load.iloc[-96:] = 2, value
    assert screen(load).index.equals(load.index[-96:])


def test_a_home_does_not_export_at_full_power_for_a_moment():
    load = regular(home(np.random.default_rng(0), daily_shape(DAYS)))
    load.iloc[700] = -4
    assert screen(load).to_dict() == {load.index[700]: "spike"}


def test_scattered_dropouts_are_no_habit():
    load = daily_shape(DAYS)
    dropped = np.random.default_rng(0).random(len(load)) < 0.02
    assert screen(load.mask(dropped, 0)).index.equals(load.index[dropped])


@settings(derandomize=True, deadline=None, max_examples=80)
@given(
    st.lists(st.tuples(st.sampled_from([0, 1, 1.5, -2, 900, np.nan]), st.integers(1, 60))),
    st.integers(0, 5),
    st.sampled_from([2.0**-30, 1024.0]),
)
def test_any_series_is_screened_alike_at_any_scale(runs, days, scale):
    tail = [value for value, length in runs for _ in range(length)]
    load = regular([*daily_shape(days, HOUR) / 100, *tail], HOUR)
    before = load.copy()
    pd.testing.assert_series_equal(screen(load), screen(load * scale))
    assert load.equals(before)
    assert load[screen(load).index].notna().all()


def test_a_tariff_register_that_rests_each_weekend_on_a_spread_tick_stays():
    rng = np.random.default_rng(0)
    days = rng.uniform(0.3, 2.0, (60, 24))
    days[5::7] = rng.uniform(0.001, 0.02, (8, 1))
    days[30, 9:23] = 1.234
    load = pd.Series(days.ravel(), pd.date_range("2024-01-01", periods=1440, freq="1h", tz="UTC"))
    assert set(load[screen(load).index]) == {1.234}


def test_days_written_in_the_wrong_unit_are_set_aside_but_a_charger_stays():
    load = daily_shape(DAYS, QUARTER)
    slipped = load.index.day.isin([10, 11, 12])
    assert list(screen(load.mask(slipped, load * 1000)).index) == list(load.index[slipped])
    charging = np.random.default_rng(0).normal(1000 * load.median(), 500, len(load))
    assert screen(load.mask(slipped, charging)).empty
