import numpy as np
import pandas as pd
import pytest

from forecasters.grid import align_covariates
from tests.support.meters import DAY, HOUR, MINUTE, QUARTER, T0, daily_shape, regular

NAN = np.nan


def aligned(series, count, name="temperature", step=QUARTER, start=T0):
    grid = regular([0] * count, step, start).index
    return align_covariates(series.to_frame(name), grid)[name].to_numpy()


@pytest.mark.parametrize("name", ["temperature", "price"])
def test_the_same_spacing_is_unchanged_and_finer_is_averaged(name):
    np.testing.assert_array_equal(aligned(daily_shape(1), 96, name), daily_shape(1))
    fine = daily_shape(1, MINUTE)
    np.testing.assert_allclose(aligned(fine, 96, name), fine.resample(QUARTER).mean())


def test_hourly_weather_is_interpolated_and_covers_its_last_hour():
    np.testing.assert_array_equal(
        aligned(regular([0, 4], HOUR), 10, start=T0 - QUARTER), [NAN, 0, 1, 2, 3, 4, 4, 4, 4, NAN]
    )


def test_weather_off_the_grid_is_interpolated():
    weather = regular([0, 2, 4], HOUR)
    np.testing.assert_array_equal(aligned(weather, 2, step=HOUR, start=T0 + 30 * MINUTE), [1, 3])


@pytest.mark.parametrize("name", ["temperature", "price"])
def test_short_gaps_are_bridged_and_long_ones_stay_missing(name):
    series = daily_shape(3, HOUR)
    series.iloc[[5, 6, *range(30, 40)]] = NAN
    assert list(np.flatnonzero(np.isnan(aligned(series, 73, name, HOUR)))) == [*range(30, 40), 72]


def test_a_price_holds():
    np.testing.assert_array_equal(
        aligned(regular([1, 5], HOUR), 9, "price"), [1] * 4 + [5] * 4 + [NAN]
    )
    np.testing.assert_array_equal(
        aligned(regular([1, 5], DAY), 48, "price", HOUR), [1] * 24 + [5] * 24
    )


def test_a_shift_plan_written_on_change_holds_over_the_weekend():
    changes = regular([1, 0] * 21, 12 * HOUR, T0 + 6 * HOUR)
    plan = aligned(changes[changes.index.day_of_week < 5], 14 * 24, "shift", HOUR, T0 + 6 * HOUR)
    np.testing.assert_array_equal(plan, (([1] * 12 + [0] * 12) * 5 + [0] * 48) * 2)


def test_columns_have_their_own_times_and_an_empty_one_stays_empty():
    columns = {
        "temperature": regular([1, 1], HOUR),
        "price": regular([2] * 8),
        "humidity": regular([]),
    }
    result = align_covariates(pd.DataFrame(columns), regular([0] * 8).index)
    assert result.count().to_dict() == {"temperature": 8, "price": 8, "humidity": 0}
