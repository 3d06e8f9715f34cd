"""The compiled sifter. It is one file because Numba's cache notices changes file by file."""

import numpy as np

from forecasters.compiling import compiled
from forecasters.contract import Floats

MIRRORED = 2
"""Extrema of each kind that are reflected beyond each end."""
FLAT = 1e-10
"""Steps below this share of the signal's range are rounding noise, not slopes."""


@compiled
def sift(signal: Floats, max_imfs: int, sifts: int) -> Floats:
    """Return (max_imfs + 1, len(signal)): the modes, fastest first or zero, then the residue."""
    size = len(signal)
    modes = np.zeros((max_imfs + 1, size))
    residue = modes[max_imfs]
    if size == 0:
        return modes
    centre = signal[0]
    for i in range(size):
        residue[i] = signal[i] - centre
    flat = FLAT * (residue.max() - residue.min())
    times, values = np.empty((2, size + 4 * MIRRORED + 2))
    scratch = np.empty((4, len(times)))
    envelopes = np.empty(size)
    for number in range(max_imfs):
        mode = residue.copy()
        done = 0
        while done < sifts and _sum_envelopes(mode, flat, times, values, scratch, envelopes):
            for i in range(size):
                mode[i] -= 0.5 * envelopes[i]
            done += 1
        if done == 0:
            break
        for i in range(size):
            modes[number, i] = mode[i]
            residue[i] -= mode[i]
    for i in range(size):
        residue[i] += centre
    return modes


@compiled
def _sum_envelopes(
    signal: Floats, flat: float, times: Floats, values: Floats, scratch: Floats, total: Floats
) -> bool:
    """Writes the upper plus the lower envelope to `total`, unless there are too few extrema."""
    first = 2 * MIRRORED
    end = _find_extrema(signal, flat, times, values, first)
    if end - first < 3:
        return False
    last_time = len(signal) - 1.0
    _mirror(times, values, first, 1, end - first, 0.0, signal[0])
    _mirror(times, values, end - 1, -1, end - first, last_time, signal[-1])
    total[:] = 0.0
    # Maxima and minima alternate, so every second knot belongs to the same envelope.
    for kind in range(2):
        _add_spline(times[kind : end + first : 2], values[kind : end + first : 2], scratch, total)
    return True


@compiled
def _find_extrema(signal: Floats, flat: float, times: Floats, values: Floats, at: int) -> int:
    """Stores the turning points from position `at`; a plateau counts once, at its middle."""
    direction, since = 0, 0
    for i in range(1, len(signal)):
        change = signal[i] - signal[i - 1]
        if abs(change) > flat:
            heading = 1 if change > 0 else -1
            times[at], values[at] = 0.5 * (since + i - 1), signal[i - 1]
            at += heading == -direction
            direction, since = heading, i
    return at


@compiled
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
    nearest_of_last_pair = outer + inward * (min(knots, count - 1) - 1)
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


@compiled
def _add_spline(times: Floats, values: Floats, scratch: Floats, total: Floats) -> None:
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
        stop = len(total) if k == count - 2 else min(len(total), int(np.ceil(times[k + 1])))
        origin, constant, square = times[k], values[k], curvature[k]
        linear = slopes[k] - (times[k + 1] - origin) * (2 * square + curvature[k + 1]) * (1 / 3)
        cubic = (curvature[k + 1] - square) * inverse[k] * (1 / 3)
        for i in range(start, stop):
            x = i - origin
            total[np.uint64(i)] += constant + x * (linear + x * (square + x * cubic))
        start = max(start, stop)
