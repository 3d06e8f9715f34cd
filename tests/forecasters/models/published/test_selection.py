import numpy as np
import pytest
from pytest import approx
from sklearn.metrics import mutual_info_score
from sklearn.utils.estimator_checks import check_estimator

from forecasters.models.published.selection import (
    MRMR,
    GreyProjection,
    PearsonSelector,
    entropy_weights,
    equal_count_bins,
    mutual_information,
)


@pytest.mark.parametrize("selector", [MRMR(), PearsonSelector(), GreyProjection()], ids=repr)
@pytest.mark.filterwarnings("ignore:No features were selected")
def test_estimator_checks(selector):
    check_estimator(selector, on_skip=None)


def test_mrmr_prefers_a_weaker_new_input_to_a_copy():
    strong, weak, noise, jitter = np.random.default_rng(0).normal(size=(4, 3000))
    X = np.column_stack([noise, strong, np.ones(3000), strong + 0.2 * jitter, weak])
    y = 2 * strong + weak**2
    selector = MRMR(2).fit(X, y)
    assert selector.ranking_.tolist() == [1, 4]
    assert selector.get_support().tolist() == [False, True, False, False, True]
    assert 2 not in MRMR(5).fit(X, y).ranking_


def test_mrmr_stops_when_nothing_adds_information():
    cause, *jitter = np.random.default_rng(0).normal(size=(4, 3000))
    X = np.column_stack([cause + 0.3 * jitter[0], cause, cause + 0.3 * jitter[1]])
    assert MRMR(min_score=0).fit(X, cause + 0.5 * jitter[2]).ranking_.tolist() == [1]


def test_mutual_information_agrees_with_scikit_learn():
    columns = np.random.default_rng(0).integers(6, size=(300, 4))
    other = (columns[:, 0] + columns[:, 1]) // 3
    expected = [mutual_info_score(column, other) for column in columns.T]
    assert mutual_information(columns, other) == approx(expected)


def test_a_rare_flag_is_not_binned_away():
    rare = (np.arange(100) == 7).astype(float)
    binned = equal_count_bins(np.column_stack([rare, 1 - rare]), 8)
    assert (binned[7] != binned[8]).all()


def test_pearson_keeps_only_strong_positive_correlation():
    y, noise = np.random.default_rng(0).normal(size=(2, 500))
    X = np.column_stack([y + noise, -y, noise, np.zeros(500)])
    selector = PearsonSelector().fit(X, y)
    assert selector.correlations_[:3] == approx([np.corrcoef(x, y)[0, 1] for x in X.T[:3]])
    assert selector.get_support().tolist() == [True, False, False, False]


def test_grey_projection_by_hand():
    # Scaled gaps (0, 1), (1/2, 0), (1, 0) give coefficients (1, 1/3), (1/2, 1), (1/3, 1).
    # The columns' entropies are 0.90562 and 0.91410 of the most possible.
    weights = np.array([0.09438, 0.08590]) / 0.18028
    coefficients = np.array([[1, 1 / 3], [1 / 2, 1], [1 / 3, 1]])
    assert entropy_weights(coefficients) == approx(weights, abs=2e-4)

    fitted = GreyProjection().fit([[10, 1], [15, 0], [20, 0]])
    assert fitted.projections([10, 0]) == approx([0.4941, 0.5143, 0.4498], abs=1e-4)
    assert fitted.most_similar_first([10, 0]).tolist() == [1, 0, 2]


def test_of_equal_samples_the_latest_is_the_most_similar():
    assert GreyProjection().fit([[1], [1], [1]]).most_similar_first([1]).tolist() == [2, 1, 0]
