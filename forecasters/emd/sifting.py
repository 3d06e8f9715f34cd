"""The compiled sifter. It is one file because Numba's cache notices changes file by file."""

import math

import numpy as np

from forecasters.compiling import compiled, inner
from forecasters.contract import Floats

MIRRORED = 2
"""Extrema of each kind that are reflected beyond each end."""
FLAT = 1e-10
"""Steps below this share of the signal's range are rounding noise, not slopes."""


def sift(signals: Floats, max_imfs: int, sifts: int) -> Floats:
    """Return (signals, max_imfs + 1, times): the modes, fastest first or zero, then the residue."""
    count, size = signals.shape
    modes = np.zeros((count, max_imfs + 1, size))
    if size:
        modes[:, -1] = signals - signals[:, :1]
        scratch = np.empty((8, size + 4 * MIRRORED + 2))
        _sift(modes, sifts, FLAT * np.ptp(signals, axis=1), scratch)
        modes[:, -1] += signals[:, :1]
    return modes


@compiled
def _sift(modes: Floats, sifts: int, flats: Floats, scratch: Floats) -> None:
    """Move each mode of each signal from the last row of its `modes` to its own."""
    (count, rows, size), first = modes.shape, 2 * MIRRORED
    mode, envelopes, times, values = scratch[4], scratch[5], scratch[6], scratch[7]
    for signal in range(count):
        for number in range(rows - 1):
            for i in range(size):
                mode[i], envelopes[i] = modes[signal, rows - 1, i], 0.0
            done = 0
            while done < sifts:
                end = _find_extrema(mode, size, flats[signal], times, values, first)
                if end - first < 3:
                    break
                _mirror(times, values, first, 1, end - first, 0.0, mode[0])
                _mirror(times, values, end - 1, -1, end - first, size - 1.0, mode[size - 1])
                # Maxima and minima alternate, so every second knot belongs to the same envelope.
                for kind in range(2):
                    knots = slice(kind, end + first, 2)
                    _add_spline(times[knots], values[knots], scratch, envelopes, size)
                for i in range(size):
                    mode[i] -= 0.5 * envelopes[i]
                    envelopes[i] = 0.0
                done += 1
            if done == 0:
                break
            for i in range(size):
                modes[signal, number, i] = mode[i]
                modes[signal, rows - 1, i] -= mode[i]


@inner
def _find_extrema(
    signal: Floats, size: int, flat: float, times: Floats, values: Floats, at: int
) -> int:
    """Stores the turning points from position `at`; a plateau counts once, at its middle."""
    direction, since = 0, 0
    for i in range(1, size):
        change = signal[i] - signal[i - 1]
        if abs(change) > flat:
            heading = 1 if change > 0 else -1
            times[at], values[at] = 0.5 * (since + i - 1), signal[i - 1]
            at += heading == -direction
            direction, since = heading, i
    return at


@inner
def _mirror(
    times: Floats, values: Floats, outer: int, inward: int, count: int, edge: float, level: float
) -> None:
    """Continues the extrema past one end, after Rilling, Flandrin and Gonçalvès (2003).

    The mirror stands at the outermost extremum. It stands at the end itself when the signal
    there overshoots the envelope, or when the reflections would not reach the end.
    """
    knots = 2 * MIRRORED
    second = outer + inward
    overshoots = (level - values[second]) * (values[outer] - values[second]) <= 0
    nearest_of_last_pair = outer + inward * (knots - 1 if knots < count else count - 2)
    reaches = abs(times[nearest_of_last_pair] - times[outer]) >= abs(times[outer] - edge)
    for k in range(1, knots + 1):
        slot = outer - inward * k
        if not overshoots and reaches:
            axis, source = times[outer], k
        else:
            axis, source = edge, k - 2
        if source < 0:
            times[slot], values[slot] = edge, level if overshoots else values[second]
        elif source < count:
            times[slot] = 2 * axis - times[outer + inward * source]
            values[slot] = values[outer + inward * source]
        else:
            times[slot] = 2 * times[slot + 2 * inward] - times[slot + 4 * inward]
            values[slot] = values[slot + 2 * inward]


@inner
def _add_spline(times: Floats, values: Floats, scratch: Floats, total: Floats, size: int) -> None:
    """Adds the natural cubic spline through the knots, at 0, 1, 2, ..., to `total`."""
    count = len(times)
    slopes, ratios, curvature, inverse = scratch[0], scratch[1], scratch[2], scratch[3]
    for k in range(count - 1):
        inverse[k] = 1.0 / (times[k + 1] - times[k])
        slopes[k] = (values[k + 1] - values[k]) * inverse[k]
    ratios[0] = curvature[0] = curvature[count - 1] = 0.0
    for k in range(1, count - 1):
        before, after = times[k] - times[k - 1], times[k + 1] - times[k]
        pivot = 1.0 / (2 * (before + after) - before * ratios[k - 1])
        ratios[k] = after * pivot
        curvature[k] = (3 * (slopes[k] - slopes[k - 1]) - before * curvature[k - 1]) * pivot
    for k in range(count - 2, 0, -1):
        curvature[k] -= ratios[k] * curvature[k + 1]

    start = 0
    for k in range(count - 1):
        stop = size if k == count - 2 or times[k + 1] > size else math.ceil(times[k + 1])
        origin, constant, square = times[k], values[k], curvature[k]
        linear = slopes[k] - (times[k + 1] - origin) * (2 * square + curvature[k + 1]) * (1 / 3)
        cubic = (curvature[k + 1] - square) * inverse[k] * (1 / 3)
        for i in range(start, stop):
            x = i - origin
            total[np.uint64(i)] += constant + x * (linear + x * (square + x * cubic))
        start = stop if stop > start else start
