"""What `chronos` gives its checkpoint and makes of the answer, with a stand-in for that."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import ndtri

from forecasters.errors import CannotForecastError, InvalidRequestError
from forecasters.models.pretrained import chronos
from forecasters.models.table import check_model, predict
from tests.support.pretrained import MIDNIGHT, issue, office, task_of

BOTH = ["chronos", "emd-boost+chronos"]
OFFICE = office()[["load", "temperature"]]
HOUR = pd.Timedelta(hours=1)


def a_week_before(load, times):
    return load.reindex(times - 168 * HOUR).to_numpy()


def agree(row, values):
    """Tell whether a standardised row is these values."""
    return np.corrcoef(row, values)[0, 1] == approx(1)


def test_the_checkpoint_gets_the_past_load_and_the_weather_and_calendar_of_both_sides(stand_in):
    data = OFFICE.assign(humidity=50 + OFFICE["temperature"], constant=3.0)
    predict("chronos", task_of(data), {"checkpoint": "ours/tuned", "context": 200})
    ((name, (window,), steps),) = stand_in.calls
    load, temperature, off = window
    expected = OFFICE.loc[MIDNIGHT - 200 * HOUR :].iloc[:224]
    assert (name, steps) == ("ours/tuned", 24)
    assert agree(load[:200], expected["load"][:200])
    assert np.isnan(load[200:]).all()
    assert agree(temperature, expected["temperature"])
    assert agree(off, expected.index.tz_convert(MIDNIGHT.tz).day.isin([27, 28, 1]))


def test_archived_weather_forecasts_replace_the_observations(stand_in):
    archive = OFFICE[["temperature"]].shift(5).loc[MIDNIGHT - 100 * HOUR :]
    task = task_of(OFFICE, archive=archive)
    predict("chronos", task, {"context": 200})
    observed = OFFICE["temperature"]
    mixed = archive["temperature"].loc[: MIDNIGHT - HOUR].combine_first(observed)
    assert agree(stand_in.calls[0][1][0, 1], mixed.loc[MIDNIGHT - 200 * HOUR :].iloc[:224])


def test_a_covariate_that_first_changes_in_the_forecast_is_flagged(stand_in):
    assert issue("chronos", OFFICE.assign(shift=1.0)).quality == "ok"
    data = OFFICE.assign(shift=(OFFICE.index >= MIDNIGHT + 6 * HOUR) * 1.0)
    assert issue("chronos", data).quality == "unused_input"


@pytest.mark.parametrize("late_hours", [0, 30])
def test_each_target_gets_its_own_forecast_in_the_loads_unit(stand_in, late_hours):
    load = 1e9 + OFFICE["load"].loc[: MIDNIGHT - (late_hours + 1) * HOUR]
    task = task_of(OFFICE.assign(load=load))
    median = predict("chronos", task).quantiles[:, 1]
    assert median == approx(a_week_before(load, task.targets), abs=1e-3)


def test_quantiles_between_and_beyond_the_checkpoints_follow_its_distribution(stand_in):
    task = task_of(OFFICE, quantiles=(0.001, 0.25, 0.995))
    result = predict("chronos", task)
    median = a_week_before(OFFICE["load"], task.targets)
    deviation = stand_in.spread * (task.load - task.load.mean()).abs().mean()
    assert result.quantiles == approx(median[:, None] + deviation * ndtri(task.quantiles))
    assert result.value == approx(median)


def test_the_mean_of_a_load_that_stops_at_zero_lies_above_its_median(stand_in):
    stand_in.spread = 3.0
    result = predict("chronos", task_of(OFFICE))
    assert result.quantiles.min() == 0
    assert (result.value > result.quantiles[:, 1]).all()


def test_a_constant_load_stays_constant(stand_in):
    assert predict("chronos", task_of(OFFICE.assign(load=5.0))).quantiles == approx(5)


@pytest.mark.parametrize(
    ("step", "hours", "minutes"), [("5min", 26, 5), ("5min", 170, 10), ("1min", 3, 5)]
)
def test_readings_are_averaged_until_one_pass_reaches_the_last_target(
    stand_in, step, hours, minutes
):
    load = office("5min", days=8)["load"].resample(step).ffill()
    stand_in.lag = 168 * 60 // minutes
    task = task_of(load.to_frame(), hours=hours)
    median = predict("chronos", task).quantiles[:, 1]
    assert stand_in.calls[0][2] == hours * 60 // minutes
    means = load.resample(f"{minutes}min").transform("mean")
    assert median[:180] == approx(a_week_before(means, task.targets[:180]))


def test_a_meter_that_stopped_too_long_ago_is_refused(stand_in):
    data = office(days=60)
    with pytest.raises(CannotForecastError, match="only 42 days past the last reading"):
        predict("chronos", task_of(data.assign(load=data["load"].iloc[: 10 * 24])))


def test_each_replayed_day_is_forecast_from_the_hourly_means_before_it(stand_in):
    task = task_of(office("15min"))
    hourly = task.load.resample("1h").mean()
    medians = chronos.replay(task, chronos.Parameters(), 3)
    ((_, windows, _),) = stand_in.calls
    assert np.isnan(windows[:, 0, -24:]).all()
    assert medians.ravel() == approx(a_week_before(hourly, hourly.index[-72:]))


@pytest.mark.usefixtures("_as_if_installed")
@pytest.mark.parametrize("model", BOTH)
def test_a_missing_folder_gives_the_cause_the_remedy_and_the_fallback(model, tmp_path):
    result = issue(model, OFFICE, checkpoint=f"{tmp_path}/absent")
    assert (result.model, result.quality, result.traceback) == ("last-week", "fallback", None)
    assert f"the weights of {tmp_path}/absent could not be loaded (there is no" in result.failure
    assert "hf download amazon/chronos-2" in result.failure


@pytest.mark.parametrize("model", BOTH)
def test_a_missing_extra_is_refused_with_the_command_to_install_it(model, monkeypatch):
    monkeypatch.setattr("forecasters.models.table.find_spec", lambda name: None)
    with pytest.raises(InvalidRequestError, match=r"pip install '\.\[pretrained\]'"):
        check_model(model)


def test_checking_the_parameters_imports_no_torch():
    """The service checks them, and only its workers are sized for torch."""
    program = """
import sys
sys.modules.update(torch=None, chronos=None, transformers=None)
from forecasters.models import table
table.find_spec = lambda name: True
table.check_model("emd-boost+chronos", {"context": 512})
"""
    subprocess.run([sys.executable, "-c", program], check=True)
