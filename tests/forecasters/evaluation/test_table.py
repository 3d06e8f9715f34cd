"""The table of forecasts and its scorer, on cases small enough to work by hand."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from forecasters.evaluation.sums import ErrorSums
from forecasters.evaluation.table import (
    Issued,
    actuals_table,
    forecast_table,
    score,
    with_day_figures,
)

ZONE = "Europe/Berlin"
GRID = pd.date_range("2024-01-01 21:00", "2024-01-09", freq="h", tz="UTC")
TIMES = GRID[-4:]  # Two on either side of local midnight.
LOAD = pd.Series(10.0, GRID).mask(GRID.isin(TIMES), 20.0)
ACTUALS = actuals_table("plant", LOAD, ZONE)


def issued(model, value, site="plant", **quantiles):
    return Issued(site, GRID[-9], model, pd.DataFrame({"value": value, **quantiles}, TIMES))


OURS = issued("boost", 23.0, p10=[19, 19, 19, 21], p50=22.0, p90=25.0)


def test_a_forecast_without_quantiles_is_scored_by_its_value_and_has_no_coverage():
    vendor = issued("vendor", [24, 16, 24, np.nan])
    for forecasts in [vendor], [OURS, vendor]:
        sums = score(forecast_table(forecasts, ZONE), ACTUALS)["plant", "vendor"]
        expected = {"mae": 4, "rmse": 4, "bias": 4 / 3, "wape": 0.2, "mape": 0.2, "skill": 0.6}
        assert sums.scores() == pytest.approx(expected)
        assert sums.intervals == 3


def test_coverage_counts_only_the_intervals_that_have_a_band():
    scores = score(forecast_table([OURS, issued("vendor", 20.0)], ZONE), ACTUALS)
    assert scores["plant", "boost"].scores()["mae"] == 2
    assert ErrorSums.total(scores.values()).scores()["coverage"] == 0.75


def test_local_days_add_up_to_the_whole():
    table = forecast_table([OURS], ZONE)
    days = score(table, ACTUALS, ["day"])
    assert {day: sums.intervals for (day,), sums in days.items()} == {
        date(2024, 1, 8): 2,
        date(2024, 1, 9): 2,
    }
    assert ErrorSums.total(days.values()) == score(table, ACTUALS, [])[()]


def test_each_site_meets_its_own_actuals_and_one_without_any_has_no_scores():
    table = forecast_table([issued("m", 25.0, site) for site in ("plant", "hall", "shed")], ZONE)
    actuals = pd.concat([ACTUALS, actuals_table("hall", 2 * LOAD, ZONE)])
    biases = {site: s.scores().get("bias") for (site, _), s in score(table, actuals).items()}
    assert biases == {"plant": 5, "hall": -15, "shed": None}
    assert score(forecast_table([], ZONE), actuals) == {}


def day_scores(load, limit=25.0, chance=0.9, lower_limit=5.0):
    """Score the same figures for each local day of a half-hourly load."""
    values = pd.DataFrame({"value": 10.0}, load.index)
    limits = {"limit": limit, "lower_limit": lower_limit}
    table = forecast_table([Issued("plant", GRID[0], "m", values, limits)], ZONE)
    figures = {"energy": 250, "energy_p10": 200, "energy_p50": 245, "energy_p90": 300}
    figures |= {"peak": 22, "peak_p10": 15, "peak_p50": 20, "peak_p90": 28}
    figures |= {"p_exceed": chance, "p_below": 1 - chance}
    days = pd.DataFrame(figures, pd.Index(table["day"].unique(), name="day"))
    table = with_day_figures(table, days, ["day"])
    return score(table, actuals_table("plant", load, ZONE))["plant", "m"]


def spiky(start, end):
    """Return a load of 10, with 30 in the half hour after each local noon."""
    times = pd.date_range(start, end, freq="30min", tz=ZONE, inclusive="left")
    load = pd.Series(np.where(times.strftime("%H:%M") == "12:00", 30.0, 10.0), times)
    return load.tz_convert("UTC")


def test_a_days_figures_are_scored_once_and_only_if_it_was_measured_throughout():
    load = spiky("2024-03-29 06:00", "2024-04-02 18:00")  # 31 March has 23 hours.
    load["2024-04-01 03:00"] = np.nan
    sums = day_scores(load)
    assert sums.whole_days == 2
    expected = {"energy_mae": 5, "energy_wape": 10 / 490, "energy_coverage": 1}
    expected |= {"peak_mae": 10, "peak_wape": 1 / 3, "peak_bias": -8, "peak_coverage": 0}
    assert {name: sums.scores()[name] for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize(
    ("limits", "chance", "expected"),
    [
        ((25, 5), 0.9, {"limit_hits"}),
        ((25, 5), 0.1, {"limit_misses", "lower_limit_false_alarms"}),
        ((30, 11), 0.9, {"limit_false_alarms", "lower_limit_misses"}),
        ((30, 11), 0.1, {"lower_limit_hits"}),
        ((np.nan, 10), 1.0, set()),  # A month without a peak so far.
    ],
)
def test_hits_misses_and_false_alarms(limits, chance, expected):
    scores = day_scores(spiky("2024-01-01", "2024-01-02"), limits[0], chance, limits[1]).scores()
    assert {name for name, count in scores.items() if "limit" in name and count} == expected
