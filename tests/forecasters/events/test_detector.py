"""What each search makes of a task, and where it keeps still. No model is fitted."""

import numpy as np
import pandas as pd
import pytest

from forecasters.config import ForecastConfig
from forecasters.errors import NoReadingsError
from forecasters.events import Adjustment, Kind
from forecasters.place import Place
from forecasters.task import Inputs, build_task

pytestmark = pytest.mark.filterwarnings("error")

HOUR = pd.Timedelta("1h")
TIMES = pd.date_range("2024-01-01", periods=41 * 24, freq=HOUR, tz="UTC", unit="ns")
NOW, CLOCK = TIMES[-24], TIMES.hour.to_numpy()
RANDOM = np.random.default_rng(0)
LOAD = pd.Series(100 - 30 * np.cos(CLOCK * np.pi / 12) + RANDOM.normal(0, 2, len(TIMES)), TIMES)
PRICE = pd.Series(RANDOM.normal(60, 45, len(TIMES)), TIMES)
TEMPERATURE = LOAD / 5
CHARGER = LOAD * ((CLOCK >= 8) & (CLOCK < 16) & (RANDOM.random(len(TIMES)) < 0.5))


def during(first, stop=24):
    """Tell the times between these hours from the issue."""
    return (NOW + first * HOUR <= TIMES) & (NOW + stop * HOUR > TIMES)


def task_of(load, *stated, filled=None, archive=None, **inputs):
    given = Inputs(load, pd.DataFrame(inputs) if inputs else None, archive, filled)
    return build_task(given, ForecastConfig(Place("UTC"), adjustments=stated), NOW, NOW + 24 * HOUR)


def detected(task):
    return [event for event in task.events if not event.stated]


WARMING = 14 * np.clip((TIMES - NOW) / (12 * HOUR), 0, 1)
EVENTS = {
    Kind.WRAPPED: ((LOAD - 90) % 2**16, {}),
    Kind.PLACEHOLDER: (LOAD, {"price": PRICE.mask(during(0), 0)}),
    Kind.SWITCHED: (LOAD.mask(PRICE < 0, 0), {"price": PRICE}),
    Kind.EXTREME_WEATHER: (LOAD, {"temperature": TEMPERATURE + WARMING}),
    Kind.OUTAGE: (LOAD.mask(during(-90, -80), 0), {}),
}


@pytest.mark.parametrize("kind", EVENTS)
def test_an_event_is_overruled_by_its_own_line(kind):
    load, inputs = EVENTS[kind]
    (event,) = task_of(load, **inputs).events
    assert event.kind == kind
    told = Adjustment(event.overruling.start, event.overruling.end, scale=1)
    assert kind not in [each.kind for each in task_of(load, told, **inputs).events]


@pytest.mark.parametrize(
    ("told", "overrules"),
    [
        (Adjustment(NOW - 200 * HOUR, scale=1), True),
        (Adjustment(NOW - 200 * HOUR, NOW - 100 * HOUR, scale=1), False),
        (Adjustment(NOW - 70 * HOUR, scale=1), False),
        (Adjustment(NOW - 200 * HOUR, scale=1.01), False),
    ],
)
def test_only_a_statement_that_nothing_happened_at_its_start_overrules_an_event(told, overrules):
    assert len(detected(task_of(EVENTS[Kind.OUTAGE][0], told))) == (not overrules)


def test_a_gap_is_no_part_of_a_wrapped_register_s_span():
    net = LOAD - 90
    task = task_of((net % 2**16).where(during(-500, -200), net).mask(during(-30, -28)))
    assert task.events[0].end <= NOW - 200 * HOUR
    assert not task.flags


@pytest.mark.parametrize(
    ("first", "stop", "value", "flags", "may_go_on"),
    [
        (-5, 0, 0, {"stale_meter", "unusual_load"}, True),
        (-9, -4, 0, {"unusual_load"}, False),
        (-9, -8, 0, set(), False),
        (-4, 0, 1e5 * LOAD, {"stale_meter", "unusual_load"}, False),
        (-9, 0, 77, {"stale_meter"}, False),
        (-9, 0, np.nan, {"stale_meter"}, False),
    ],
)
def test_hours_of_recent_faults_are_flagged_and_an_outage_may_go_on(
    first, stop, value, flags, may_go_on
):
    task = task_of(LOAD.mask(during(first, stop), value))
    assert task.flags == flags
    assert [outlook.low for outlook in task.outlooks] == [0] * may_go_on


def test_weeks_that_the_user_has_set_do_not_make_the_history_short():
    assert not task_of(LOAD, Adjustment(NOW - 700 * HOUR, NOW - 100 * HOUR, set=0)).flags


def test_the_weather_archive_is_cut_with_the_load():
    archive = TEMPERATURE.to_frame("temperature")
    task = task_of(LOAD.mask(during(-5), 0), archive=archive, temperature=TEMPERATURE)
    assert task.past_weather_forecasts.index.equals(task.load.index)


