import subprocess
import sys
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from forecasters.config import ForecastConfig
from forecasters.models.emd_boost import Parameters, predict
from forecasters.place import Place
from forecasters.simulation import simulate
from forecasters.task import Inputs, build_task

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

PLACE = Place("Europe/Berlin", "DE", 52.5, 13.4)
DATA = simulate("2024-01-01", 80)
TUESDAY = pd.Timestamp("2024-03-05", tz=PLACE.timezone)


def task_of(data=DATA, now=TUESDAY, hours=24, archive=None, is_backtest=True, **config):
    inputs = Inputs(data["load"], data.drop(columns="load"), archive, is_backtest=is_backtest)
    return build_task(inputs, ForecastConfig(PLACE, **config), now, now + timedelta(hours=hours))


def run(*arguments, **options):
    return predict(task_of(*arguments, **options), Parameters())


def width(prediction):
    return prediction.quantiles[:, -1] - prediction.quantiles[:, 0]


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    step=st.sampled_from(["5min", "15min", "1h"]),
    hours=st.sampled_from([2, 7, 30, 100, 150, 200, 500]),
    stale_hours=st.sampled_from([0, 1, 5, 80, 900]),
    start=st.integers(0, 100),
    horizon_hours=st.sampled_from([1, 26, 50]),
    missing=st.sampled_from([0, 0.3, 0.9]),
    shape=st.sampled_from(["plain", "net", "rare", "switch"]),
)
def test_any_history_gives_finite_ordered_quantiles(
    step, hours, stale_hours, start, horizon_hours, missing, shape
):
    first = pd.Timestamp("2024-10-20", tz="UTC") + timedelta(hours=start)
    data = simulate(first, (hours + stale_hours + 60) / 24, step=step)
    load = data["load"]
    shapes = {"net": load - 150, "rare": (load - 220).clip(lower=0), "switch": (load > 150) * 7.0}
    data["load"] = shapes.get(shape, load).where(data.index < first + timedelta(hours=hours))
    gaps = np.random.default_rng(start).random(data.shape) < missing
    gaps[0] = False
    task = task_of(data.mask(gaps), first + timedelta(hours=hours + stale_hours), horizon_hours)
    prediction = predict(task, Parameters())
    assert np.isfinite(prediction.value).all()
    assert (np.diff(prediction.quantiles, axis=1) >= 0).all()
    assert task.load.min() < 0 or prediction.quantiles.min() >= 0
    np.testing.assert_allclose(
        prediction.parts.sum(axis=1, skipna=False), prediction.value, atol=1e-9
    )


@pytest.mark.parametrize("level", [0.0, 4.2, -3.0])
def test_a_constant_load_stays_constant(level):
    task = replace(task_of(), load=task_of().load * 0 + level)
    prediction = predict(task, Parameters())
    assert set(prediction.value) == set(prediction.quantiles.ravel()) == {level}


def test_scaling_a_load_with_ties_scales_the_forecast_to_rounding():
    coarse = DATA["load"].round(-1)
    small, large = (run(DATA.assign(load=coarse * factor)) for factor in (1e-4, 7e5))
    np.testing.assert_allclose(small.quantiles * 7e9, large.quantiles, rtol=1e-9)
    np.testing.assert_allclose(small.value * 7e9, large.value, rtol=1e-9)


def test_intervals_widen_just_where_the_weather_ends():
    noon = TUESDAY + timedelta(hours=12)
    partial = run(DATA.assign(temperature=DATA["temperature"].where(DATA.index < noon)))
    ratio = width(partial) / width(run())
    assert ratio[:10].mean() == pytest.approx(1, abs=0.2)
    assert ratio[16:].mean() > 1.3


def test_the_model_learns_from_archived_forecasts_and_its_band_knows_their_error():
    observed = DATA["temperature"]
    foreseen = observed + 4 + np.repeat(np.random.default_rng(0).normal(0, 2, 80), 24)
    given = DATA.assign(temperature=observed.where(DATA.index < TUESDAY, observed + 4))
    plain, naive = run(), run(given)
    np.testing.assert_allclose(run(archive=observed.to_frame()).quantiles, plain.quantiles, 1e-4)
    for archive in foreseen, foreseen[TUESDAY - timedelta(15) :]:
        taught = run(given, archive=archive.to_frame())
        assert (
            np.abs(taught.value - plain.value).mean()
            < 0.6 * np.abs(naive.value - plain.value).mean()
        )
        assert width(taught).mean() > 1.1 * width(plain).mean()


