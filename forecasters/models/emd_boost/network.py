"""A small neural network: one hidden layer, Huber's loss, Adam with weight decay."""

import numpy as np
from numpy.typing import NDArray

from forecasters.compiling import vectorised
from forecasters.contract import Floats
from forecasters.features.layout import Ints

Singles = NDArray[np.float32]

HIDDEN_UNITS = 32
BATCH_ROWS = 128
EPOCHS = 12
MAX_STEPS = 300
LEARNING_RATE = 0.01
WEIGHT_DECAY = np.float32(0.5)
NOISE_ROWS = 1024
NOISE_STRIDE = 37
"""Each step takes its noise from a shared pool, this many rows further on."""
FIRST_LAYER_SCALE = 0.5
SECOND_LAYER_SCALE = 0.03
MOMENTUM_RATE = np.float32(0.1)
SECOND_MOMENT_RATE = 0.01
MIN_SLOPE = np.float32(1e-6)


def fit_network(
    inputs: Singles, target: Floats, weights: Floats, noise: Floats, huber_delta: float, seed: int
) -> Floats:
    """Train on standardised `inputs` (rows, inputs), and return the fit, shaped (rows,).

    `noise` is the standard deviation of what is added to each input in training.
    """
    random = np.random.default_rng(seed)
    width = inputs.shape[1]
    steps = int(min(MAX_STEPS, EPOCHS * weights.sum() / BATCH_ROWS)) + 1
    # Rows are drawn in proportion to their weight, so that the loss needs none.
    cumulative = np.cumsum(weights)
    draws = np.searchsorted(
        cumulative, (np.arange(steps * BATCH_ROWS) + 0.5) * cumulative[-1] / (steps * BATCH_ROWS)
    )
    batches = random.permutation(draws).reshape(steps, BATCH_ROWS)
    noise_pool = (random.standard_normal((NOISE_ROWS + BATCH_ROWS, width)) * noise).astype(
        np.float32
    )
    layers = np.zeros((width + 2, HIDDEN_UNITS), np.float32)
    layers[:-2] = random.normal(0, FIRST_LAYER_SCALE / np.sqrt(width), (width, HIDDEN_UNITS))
    layers[-1] = random.normal(0, SECOND_LAYER_SCALE, HIDDEN_UNITS)
    _train(layers, inputs, target, batches, noise_pool, huber_delta)
    hidden = layers[:-2].T @ inputs.T
    hidden += layers[-2, :, None]
    return np.asarray(layers[-1] @ np.maximum(hidden, 0, out=hidden), dtype=float)


def _train(
    layers: Singles, inputs: Singles, target: Floats, batches: Ints, noise: Singles, delta: float
) -> None:
    """Update `layers`, whose rows are the first layer, its bias and the second layer."""
    hidden = np.empty((BATCH_ROWS, HIDDEN_UNITS), np.float32)
    gradient, moments = np.zeros_like(layers), np.zeros((2, layers.size), np.float32)
    values, slopes = layers.ravel(), gradient.ravel()
    for step, rows in enumerate(batches):
        batch = inputs.take(rows, axis=0)
        batch += noise[step * NOISE_STRIDE % NOISE_ROWS :][:BATCH_ROWS]
        np.dot(batch, layers[:-2], hidden)
        _go_back(gradient, layers, hidden, target[rows], delta)
        np.dot(batch.T, hidden, gradient[:-2])
        rate = LEARNING_RATE * min(1, 2 - 2 * step / len(batches))
        _take_step(values, slopes, moments, rate, max(SECOND_MOMENT_RATE, 1 / (step + 1)))


@vectorised
def _go_back(
    gradient: Singles, layers: Singles, hidden: Singles, wanted: Floats, delta: float
) -> None:
    """Write the slopes of Huber's loss to the last two rows of `gradient`, and to `hidden`.

    `hidden` comes as the product of a batch and the first layer.
    """
    bias, second, zero = layers[-2], layers[-1], np.float32(0)
    for_bias, for_second = gradient[-2], gradient[-1]
    for unit in range(len(bias)):
        for_bias[unit] = for_second[unit] = zero
    for row in range(len(hidden)):
        output = zero
        for unit in range(len(bias)):
            value = hidden[row, unit] + bias[unit]
            hidden[row, unit] = value if value > zero else zero
            output += hidden[row, unit] * second[unit]
        miss = output - wanted[row]
        error = np.float32(delta if miss > delta else -delta if miss < -delta else miss)
        for unit in range(len(bias)):
            for_second[unit] += error * hidden[row, unit]
            hidden[row, unit] = error * second[unit] if hidden[row, unit] > 0 else zero
            for_bias[unit] += hidden[row, unit]


@vectorised
def _take_step(
    values: Singles, slopes: Singles, moments: Singles, rate: float, renewal: float
) -> None:
    """Move the values by Adam's rule. `renewal` is that of the second of the `moments`."""
    momentum, second_moment = moments[0], moments[1]
    length, share = np.float32(rate), np.float32(renewal)
    for i in range(len(values)):
        momentum[i] += MOMENTUM_RATE * (slopes[i] - momentum[i])
        second_moment[i] += share * (slopes[i] * slopes[i] - second_moment[i])
        change = momentum[i] / (np.sqrt(second_moment[i]) + MIN_SLOPE)
        values[i] -= length * (change + WEIGHT_DECAY * values[i])
