"""Through `table.predict`, which has no fallback to hide behind."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from forecasters.config import ForecastConfig
from forecasters.errors import CannotForecastError, InvalidRequestError
from forecasters.evaluation.metrics import coverage, wape
from forecasters.models import table
from forecasters.models.table import MODELS, check_model, predict
from forecasters.pipeline import issue_forecast
from forecasters.simulation import simulate
from forecasters.task import Inputs
from tests.support.hybrid_tasks import BERLIN, task_at
from tests.support.quick_parameters import QUICK

INSTALLED = [name for name in QUICK if MODELS[name].installed]
FIVE = [name for name in INSTALLED if not MODELS[name].compared_with]
OFFICE = simulate(days=130)
FINE = simulate(days=60, step="5min")


def without(frame, first, last=None):
    return frame.assign(load=frame.load.drop(frame.loc[first:last].index))


def test_the_table_has_every_comparator_of_the_papers():
    proposed = [entry.compared_with for entry in MODELS.values() if entry.compared_with]
    assert pd.Series(proposed).value_counts().to_dict() == {
        "emd-mrmr-foa-grnn": 4,
        "ddh": 7,
        "mafoa-grnn": 6,
        "emd-mrmr-wgrp-svr": 5,
        "fs-emd-gru": 6,
    }


def test_every_model_runs_under_its_name_and_gives_numbers_of_its_own():
    issued_at = pd.Timestamp("2024-02-20T21:00Z")
    inputs, seen = Inputs(OFFICE.load, OFFICE[["temperature"]]), {}
    for name in INSTALLED:
        config = ForecastConfig(BERLIN, name, QUICK[name] | {"error_days": 2})
        forecast = issue_forecast(inputs, config, issued_at, issued_at + pd.Timedelta(hours=26))
        assert (forecast.model, forecast.failure) == (name, None)
        assert (forecast.values.p90 > forecast.values.p10).all(), name
        assert seen.setdefault(forecast.values.to_numpy().tobytes(), name) == name


@pytest.mark.parametrize("name", FIVE)
def test_a_repeating_day_is_forecast_closely(name):
    hour = OFFICE.index.hour.to_numpy()
    noise = np.random.default_rng(0).normal(0, 0.5, len(hour))
    frame = pd.DataFrame({"load": 100 + 40 * np.sin(hour * np.pi / 12) + noise}, OFFICE.index)
    task = task_at(frame, "2024-02-21 22:00", 26)
    # A flat forecast scores 0.25, and one that is an hour late 0.07.
    assert wape(predict(name, task, QUICK[name]).value, frame.load[task.targets]) < 0.04


@pytest.mark.parametrize("name", FIVE)
def test_the_unit_does_not_matter(name):
    task = task_at(OFFICE.round())
    kilowatts = predict(name, task, QUICK[name])
    other = predict(name, replace(task, load=task.load * 3.7e-6), QUICK[name])
    assert other.quantiles / 3.7e-6 == approx(kilowatts.quantiles, rel=1e-12)


AWKWARD = {
    "six days": lambda: task_at(OFFICE, "2024-01-07"),
    "a week ahead, over a clock change": lambda: task_at(OFFICE, "2024-03-28", 168),
    "five minutes, late": lambda: task_at(without(FINE, "2024-02-20 20:15"), "2024-02-20 22:00"),
    "stale for three weeks": lambda: task_at(without(OFFICE, "2024-02-01")),
    "just back from a gap": lambda: task_at(without(OFFICE, "2024-02-10", "2024-02-20 20:00")),
    "net export": lambda: task_at(OFFICE[["load"]] - 150),
    "inside the doubled hour": lambda: task_at(
        simulate("2024-10-01", 28, step="15min"), "2024-10-27 01:15Z", 0.5, BERLIN
    ),
}


@pytest.mark.parametrize("case", AWKWARD)
@pytest.mark.parametrize("name", FIVE)
def test_awkward_tasks(name, case):
    task = AWKWARD[case]()
    # The GRU would be compiled for each case; the forest is given the same windows.
    learner = {"learner": "forest"} if MODELS[name].extra else {}
    prediction = predict(name, task, QUICK[name] | learner)
    assert prediction.quantiles.shape == (len(task.targets), 3)
    assert (np.diff(prediction.quantiles) > 0).all()
    assert (prediction.value == prediction.quantiles[:, 1]).all()
    assert abs(prediction.value.mean() - task.load.mean()) < np.ptp(task.load.dropna())


def test_the_band_covers_about_four_fifths():
    bands, actual = [], []
    for day in pd.date_range("2024-02-05", periods=12, freq="6D"):
        task = task_at(OFFICE, day)
        bands.append(predict("mafoa-grnn", task, {"rounds": 2, "error_days": 14}).quantiles)
        actual.append(OFFICE.load[task.targets])
    low, _, high = np.concatenate(bands).T
    assert 0.7 < coverage(low, high, np.concatenate(actual)) < 0.95


def test_a_constant_load_stays_constant():
    assert (predict("ddh", task_at(OFFICE.assign(load=7.0))).quantiles == 7).all()


@pytest.mark.parametrize(
    ("frame", "issued", "reason"),
    [
        (OFFICE, "2024-01-04", "needs 6 days of readings within the last 91, and there are 3.0"),
        (without(OFFICE, "2024-02-01"), "2024-05-01", "more than 60 days past the last reading"),
    ],
)
def test_says_why_it_cannot_forecast(frame, issued, reason):
    with pytest.raises(CannotForecastError, match=reason):
        predict("ddh", task_at(frame, issued))


def test_wrong_parameters_and_a_missing_extra_are_refused(monkeypatch):
    with pytest.raises(InvalidRequestError, match="'population' of ddh"):
        check_model("ddh", {"population": 0})
    monkeypatch.setattr(table, "find_spec", lambda name: None)
    for name in ("fs-emd-gru", "emd-gru", "gru"):
        with pytest.raises(InvalidRequestError, match=r"pip install '\.\[gru\]'"):
            check_model(name)
    assert check_model("emd-svr") == "emd-svr"
