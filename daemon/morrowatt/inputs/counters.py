"""Tells a counter's dropouts, steps back, resets, rollovers and new meters apart."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from morrowatt.inputs.series import NoteLog
from morrowatt.inputs.spans import (
    DAY,
    HOUR,
    JITTER,
    MINUTE,
    Flags,
    ResampleRules,
    Spans,
    Times,
    Values,
    cadence_of,
)

# In multiples of the usual peak power: more than any load draws, and what it may well draw.
IMPOSSIBLE = 50.0
LIKELY = 3.0
REGISTER_SIZES = np.sort(
    [10.0**digits for digits in range(2, 13)]
    + [2.0**bits / scale for bits in (16, 24, 31, 32) for scale in (1, 10, 100, 1000)]
)


@dataclass
class Verdict:
    good: Flags
    peak: Values
    """The usual peak power around each reading; NaN where the counter never moves."""
    is_net: Flags
    """Whether it runs backwards during export."""
    breaks: dict[int, tuple[float, bool]] = field(default_factory=dict)
    """Where a reading does not continue the good one before it: the energy between them (NaN
    if unknown), and whether that is exact."""


def judge(times: Times, values: Values, rules: ResampleRules, note_log: NoteLog) -> Verdict:
    return _Judge(times, values, rules, note_log).run()


class _Judge:
    def __init__(
        self, times: Times, values: Values, rules: ResampleRules, note_log: NoteLog
    ) -> None:
        self.times, self.values, self.rules, self.note_log = times, values, rules, note_log
        self.peak, self.is_net = habits(times, values)
        self.verdict = Verdict(np.ones(len(times), bool), self.peak, self.is_net)
        rise = np.diff(values)
        self.moves = np.flatnonzero(rise) + 1
        hours = np.maximum(np.diff(times), rules.step) / HOUR
        power = np.pad(rise / hours, 1)
        # A real peak, such as a car's first charge, lasts for more than one reading.
        beside = np.maximum(power[:-2], power[2:])
        leaps = (power[1:-1] > IMPOSSIBLE * self.peak[:-1]) & (power[1:-1] > 10 * beside)
        exported = self.is_net[1:] & (values[1:] != 0) & (-power[1:-1] < 10 * self.peak[1:])
        note_log.add("falls of the counter taken as export", times[1:][exported & (rise < 0)])
        self.oddities = np.flatnonzero((rise < 0) & ~exported | leaps) + 1

    def run(self) -> Verdict:
        settled = 0
        for odd in self.oddities.tolist():
            if odd > settled:
                settled = self._settle(odd)
        return self.verdict

    def _settle(self, odd: int) -> int:
        """Deal with the reading at `odd`; returns the next good one."""
        last, value = odd - 1, self.values[odd]
        fell = value < self.values[last]
        if fell and (first := self._overshoot(odd)):
            self._drop(first, odd, "counter readings that jumped ahead, dropped")
            return odd
        if back := self._comeback(odd):
            how = "stepped back" if fell else "jumped ahead"
            self._drop(
                odd, back, f"counter readings that {how if value else 'fell to zero'}, dropped"
            )
            return back

        if not fell:
            if not self.values[last]:
                self._drop(
                    self._flat_since(last), odd, "counter readings that fell to zero, dropped"
                )
            return self._break(odd, "counter jumps taken as a new meter", np.nan)
        moves = self._next_move(odd)
        if moves == len(self.values) or self.values[moves] - value > self._most(moves - 1, moves):
            # It has not counted since, so it is a placeholder and no new beginning.
            self._drop(odd, moves, "counter readings that fell and stood still, dropped")
            if moves == len(self.values):
                return moves
            odd, value = moves, self.values[moves]
        likely = self._most(last, odd, LIKELY)
        if (wrapped := self._rollover(last, odd, likely)) is not None:
            return self._break(odd, "counter rollovers", wrapped, exact=True)
        if 0 <= value <= likely < np.inf or not value:
            return self._break(odd, "counter resets", value or np.nan)
        return self._break(odd, "counter jumps taken as a new meter", np.nan)

    def _most(self, first: int, last: int, times_peak: float = IMPOSSIBLE) -> float:
        """The most energy there can be between two readings."""
        hours = max(self.times[last] - self.times[first], self.rules.step) / HOUR
        peak = np.fmax(self.peak[first], self.peak[last])
        return np.inf if np.isnan(peak) else float(times_peak * peak * hours)

    def _overshoot(self, odd: int) -> int | None:
        """The first of the readings before a fall, if those were wrong and the fall is right."""
        values = self.values
        fall = values[odd - 1] - values[odd]
        earliest = int(
            np.searchsorted(self.times, self.times[odd] - max(HOUR, 4 * self.rules.step))
        )
        earliest = max(0, min(earliest, odd - 2))
        below = np.flatnonzero(values[earliest:odd] <= values[odd])
        if not len(below) or not values[odd]:
            return None
        first = earliest + int(below[-1]) + 1
        rise = values[first] - values[first - 1]
        too_steep = rise > self._most(first - 1, first, LIKELY) and rise >= fall / 2
        return first if too_steep and self.verdict.good[first - 1] else None

    def _comeback(self, odd: int) -> int | None:
        """The reading that takes up the old count again, unless it just climbed there anew."""
        values, last = self.values, odd - 1
        stop = int(np.searchsorted(self.times, self.times[last] + self.rules.reach, "right"))
        begin, width = odd + 1, 16
        while begin < stop:
            part = slice(begin, min(stop, begin + width))
            gain = values[part] - values[last]
            lasted = LIKELY * (self.times[part] - self.times[last]) + IMPOSSIBLE * self.rules.step
            fits = ~(np.abs(gain) > self.peak[last] * lasted / HOUR)
            nearer = np.abs(gain) < np.abs(values[part] - values[odd])
            fits &= (gain >= 0) | nearer & self.is_net[last]
            if values[odd] > values[last]:
                fits &= values[part] < values[odd]
            if fits.any():
                back = begin + int(fits.argmax())
                size = abs(values[odd] - values[last])
                leapt = abs(values[back] - values[back - 1]) >= size / 2
                slight = size < values[last] / 10 and size <= self._most(last, odd, LIKELY)
                return back if leapt or slight else None
            begin, width = part.stop, width * 4
        return None

    def _rollover(self, last: int, odd: int, likely: float) -> float | None:
        before, after = self.values[last], self.values[odd]
        if size := self.rules.rollover:
            energy = size - before + after
            return float(energy) if 0 <= energy <= min(self._most(last, odd), size / 2) else None
        energy = REGISTER_SIZES - before + after
        # A register that wraps holds far more than one step's energy; a daily total does not.
        fits = (before < REGISTER_SIZES) & (energy <= np.minimum(likely, REGISTER_SIZES / 500))
        return float(energy[fits][0]) if after >= 0 and fits.any() else None

    def _next_move(self, index: int) -> int:
        later = np.searchsorted(self.moves, index, "right")
        return int(self.moves[later]) if later < len(self.moves) else len(self.values)

    def _flat_since(self, index: int) -> int:
        earlier = np.searchsorted(self.moves, index, "right")
        return int(self.moves[earlier - 1]) if earlier else 0

    def _drop(self, first: int, stop: int, what: str) -> None:
        self.verdict.good[first:stop] = False
        self.note_log.add(what, self.times[first:stop])

    def _break(self, index: int, what: str, energy: float, exact: bool = False) -> int:
        self.verdict.breaks[index] = (energy, exact)
        self.note_log.add(what, self.times[index])
        return index


# No fault makes a counter sink step by step for this long; export through a net meter does.
MIN_FALLS = 4
MIN_EXPORT = 30 * MINUTE


def habits(times: Times, values: Values) -> tuple[Values, Flags]:
    """Per reading, the usual peak power (NaN if it never moves) and whether it counts both ways.

    The peak is the 90th percentile of the moving counter's power, on the busiest of three UTC days.
    """
    change = np.diff(values)
    exports = _exports(times, change) & (values[1:] != 0)
    taken_back = np.r_[np.abs(change[:-1] + change[1:]) < change[:-1] / 2, False]
    after_fall = np.r_[False, (change < 0)[:-1] & ~exports[:-1]]
    sound = ((change > 0) & ~taken_back & ~after_fall | exports) & (values[:-1] != 0)

    days = times // DAY
    power = pd.Series(np.abs(change[sound]) * HOUR / np.diff(times)[sound])
    daily = power.groupby(days[1:][sound]).quantile(0.9, interpolation="lower")
    known, day_of = np.unique(days, return_inverse=True)
    around = known + np.array([[-1], [0], [1]])
    peak = np.fmax.reduce([daily.reindex(row).to_numpy() for row in around])
    is_net = np.logical_or.reduce(np.isin(around, days[1:][exports]))
    return peak[day_of], is_net[day_of]


def _exports(times: Times, change: Values) -> Flags:
    moves = np.flatnonzero(change)
    falls = change[moves] < 0
    edges = np.flatnonzero(np.diff(falls, prepend=False, append=False))
    first, stop = edges[::2], edges[1::2]
    lasted = times[moves[stop - 1] + 1] - times[moves[first]]
    exports = np.zeros(len(change), bool)
    exports[moves[falls]] = np.repeat(
        (stop - first >= MIN_FALLS) & (lasted >= MIN_EXPORT), stop - first
    )
    return exports


def counter_spans(
    times: Times,
    values: Values,
    rules: ResampleRules,
    first_edge: int,
    until: int,
    note_log: NoteLog,
) -> Spans:
    verdict = judge(times, values, rules, note_log)
    caught_up = _frozen(times, values, verdict.good, rules)
    note_log.add("counter readings that froze and then caught up, dropped", times[caught_up])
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
    note_log.add(
        "gaps in the counter, their energy spread evenly", start[silent & crosses & bridged]
    )
    note_log.add("gaps in the counter too long to spread, left missing", start[~bridged])
    possible = (energy >= 0) | (energy < 0) & (verdict.is_net[kept[1:]] | verdict.is_net[kept[:-1]])
    spans = Spans(start, end, power, guessed).where(bridged & possible)

    if rules.max_hold and len(kept) and kept[-1] == len(times) - 1:
        return _standing_still(spans, times[-1], until, rules.max_hold)
    return spans


def _silences(
    gap: Times, cadence: Times, energy: Values, of_peak: Values, rules: ResampleRules
) -> Flags:
    """Gaps that hide the load's shape. A change-only counter's idle times hide nothing."""
    usual = np.maximum(np.minimum(cadence, HOUR), rules.step)
    long = gap > np.maximum(usual, rules.max_hold or 0) * (1 + JITTER)
    beside = np.fmax(np.r_[np.nan, energy[:-1]], np.r_[energy[1:], np.nan])[: len(gap)]
    one_tick = (energy <= 2 * beside) & ((cadence == 0) | (gap > 10 * cadence))
    idle = (energy == 0) | one_tick & ((gap <= HOUR) | (of_peak <= 0.25))
    hiding: Flags = long & ~idle
    return hiding


def _frozen(times: Times, values: Values, good: Flags, rules: ResampleRules) -> Flags:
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
