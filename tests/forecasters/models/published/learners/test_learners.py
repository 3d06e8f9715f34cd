from math import exp

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import approx_fprime
from scipy.special import expit
from sklearn.utils.estimator_checks import check_estimator

from forecasters.models.published.learners.grnn import GRNN
from forecasters.models.published.learners.gru import GRU
from forecasters.models.published.learners.wnn import WaveletNetwork, loss_and_gradient
from forecasters.models.published.tuning import Genetic
from forecasters.models.table import MODELS

needs_gru = pytest.mark.skipif(not MODELS["fs-emd-gru"].installed, reason="needs the extra gru")


@pytest.mark.parametrize(
    "learner",
    [GRNN(), WaveletNetwork(), pytest.param(GRU(hidden=8, updates=80), marks=needs_gru)],
    ids=repr,
)
def test_estimator_checks(learner):
    check_estimator(learner, on_skip=None)


def test_grnn_by_hand():
    # The squared distances from (1, 0) are 1, 0 and 5, and 2σ² is 8.
    weights = [exp(-1 / 8), 1, exp(-5 / 8)]
    expected = (10 * weights[0] + 20 * weights[1] + 40 * weights[2]) / sum(weights)
    assert GRNN(2).fit([[0, 0], [1, 0], [2, 2]], [10, 20, 40]).predict([[1, 0]]) == approx(expected)


def test_grnn_with_a_sigma_for_each_input():
    # In units of σ, the squared distances from (0, 0) are 1 and 4.
    expected = (10 * exp(-1 / 2) + 20 * exp(-2)) / (exp(-1 / 2) + exp(-2))
    assert GRNN((3, 0.5)).fit([[3, 0], [0, 1]], [10, 20]).predict([[0, 0]]) == approx(expected)


def test_grnn_runs_from_nearest_neighbour_to_mean():
    X, y = [[0], [1], [2]], [10, 20, 60]
    assert GRNN(1e-4).fit(X, y).predict([[0.6], [1000]]) == approx([20, 60])
    assert GRNN(1e4).fit(X, y).predict([[0.6]] * 1200) == approx([30] * 1200)


def test_wavelet_gradient_agrees_with_finite_differences():
    rng = np.random.default_rng(0)
    X, y, weights = rng.random((20, 3)), rng.random(20), rng.normal(size=5 * 4 + 1)
    numeric = approx_fprime(weights, lambda w: loss_and_gradient(w, X, y)[0])
    assert loss_and_gradient(weights, X, y)[1] == approx(numeric, abs=1e-5)


@pytest.mark.parametrize("tuner", [None, Genetic(10, 10)])
def test_wavelet_network_learns_a_wave(tuner):
    X = np.random.default_rng(0).uniform(-2, 2, (300, 1))
    y = np.sin(3 * X[:, 0])
    assert WaveletNetwork(tuner=tuner).fit(X[:200], y[:200]).score(X[200:], y[200:]) > 0.98


@needs_gru
def test_gru_learns_to_remember_and_follows_the_papers_equations():
    X = np.random.default_rng(0).uniform(-1, 1, (600, 4))
    y = X[:, 0] * X[:, 3]
    gru = GRU(time_steps=4, hidden=12, learning_rate=0.05, updates=600).fit(X[:500], y[:500])
    assert gru.score(X[500:], y[500:]) > 0.9

    Wz, Wr, W = np.split(gru.weights_["W"][0], 3)
    Uz, Ur, U = np.split(gru.weights_["U"], 3, axis=1)
    bz, br, b = np.split(gru.weights_["bias"], 3)
    h = np.zeros(12)
    for x in X[-1] - gru.input_mean_:
        z, r = expit(Wz * x + h @ Uz + bz), expit(Wr * x + h @ Ur + br)
        h = (1 - z) * np.tanh(r * (h @ U) + W * x + b) + z * h
    expected = (h @ gru.weights_["output"] + gru.weights_["output_bias"])[0] + gru.target_mean_
    assert gru.predict(X[-1:]) == approx(expected)
