"""How `emd-boost+chronos` weights its two models, with a stand-in for Chronos-2."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from forecasters.models import emd_boost
from forecasters.models.pretrained.combination import Parameters, chronos_share, recent_forecasts
from forecasters.models.table import predict
from tests.support.pretrained import MIDNIGHT, issue, office, task_of

OFFICE = office()[["load", "temperature"]]
WEEK = np.zeros((7, 24))


@pytest.mark.parametrize(
    ("fitted", "pretrained", "share"),
    [(1, -1, 0.2), (1, 2, 1 / 65), (2, 1, 0.8), (0, 1, 0), (1, 0, 1), (0, 0, 0.2)],
)
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_weights_fall_with_the_fourth_power_of_the_errors(fitted, pretrained, share, unit):
    assert chronos_share(WEEK, WEEK + unit * fitted, WEEK + unit * pretrained) == approx(share)


def test_few_measured_hours_move_the_weights_little():
    actual = WEEK.copy()
    actual[1:] = np.nan
    assert 0.14 < chronos_share(actual, WEEK + 1, WEEK + 2) < 0.2
    assert chronos_share(WEEK, WEEK + np.nan, WEEK + 2) == 0.2


def test_the_forecast_is_the_weighted_mean_and_a_bad_model_counts_for_little(stand_in):
    stand_in.bias = 2.0
    task = task_of(OFFICE)
    own, other, both = (predict(m, task) for m in ("emd-boost", "chronos", "emd-boost+chronos"))
    share = chronos_share(*recent_forecasts(task, Parameters()))
    assert 0 < share < 0.01
    assert both.quantiles - own.quantiles == approx(share * (other.quantiles - own.quantiles))
    assert both.value - own.value == approx(share * (other.value - own.value))
    assert both.parts.sum(axis=1).to_numpy() == approx(both.value)


def test_emd_boosts_replay_of_a_day_sees_neither_that_day_nor_a_later_one():
    task = task_of(OFFICE)
    # Reversed, so that the mean and the range of the readings stay the same.
    load = task.load.copy()
    load.iloc[-72:] = load.iloc[-72:].to_numpy()[::-1]
    first, second = (
        emd_boost.replay(each, emd_boost.Parameters(), 3)
        for each in (task, replace(task, load=load))
    )
    assert second[0] == approx(first[0], rel=0.01)
    assert second[2] != approx(first[2], rel=0.01)


@pytest.mark.parametrize("at", ["2024-05-01 00:00", "2024-04-03 09:45"])
def test_the_replays_line_up_with_the_readings_also_within_an_hour_and_a_clock_change(stand_in, at):
    at = pd.Timestamp(at, tz=MIDNIGHT.tz)
    task = task_of(office("15min", until=at), at)
    actual, fitted, pretrained = recent_forecasts(task, Parameters())
    hourly = task.load.resample("1h").mean().loc[: at.floor("h") - pd.Timedelta(hours=1)]
    assert actual.ravel() == approx(hourly[-168:].to_numpy(), nan_ok=True)
    assert pretrained.ravel() == approx(hourly[-336:-168].to_numpy())
    errors = [np.nanmean(np.abs(np.roll(fitted, hours) - actual)[-2:]) for hours in (-1, 0, 1)]
    assert np.argmin(errors) == 1


@pytest.mark.parametrize("hours", [5, 24, 9 * 24])
def test_a_history_too_short_to_replay_is_still_forecast(stand_in, hours):
    load = OFFICE["load"].loc[MIDNIGHT - pd.Timedelta(hours=hours) :]
    assert issue("emd-boost+chronos", OFFICE.assign(load=load)).failure is None
