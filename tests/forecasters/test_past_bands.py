"""The bands that were published correct the next one."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from forecasters import simulate
from forecasters.config import ForecastConfig
from forecasters.pipeline import issue_forecast
from forecasters.place import Place
from forecasters.task import Inputs

LOAD = simulate("2024-01-01", 130, timezone="UTC")["load"]
NOW = pd.Timestamp("2024-05-01 22:00", tz="UTC")
ERRORS = np.random.default_rng(0).normal(0, 10, len(LOAD))


def published(share_of_right_width, days_ahead=1):
    reach, median = share_of_right_width * 12.8, LOAD - ERRORS
    columns = {"p10": median - reach, "p50": median, "p90": median + reach}
    return pd.DataFrame(columns).assign(days_ahead=days_ahead)


def issue(bands):
    config = ForecastConfig(Place("UTC", "DE"), "last-week")
    return issue_forecast(Inputs(LOAD, past_bands=bands), config, NOW, NOW + timedelta(hours=50))


def test_each_day_ahead_is_corrected_by_its_own_misses():
    plain, result = issue(None).values, issue(pd.concat([published(0.6), published(1.3, 2)]))
    today, first, second = result.widening[[0, 2, -1]]
    assert today == 1
    assert 1.35 < first < 1 / 0.6
    assert 1 / 1.3 < second < 0.87
    assert result.values["p50"].equals(plain["p50"])
    np.testing.assert_allclose(
        result.values["p90"] - plain["p50"], result.widening * (plain["p90"] - plain["p50"])
    )


def test_a_correction_that_made_the_band_right_is_kept():
    assert issue(published(1)).widening == pytest.approx(1, abs=0.04)
    corrected = issue(published(1).assign(widening=1 / 0.6))
    assert corrected.widening == pytest.approx(issue(published(0.6)).widening)


def test_few_days_say_little_and_later_readings_nothing():
    narrow = published(0.5)
    assert 1 < issue(narrow[NOW - timedelta(2) :]).widening[2] < 1.12
    assert set(issue(narrow[NOW:]).widening) == {1}
