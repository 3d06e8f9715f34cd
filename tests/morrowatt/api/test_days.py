"""A day's figures and the scenarios, in Python and through the commands."""

import json
import re
from datetime import date
from functools import partial

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import morrowatt
from tests.support.in_process import refusal, succeed

ZONE = "Europe/Berlin"
QUICK = {"timezone": ZONE, "model": "last-week"}
FLAGS = "--timezone", ZONE, "--model", "last-week"
WHOLE = morrowatt.simulate("2024-03-02", 34, step="30min")["load"].tz_convert(ZONE)
LOAD = WHOLE[:"2024-03-29"]  # The second day ahead has 23 hours.
LIMITS = {"limit": 130, "lower_limit": 80}
forecast, scenarios = partial(morrowatt.forecast, **QUICK), partial(morrowatt.scenarios, **QUICK)


@pytest.fixture
def file(tmp_path):
    LOAD.rename("load (kW)").to_csv(tmp_path / "meter.csv")
    return tmp_path / "meter.csv"


def test_each_whole_day_has_the_figures_of_its_scenarios():
    asked = {"issued_at": "2024-03-29 22:00", "horizon_days": 2, **LIMITS}
    days, rows = forecast(LOAD, by="day", **asked), forecast(LOAD, **asked).tz_convert(ZONE)
    paths = scenarios(LOAD, **asked).tz_convert(ZONE)
    assert list(days.index) == [date(2024, 3, 30), date(2024, 3, 31)]
    assert paths.shape == (4 + 48 + 46, 200)
    for day, row in days.iterrows():
        own, mean = paths.loc[str(day)], rows.loc[str(day), "value"]
        assert row["energy"] == pytest.approx(mean.sum() / 2)
        assert row["peak"] == pytest.approx(own.max().mean())
        assert row["peak"] > mean.max()
        assert row["peak_p50"] == pytest.approx(own.max().median())
        assert row["p_exceed"] == pytest.approx((own.max() > 130).mean(), abs=0.005)
        assert row["p_below"] == pytest.approx((own.min() < 80).mean(), abs=0.005)


def test_many_series_give_what_each_gives_alone():
    wide = pd.DataFrame({"a": LOAD, "b": 2 * LOAD})
    for call in partial(forecast, by="day"), partial(scenarios, count=7):
        both = call(wide)
        second = both[both["unique_id"] == "b"].drop(columns="unique_id")
        assert_frame_equal(second, call(2 * LOAD), check_column_type=False, check_freq=False)


def test_wrong_arguments_are_refused():
    with pytest.raises(morrowatt.ForecastError, match="'interval' or 'day'"):
        forecast(LOAD, by="week")
    for count in 0, 2.5, 10**9:
        with pytest.raises(morrowatt.ForecastError, match="give 1 to 1000"):
            scenarios(LOAD, count=count)


def test_the_command_shows_and_writes_the_same_figures(file, tmp_path):
    limits = "--limit", "monthly_peak", "--lower-limit", 80, "--horizon-days", 3
    written = "--days", tmp_path / "d.json", "--scenarios", tmp_path / "s.csv", "--count", 5
    shown = succeed(
        "forecast", file, *FLAGS, *limits, *written, "--plot", tmp_path / "f.svg"
    ).stdout
    days = forecast(LOAD, by="day", limit="monthly_peak", lower_limit=80, horizon_days=3)
    first, _, april = json.loads((tmp_path / "d.json").read_text())
    assert (first["day"], first["limit"]) == ("2024-03-30", pytest.approx(LOAD.max()))
    assert pd.Timestamp(first["peak_time"]) == days["peak_time"].iloc[0]
    assert first["peak"] == pytest.approx(days["peak"].iloc[0])
    assert (april["limit"], april["p_exceed"]) == (None, 1)
    assert f"peak {first['peak']:.1f} kW" in shown
    assert f"Chance of falling below 80 kW: {first['p_below']:.0%}" in shown
    assert f"the month's peak of {LOAD.max():.1f} kW" in shown
    assert "any load sets its peak" in shown
    paths = pd.read_csv(tmp_path / "s.csv", index_col="time")
    assert paths.to_numpy() == pytest.approx(scenarios(LOAD, count=5, horizon_days=3).to_numpy())
    assert all(name in (tmp_path / "f.svg").read_text() for name in ("lower limit", "month's peak"))


def test_two_tables_cannot_share_standard_output(file):
    assert "would mix" in refusal("forecast", file, *FLAGS, "--days", "-", "--output", "-")


@pytest.mark.parametrize("limit", [195, "monthly_peak"])
def test_a_backtest_scores_the_figures_that_a_forecast_gives(limit):
    limits = {"limit": limit, "lower_limit": 80}
    test = morrowatt.backtest(WHOLE, start="2024-03-27", end="2024-04-03", **QUICK, **limits)
    days, scores = test.days, test.scores.loc["last-week"]
    alone = forecast(WHOLE, by="day", day="2024-03-31", **limits)
    assert_frame_equal(days.loc[alone.index, alone.columns], alone)
    real = WHOLE.groupby(WHOLE.index.date).agg(["sum", "max", "min"]).loc[days.index]
    assert scores["energy_mae"] == pytest.approx(np.mean(abs(days["energy_p50"] - real["sum"] / 2)))
    assert scores["peak_mae"] == pytest.approx(np.mean(abs(days["peak_p50"] - real["max"])))
    upper = days.get("limit", pd.Series(limit, days.index)).dropna()
    alarm, passed = days["p_exceed"][upper.index] > 0.5, real["max"][upper.index] > upper
    assert passed.any()
    assert scores["limit_hits"] == (alarm & passed).sum()
    assert scores["limit_misses"] == (~alarm & passed).sum()
    assert (
        scores["lower_limit_false_alarms"] == ((days["p_below"] > 0.5) & (real["min"] >= 80)).sum()
    )
    assert re.search("Days above the .*Days below the lower limit of 80", repr(test), re.S)
    assert "intervals below the lower limit of 80 come true" in test.to_html()
    assert "p_below" in test.forecasts


def test_a_summary_judges_the_band_only_on_enough_days():
    def summary(start):
        return " ".join(
            repr(morrowatt.backtest(LOAD, start=start, end="2024-03-29", **QUICK)).split()
        )

    assert "13 days are too few to judge" in summary("2024-03-17")
    assert "p10-p90 should hold 80%" in summary("2024-03-16")
