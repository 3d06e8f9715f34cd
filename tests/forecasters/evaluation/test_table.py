"""The table of forecasts and its scorer, on cases small enough to work by hand."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from forecasters.evaluation.metrics import ErrorSums
from forecasters.evaluation.table import Issued, actuals_table, forecast_table, score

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
