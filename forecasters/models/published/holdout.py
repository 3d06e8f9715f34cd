"""Tunes a learner's settings on the latest rows, after training on the earlier ones.

`X` is shaped (rows, inputs) and `y` (rows,).

On its own rows a GRNN is perfect as σ tends to 0, so they cannot judge it.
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
"""The lower and the upper bounds of C and γ."""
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

    def costs(points: Floats) -> Floats:
        positions = np.log(points[:, 0]) / spacing
        below = set(np.floor(positions).astype(int).tolist())
        nodes = sorted(below | {node + 1 for node in below})
        return np.asarray(np.interp(positions, nodes, [loss_at(node) for node in nodes]))

    sigma = float(tuner.minimise(costs, *SIGMA_BOUNDS, rng)[0])
    return sigma, errors(sigma)


def tune_sigmas(
    X: Floats,
    y: Floats,
    rows: tuple[Ints, Ints],
    tuner: Tuner,
    rng: np.random.Generator,
    resolution: float,
) -> tuple[float, ...]:
    """Return a GRNN's best σ for each input. Values within the share `resolution` count as one."""
    centred = X - X.mean(axis=0)
    training, held = (centred[part].astype(np.float32) for part in rows)
    targets, squares = y[rows[0]].astype(np.float32), training**2
    spacing = math.log1p(resolution)

    def cell_of(point: Floats) -> tuple[float, ...]:
        return tuple(np.exp(np.round(np.log(point) / spacing) * spacing).tolist())

    @cache
    def loss_at(sigmas: tuple[float, ...]) -> float:
        weights = np.array(sigmas, dtype=np.float32) ** -2
        # The squared distances, but for a term of each held-out row that cancels out.
        distances = (-2 * weights * held) @ training.T
        distances += squares @ weights
        distances -= distances.min(axis=1, keepdims=True)
        return rmse_of(kernel_mean(distances, targets, 1.0) - y[rows[1]])

    def costs(points: Floats) -> Floats:
        return np.array([loss_at(cell_of(point)) for point in points])

    low, high = (np.repeat(bound, X.shape[1]) for bound in SIGMA_BOUNDS)
    return cell_of(tuner.minimise(costs, low, high, rng))


def tune_svr(
    X: Floats,
    y: Floats,
    rows: tuple[Ints, Ints],
    tuner: Tuner,
    rng: np.random.Generator,
    epsilon: float = SVR_EPSILON,
) -> Learner:
    """Return an unfitted SVR with the best C and γ. Nearby points of the search share one fit."""
    training, held = rows
    within, across = (cdist(X[part], X[training], "sqeuclidean") for part in rows)

    def cell_of(point: Floats) -> tuple[float, ...]:
        logs = np.round(np.log10(point) * SVR_CELLS_PER_DECADE) / SVR_CELLS_PER_DECADE
        return tuple((10**logs).tolist())

    @cache
    def loss_at(c: float, gamma: float) -> float:
        trial = SVR(kernel="precomputed", C=c, epsilon=epsilon)
        with config_context(assume_finite=True, skip_parameter_validation=True):
            trial.fit(np.exp(-gamma * within), y[training])
            return rmse_of(trial.predict(np.exp(-gamma * across)) - y[held])

    def costs(points: Floats) -> Floats:
        return np.array([loss_at(*cell_of(point)) for point in points])

    c, gamma = cell_of(tuner.minimise(costs, *SVR_BOUNDS, rng))
    return svr(c, gamma, epsilon)


def svr(c: float, gamma: float, epsilon: float = SVR_EPSILON) -> Learner:
    return SVR(C=c, gamma=gamma, epsilon=epsilon)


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
