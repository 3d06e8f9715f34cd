"""A small neural network: one hidden layer, Huber's loss, Adam with weight decay."""

import numpy as np
from numpy.typing import NDArray

from forecasters.contract import Floats

Singles = NDArray[np.float32]

HIDDEN_UNITS = 32
BATCH_ROWS = 128
EPOCHS = 12
MAX_STEPS = 300
LEARNING_RATE = 0.01
WEIGHT_DECAY = 0.5
NOISE_ROWS = 1024
NOISE_STRIDE = 37
"""Each step takes its noise from a shared pool, this many rows further on."""
FIRST_LAYER_SCALE = 0.5
SECOND_LAYER_SCALE = 0.03
MOMENTUM_RATE = 0.1
SECOND_MOMENT_RATE = 0.01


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
    wanted = target.astype(np.float32)

    values, gradient, momentum, second_moment = np.zeros(
        (4, (width + 2) * HIDDEN_UNITS), np.float32
    )
    layers, slopes = values.reshape(-1, HIDDEN_UNITS), gradient.reshape(-1, HIDDEN_UNITS)
    first, bias, second = layers[:-2], layers[-2], layers[-1]
    first[:] = random.normal(0, FIRST_LAYER_SCALE / np.sqrt(width), first.shape)
    second[:] = random.normal(0, SECOND_LAYER_SCALE, HIDDEN_UNITS)
    for step, rows in enumerate(batches):
        batch = inputs.take(rows, axis=0)
        batch += noise_pool[step * NOISE_STRIDE % NOISE_ROWS :][:BATCH_ROWS]
        hidden = np.maximum(batch @ first + bias, 0)
        error = np.minimum(np.maximum(hidden @ second - wanted[rows], -huber_delta), huber_delta)
        active = (hidden > 0).astype(np.float32)
        slopes[:-2] = (batch * error[:, None]).T @ active * second
        slopes[-2] = error @ active * second
        slopes[-1] = error @ hidden

        momentum += MOMENTUM_RATE * (gradient - momentum)
        second_moment += max(SECOND_MOMENT_RATE, 1 / (step + 1)) * (
            gradient * gradient - second_moment
        )
        values -= (
            LEARNING_RATE
            * min(1, 2 - 2 * step / steps)
            * (momentum / (np.sqrt(second_moment) + 1e-6) + WEIGHT_DECAY * values)
        )
    return np.asarray(np.maximum(inputs @ first + bias, 0) @ second, dtype=float)
