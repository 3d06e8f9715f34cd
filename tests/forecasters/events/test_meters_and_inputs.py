"""Meters that are wrong for good, and events in the inputs."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from forecasters import simulate
from forecasters.config import ForecastConfig
from forecasters.events import Adjustment, Kind
from forecasters.pipeline import issue_forecast
from forecasters.place import Place
from forecasters.task import Inputs

ZONE = "Europe/Berlin"
DATA = simulate("2024-01-08", 70).tz_convert(ZONE)
LOAD, TIMES = DATA["load"], DATA.index
NOW = pd.Timestamp("2024-03-13", tz=ZONE)
OPEN = Place(ZONE)
RANDOM = np.random.default_rng(0)
PRICE = pd.Series(RANDOM.normal(60, 45, len(TIMES)).round(2), TIMES)
SUN = pd.Series(np.maximum(np.sin((TIMES.hour - 6) * np.pi / 12), 0).round(6), TIMES)
HOME = pd.Series(RANDOM.lognormal(6, 0.3, len(TIMES)), TIMES)


def issue(load, inputs=None, model="last-week", place=OPEN, **options):
    covariates = None if inputs is None else pd.DataFrame(inputs)
    config = ForecastConfig(place, model, **options)
    return issue_forecast(Inputs(load, covariates), config, NOW, NOW + timedelta(1))


def since(days):
    return NOW - timedelta(days) <= TIMES


def error(result, load):
    actual = load[result.values.index]
    return (result.values["p50"] - actual).abs().sum() / actual.abs().sum()


def kinds(result):
    return [event.kind for event in result.events]


@pytest.mark.parametrize("register", [2**16, 2**32])
@pytest.mark.parametrize("unit", [1, 0.001])
def test_a_wrapped_register_is_repaired_and_flagged_until_it_is_mended(register, unit):
    net = (HOME - 2000 * SUN).round()
    wrapped, right = issue(unit * (net % register)), issue(unit * net)
    np.testing.assert_allclose(wrapped.values, right.values, atol=1e-3)
    assert (kinds(wrapped), wrapped.quality) == ([Kind.WRAPPED, *kinds(right)], "unusual_load")
    assert issue(unit * net.where(since(3), net % register)).quality == "ok"


def test_a_charger_or_an_inverter_near_the_register_size_is_left_alone():
    charger = HOME / 10 + 6450 * (TIMES.hour < 3)
    for load in charger, np.minimum(7000 * SUN, 6550):
        assert not issue(load).events


@pytest.mark.parametrize("days", [4, 30])
@pytest.mark.parametrize("fault", ["flat estimates", "provisional zeros"])
def test_estimates_and_provisional_zeros_are_left_out_and_flagged_while_they_last(fault, days):
    flat = LOAD.groupby(TIMES.date).transform("mean")
    wrong = flat if fault == "flat estimates" else LOAD.mask(TIMES.hour >= 14, 0)
    result = issue(LOAD.mask(since(days), wrong), model="emd-boost")
    assert error(result, LOAD) < 0.12
    assert ("stale_meter" if fault == "flat estimates" else "unusual_load") in result.quality


def test_zeros_at_the_same_hours_stay_overruled_as_they_go_on():
    load = LOAD.mask(since(10) & (TIMES.hour >= 14), 0)
    told = Adjustment(NOW - timedelta(10), NOW - timedelta(8), scale=1)
    result = issue(load, adjustments=(told,))
    assert result.quality == "ok"
    assert error(result, load) < 0.15


def test_a_solar_plant_is_dark_in_its_second_night():
    output = (17 * SUN * RANDOM.normal(1, 0.03, len(SUN))).resample("15min").interpolate()
    result = issue(output[NOW - timedelta(1) :], model="emd-boost")
    assert not result.values.tz_convert(ZONE).between_time("19:00", "05:00").any(axis=None)


@pytest.mark.parametrize("placeholder", [0, -999])
def test_a_placeholder_for_tomorrows_price_is_set_aside(placeholder):
    load = LOAD * (1.6 - PRICE / 200)
    result = issue(load, {"price": PRICE.mask(since(0), placeholder)}, "emd-boost")
    assert (kinds(result), result.quality) == ([Kind.PLACEHOLDER], "no_covariate")
    assert result.values["value"].sum() == pytest.approx(1.3 * LOAD[result.values.index].sum(), 0.1)


def test_a_plan_may_rest_for_longer_than_ever_and_a_daily_price_holds_all_day():
    plan = pd.Series(1.0 * TIMES.hour.isin(range(6, 22)), TIMES).mask(since(0), 0)
    daily = PRICE.groupby(TIMES.date).transform("first")
    assert not issue(LOAD, {"plan": plan, "price": daily}).events


@pytest.mark.parametrize("model", ["emd-boost", "last-week"])
@pytest.mark.parametrize("name", ["cut", "price"])
def test_zeros_that_an_input_explains_are_learnt_and_are_no_outage(name, model):
    price = PRICE.mask(since(5 / 24) & ~since(-3 / 24), lambda price: -price.abs())
    load, inputs = LOAD.mask(price < 0, 0), {"cut": 1.0 * (price < 0), "price": price}
    result = issue(load, {name: inputs[name]}, model)
    assert (kinds(result), result.quality) == ([Kind.SWITCHED], "ok")
    assert not result.values[(price < 0)[result.values.index]].any(axis=None)
    assert error(result, load) < 0.12


def test_one_outage_at_an_extreme_of_an_input_teaches_no_rule():
    out = since(20) & ~since(18)
    assert kinds(issue(LOAD.mask(out, 0), {"price": PRICE - 500 * out})) == [Kind.OUTAGE]


def test_weather_far_beyond_the_history_widens_the_band_and_is_flagged():
    temperature = DATA["temperature"]
    ramp = np.clip((TIMES - NOW) / timedelta(hours=12), 0, 1)
    usual, cold = (
        issue(
            LOAD, {"temperature": temperature + ramp * (temperature.min() - beyond - temperature)}
        )
        for beyond in (2, 12)
    )
    assert (usual.quality, cold.quality) == ("ok", "extreme_weather")
    widths = [(result.values["p90"] - result.values["p10"]).iloc[-1] for result in (usual, cold)]
    assert widths[1] == pytest.approx(3 * widths[0])
