"""Forecasts that others made, as inputs."""

from datetime import timedelta
from functools import cache

import numpy as np
import pandas as pd
import pytest

from forecasters import forecast, simulate

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

DAY = pd.Timestamp("2024-03-05", tz="UTC")
RANDOM = np.random.default_rng(0)
# The vendor knows each day's orders, which we do not. But it runs low, and is noisy.
LOAD = simulate("2024-01-01", 75, timezone="UTC")["load"] + RANDOM.normal(0, 20, 75).repeat(24)
LOAD[DAY : DAY + timedelta(hours=23)] += 30
VENDOR = (LOAD - 25 + RANDOM.normal(0, 12, len(LOAD))).rename("vendor")
TIMES = VENDOR.index


def run(outside, load=LOAD, **options):
    issued_at = DAY - timedelta(hours=17)
    table = forecast(
        load, timezone="UTC", issued_at=issued_at, outside_forecasts=outside, **options
    )
    return table[DAY:]


@cache
def alone():
    return run(None)


def error(values):
    return (values - LOAD).abs().mean()


def test_the_result_beats_both_and_its_band_is_narrower():
    both = run(VENDOR)
    assert set(both["quality"]) == {"ok"}
    unbiased = VENDOR[both.index] + 25
    assert error(both["p50"]) < min(0.5 * error(alone()["p50"]), error(unbiased))
    assert (both["p90"] - both["p10"]).mean() < 0.7 * (alone()["p90"] - alone()["p10"]).mean()


@pytest.mark.parametrize(
    ("outside", "flag"),
    [
        (VENDOR[TIMES < DAY], "no_outside_forecast"),
        (VENDOR.drop(TIMES[(TIMES.date == DAY.date()) & (TIMES.hour == 9)]), "no_outside_forecast"),
        (VENDOR.mask(TIMES >= DAY, 0), "no_outside_forecast"),
        (VENDOR.mask(TIMES >= DAY, np.inf), "no_outside_forecast"),
        (VENDOR * np.nan, "no_outside_forecast"),
        (VENDOR.mask(TIMES >= DAY, 1000 * VENDOR), "suspect_outside_forecast"),
        (VENDOR.mask(DAY + timedelta(hours=9) == TIMES, -999), "suspect_outside_forecast"),
        (VENDOR * 1000, "suspect_outside_forecast"),
        (VENDOR[DAY - timedelta(4) :], "unused_input"),
    ],
)
def test_one_that_is_late_or_absurd_changes_nothing_but_the_flag(outside, flag):
    result = run(outside)
    assert set(result["quality"]) == {flag}
    pd.testing.assert_frame_equal(result.drop(columns="quality"), alone().drop(columns="quality"))


def test_a_sound_one_is_used_beside_a_late_one_and_despite_a_fault_in_its_past():
    faulty = VENDOR.mask(TIMES.date == (DAY - timedelta(3)).date(), 1e6)
    result = run(pd.DataFrame({"vendor": faulty, "late": VENDOR[TIMES < DAY]}))
    assert set(result["quality"]) == {"no_outside_forecast"}
    assert error(result["p50"]) < 0.5 * error(alone()["p50"])


def test_an_hourly_one_for_one_day_serves_a_week_of_quarter_hours():
    fine = LOAD.resample("15min").ffill()
    short, long = (
        run(each, fine, horizon_days=3) for each in (VENDOR[DAY + timedelta(1) > TIMES], VENDOR)
    )
    assert set(short["quality"]) == {"ok"}
    assert error(short["p50"].iloc[:96]) < 0.5 * error(alone()["p50"])
    pd.testing.assert_frame_equal(short, long)
