"""Gradient-boosted trees with Huber's loss. All nodes of a level share one split."""

import numpy as np
from numpy.typing import NDArray

from forecasters.compiling import compiled
from forecasters.contract import Floats

Singles = NDArray[np.float32]
Bytes = NDArray[np.uint8]
Indices = NDArray[np.uint32]

BINS = 32
BINNING_ROWS = 1500
TREES = 80
DEPTH = 6
LEARNING_RATE = 0.32
ROW_SHARE = 0.7
INPUTS_TRIED = 3
LEAF_PENALTY = 20.0
"""Rows with no error that every leaf is given, so that a leaf of few rows says little."""


def fit_trees(
    inputs: Singles, target: Floats, weights: Floats, huber_delta: float, seed: int
) -> Floats:
    """Train on `inputs`, shaped (inputs, rows), and return the fit, shaped (rows,)."""
    random = np.random.default_rng(seed)
    sample = np.sort(inputs[:, :: inputs.shape[1] // BINNING_ROWS | 1], axis=1)
    bins = _to_bins(inputs, sample[:, np.arange(1, BINS) * sample.shape[1] // BINS].copy())
    chance = (ROW_SHARE * weights).astype(np.float32)
    draws = random.random(2 * len(target), np.float32)
    fitted = np.zeros(len(target))
    for start in random.integers(len(target), size=TREES):
        rows = np.flatnonzero(draws[start : start + len(target)] < chance).astype(np.uint32)
        gradient = np.clip(target[rows] - fitted[rows], -huber_delta, huber_delta).astype(
            np.float32
        )
        _add_tree(
            bins, rows, gradient, random.integers(len(bins), size=(DEPTH, INPUTS_TRIED)), fitted
        )
    return fitted


@compiled
def _to_bins(inputs: Singles, edges: Singles) -> Bytes:
    bins = np.zeros(inputs.shape, np.uint8)
    for number in range(len(inputs)):
        values, below = inputs[number], bins[number]
        for edge in edges[number]:
            for row in range(len(values)):
                below[row] += values[row] > edge
    return bins


@compiled
def _add_tree(
    bins: Bytes, rows: Indices, gradient: Singles, candidates: NDArray[np.int64], fitted: Floats
) -> None:
    """Grow a tree on `rows`, trying `candidates` (depth, inputs), and add it to `fitted`."""
    leaves = np.zeros(len(fitted), np.uint8)
    offsets = np.zeros(len(rows), np.uint32)
    for level in range(len(candidates)):
        best, chosen, cut = -1.0, 0, np.uint8(0)
        for number in candidates[level]:
            gains = _split_gains(bins[number], rows, gradient, offsets, 1 << level)
            if gains.max() > best:
                best, chosen, cut = gains.max(), number, np.uint8(gains.argmax())
        column = bins[chosen]
        for row in range(len(leaves)):
            leaves[row] = 2 * leaves[row] + (column[row] > cut)
        for i in range(len(rows)):
            offsets[i] = leaves[rows[i]] * BINS

    sums, counts = np.zeros(1 << len(candidates)), np.full(1 << len(candidates), LEAF_PENALTY)
    for i in range(len(rows)):
        sums[leaves[rows[i]]] += LEARNING_RATE * gradient[i]
        counts[leaves[rows[i]]] += 1
    steps = sums / counts
    for row in range(len(fitted)):
        fitted[row] += steps[leaves[row]]


@compiled
def _split_gains(
    column: Bytes, rows: Indices, gradient: Singles, offsets: Indices, nodes: int
) -> Floats:
    """Return, for a cut after each bin, the squared gradient that new nodes would explain."""
    # The real part sums the gradient and the imaginary part counts, in a single addition.
    histogram = np.zeros(nodes * BINS, np.complex64)
    for i in range(len(rows)):
        histogram[offsets[i] + column[rows[i]]] += np.complex64(complex(gradient[i], 1))
    gains = np.zeros(BINS)
    for node in range(nodes):
        below = histogram[node * BINS : (node + 1) * BINS]
        for cut in range(1, BINS):
            below[cut] += below[cut - 1]
        for cut in range(BINS):
            left, right = below[cut], below[BINS - 1] - below[cut]
            gains[cut] += left.real * left.real / (left.imag + LEAF_PENALTY)
            gains[cut] += right.real * right.real / (right.imag + LEAF_PENALTY)
    return gains
