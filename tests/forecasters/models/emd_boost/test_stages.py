"""Each stage must lower the error on a load that is made for it, against the model without it."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from forecasters.config import ForecastConfig
from forecasters.evaluation.metrics import pinball
from forecasters.features.weather import curves_from_origins, fill_with_usual, weather_curves
from forecasters.models.emd_boost import Parameters, model, predict
from forecasters.models.emd_boost.analogs import analog_median
from forecasters.models.emd_boost.baseline import fit_baseline
from forecasters.models.emd_boost.covariates import Covariates
from forecasters.models.emd_boost.intervals import error_scale_features
from forecasters.models.emd_boost.kalman import kalman_forecast
from forecasters.models.emd_boost.kernel import kernel_forecast
from forecasters.models.emd_boost.training_data import TrainingData
from forecasters.place import Place
from forecasters.simulation import simulate
from forecasters.task import Inputs, build_task

PLACE = Place("UTC", "DE")
NOW = pd.Timestamp("2024-05-01", tz="UTC")


def office(days, step="1h"):
    return simulate(NOW - timedelta(days), days + 1, step=step, timezone="UTC")


def task_of(data):
    inputs = Inputs(data["load"], data.drop(columns="load"))
    return build_task(inputs, ForecastConfig(PLACE), NOW, NOW + timedelta(1))


def product_of_two_inputs():
    data = office(90)
    first, second = np.random.default_rng(0).normal(size=(2, len(data)))
    return data.assign(load=data["load"] + 80 * (first * second > 0), first=first, second=second)


def pump_at_the_full_hour():
    data = office(30, "15min")
    return data.assign(load=data["load"] + 40 * (data.index.minute == 0))


def daily_orders():
    data = office(60)
    orders = np.append(np.random.default_rng(0).random(60), 0.95).repeat(24)
    return data.assign(load=data["load"] + 100 * orders, orders=orders)


def yearly_festival():
    data = office(380)
    is_festival = np.isin(data.index.date, [date(2023, 5, 1), date(2024, 5, 1)])
    return data.assign(load=data["load"] + 25 * is_festival)


@pytest.mark.parametrize(
    ("stage", "without", "make"),
    [
        (
            "fit_correction",
            lambda inputs, errors, *_: np.zeros(errors.shape),
            product_of_two_inputs,
        ),
        (
            "within_hour",
            lambda data, _, hourly, *__: np.zeros((*hourly.shape, 4)),
            pump_at_the_full_hour,
        ),
        ("holiday_adjustment", lambda *_: 0, yearly_festival),
        ("blend", lambda forecasts, *_: np.mean(forecasts, axis=0), daily_orders),
    ],
)
def test_a_stage_lowers_the_error(stage, without, make, monkeypatch):
    data = make()
    task = task_of(data)

    def error():
        median = predict(task, Parameters()).quantiles[:, 1]
        return np.abs(median - data["load"][task.targets]).mean()

    whole = error()
    monkeypatch.setattr(model, stage, without)
    assert whole < 0.95 * error()


def machine_with_changing_shifts(seed):
    """It is on or off at random. Its power, and the hours it favours, change every 20 days."""
    data, random = office(199), np.random.default_rng(seed)
    power = random.uniform(20, 60, 10).repeat(20 * 24)
    chance = random.choice([0.25, 0.75], (10, 24)).repeat(20, axis=0).ravel()
    is_on = random.random(len(data)) < chance
    return data.assign(load=10 + power * is_on + random.normal(0, 0.5, len(data)))


def test_the_band_of_a_load_that_switches_gains_from_its_recent_range(monkeypatch):
    def pinball_loss(seed):
        data = machine_with_changing_shifts(seed)
        task = task_of(data)
        low, _, high = predict(task, Parameters()).quantiles.T
        actual = data["load"][task.targets]
        return pinball(low, actual, 0.1) + pinball(high, actual, 0.9)

    def without_range(data, members, blended, leads):
        unknown = np.full(blended.shape, np.nan)
        members = replace(members, lowest=unknown, highest=unknown)
        return error_scale_features(data, members, blended, leads)

    whole = sum(map(pinball_loss, range(4)))
    monkeypatch.setattr(model, "error_scale_features", without_range)
    assert whole < 0.95 * sum(map(pinball_loss, range(4)))


@pytest.mark.parametrize("leads", [np.arange(24), np.arange(20, 50)])
def test_analogs_find_a_routine_and_see_nothing_after_their_origin(leads):
    data = TrainingData.of(task_of(office(60)))
    data, days = replace(data, layout=replace(data.layout, origins=55)), data.layout.days
    routine = np.tile([[0.0], [1.0], [5.0]], (days, 24))[:days]
    found = analog_median(data, routine, leads)
    assert np.mean(found[:, 40:] == data.layout.ahead(routine, leads)[:, 40:]) > 0.9
    changed = np.where(np.arange(days)[:, None] >= 30, 100, routine)
    np.testing.assert_array_equal(analog_median(data, changed, leads)[:, :31], found[:, :31])


@pytest.mark.parametrize("leads", [np.arange(24), np.arange(20, 50)])
def test_the_kernel_learns_a_curve_from_the_days_known_at_each_origin(leads):
    data = TrainingData.of(task_of(office(200)))
    data = replace(data, layout=replace(data.layout, origins=195))
    baseline = fit_baseline(data, Covariates(leads[-1] + 1, {}, {}), None, 0)
    last = np.random.default_rng(0).normal(size=195)
    history, weights = {"last day": last, "last 4 hours": last}, np.ones((len(leads), 195))
    errors = weights * np.clip(last**2 - 1, -2, 2)
    found = kernel_forecast(data, baseline, history, errors, leads, weights)
    assert np.abs(found - errors)[:, 120:].mean() < 0.6 * np.abs(errors)[:, 120:].mean()
    changed = np.where(np.arange(195) >= 150, -errors, errors)
    moved = kernel_forecast(data, baseline, history, changed, leads, weights) != found
    assert np.flatnonzero(moved.any(axis=0))[0] == 150 + leads[-1] // 24 + 1


def test_a_past_origin_knows_the_observations_before_it_and_the_forecasts_after():
    weather, now = office(40)[["temperature"]], NOW - timedelta(hours=17)
    archive = weather + np.random.default_rng(0).normal(2, 1, weather.shape)
    inputs = Inputs(office(40)["load"], weather, archive)
    task = build_task(inputs, ForecastConfig(PLACE), now, NOW + timedelta(1))
    layout = TrainingData.of(task).layout
    observed, foreseen = (
        fill_with_usual(layout.spread(each["temperature"].to_numpy())[..., 0])
        for each in (weather, archive)
    )
    curves = weather_curves(layout, {"temperature": observed})
    forecasts = {"temperature": layout.ahead(foreseen, np.arange(41))}
    timelines, tables = curves_from_origins(layout, curves, forecasts)
    known = weather_curves(layout, {"temperature": np.vstack([observed[:30], foreseen[30:]])})
    for name, values in known.items():
        tolerance = 0.15 if name.endswith("20 days") else 0.001  # That mean is still settling.
        np.testing.assert_allclose(tables[name][:, 30], values[30:].ravel()[:41], atol=tolerance)
        np.testing.assert_allclose(timelines[name][29], values[29], err_msg=name)


def test_the_kalman_filter_learns_most_of_a_new_routine_in_ten_days():
    load = office(100)[["load"]]
    is_new = (load.index >= NOW - timedelta(10)) & np.isin(load.index.hour, (19, 20, 21, 22))
    data = TrainingData.of(task_of(load.add(60 * is_new, axis=0)))
    leads, baseline = np.arange(24), fit_baseline(data, Covariates(24, {}, {}), None, 0)
    forecast = data.in_load_unit(data.inverse_transform(kalman_forecast(data, baseline)))
    misses = (data.in_load_unit(data.layout.ahead(data.hourly, leads)) - forecast)[19:23]
    assert misses[:, -11].mean() > 45
    assert 0 < misses[:, -2].mean() < 0.4 * 60


@pytest.mark.parametrize("leads", [np.arange(24), np.arange(20, 50)])
def test_the_kalman_filter_sees_nothing_after_an_origin(leads):
    data = TrainingData.of(task_of(office(60)))
    data = replace(data, layout=replace(data.layout, origins=55))
    baseline = fit_baseline(data, Covariates(leads[-1] + 1, {}, {}), None, 0)
    is_later = np.arange(data.layout.days)[:, None, None] >= 30
    changed = replace(
        data,
        hourly=data.hourly + is_later[..., 0],
        latest=data.latest + (np.arange(len(data.latest)) > 30),
    )
    before, after = (kalman_forecast(each, baseline)[leads] for each in (data, changed))
    # Only the filter's unit comes from the whole history, and that moves it a little.
    moved = np.abs(after - before).mean(axis=0)
    assert moved[10:31].max() < 0.2 * moved[31]
