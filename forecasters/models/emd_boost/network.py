"""A small neural network: one hidden layer, Huber's loss, Adam with weight decay."""

import numpy as np
from numpy.typing import NDArray

from forecasters.contract import Floats

Singles = NDArray[np.float32]

HIDDEN = 32
BATCH = 128
PASSES = 12
MAX_STEPS = 300
RATE = 0.01
DECAY = 0.5
NOISE_ROWS = 1024


def fit_network(
    inputs: Singles, target: Floats, weights: Floats, noise: Floats, bend: float, seed: int
) -> Floats:
    """The fit for each row of standardised `inputs`, which are blurred by `noise` in training."""
    random = np.random.default_rng(seed)
    width = inputs.shape[1]
    steps = int(min(MAX_STEPS, PASSES * weights.sum() / BATCH)) + 1
    # Rows are drawn in proportion to their weight, so that the loss needs none.
    ladder = np.cumsum(weights)
    draws = np.searchsorted(ladder, (np.arange(steps * BATCH) + 0.5) * ladder[-1] / (steps * BATCH))
    batches = random.permutation(draws).reshape(steps, BATCH)
    blur = (random.standard_normal((NOISE_ROWS + BATCH, width)) * noise).astype(np.float32)
    wanted = target.astype(np.float32)

    values, gradient, momentum, energy = np.zeros((4, (width + 2) * HIDDEN), np.float32)
    layers, slopes = values.reshape(-1, HIDDEN), gradient.reshape(-1, HIDDEN)
    first, bias, second = layers[:-2], layers[-2], layers[-1]
    first[:] = random.normal(0, 0.5 / np.sqrt(width), first.shape)
    second[:] = random.normal(0, 0.03, HIDDEN)
    for step, rows in enumerate(batches):
        batch = inputs.take(rows, axis=0)
        batch += blur[step * 37 % NOISE_ROWS :][:BATCH]
        hidden = np.maximum(batch @ first + bias, 0)
        error = np.minimum(np.maximum(hidden @ second - wanted[rows], -bend), bend)
        active = (hidden > 0).astype(np.float32)
        slopes[:-2] = (batch * error[:, None]).T @ active * second
        slopes[-2] = error @ active * second
        slopes[-1] = error @ hidden

        momentum += 0.1 * (gradient - momentum)
        energy += max(0.01, 1 / (step + 1)) * (gradient * gradient - energy)
        values -= (
            RATE
            * min(1, 2 - 2 * step / steps)
            * (momentum / (np.sqrt(energy) + 1e-6) + DECAY * values)
        )
    return np.asarray(np.maximum(inputs @ first + bias, 0) @ second, dtype=float)
