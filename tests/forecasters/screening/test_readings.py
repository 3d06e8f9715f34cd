import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from forecasters.place import Place
from forecasters.screening import screen
from forecasters.screening.readings import register_of
from tests.support.meters import HOUR, QUARTER, daily_shape, regular

pytestmark = pytest.mark.filterwarnings("error")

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


LOAD = daily_shape(DAYS, HOUR)
TIMES = LOAD.index
DAY, CLOCK = np.arange(len(LOAD)) // 24, TIMES.hour.to_numpy()
NOISE = pd.Series(np.random.default_rng(0).uniform(0.9, 1.1, len(LOAD)), TIMES)
SUN = NOISE * np.maximum(np.sin((CLOCK - 6) * np.pi / 12), 0).round(6)
CHARGER = 7 * NOISE * ((DAY % 7 < 5) & (CLOCK >= 8) & (CLOCK < 11 + DAY % 4))
SPIKY = pd.Series(home(np.random.default_rng(0), TIMES), TIMES)
SMOOTH = 40 * np.sin(np.arange(len(LOAD)) / 40) + NOISE


def hours(first, count):
    return (np.arange(len(LOAD)) >= first) & (np.arange(len(LOAD)) < first + count)


def flat(load):
    return load.groupby(DAY).transform("mean")


def check(load, where=None, reason=None, place=None):
    """Assert that these readings are set aside, and no others."""
    expected = {} if where is None else dict.fromkeys(TIMES[where].intersection(load.index), reason)
    assert screen(load, place).to_dict() == expected


@pytest.mark.parametrize(
    ("load", "where", "value", "reason"),
    [
        pytest.param(-LOAD, hours(500, 2), 0, "outage", id="an exporting load drops out"),
        pytest.param(LOAD, hours(500, 6), 1e6, "stuck", id="a code for some hours"),
        pytest.param(LOAD, hours(500, 6), 1e6 * NOISE, "spike", id="rubbish for some hours"),
        pytest.param(LOAD, (DAY % 9 == 4) & (CLOCK < 2), 1e6 * NOISE, "spike", id="and often"),
        pytest.param(LOAD.mask(hours(90, 3), 81), hours(500, 4), 77, "stuck", id="4 h, not 3"),
        pytest.param(SUN, hours(490, 6), 0.7, "stuck", id="a solar plant sticks by day"),
        pytest.param(CHARGER, hours(480, 20), 0.1, "stuck", id="a charger sticks at a trickle"),
        pytest.param(LOAD, hours(0, 100), np.inf, "spike", id="infinite for days"),
        pytest.param(LOAD - 100, hours(500, 9), 0, "outage", id="a net load is dead"),
        pytest.param(LOAD[:72], hours(50, 2), 1e6 * NOISE, "spike", id="in the first days"),
        pytest.param(np.minimum(LOAD, 125), hours(480, 40), 125, "stuck", id="at its rating"),
    ],
)
def test_further_faults_are_found(load, where, value, reason):
    check(load.mask(pd.Series(where, TIMES), value), where, reason)


