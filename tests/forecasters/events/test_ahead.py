"""The step after the model: bounds, and then adjustments."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from forecasters.contract import Prediction, Task
from forecasters.events import Adjustment
from forecasters.events.ahead import with_events_ahead
from forecasters.place import Place

HOUR = pd.Timedelta("1h")
TIMES = pd.date_range("2024-01-01", periods=41 * 24, freq=HOUR, tz="UTC", unit="ns")
RANDOM = np.random.default_rng(0)
DAYS = pd.Series(RANDOM.uniform(0.5, 1.5, 41).repeat(24), TIMES)
LOAD = DAYS * (100 - 30 * np.cos(TIMES.hour * np.pi / 12))
SOLAR = 100 * DAYS * np.maximum(np.sin((TIMES.hour - 6) * np.pi / 12), 0).round(6)
WILD = Prediction(np.full(24, 50.0), np.tile([-500.0, 50, 500], (24, 1)))


def ahead(load, *stated, prediction=WILD):
    events = tuple(each.event for each in stated)
    task = Task(load[:-24], pd.DataFrame(), TIMES[-24:], HOUR, Place("UTC"), events=events)
    return with_events_ahead(prediction, task)


@pytest.mark.parametrize(
    ("load", "low", "high"),
    [
        pytest.param(LOAD, 0, 500, id="never negative"),
        pytest.param(LOAD - 100, -500, 500, id="net"),
        pytest.param((LOAD - 100).clip(-20, 40), -20, 40, id="held to limits"),
        pytest.param((LOAD - 100).clip(-20, 40)[-20 * 24 :].clip(-5, 5), -500, 500, id="too young"),
    ],
)
def test_a_load_keeps_to_the_bounds_that_it_has_shown(load, low, high):
    assert ahead(load).quantiles[12] == pytest.approx([low, min(50, high), high], abs=1)


def test_only_a_solar_plant_is_held_to_its_nights():
    assert ahead(SOLAR).quantiles[[0, 12], 2].tolist() == [0, 500]
    night_shift = pd.Series(np.roll(SOLAR, 12), TIMES)
    assert ahead(night_shift).quantiles[[0, 12], 2].tolist() == [500, 500]


@pytest.mark.parametrize(
    ("amount", "band"), [({"add": -70}, [-70, -20, 430]), ({"scale": 2}, [0, 100, 1000])]
)
def test_an_adjustment_comes_after_the_bounds_and_joins_the_model_s_parts(amount, band):
    explained = replace(WILD, parts=pd.DataFrame({"usual": 40, "weather": 10}, TIMES[-24:]))
    result = ahead(LOAD, Adjustment(TIMES[-24], **amount), prediction=explained)
    assert result.quantiles[0].tolist() == band
    assert result.parts.iloc[0].tolist() == [40, 10, band[1] - 50]
    assert "adjustment" not in ahead(LOAD, prediction=explained).parts


def test_the_mean_of_a_load_that_was_never_negative_is_not_either():
    assert not ahead(LOAD, prediction=replace(WILD, value=-WILD.value)).value.any()
