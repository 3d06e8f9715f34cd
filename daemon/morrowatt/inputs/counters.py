"""Turns an energy counter's readings into the power between them.

Faulty readings are dropped first, and then each move is spread over the time that it took. Times
and values are shaped (readings,), and in order of time.
"""

import numpy as np

from forecasters.durations import DAY_NS, HOUR_NS
from forecasters.spacing import JITTER, MIN_DAILY_GAP_NS, cadence_of
from morrowatt.inputs.counter_faults import find_faults
from morrowatt.inputs.counter_moves import IDLE_FACTOR, MIN_REST_NS, spread_moves
from morrowatt.inputs.series import NoteLog
from morrowatt.inputs.spans import DAILY_NOTE, Flags, ResampleRules, Spans, Times, Values

SLOW_NOTE = "counter moves less frequent than the step, each spread over the time that it took"
FROZEN_NOTE = "readings of a counter that has frozen, left missing until it moves"
MAX_SPREAD_NS = 40 * DAY_NS


def counter_spans(
    times: Times,
    values: Values,
    rules: ResampleRules,
    first_edge: int,
    until: int,
    note_log: NoteLog,
) -> Spans:
    """Return the power between consecutive good readings. `first_edge` is the grid's start."""
    if rules.max_hold and until > times[-1]:  # With `max_hold`, silence repeats the last reading.
        times = np.append(times, min(until, times[-1] + rules.max_hold))
        values = np.append(values, values[-1])
    faults = find_faults(times, values, rules, note_log)
    kept = np.flatnonzero(faults.good)
    energy = np.diff(values[kept])
    estimated = np.zeros(len(energy), bool)
    for index, (amount, exact) in faults.breaks.items():
        before = np.searchsorted(kept, index) - 1
        if 0 <= before < len(energy):
            energy[before], estimated[before] = amount, not exact

    spread = spread_moves(times[kept], energy, rules.step)
    start, end, power = spread.start, spread.end, spread.power
    cadence = cadence_of(times, rules.step, rules.reach)[kept[:-1]]
    of_peak = np.abs(power) / faults.peak[kept[:-1]]
    silent, rested = _silences(np.diff(times[kept]), cadence, np.abs(energy), of_peak, rules)
    silent &= ~spread.is_slow
    has_dropped = (np.diff(kept) > 1) & ~spread.is_slow
    # Within one interval the counter gives the exact energy, whatever happened meanwhile.
    crosses = (start - first_edge) // rules.step != (end - 1 - first_edge) // rules.step
    guessed = estimated | crosses & (silent | has_dropped | spread.caught_up)
    bridged = end - start <= max(MAX_SPREAD_NS, rules.hold)

    slow = spread.is_slow & (end - start > rules.step * (1 + JITTER))
    daily = slow & (end - start >= MIN_DAILY_GAP_NS)
    for what, where in (
        (DAILY_NOTE, daily & bridged),
        (SLOW_NOTE, slow & ~daily),
        ("times that the counter froze, their energy spread evenly", spread.caught_up & bridged),
        ("gaps in the counter, their energy spread evenly", silent & crosses & bridged),
        ("gaps in the counter too long to spread, left missing", ~bridged),
    ):
        note_log.add(what, start[where])
    if spread.frozen_since is not None:
        note_log.add(FROZEN_NOTE, times[times > spread.frozen_since])
    possible = (power >= 0) | (power < 0) & (faults.is_net[kept[1:]] | faults.is_net[kept[:-1]])
    spans = Spans(start, end, power, guessed)
    rested &= ~(spread.is_slow | spread.caught_up | guessed)
    return _with_rests(spans, rested, bridged & possible & (end > start))


def _with_rests(spans: Spans, rested: Flags, usable: Flags) -> Spans:
    """Return the usable spans. A move that ends a rest takes only as long as the one after it."""
    length = spans.end - spans.start
    beside = np.r_[length[1:], length[-2:-1], length[:1]][: len(length)]
    rested = rested & usable & (beside > 0) & (length > IDLE_FACTOR * beside)
    took = np.where(rested, beside, length)
    power = np.where(rested, spans.power * length / took.clip(1), spans.power)
    moves = Spans(spans.end - took, spans.end, power, spans.guessed).where(usable)
    rests = Spans(spans.start, spans.end - took, 0 * power, spans.guessed).where(rested)
    return Spans(*map(np.concatenate, zip(vars(moves).values(), vars(rests).values(), strict=True)))


def _silences(
    gap: Times, cadence: Times, energy: Values, of_peak: Values, rules: ResampleRules
) -> tuple[Flags, Flags]:
    """Flag the gaps that hide the load's shape, and those in which a change-only counter rested."""
    usual = np.maximum(np.minimum(cadence, HOUR_NS), rules.step)
    long = gap > np.maximum(usual, rules.max_hold or 0) * (1 + JITTER)
    beside = np.fmax(np.r_[np.nan, energy[:-1]], np.r_[energy[1:], np.nan])[: len(gap)]
    one_tick = (energy <= 2 * beside) & ((cadence == 0) | (gap > 10 * cadence))
    idle = (energy == 0) | one_tick & ((gap <= HOUR_NS) | (of_peak <= 0.25))
    return long & ~idle, long & idle & (gap > MIN_REST_NS)
