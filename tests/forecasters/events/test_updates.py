"""Intraday updates allow for the events that their issue knows of."""

import json

import numpy as np
import pandas as pd
import pytest

from forecasters.config import ForecastConfig
from forecasters.contract import Task
from forecasters.events import Adjustment, Event, Kind
from forecasters.intraday import Fade, learn_fade, sound_readings, update_forecast
from forecasters.place import Place
from forecasters.task import Inputs, build_task

HOUR = pd.Timedelta("1h")
TIMES = pd.date_range("2024-01-01", periods=36 * 24, freq=HOUR, tz="UTC", unit="ns")
START = TIMES[-24]
RANDOM = np.random.default_rng(0)
USUAL = pd.Series(100 - 30 * np.cos(TIMES.hour * np.pi / 12), TIMES)
LOAD = USUAL + pd.Series(RANDOM.normal(0, 8, len(TIMES)), TIMES).ewm(alpha=0.2).mean()
PLACE = Place("UTC")
CONFIG = ForecastConfig(PLACE)


def since(hours):
    return START + hours * HOUR <= TIMES


def issued(median):
    median = median[START:]
    reach = 4 * (median != 0)
    return pd.DataFrame(
        {"value": median, "p10": median - reach, "p50": median, "p90": median + reach}
    )


def fade_of(load, median, inputs=None):
    """Return what the issue stores for its updates, and is read again."""
    task = build_task(Inputs(load, inputs), CONFIG, START, START + 24 * HOUR)
    return Fade.from_text(learn_fade(task, issued(median)).to_text())


FADE = fade_of(LOAD, USUAL)


def update(load, hour, fade=FADE, median=USUAL, config=CONFIG):
    return update_forecast(issued(median), load, fade, config, START + hour * HOUR)


@pytest.mark.parametrize("put_right", [0, 11, 24])
@pytest.mark.parametrize("fault", ["reversed", "wrapped"])
def test_a_wrong_meter_is_repaired_and_may_be_put_right_at_any_hour(fault, put_right):
    load, median = (LOAD, USUAL) if fault == "reversed" else (100 - LOAD, 100 - USUAL)
    wrong = -load if fault == "reversed" else load % 2**16
    measured = load.mask(since(-200) & ~since(put_right), wrong)
    fade, sound = fade_of(measured, median), fade_of(load, median)
    for hour in 9, 12, 15:
        repaired, right = update(measured, hour, fade, median), update(load, hour, sound, median)
        assert repaired.last_reading == START + hour * HOUR
        pd.testing.assert_frame_equal(repaired.values, right.values, atol=0.05)


def test_a_reversed_net_load_that_crosses_zero_is_not_taken_to_be_put_right():
    net, median = LOAD - 100, USUAL - 100
    fade = fade_after(Event(TIMES[500], None, Kind.REVERSED, -1), net, median)
    today = (median - 1)[START:][:8]
    today.iloc[-1] = -2
    repaired = sound_readings(issued(median), -today, fade, CONFIG, HOUR)
    pd.testing.assert_series_equal(repaired, today)


def fade_after(event, load, median):
    task = Task(load[:-24], pd.DataFrame(), TIMES[-24:], HOUR, PLACE, events=(event,))
    return learn_fade(task, issued(median))


@pytest.mark.parametrize("kind", [Kind.REVERSED, Kind.STUCK, Kind.OUTAGE])
def test_a_meter_that_was_put_right_days_ago_is_taken_as_it_is(kind):
    net, median = LOAD - 100, USUAL - 100
    fade = fade_after(Event(TIMES[500], TIMES[700], kind, 0), net, median)
    today = pd.Series([-29.0, -28, -28, -20, -14, -6, 0], TIMES[-24:-17])
    assert sound_readings(issued(-median), today, fade, CONFIG, HOUR).equals(today)


def test_flat_estimates_move_nothing_until_the_meter_is_back():
    flat = LOAD.groupby(TIMES.date).transform("mean")
    measured = LOAD.mask(since(-120) & ~since(8), flat)
    fade = fade_of(measured, USUAL)
    assert [update(measured, hour, fade).last_reading for hour in (1, 2, 8)] == [None] * 3
    assert update(measured, 10, fade).last_reading == START + 10 * HOUR
    assert update(measured.mask(since(10), 99), 12, fade).last_reading == START + 10 * HOUR


def test_provisional_zeros_are_not_followed_by_a_load_that_may_be_zero():
    net, median = LOAD - 100, USUAL - 100
    measured = net.mask(since(-120) & (TIMES.hour >= 6) & (TIMES.hour < 18), 0)
    assert update(measured, 7, fade_of(measured, median), median).last_reading == START + 6 * HOUR


def test_a_cut_that_does_not_come_leaves_the_hours_after_it_alone():
    cut = pd.Series(RANDOM.random(len(TIMES)) < 0.1, TIMES).mask(since(0), since(9) & ~since(12))
    median = USUAL.mask(cut, 0)
    fade = fade_of(LOAD.mask(cut, 0), median, cut.to_frame("cut").astype(float))
    came, cancelled = (update(load, 12, fade, median) for load in (LOAD.mask(cut, 0), LOAD))
    pd.testing.assert_frame_equal(cancelled.values, came.values)
    assert came.last_reading == START + 9 * HOUR


@pytest.mark.parametrize("sign", [1, -1])
def test_a_closed_site_is_followed_down_to_zero(sign):
    closed = ForecastConfig(Place("UTC", closures=((START.date(), START.date()),)))
    load, median = sign * LOAD.mask(since(0), 0), sign * USUAL / 2
    fade = fade_of(load, median)
    assert update(load, 9, fade, median).last_reading is None
    assert abs(update(load, 9, fade, median, closed).values["p50"].iloc[0]) < 25


@pytest.mark.parametrize("sign", [1, -1])
def test_an_earlier_level_that_the_band_allows_for_is_believed(sign):
    fade, now = fade_of(sign * LOAD / 4, sign * USUAL / 4), START + 12 * HOUR
    forecast = issued(sign * USUAL / 4)
    assert update_forecast(forecast, sign * LOAD, fade, CONFIG, now).last_reading is None
    forecast["p90" if sign > 0 else "p10"] = sign * USUAL
    assert update_forecast(forecast, sign * LOAD, fade, CONFIG, now).last_reading == now


@pytest.mark.parametrize(
    "options", [{"ignore_above": 500}, {"adjustments": (Adjustment(START + 5 * HOUR, add=900),)}]
)
def test_what_the_user_has_explained_stays_among_the_day_s_readings(options):
    today = LOAD.mask(since(5), LOAD + 900)[START:]
    config = ForecastConfig(PLACE, **options)
    assert sound_readings(issued(USUAL), today, FADE, CONFIG, HOUR).count() == 5
    assert sound_readings(issued(USUAL), today, FADE, config, HOUR).equals(today)


def test_a_fade_that_was_stored_without_events_opens():
    earlier = Fade.from_text(json.dumps(json.loads(FADE.to_text())[:6]))
    pd.testing.assert_frame_equal(update(LOAD, 9, earlier).values, update(LOAD, 9).values)
