"""Tunes a learner's settings on the latest rows, after training on the earlier ones.

`X` is shaped (rows, inputs) and `y` (rows,).
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.spatial.distance import cdist
from sklearn import config_context
from sklearn.neural_network import MLPRegressor
from sklearn.svm import SVR

from forecasters.contract import Floats
from forecasters.models.published.autoregression import Learner
from forecasters.models.published.history import Ints
from forecasters.models.published.learners.grnn import excess_distances, kernel_mean
from forecasters.models.published.tuning import Tuner

HELD_OUT_SHARE = 0.2
SIGMA_BOUNDS = np.array([0.002]), np.array([2.0])
SVR_BOUNDS = np.array([0.1, 0.01]), np.array([100.0, 10.0])
"""Of C and γ."""
SVR_CELLS_PER_DECADE = 4
SVR_EPSILON = 0.01
BPNN_HIDDEN_UNITS = 10
BPNN_LEARNING_RATE = 0.01
BPNN_MAX_EPOCHS = 1000
# Training stops after this many epochs that improve the loss by less than the tolerance.
BPNN_EARLY_STOPPING_EPOCHS = 5
BPNN_TOLERANCE = 2e-5


def hold_out(
    count: int, max_training: int, max_held: int, rng: np.random.Generator
) -> tuple[Ints, Ints]:
    """Return row numbers to train on and to validate on.

    They are sampled at random, because a fixed stride could fall in step with the day.
    """
    cut = count - math.ceil(HELD_OUT_SHARE * count)
    return sample(np.arange(cut), max_training, rng), sample(np.arange(cut, count), max_held, rng)


def sample(rows: Ints, limit: int, rng: np.random.Generator) -> Ints:
    return rows if len(rows) <= limit else np.sort(rng.choice(rows, limit, replace=False))


def rmse_of(errors: Floats) -> float:
    return math.sqrt(errors @ errors / len(errors))


def tune_sigma(
    X: Floats,
    y: Floats,
    rows: tuple[Ints, Ints],
    tuner: Tuner,
    rng: np.random.Generator,
    resolution: float,
    loss: Callable[[Floats], float] = rmse_of,
) -> tuple[float, Floats]:
    """Return a GRNN's best σ, and its errors, shaped (held-out rows,).

    A search tries thousands of values, most of them nearly equal. So the loss is computed only at
    values of σ that lie the share `resolution` apart, when first needed, and interpolated between.
    """
    training, held = rows
    distances = excess_distances(X[held], X[training]).astype(np.float32)
    targets = y[training].astype(np.float32)
    spacing = math.log1p(resolution)

    def errors(sigma: float) -> Floats:
        return kernel_mean(distances, targets, sigma) - y[held]

    @cache
    def loss_at(node: int) -> float:
        return loss(errors(math.exp(node * spacing)))

    def interpolated(position: float) -> float:
        node, share = divmod(position, 1)
        return (1 - share) * loss_at(int(node)) + share * loss_at(int(node) + 1)

    def costs(points: Floats) -> Floats:
        return np.array([interpolated(p) for p in (np.log(points[:, 0]) / spacing).tolist()])

    sigma = float(tuner.minimise(costs, *SIGMA_BOUNDS, rng)[0])
    return sigma, errors(sigma)


def tune_svr(
    X: Floats, y: Floats, rows: tuple[Ints, Ints], tuner: Tuner, rng: np.random.Generator
) -> Learner:
    """Return an unfitted SVR with the best C and γ. Nearby points of the search share one fit."""
    training, held = rows
    within, across = (cdist(X[part], X[training], "sqeuclidean") for part in rows)

    def cell_of(point: Floats) -> tuple[float, ...]:
        logs = np.round(np.log10(point) * SVR_CELLS_PER_DECADE) / SVR_CELLS_PER_DECADE
        return tuple((10**logs).tolist())

    @cache
    def loss_at(c: float, gamma: float) -> float:
        trial = SVR(kernel="precomputed", C=c, epsilon=SVR_EPSILON)
        with config_context(assume_finite=True, skip_parameter_validation=True):
            trial.fit(np.exp(-gamma * within), y[training])
            return rmse_of(trial.predict(np.exp(-gamma * across)) - y[held])

    def costs(points: Floats) -> Floats:
        return np.array([loss_at(*cell_of(point)) for point in points])

    return svr(*cell_of(tuner.minimise(costs, *SVR_BOUNDS, rng)))


def svr(c: float, gamma: float) -> Learner:
    return SVR(C=c, gamma=gamma, epsilon=SVR_EPSILON)


def bpnn(seed: int) -> Learner:
    """Return the papers' back-propagation neural network, unfitted."""
    return MLPRegressor(
        hidden_layer_sizes=(BPNN_HIDDEN_UNITS,),
        activation="tanh",
        learning_rate_init=BPNN_LEARNING_RATE,
        tol=BPNN_TOLERANCE,
        n_iter_no_change=BPNN_EARLY_STOPPING_EPOCHS,
        max_iter=BPNN_MAX_EPOCHS,
        random_state=seed,
    )