@pytest.mark.parametrize(
    "load",
    [
        pytest.param(daily_shape(200, HOUR).resample("7D").mean(), id="weekly readings"),
        pytest.param((SUN**6).mask((DAY > 35) & (abs(CLOCK - 12) > 2), 0), id="a shorter day"),
        pytest.param(LOAD[:1], id="one reading"),
        pytest.param(daily_shape(1)[:30], id="the first hours"),
        pytest.param(SUN[:24].resample("15min").interpolate(), id="a solar plant's first day"),
        pytest.param(5 * NOISE.mask(DAY // 4 == 3, 3 * LOAD), id="a campaign at 300 times"),
        pytest.param(5 * NOISE.mask(DAY // 4 == 3, 30 * LOAD), id="a campaign at 3,000 times"),
        pytest.param(NOISE.mask(DAY % 9 == 3, 10 * LOAD), id="four runs at 1,000 times"),
        pytest.param(SMOOTH.mask(hours(504, 1), 70), id="a net load jumps a little"),
        pytest.param(SPIKY.mask(hours(500, 5), -9 * NOISE), id="a home's first export"),
        pytest.param(SPIKY.mask(CLOCK == 12, -1).mask(hours(500, 1), -9), id="a battery"),
        pytest.param(
            daily_shape(9).mask(lambda x: x.index.floor("2h") == x.index[400], 101), id="2 h"
        ),
        pytest.param(SUN.mask(hours(480, 120), 0), id="snow on the panels"),
        pytest.param((LOAD * (DAY % 7 < 5))[: 15 * 24], id="the first two weekends"),
        pytest.param((LOAD * (CLOCK > 8))[:48], id="the first two nights"),
        pytest.param(LOAD.mask((DAY % 13 == 0) & (CLOCK < 9), 140), id="at its rating, rarely"),
        pytest.param((100 + NOISE).mask(hours(500, 1), 85), id="a flat load dips"),
        pytest.param((0 * LOAD).mask(hours(500, 1), 5), id="a standby load runs once"),
        pytest.param(LOAD.mask(hours(500, 1), 0).mask(CLOCK == 3, 25 * NOISE), id="low at times"),
        pytest.param(flat(LOAD).mask(DAY < 3, LOAD), id="read daily"),
    ],
)
def test_further_real_loads_stay(load):
    check(load)


def test_a_value_that_a_load_holds_on_three_days_is_its_own_however_long_the_history():
    load = daily_shape(120, HOUR)
    for first in range(100, 2800, 1100):
        load.iloc[first : first + 10] = 140
    check(load)


def test_a_brief_peak_stays_if_the_load_gets_near_it_on_other_days():
    load = daily_shape(400, HOUR) / 20 + 10
    load.iloc[5000] = 60
    assert list(screen(load)) == ["spike"]
    for first in range(100, 2800, 1100):
        load.iloc[first : first + 5] = [50, 51, 52, 51, 50]
    check(load)


def test_a_meter_that_sticks_now_and_then_in_a_long_history_is_caught_each_time():
    load = daily_shape(120, HOUR)
    for first in range(100, 2800, 600):
        load.iloc[first : first + 10] = load.iloc[first]
    assert list(screen(load)) == 50 * ["stuck"]


@pytest.mark.parametrize(
    "load", [LOAD, SUN * (DAY % 5) ** 3, CHARGER], ids=["plant", "solar", "car"]
)
@pytest.mark.parametrize("days", [6, 20])
def test_flat_estimates_are_stuck_up_to_the_last_reading_even_where_days_are_zero(load, days):
    estimated = (DAYS - days <= DAY) & ~hours(len(LOAD) - 15, 15)
    suspects = screen(load.mask(estimated, flat(load))[:-15])
    assert set(suspects) == {"stuck"}
    assert TIMES[estimated].isin(suspects.index).all()
    assert suspects.index[0] > TIMES[estimated][0] - pd.Timedelta(days=3)


def test_a_counter_that_ticks_once_a_day_while_nobody_is_home_gives_no_estimates():
    check(LOAD.mask(DAY % 10 < 4, flat(NOISE)).mask(DAY % 10 == 4, LOAD / 5))


def test_zeros_at_the_same_hours_of_the_last_days_are_provisional():
    zeros = (DAY >= 30) & (16 - (DAY < 35) <= CLOCK)
    load = (LOAD * (CLOCK > 3)).mask(zeros, 0).mask(DAY == 37)
    check(load, zeros & (CLOCK >= 16) & (DAY != 37), "outage")
    check(LOAD.mask(zeros & (CLOCK >= 16), 0), zeros & (CLOCK >= 16), "outage")


def test_zeros_while_the_site_is_closed_stay_but_spikes_do_not():
    place = Place("UTC", closures=((TIMES[480].date(), TIMES[600].date()),))
    shut = LOAD.mask(hours(480, 144), 0)
    check(shut.mask(hours(500, 1), 1e6), hours(500, 1), "spike", place)
    check(
        LOAD.mask(hours(480, 72), 20 * NOISE).mask(hours(700, 2), 0), hours(700, 2), "outage", place
    )


@pytest.mark.parametrize(("factor", "reason"), [(0, "outage"), (1000, "spike")])
def test_a_fault_that_goes_on_for_sixty_hours_is_the_new_level(factor, reason):
    for count, after, is_fault in (
        (59, 0, True),
        (60, 0, False),
        (400 if not factor else 100, 30, True),
    ):
        where = hours(len(LOAD) - count - after, count)
        check(LOAD.mask(where, factor * LOAD), where & is_fault, reason)


NET = (2000 * (NOISE / 4 - SUN)).round()


@pytest.mark.parametrize("register", [2**16, 2**32])
def test_wrapped_readings_and_their_means_with_others_are_spikes(register):
    wrapped = (NET % register).mask(hours(490, 1), register / 2)
    check(wrapped, (NET < 0).to_numpy(), "spike")


@pytest.mark.parametrize(
    "load",
    [
        pytest.param((60 * NOISE).mask((DAY < 2) & (CLOCK < 9), 5950 + 540 * NOISE), id="two days"),
        pytest.param(np.minimum(6000 * NOISE, 6550), id="always high"),
        pytest.param(
            np.minimum(2500 * SUN * (DAY % 4) + 10 * NOISE, 6500 + 40 * NOISE), id="every level"
        ),
        pytest.param((6500 + 40 * NOISE) * (CLOCK < 3), id="zero in between"),
        pytest.param(60 * NOISE + 6500 * NOISE * (CLOCK < 3), id="beyond it"),
    ],
)
def test_a_load_that_reaches_a_register_s_size_is_not_wrapped(load):
    assert register_of(load.to_numpy(), 24) == np.inf