def test_a_load_with_nothing_but_faults_is_refused():
    with pytest.raises(NoReadingsError, match="no usable readings"):
        task_of(LOAD * np.inf)


def test_a_placeholder_is_taken_out_of_the_input():
    price = task_of(LOAD, price=PRICE.mask(during(2), 0)).covariates["price"]
    assert price.isna().tolist() == during(2).tolist()


@pytest.mark.parametrize(
    "price",
    [
        pytest.param(PRICE.mask(during(2, 9), 0), id="for some hours"),
        pytest.param(PRICE.clip(lower=0).mask(during(0), 0), id="at its floor"),
        pytest.param(pd.Series(5.0, TIMES).where(during(0)), id="without a past"),
    ],
)
def test_a_constant_input_may_be_real(price):
    assert not task_of(LOAD, price=price).events


def test_a_load_that_is_often_idle_anyway_is_switched_by_no_chance_input():
    inputs = {f"price {n}": pd.Series(RANDOM.normal(size=len(TIMES)), TIMES) for n in range(60)}
    idle = CHARGER.mask(RANDOM.random(len(TIMES)) < 0.2, 0)
    assert Kind.SWITCHED not in [event.kind for event in task_of(idle, **inputs).events]


def test_four_long_cuts_are_enough_for_a_load_that_is_never_off_otherwise():
    cut = pd.Series(np.isin(np.arange(len(TIMES)) // 48, [2, 6, 11, 17]), TIMES)
    assert [event.kind for event in task_of(LOAD.mask(cut, 0), cut=1.0 * cut).events] == [
        "switched"
    ]


@pytest.mark.parametrize("load", [LOAD.mask(during(-300, -200)), CHARGER], ids=["gap", "charger"])
def test_every_switched_reading_is_left_out_and_the_input_keeps_to_the_rest(load):
    cut = PRICE < 40
    task = task_of(load.mask(cut & load.notna(), 0), price=PRICE)
    (event,) = (event for event in task.events if event.kind == Kind.SWITCHED)
    assert event.size == 0
    assert task.load[cut[task.load.index]].count() == 0
    held = PRICE.clip(lower=40)[task.covariates.index]
    np.testing.assert_allclose(task.covariates["price"], held, atol=5)


def test_hours_that_a_rota_always_cut_are_unmeasured_only_once_it_spares_them():
    cut = (PRICE < 0) | (CLOCK == 3)
    load = LOAD.mask(cut, 0)
    assert not task_of(load, cut=1.0 * cut).flags
    assert task_of(load, cut=1.0 * (cut & ~during(0))).flags == {"unmeasured_hours"}


def test_a_load_that_has_been_curtailed_only_for_the_last_months_is_switched():
    times = pd.date_range(end=TIMES[-1], periods=164 * 24, freq=HOUR)
    load, price = (pd.Series(np.resize(values, len(times)), times) for values in (LOAD, PRICE))
    task = task_of(load.mask((price < 0) & (times > times[43 * 24]), 0), price=price)
    assert Kind.SWITCHED in [event.kind for event in task.events]


def test_a_load_that_is_read_daily_gets_a_wide_band():
    daily = LOAD.groupby(TIMES.date).transform("mean")
    task = task_of(daily)
    assert task.flags == {"daily_readings"}
    assert task.outlooks[0][1:3] == pytest.approx((30, 200), 0.01)


@pytest.mark.parametrize(
    "load",
    [
        pytest.param(pd.Series(7.5, TIMES), id="constant"),
        pytest.param(CHARGER * (TIMES.day % 4 == 0), id="idle for days"),
        pytest.param(LOAD.mask(TIMES.day_of_week > 4, 50), id="flat at weekends"),
        pytest.param(LOAD[during(-12)], id="half a day old"),
    ],
)
def test_other_loads_are_measured_at_every_hour(load):
    assert not task_of(load).flags & {"daily_readings", "unmeasured_hours"}


@pytest.mark.parametrize(
    ("sign", "counted", "level", "low", "high"),
    [
        (1, None, 100, 0, 130),
        (-1, None, -100, -135, 0),
        (1, 200, 200, 0, 400),
        (-1, 200, -200, -400, 0),
    ],
)
def test_unmeasured_hours_get_the_low_load_or_what_a_counter_says(sign, counted, level, low, high):
    is_night = (CLOCK < 6) | (CLOCK > 18)
    filled = counted and pd.Series(sign * counted, TIMES).where(is_night)
    task = task_of(sign * LOAD.mask(is_night), filled=filled)
    assert "unmeasured_hours" in task.flags
    at_night, by_day = np.array(task.outlooks[0][:3])[:, [2, 12]].T
    assert at_night == pytest.approx([level, low, high], abs=3)
    assert np.isnan(by_day).all()
