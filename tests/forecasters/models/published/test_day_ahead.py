"""The baseline and the day-by-day decomposition, and what the five make of them."""

from dataclasses import replace
from importlib import import_module

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from forecasters.evaluation.metrics import mae
from forecasters.models.published import dai, jiang
from forecasters.models.published.baseline import Baseline
from forecasters.models.published.decomposition import daily_modes
from forecasters.models.table import MODELS
from forecasters.place import Place
from forecasters.simulation import simulate
from tests.support.hybrid_tasks import BERLIN, history_of, task_at
from tests.support.quick_parameters import QUICK

FIVE = [name for name in QUICK if MODELS[name].installed and not MODELS[name].compared_with]
OFFICE = simulate(days=135)


def baseline_alone(history, steps=24):
    return Baseline.of(history, carries_over=True).restore(history, np.zeros(steps))


def shifts(place):
    """Return a load that is 2 in working hours and otherwise 1."""
    local = OFFICE.index.tz_convert(place.timezone)
    holidays = place.holidays([2024])
    working = [not (place.is_weekend(day) or day in holidays) for day in local.date]
    load = 1.0 + (working & (local.hour >= 8) & (local.hour < 17))
    return pd.DataFrame({"load": load}, OFFICE.index)


@pytest.mark.parametrize("issued", ["2024-02-21", "2024-03-26 22:00", "2024-04-28 11:00"])
@pytest.mark.parametrize("place", [BERLIN, Place("Europe/Berlin", "DE", weekend=(4, 5))])
def test_the_baseline_knows_the_places_weekend_and_holidays(place, issued):
    frame = shifts(place)
    history = history_of(task_at(frame, issued, 96, place))
    ahead = slice(history.known, history.known + 96)
    hours = history.clock[ahead].floor("h").tz_localize(place.timezone, nonexistent="shift_forward")
    assert 1 + baseline_alone(history, 96) == approx(frame.load[hours].to_numpy(), abs=0.12)


def test_the_papers_day_types_follow_the_places_weekend():
    place = Place("Asia/Riyadh", "SA")
    history = history_of(task_at(OFFICE[["load"]], "2024-02-16", place=place))  # A Friday.
    noon = history.known + 12
    assert jiang.day_codes(history)[noon - 120 : noon + 25 : 24, 3].tolist() == [0] * 5 + [0.5] * 2
    assert set(history.weekday[dai.most_similar_first(history, noon)[:10]]) == {4, 5}


def test_a_departure_is_carried_over_only_where_departures_last():
    def share_of_the_last_reading(noise):
        history = history_of(task_at(OFFICE.assign(load=100 + noise), "2024-03-20"))
        return Baseline.of(history, carries_over=True).carry_over[0, 0]

    noise = np.random.default_rng(0).normal(size=len(OFFICE))
    assert share_of_the_last_reading(noise) < 0.3
    assert share_of_the_last_reading(noise.cumsum()) > 0.6


def test_restoring_the_true_remainder_gives_the_load():
    history = history_of(task_at(OFFICE, "2024-02-21 22:00"))
    past = history.until(history.known - 24)
    baseline = Baseline.of(past, carries_over=True)
    remainder = baseline.remove(history).load[-24:]
    assert baseline.restore(past, remainder) == approx(history.load[-24:], abs=1e-5)


def test_later_days_change_neither_a_days_remainder_nor_its_modes():
    history = history_of(task_at(OFFICE, "2024-02-21 22:00"))
    past = history.until(history.known - 72)
    baseline = Baseline.of(past, carries_over=True)
    then, now = (daily_modes(baseline.remove(h), "numba", 2, 0) for h in (past, history))
    assert now[:, :-72] == approx(then)
    assert now.sum(axis=0) == approx(baseline.remove(history).load)
    assert (now.std(axis=1) > 0).all()


@pytest.mark.parametrize("form", ["day-ahead", "paper"])
@pytest.mark.parametrize("name", FIVE)
def test_no_forecast_behind_the_quantiles_sees_a_later_reading(name, form):
    module = import_module(f"forecasters.models.{MODELS[name].module}")
    learner = {"learner": "forest"} if MODELS[name].extra else {}
    parameters = module.Parameters(**QUICK[name], **learner, form=form)
    history = history_of(task_at(OFFICE["2024-02-01":], "2024-02-21 22:00", 48))
    last = history.known - 48
    altered = replace(history, readings=np.where(history.positions < last, history.readings, 0.5))

    def paths(whole):
        pasts = [whole.until(origin) for origin in (last, last + 24)]
        return list(module.HYBRID.paths(pasts, 48, parameters, 0))

    (first, second), (same, other) = paths(history), paths(altered)
    assert (first == same).all()
    assert (second != other).any()


@pytest.mark.parametrize("name", FIVE)
def test_each_method_learns_the_weather_that_the_baseline_lacks(name):
    module = import_module(f"forecasters.models.{MODELS[name].module}")
    felt = OFFICE.temperature.ewm(halflife=3).mean()
    frame = OFFICE.assign(load=shifts(BERLIN).load - felt / 30)
    history = history_of(task_at(frame, "2024-03-20"))
    pasts = [history.until(history.known - 24 * days) for days in range(10, 0, -1)]
    parameters = module.Parameters(**QUICK[name] if MODELS[name].extra else {})

    paths = np.ravel(list(module.HYBRID.paths(pasts, 24, parameters, 0)))
    alone = np.ravel([baseline_alone(past) for past in pasts])
    assert mae(paths, history.load[-240:]) < 0.5 * mae(alone, history.load[-240:])


def test_the_papers_form_changes_defaults_but_not_what_is_given():
    parameters = dai.Parameters(form="paper", train_days=30)
    assert (parameters.train_days, parameters.shortest_lag, parameters.wgrp) == (30, 1, "paper")
