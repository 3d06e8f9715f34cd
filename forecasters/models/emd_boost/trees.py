"""Gradient-boosted trees with Huber's loss. All nodes of a level share one split."""

import numpy as np
from numpy.typing import NDArray

from forecasters.compiling import compiled, inner
from forecasters.contract import Floats
from forecasters.features.layout import Ints

Singles = NDArray[np.float32]
Bytes = NDArray[np.uint8]
Indices = NDArray[np.uint64]

BINS = 32
BINNING_ROWS = 1500
TREES = 80
DEPTH = 6
LEARNING_RATE = 0.32
ROW_SHARE = 0.7
INPUTS_TRIED = 3
LEAF_PENALTY = 20.0
"""Rows with no error that every leaf is given, so that a leaf of few rows says little."""
COUNT_BITS, RESOLUTION = 24, 2.0**-20
"""One addition sums a gradient and counts its row: the low bits of an integer hold the count,
and the others the gradient as a multiple of the resolution."""
COUNT_MASK = (1 << COUNT_BITS) - 1


def fit_trees(
    inputs: Singles, target: Floats, weights: Floats, huber_delta: float, seed: int
) -> Floats:
    """Train on `inputs`, shaped (inputs, rows), and return the fit, shaped (rows,)."""
    random = np.random.default_rng(seed)
    sample = np.sort(inputs[:, :: inputs.shape[1] // BINNING_ROWS | 1], axis=1)
    bins = np.empty(inputs.shape, np.uint8)
    _find_bins(bins, inputs, sample[:, np.arange(1, BINS) * sample.shape[1] // BINS].copy())
    chance = (ROW_SHARE * weights).astype(np.float32)
    draws = random.random(2 * len(target), np.float32)
    starts = random.integers(len(target), size=TREES)
    candidates = random.integers(len(bins), size=(TREES, DEPTH, INPUTS_TRIED), dtype=np.uint64)
    fitted, gains = np.zeros(len(target)), np.empty(BINS)
    histograms, steps = np.empty((INPUTS_TRIED, BINS << DEPTH), np.int64), np.empty(1 << DEPTH)
    for start, tried in zip(starts, candidates, strict=True):
        rows = (draws[start : start + len(target)] < chance).nonzero()[0]
        gradient = (target[rows] - fitted[rows]).clip(-huber_delta, huber_delta)
        packed = ((gradient / RESOLUTION).astype(np.int64) << COUNT_BITS) + 1
        leaves = np.zeros(len(target), np.uint8)
        unsigned = rows.astype(np.uint64)  # Spares the loop a test for indices from the end.
        _add_tree(fitted, bins, unsigned, packed, tried, leaves, histograms, gains, steps)
    return fitted


@compiled
def _find_bins(bins: Bytes, inputs: Singles, edges: Singles) -> None:
    for number in range(len(inputs)):
        for row in range(inputs.shape[1]):
            below = np.int32(0)
            for edge in range(BINS - 1):
                below = np.int32(below + (inputs[number, row] > edges[number, edge]))
            bins[number, row] = below


@compiled
def _add_tree(
    fitted: Floats,
    bins: Bytes,
    rows: Indices,
    packed: Ints,
    tried: Indices,
    leaves: Bytes,
    histograms: Ints,
    gains: Floats,
    steps: Floats,
) -> None:
    """Grow a tree on `rows`, from the inputs `tried` (depth, inputs), and add it to the fit.

    `leaves` start at zero. The last three arguments are scratch.
    """
    for level in range(DEPTH):
        for k in range(INPUTS_TRIED):
            for i in range(BINS << level):
                histograms[k, i] = 0
        for i in range(len(rows)):
            row, value = rows[i], packed[i]
            node = leaves[row] * BINS
            for k in range(INPUTS_TRIED):
                histograms[k, node + bins[tried[level, k], row]] += value
        # A cut after a bin gains the squared gradient that the new nodes would explain.
        best, chosen, cut = -1.0, 0, 0
        for k in range(INPUTS_TRIED):
            for after in range(BINS):
                gains[after] = 0
            for node in range(1 << level):
                total = 0
                for after in range(BINS):
                    total += histograms[k, node * BINS + after]
                    histograms[k, node * BINS + after] = total
                for after in range(BINS):
                    left = histograms[k, node * BINS + after]
                    gains[after] += (left >> COUNT_BITS) * _step(left)
                    gains[after] += ((total - left) >> COUNT_BITS) * _step(total - left)
            for after in range(BINS):
                if gains[after] > best:
                    best, chosen, cut = gains[after], k, after
        column, highest = bins[tried[level, chosen]], np.uint8(cut)
        for row in range(len(leaves)):
            leaves[row] = 2 * leaves[row] + (column[row] > highest)
    for node in range(len(steps) // 2):
        left = histograms[chosen, node * BINS + cut]
        total = histograms[chosen, (node + 1) * BINS - 1]
        steps[2 * node], steps[2 * node + 1] = _step(left), _step(total - left)
    for row in range(len(fitted)):
        fitted[row] += LEARNING_RATE * RESOLUTION * steps[leaves[row]]


@inner
def _step(packed: int) -> float:
    """Return the mean gradient of a node's rows and its penalty, in units of the resolution."""
    return (packed >> COUNT_BITS) / ((packed & COUNT_MASK) + LEAF_PENALTY)
