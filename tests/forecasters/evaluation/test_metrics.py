import numpy as np
import pytest
from pytest import approx

from forecasters.evaluation import metrics
from forecasters.evaluation.sums import ErrorSums
from tests.support import published_columns as printed

POINT_MEASURES = [
    metrics.mae,
    metrics.rmse,
    metrics.mean_error,
    metrics.wape,
    metrics.nrmse,
    metrics.mape,
    metrics.tic,
]


def test_liangs_figures():
    pair = printed.LIANG_PROPOSED, printed.LIANG_ACTUAL
    assert metrics.mae(*pair) == approx(7.3550, abs=1e-4)
    assert metrics.rmse(*pair) == approx(9.5823, abs=1e-4)
    assert metrics.mape(*pair) == approx(0.008093, abs=1e-6)
    assert metrics.tic(*pair) == approx(0.0052, abs=5e-5)
    assert metrics.share_within(*pair, 0.03) == 1
    assert metrics.share_within(*pair, 0.01) == 18 / 24


@pytest.mark.parametrize(
    ("forecast", "mae", "rmse", "mape", "actual_less_forecast"),
    [
        (printed.DDH_PROPOSED, 77.054, 97.769, 0.0098, 28.675),
        (printed.DDH_EMD_GA_GRNN, 124.053, 163.605, 0.0153, -26.536),
    ],
)
def test_ddhs_figures(forecast, mae, rmse, mape, actual_less_forecast):
    pair = forecast, printed.DDH_ACTUAL
    assert metrics.mae(*pair) == approx(mae, abs=1e-3)
    assert metrics.rmse(*pair) == approx(rmse, abs=1e-3)
    assert metrics.mape(*pair) == approx(mape, abs=5e-5)
    assert metrics.mean_error(*pair) == approx(-actual_less_forecast, abs=1e-3)


def test_jiangs_figure():
    assert metrics.nrmse(printed.JIANG_PROPOSED, printed.JIANG_ACTUAL) == approx(0.010415, abs=1e-6)


@pytest.mark.parametrize("measure", POINT_MEASURES)
def test_missing_intervals_are_left_out(measure):
    assert measure([3, np.nan, 5, 9], [2, 7, 4, np.nan]) == measure([3, 5], [2, 4])
    assert np.isnan(measure([], []))
    assert np.isnan(measure([1], [np.nan]))


def test_ratios_where_the_load_touches_zero():
    assert np.isnan(metrics.mape([1, 1], [0, 2]))
    assert np.isnan(metrics.mape([1, 1], [-1, 2]))
    assert np.isnan(metrics.wape([1, 1], [0, 0]))
    assert metrics.wape([1, 1], [-1, 2]) == 1


def test_an_error_of_exactly_the_tolerance_is_within_it():
    assert metrics.share_within([1.03, 1.031], [1, 1], 0.03) == 0.5


def test_direction_counts_ties_as_hits():
    # Up and forecast up, down but forecast up, level, up but forecast level.
    assert metrics.direction([0, 11, 13, 5, 9], [10, 12, 9, 9, 10]) == 3 / 4
    assert metrics.direction([11, 11], [12, 9], previous=[10, 10]) == 1 / 2


def test_pinball_and_coverage():
    assert metrics.pinball([10, 10], [12, 9], 0.9) == approx((0.9 * 2 + 0.1 * 1) / 2)
    assert metrics.coverage([1, 1, 1, 1], [2, 2, 2, 2], [1, 2, 3, np.nan]) == approx(2 / 3)


def test_series_of_different_lengths_are_refused():
    with pytest.raises(ValueError, match="differ in length"):
        metrics.mae([1], [1, 2])


ACTUAL = np.array([10.0, 20.0, np.nan, 40.0])
FORECAST = np.array([[13, 9, 12, 15], [17, 10, 16, 19], [0, 0, 0, 0], [42, 30, 40, 50]], float)
LAST_WEEK = np.array([14.0, 12.0, 1.0, np.nan])


def test_scores_match_a_case_worked_by_hand():
    assert ErrorSums.of(ACTUAL, FORECAST, LAST_WEEK).scores() == pytest.approx(
        {
            "mae": 2,
            "rmse": (20 / 3) ** 0.5,
            "bias": 2 / 3,
            "coverage": 2 / 3,
            "wape": 6 / 70,
            "mape": 0.4 / 3,
            "skill": 0.5,
            "pinball": np.mean(
                [
                    metrics.pinball(FORECAST[:, n + 1], ACTUAL, q)
                    for n, q in enumerate((0.1, 0.5, 0.9))
                ]
            ),
        }
    )


def test_parts_add_up_to_the_whole():
    parts = [ErrorSums.of(ACTUAL[s], FORECAST[s], LAST_WEEK[s]) for s in (slice(1), slice(1, 4))]
    assert ErrorSums.total(parts) == pytest.approx(ErrorSums.of(ACTUAL, FORECAST, LAST_WEEK))


def test_what_is_not_defined_is_absent():
    assert ErrorSums.of(ACTUAL * np.nan, FORECAST, LAST_WEEK).scores() == {}
    scores = ErrorSums.of(ACTUAL * 0, FORECAST, LAST_WEEK * np.nan).scores()
    assert set(scores) == {"mae", "rmse", "bias", "coverage", "pinball"}
    assert "mape" not in ErrorSums.of(ACTUAL - 15, FORECAST, LAST_WEEK).scores()
