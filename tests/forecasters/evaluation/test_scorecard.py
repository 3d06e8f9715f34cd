"""The backtest's rows, scores and breakdowns, on cases small enough to work by hand."""

from datetime import date, time

import numpy as np
import pandas as pd
import pytest

from forecasters.config import ForecastConfig
from forecasters.evaluation import scorecard
from forecasters.evaluation.backtest import Origin, forecast_origin, origins_between, replay_choice
from forecasters.place import Place
from forecasters.simulation import simulate
from forecasters.task import Inputs

TIMES = pd.date_range("2024-01-01", periods=4, freq="2h", tz="UTC")
ACTUAL = [10.0, 20.0, 30.0, np.nan]


def rows_of(model, median, times=TIMES, actual=ACTUAL):
    rows = pd.DataFrame({"time": times, "p50": median, "actual": actual, "day": times.date})
    return rows.assign(
        requested=model,
        value=rows["p50"] + 1,
        p10=rows["p50"] - 2,
        p90=rows["p50"] + 2,
        previous=rows["actual"].shift(),
        failure="",
    )


@pytest.fixture
def rows():
    both = [rows_of("mine", [10, 21, 27, 99]), rows_of("last-week", [14, 8, 30, 99])]
    return pd.concat(both, ignore_index=True).assign(last_week=[14, 8, np.nan, 99] * 2)


def test_errors_are_those_of_the_median_and_bias_is_that_of_the_value(rows):
    mine = scorecard.scores(rows).loc["mine"]
    expected = {"wape": 4 / 60, "bias": 1 / 3, "skill": 1 - 1 / 16, "coverage": 2 / 3}
    assert mine[list(expected)].to_dict() == pytest.approx(expected)
    assert scorecard.scores(rows)["direction"].tolist() == [1, 0.5]


def test_breakdowns_leave_out_what_was_not_measured(rows):
    late = rows["time"].dt.hour >= 4
    assert scorecard.mae_by(rows, late).to_dict("list") == {"mine": [0.5, 3], "last-week": [8, 0]}
    assert scorecard.coverage_by(rows, late)["last-week"].tolist() == [0, 1]
    assert scorecard.calibration(rows, [0.5, 0.9])["mine"].tolist() == pytest.approx([0.5, 2 / 3])


def test_the_time_of_the_peak_is_that_of_the_days_figures():
    rows = rows_of("mine", [25, 0, 0, 0], actual=[0, 0, 30, 0])
    rows = rows.assign(actual_peak=30.0, day_peak_time=pd.Series(TIMES[[1]]))
    assert scorecard.peak_timing(rows).loc["mine"].to_dict() == {
        "minutes_off": 120,
        "within_hour": 0,
    }
    assert scorecard.peak_timing(rows.assign(actual_peak=np.nan)).empty


def test_chances_of_passing_either_limit():
    rows = rows_of("mine", 0).assign(p_exceed=[0.0, 0.9, 0.9, 1.0], limit=25.0)
    above = scorecard.chances(rows, "limit", by_day=False)
    assert scorecard.chance_scores(above).loc["mine"].tolist() == pytest.approx([1.8, 1, 0.82 / 3])
    assert scorecard.reliability(above)["observed"].tolist() == [0, 0.5]
    rows = rows.assign(day_p_below=pd.Series([0.7]), lower_limit=15.0, actual_low=10.0)
    below = scorecard.chances(rows, "lower_limit", by_day=True)
    assert below[["chance", "passed"]].to_numpy().tolist() == [[0.7, True]]


def test_the_sign_of_diebold_mariano_favours_the_better_model():
    times = pd.date_range("2024-01-01", periods=24 * 20, freq="h", tz="UTC")
    noise = np.random.default_rng(0).normal(size=(2, len(times)))
    good, bad = rows_of("good", noise[0], times, 0.0), rows_of("bad", 3 * noise[1], times, 0.0)
    assert scorecard.error_test(good, bad).statistic < -3


def test_an_origin_keeps_whole_local_days_and_none_without_readings():
    load, config = (
        simulate("2024-10-10", 30)["load"],
        ForecastConfig(Place("Europe/Berlin"), "last-week"),
    )

    def lengths(origin):
        rows = forecast_origin("plant", lambda *_: (Inputs(load), frozenset()), [config], origin)
        return [] if rows.empty else rows.groupby("days_ahead").size().tolist()

    assert lengths(Origin(date(2024, 10, 27), time(22), 2)) == [25, 24]
    assert lengths(Origin(date(2024, 10, 10))) == []


@pytest.mark.parametrize(("issue_time", "days_before_change"), [(None, 7), (time(22), 8)])
def test_auto_goes_only_by_days_that_were_over(issue_time, days_before_change):
    origins = origins_between(date(2024, 1, 1), date(2024, 1, 10), 1, [issue_time])
    load = simulate("2024-01-01", 10, timezone="UTC")["load"]
    rows = pd.concat(
        [
            rows_of(name, load.to_numpy() + error, load.index, load.to_numpy())
            for name, error in (("first", 9), ("better", 1))
        ],
        ignore_index=True,
    )
    rows = rows.assign(test_day=rows["day"], days_ahead=1, issue_time=origins[0].label)
    rows["model"] = rows["requested"]
    chosen = replay_choice(rows, origins, ["first", "better"], load, Place("UTC"))["requested"]
    assert chosen[::24].tolist().index("better") == days_before_change


@pytest.mark.parametrize(("frequency", "mape"), [("1h", np.nan), ("24h", 0.15)])
def test_mape_is_undefined_only_if_the_sign_changes_within_a_day(frequency, mape):
    times = pd.date_range("2024-01-01", periods=2, freq=frequency, tz="UTC")
    rows = rows_of("mine", [11, -12], times, [10.0, -10.0]).assign(last_week=np.nan)
    assert scorecard.scores(rows).loc["mine", "mape"] == pytest.approx(mape, nan_ok=True)
