"""Turns a counter's readings into the power between them."""

import numpy as np

from morrowatt.inputs.cadence import JITTER, cadence_of
from morrowatt.inputs.counter_faults import judge
from morrowatt.inputs.remarks import Remarks
from morrowatt.inputs.samples import Rules
from morrowatt.inputs.spans import HOUR, Flags, Spans, Times, Values


def counter_spans(
    times: Times, values: Values, rules: Rules, first_edge: int, until: int, remarks: Remarks
) -> Spans:
    verdict = judge(times, values, rules, remarks)
    caught_up = _frozen(times, values, verdict.good, rules)
    remarks.add("counter readings that froze and then caught up, dropped", times[caught_up])
    kept = np.flatnonzero(verdict.good & ~caught_up)

    start, end = times[kept[:-1]], times[kept[1:]]
    energy = np.diff(values[kept])
    estimated = np.zeros(len(energy), bool)
    for index, (amount, exact) in verdict.breaks.items():
        before = np.searchsorted(kept, index) - 1
        if 0 <= before < len(energy):
            energy[before], estimated[before] = amount, not exact
    power = energy * (HOUR / (end - start))

    cadence = cadence_of(times, rules.step, rules.reach)[kept[:-1]]
    of_peak = np.abs(power) / verdict.peak[kept[:-1]]
    silent = _silences(end - start, cadence, np.abs(energy), of_peak, rules)
    # Within one interval the counter gives the exact energy, whatever happened meanwhile.
    crosses = (start - first_edge) // rules.step != (end - 1 - first_edge) // rules.step
    guessed = estimated | crosses & (silent | (np.diff(kept) > 1))
    bridged = end - start <= max(rules.reach, rules.hold)
    remarks.add(
        "gaps in the counter, their energy spread evenly", start[silent & crosses & bridged]
    )
    remarks.add("gaps in the counter too long to spread, left missing", start[~bridged])
    possible = (energy >= 0) | (energy < 0) & (verdict.is_net[kept[1:]] | verdict.is_net[kept[:-1]])
    spans = Spans(start, end, power, guessed).where(bridged & possible)

    if rules.max_hold and len(kept) and kept[-1] == len(times) - 1:
        return _standing_still(spans, times[-1], until, rules.max_hold)
    return spans


def _silences(gap: Times, cadence: Times, energy: Values, of_peak: Values, rules: Rules) -> Flags:
    """Gaps that hide the load's shape. A change-only counter's idle times hide nothing."""
    usual = np.maximum(np.minimum(cadence, HOUR), rules.step)
    long = gap > np.maximum(usual, rules.max_hold or 0) * (1 + JITTER)
    beside = np.fmax(np.r_[np.nan, energy[:-1]], np.r_[energy[1:], np.nan])[: len(gap)]
    one_tick = (energy <= 2 * beside) & ((cadence == 0) | (gap > 10 * cadence))
    idle = (energy == 0) | one_tick & ((gap <= HOUR) | (of_peak <= 0.25))
    hiding: Flags = long & ~idle
    return hiding


def _frozen(times: Times, values: Values, good: Flags, rules: Rules) -> Flags:
    """Repeats of a stale reading, known by the jump that makes up for all of them."""
    frozen = np.zeros(len(times), bool)
    kept = np.flatnonzero(good)
    rise, gap = np.diff(values[kept]), np.diff(times[kept])
    moves = np.flatnonzero(rise)
    before, jump, after = moves[:-2], moves[1:-1], moves[2:]
    power = rise / gap
    around = np.maximum(power[before], power[after])
    lasted = times[kept[jump + 1]] - times[kept[before + 1]]
    stale = (
        (jump - before > 2)
        & (after == jump + 1)
        & (np.minimum(power[before], power[after]) > 0)
        & (power[jump] > 2.5 * around)
        & (rise[jump] / lasted > 0.3 * np.minimum(power[before], power[after]))
        & (lasted <= rules.reach)
    )
    for first, last in zip(before[stale] + 2, jump[stale], strict=True):
        frozen[kept[first : last + 1]] = True
    return frozen


def _standing_still(spans: Spans, last: int, until: int, max_hold: int) -> Spans:
    """With `max_hold` the counter is written on change, so its silence means no energy."""
    return Spans(
        np.append(spans.start, last),
        np.append(spans.end, min(until, last + max_hold)),
        np.append(spans.power, 0.0),
        np.append(spans.guessed, False),
    )
