"""Stated closures: the first days' guess, what past closures teach, and a closure under way."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from forecasters import simulate
from forecasters.config import ForecastConfig
from forecasters.contract import CLOSED, Prediction
from forecasters.events.closures import predict_with_closures
from forecasters.pipeline import issue_forecast
from forecasters.place import Place
from forecasters.task import Inputs, build_task

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

ZONE = "Europe/Berlin"
TIMES = pd.date_range("2024-01-08", "2024-03-20", freq="1h", tz=ZONE)
NOISE = pd.Series(np.random.default_rng(0).normal(1, 0.02, len(TIMES)), TIMES)
IS_WORKDAY = TIMES.day_of_week < 5
# It idles at 20, is heated to 30 before 04:00, and draws 120 from 06:00 to 20:00 on workdays.
SCHOOL = (20 + 10 * (TIMES.hour < 4) + 100 * (IS_WORKDAY & TIMES.hour.isin(range(6, 20)))) * NOISE
DAY = date(2024, 3, 13)  # A Wednesday.
THIS = (DAY, DAY + timedelta(4))
PAST = (date(2024, 2, 5), date(2024, 2, 11)), (date(2024, 2, 26), date(2024, 2, 28))


def during(*spans):
    return np.any([(first <= TIMES.date) & (last >= TIMES.date) for first, last in spans], axis=0)


def arguments(load, closures, day=DAY, days=1, model="last-week"):
    place = Place(ZONE, closures=closures)
    config = ForecastConfig(place, model)
    return Inputs(load), config, place.moment(day), place.moment(day + timedelta(days))


def issue(load, *closures, **options):
    return issue_forecast(*arguments(load, closures, **options))


def tasks_given(load, *closures, learns=True, **options):
    """Return the tasks that a model is given, and its forecast: 1 for the first, and then 2."""
    given = []

    def predict(task):
        given.append(task)
        value = np.full(len(task.targets), float(len(given)))
        return Prediction(value, np.column_stack([value] * 3), lasting=value)

    result = predict_with_closures(
        build_task(*arguments(load, closures, **options)), predict, learns
    )
    return given, result


def test_a_lone_closure_keeps_the_night_and_loses_the_day_as_its_occupants_would_arrive():
    values = issue(SCHOOL, THIS).values
    assert list(values["p50"].iloc[[2, 6, 10, 19]]) == pytest.approx([30, 120, 48, 30], rel=0.15)
    night, noon = values.iloc[2], values.iloc[12]
    assert night["p10"] < 27 < 34 < night["p90"]
    assert noon["p10"] < 20 < 80 < noon["p90"]


def test_a_night_shift_stops_with_the_rest_and_a_closed_weekend_stays_as_it_is():
    values = issue((20 + 100 * IS_WORKDAY) * NOISE, THIS, days=4).values["p50"]
    assert list(values.iloc[[2, 12, 84]]) == pytest.approx([30, 30, 20], rel=0.1)


def test_generation_goes_on():
    net = (20 + 100 * IS_WORKDAY - 400 * TIMES.hour.isin(range(8, 17))) * NOISE
    values = issue(net, THIS).values["p50"]
    assert list(values.iloc[[2, 12, 20]]) == pytest.approx([30, -280, 30], rel=0.1)


def test_past_closures_that_were_alike_replace_the_guess_and_narrow_the_band():
    load = SCHOOL.mask(during(*PAST), (10 + 60 * IS_WORKDAY) * NOISE)
    values = issue(load, *PAST, THIS, days=4).values
    assert list(values["p50"].iloc[[14, 86]]) == pytest.approx([70, 10], rel=0.12)
    assert values["p90"].iloc[14] < 90


def test_past_closures_that_disagree_or_lasted_only_hours_leave_the_guess():
    guess = issue(SCHOOL, THIS).values["p50"].iloc[12]
    mixed = SCHOOL.mask(during(*PAST), np.where(TIMES.day % 3, 5, 160) * NOISE)
    brief = SCHOOL.mask(during(*PAST)).mask(during(PAST[1]) & (TIMES.hour == 12), 100)
    for load in mixed, brief:
        assert issue(load, *PAST, THIS).values["p50"].iloc[12] == pytest.approx(guess, rel=0.1)


def test_open_days_are_forecast_from_open_days_alone():
    (task,), _ = tasks_given(SCHOOL, *PAST)
    assert task.load.count() == len(task.load) - 10 * 24


def test_a_site_that_has_only_been_closed_is_forecast_as_it_is():
    (task,), _ = tasks_given(SCHOOL, (date(2024, 1, 1), DAY - timedelta(1)))
    assert task.load.count() == len(task.load)


@pytest.mark.parametrize(
    ("first", "is_told"), [(date(2024, 3, 9), False), (date(2024, 3, 8), True)]
)
def test_a_closure_has_shown_itself_after_a_workday_but_not_after_a_weekend(first, is_told):
    (task,), _ = tasks_given(SCHOOL, (first, DAY), day=date(2024, 3, 11))
    assert (CLOSED in task.covariates) == is_told


@pytest.mark.parametrize(("days", "learns"), [(7, True), (2, False)])
def test_a_closure_that_a_model_cannot_learn_or_that_has_lasted_is_followed(days, learns):
    closure = DAY - timedelta(days), DAY
    load = SCHOOL.mask(during(closure), 8 * NOISE)
    (closed, opened), result = tasks_given(load, closure, learns=learns, days=2)
    assert closed.load.max() < 15 < opened.load.min()
    for values in result.value, result.quantiles[:, 0], result.lasting:
        assert list(values) == [1] * 24 + [2] * 24


@pytest.mark.parametrize("past", [(), PAST])
def test_the_second_day_of_a_closure_is_like_the_first(past):
    closures = *past, (DAY - timedelta(1), DAY)
    result = issue(SCHOOL.mask(during(*closures), 8 * NOISE), *closures, model="emd-boost")
    assert result.values["value"].mean() == pytest.approx(8, abs=0.12 * SCHOOL[IS_WORKDAY].mean())


def test_a_short_history_is_given_no_covariate_that_it_could_not_use():
    (task,), _ = tasks_given(SCHOOL["2024-03-01":], (DAY - timedelta(2), DAY))
    assert task.covariates.columns.empty


@pytest.mark.parametrize("days_shown", [0, 1])
def test_a_closure_is_explained_as_the_calendars_effect(days_shown):
    closures = *PAST, (DAY - timedelta(days_shown), DAY)
    load = simulate("2024-01-08", 73)["load"].reindex(TIMES).mask(during(*closures), 80 * NOISE)
    result = issue(load, *closures, model="emd-boost")
    noon = result.parts.iloc[12]
    assert noon["calendar"] < -40 < -10 < noon["weather"]
    np.testing.assert_allclose(result.parts.sum(axis=1), result.values["value"])
