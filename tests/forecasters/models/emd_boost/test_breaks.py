from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from forecasters.config import ForecastConfig
from forecasters.models.emd_boost import Parameters, predict
from forecasters.models.emd_boost.baseline import fit_baseline
from forecasters.models.emd_boost.breaks import find_breaks
from forecasters.models.emd_boost.training_data import TrainingData
from forecasters.place import Place
from forecasters.simulation import simulate
from forecasters.task import Inputs, build_task

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

PLACE = Place("Europe/Berlin", "DE")
DATA = simulate("2022-06-01", 650)
NOW = pd.Timestamp("2024-03-05", tz=PLACE.timezone)
CHANGES = {
    "larger": lambda load: 1.4 * load,
    "smaller": lambda load: 0.6 * load,
    "a machine more": lambda load: load + 60,
    "now feeding in": lambda load: load - 150,
}


def changed(change, days, data=DATA):
    since = data.index >= NOW - timedelta(days=days, hours=10)
    return data.assign(load=data["load"].mask(since, change(data["load"])))


def task_of(data, now=NOW):
    inputs = Inputs(data["load"], data[["temperature"]])
    return build_task(inputs, ForecastConfig(PLACE), now, now + timedelta(1))


def error_of(data):
    tasks = [task_of(data, NOW + timedelta(day)) for day in range(3)]
    return np.mean([abs(predict(t, Parameters()).value - data["load"][t.targets]) for t in tasks])


def hours_since_breaks(data):
    data = TrainingData.of(task := task_of(data))
    temperature = data.layout.spread(task.covariates["temperature"].interpolate().to_numpy())
    baseline = fit_baseline(data, {"temperature": temperature[..., 0]}, "numba", 0)
    return [data.layout.origin_slot - jump.hour for jump in find_breaks(data, baseline)]


@pytest.mark.parametrize("change", CHANGES)
def test_days_after_a_jump_the_error_is_as_if_the_load_had_always_been_so(change):
    after_jump, always = (error_of(changed(CHANGES[change], days)) for days in (4, 1000))
    assert after_jump < 1.3 * always


def test_a_jump_is_dated_to_the_hour():
    assert hours_since_breaks(changed(CHANGES["smaller"], 5)) == [5 * 24 + 10]


def test_an_old_jump_counts_only_if_it_is_large():
    assert hours_since_breaks(changed(CHANGES["larger"], 40)) == []
    assert hours_since_breaks(changed(lambda load: 3 * load, 20)) == [20 * 24 + 10]


def test_a_jump_and_the_way_back_leave_little_trace():
    and_back = changed(lambda load: DATA["load"], 5, changed(CHANGES["larger"], 16))
    assert error_of(and_back) < 1.4 * error_of(DATA)


def test_noise_growth_and_two_odd_days_are_no_jump():
    growing = DATA.assign(load=DATA["load"] * np.linspace(1, 2, len(DATA)) ** 2)
    odd = changed(lambda load: DATA["load"], 1, changed(CHANGES["larger"], 3))
    ordinary = [simulate("2023-10-01", 160, seed=seed) for seed in range(8)]
    assert [hours_since_breaks(data) for data in (growing, odd, *ordinary)] == [[]] * 10


@settings(derandomize=True, deadline=None, max_examples=12)
@given(
    factor=st.sampled_from([0.1, 0.5, 30, -1]),
    days=st.integers(4, 50),
    missing=st.sampled_from([0, 0.3]),
)
def test_after_any_jump_the_forecast_is_near_the_new_load_and_scales(factor, days, missing):
    data = changed(lambda load: factor * load, days)
    actual = data["load"][task_of(data).targets]
    load = data["load"].mask(np.random.default_rng(days).random(len(data)) < missing)
    plain, scaled = (predict(task_of(data.assign(load=load * k)), Parameters()) for k in (1, 1e3))
    np.testing.assert_allclose(scaled.quantiles, 1e3 * plain.quantiles, rtol=1e-6, atol=1e-6)
    assert np.abs(plain.value - actual).mean() < 0.1 * abs(factor - 1) * DATA["load"].mean()
