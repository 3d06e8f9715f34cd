"""Gradient-boosted trees with Huber's loss. All nodes of a level share one split."""

import numpy as np
from numpy.typing import NDArray

from forecasters.compiling import compiled, inner
from forecasters.contract import Floats

Singles = NDArray[np.float32]
Bytes = NDArray[np.uint8]
Indices = NDArray[np.uint32]
Pairs = NDArray[np.complex64]
"""The real part sums the gradient and the imaginary part counts, in a single addition."""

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
    bins = np.zeros(inputs.shape, np.uint8)
    _find_bins(bins, inputs, sample[:, np.arange(1, BINS) * sample.shape[1] // BINS].copy())
    chance = (ROW_SHARE * weights).astype(np.float32)
    draws = random.random(2 * len(target), np.float32)
    fitted = np.zeros(len(target))
    histogram, gains = np.empty(BINS << DEPTH, np.complex64), np.empty(BINS)
    for start in random.integers(len(target), size=TREES):
        rows = np.flatnonzero(draws[start : start + len(target)] < chance).astype(np.uint32)
        gradient = np.clip(target[rows] - fitted[rows], -huber_delta, huber_delta).astype(
            np.float32
        )
        tried = random.integers(len(bins), size=(DEPTH, INPUTS_TRIED))
        leaves, offsets = np.zeros(len(target), np.uint8), np.zeros(len(rows), np.uint32)
        _grow_tree(leaves, bins, rows, gradient, tried, offsets, histogram, gains)
        _add_leaves(fitted, leaves, rows, gradient, np.zeros((2, 1 << DEPTH)))
    return fitted


@compiled
def _find_bins(bins: Bytes, inputs: Singles, edges: Singles) -> None:
    for number in range(len(inputs)):
        values, below = inputs[number], bins[number]
        for edge in edges[number]:
            for row in range(len(values)):
                below[row] += values[row] > edge


@compiled
def _grow_tree(
    leaves: Bytes,
    bins: Bytes,
    rows: Indices,
    gradient: Singles,
    candidates: NDArray[np.int64],
    offsets: Indices,
    histogram: Pairs,
    gains: Floats,
) -> None:
    """Grow a tree on `rows`, trying `candidates` (depth, inputs), and write each row's leaf.

    The last three arguments are scratch.
    """
    for level in range(len(candidates)):
        best, chosen, cut = -1.0, 0, np.uint8(0)
        for number in candidates[level]:
            _find_gains(gains, bins[number], rows, gradient, offsets, histogram, 1 << level)
            for after in range(BINS):
                if gains[after] > best:
                    best, chosen, cut = gains[after], number, np.uint8(after)
        column = bins[chosen]
        for row in range(len(leaves)):
            leaves[row] = 2 * leaves[row] + (column[row] > cut)
        for i in range(len(rows)):
            offsets[i] = leaves[rows[i]] * BINS


@inner
def _find_gains(
    gains: Floats,
    column: Bytes,
    rows: Indices,
    gradient: Singles,
    offsets: Indices,
    histogram: Pairs,
    nodes: int,
) -> None:
    """Write, for a cut after each bin, the squared gradient that new nodes would explain."""
    for i in range(nodes * BINS):
        histogram[i] = 0
    for cut in range(BINS):
        gains[cut] = 0
    for i in range(len(rows)):
        histogram[offsets[i] + column[rows[i]]] += np.complex64(complex(gradient[i], 1))
    for node in range(nodes):
        below = histogram[node * BINS : (node + 1) * BINS]
        for cut in range(1, BINS):
            below[cut] += below[cut - 1]
        for cut in range(BINS):
            left, right = below[cut], below[BINS - 1] - below[cut]
            gains[cut] += left.real * left.real / (left.imag + LEAF_PENALTY)
            gains[cut] += right.real * right.real / (right.imag + LEAF_PENALTY)


@compiled
def _add_leaves(
    fitted: Floats, leaves: Bytes, rows: Indices, gradient: Singles, zeros: Floats
) -> None:
    """Add to each row's fit a step along the mean gradient of its leaf."""
    steps, counts = zeros[0], zeros[1]
    for i in range(len(rows)):
        steps[leaves[rows[i]]] += LEARNING_RATE * gradient[i]
        counts[leaves[rows[i]]] += 1
    for leaf in range(len(steps)):
        steps[leaf] /= counts[leaf] + LEAF_PENALTY
    for row in range(len(fitted)):
        fitted[row] += steps[leaves[row]]