def test_a_live_band_allows_for_the_weathers_error_and_more_so_with_each_day():
    def widening(data, **options):
        live, past = (run(data, hours=168, is_backtest=each, **options) for each in (False, True))
        np.testing.assert_array_equal(live.quantiles[:, 1], past.quantiles[:, 1])
        return (width(live) / width(past)).reshape(7, 24).mean(axis=1)

    without_archive = widening(DATA)
    assert 1.03 < without_archive[0] < without_archive[6] - 0.1
    assert (widening(DATA[["load"]]) == 1).all()
    # An archive has taught the model the first day's error, but not that of later days.
    archive = DATA[["temperature"]] + np.random.default_rng(0).normal(0, 1.5, (len(DATA), 1))
    with_archive = widening(DATA, archive=archive)
    assert with_archive[0] == pytest.approx(1, abs=0.01)
    assert with_archive[6] > 1.1


def test_yesterdays_weather_error_is_not_taken_for_a_change_in_the_load():
    archive = DATA[["temperature"]] + np.random.default_rng(0).normal(0, 0.3, (len(DATA), 1))
    wrong = archive.add(8 * (archive.index.date == (TUESDAY - timedelta(1)).date()), axis=0)
    wrong[TUESDAY - timedelta(hours=2) :] = archive[TUESDAY - timedelta(hours=2) :]
    right, misled = (run(archive=each).value for each in (archive, wrong))
    naive = run(DATA.assign(temperature=wrong["temperature"])).value
    assert np.abs(misled - right).mean() < 0.5 * np.abs(naive - run().value).mean()


def test_a_load_that_switches_is_not_forecast_below_its_base_load():
    random = np.random.default_rng(0)
    is_on = (random.random(len(DATA)) < 0.6) & np.isin(DATA.index.hour, range(8, 18))
    load = 10 + random.random(len(DATA)) + is_on * random.uniform(100, 300, len(DATA))
    prediction = run(DATA[[]].assign(load=load), quantiles=(0.01, 0.999))
    assert prediction.quantiles.min() >= 10
    assert 250 < prediction.quantiles.max() < 1.25 * load.max()


def test_a_users_covariate_is_used_whatever_its_name_and_size():
    orders = np.repeat(np.random.default_rng(0).random(80), 24)
    data = DATA.assign(load=DATA["load"] + 100 * orders)
    actual = data["load"][task_of().targets]
    without, given = (
        np.abs(run(frame).value - actual).mean() for frame in (data, data.assign(off=1e-9 * orders))
    )
    assert given < 0.4 * without


def test_parts_name_the_cold_and_the_sunday():
    sunday = TUESDAY + timedelta(5)
    colder = DATA["temperature"] - 8 * (DATA.index >= sunday)
    usual, cold = (run(d, sunday).parts.mean() for d in (DATA, DATA.assign(temperature=colder)))
    assert usual["calendar"] < -0.1 * usual["usual"]
    assert cold["weather"] > usual["weather"] + 5


def test_components_add_up_to_the_last_week():
    last_week = task_of().load.iloc[-168:]
    np.testing.assert_allclose(run().components.sum(axis=1).loc[last_week.index], last_week)


def test_emd_changes_the_forecast_and_the_reference_engine_gives_much_the_same():
    task = task_of(window_days=20)
    compiled, reference, none = (
        predict(task, Parameters(**given))
        for given in ({}, {"engine": "emd-signal"}, {"emd": False})
    )
    assert none.components is None
    assert not np.allclose(compiled.value, none.value)
    assert np.abs(compiled.value / reference.value - 1).mean() < 0.02


def test_a_worker_needs_no_heavy_library():
    code = "import sys, forecasters.pipeline, forecasters.models.emd_boost; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"sklearn", "scipy.stats", "matplotlib", "PyEMD"} & set(loaded)


def test_hindcasts_are_the_same_hours_of_earlier_days_with_errors_of_an_honest_size():
    data = simulate("2024-01-01", 40, step="30min")
    task = task_of(data, pd.Timestamp("2024-02-06 09:30", tz=PLACE.timezone), hours=50)
    past = predict(task, Parameters()).hindcasts
    for back in 1, 9:
        measured = task.load.reindex(task.targets - timedelta(back))
        assert np.isclose(past.actual[-back], measured, rtol=1e-4, equal_nan=True).mean() > 0.95
    errors = np.abs(past.actual - past.median)
    assert 0.7 < (errors < past.width / 2)[np.isfinite(errors)].mean() < 0.95
