"""Tells a counter's dropouts, steps back, resets, rollovers and new meters apart.

Times and values are shaped (readings,), and in order of time.
"""

from dataclasses import dataclass, field

import numpy as np

from forecasters.durations import DAY_NS, HOUR_NS, MINUTE_NS
from morrowatt.inputs.series import NoteLog
from morrowatt.inputs.spans import Flags, ResampleRules, Times, Values

# In multiples of the usual peak power: more than any load draws, and what it may well draw.
IMPOSSIBLE_PEAK_FACTOR = 50.0
LIKELY_PEAK_FACTOR = 3.0
RESTART_PEAK_FACTOR = 1.5
MIN_OWN_RISES = 2
"""After this many ordinary rises, the readings that follow a jump are real and no glitch."""
REGISTER_SIZES = np.sort(
    [10.0**digits for digits in range(2, 13)]
    + [2.0**bits / scale for bits in (16, 24, 31, 32) for scale in (1, 10, 100, 1000)]
)

# No fault makes a counter fall step by step for this long; export through a net meter does.
MIN_EXPORT_FALLS = 4
MIN_EXPORT_NS = 30 * MINUTE_NS


@dataclass
class CounterFaults:
    """Which readings can be used, and where the count is broken."""

    good: Flags
    peak: Values
    """The usual peak power around each reading; NaN where the counter never moves."""
    is_net: Flags
    """Whether it runs backwards during export."""
    breaks: dict[int, tuple[float, bool]] = field(default_factory=dict)
    """Where a reading does not continue the good one before it: the energy between them (NaN
    if unknown), and whether that is exact."""


def find_faults(
    times: Times, values: Values, rules: ResampleRules, note_log: NoteLog
) -> CounterFaults:
    """Return which readings are faulty and where the count breaks, and note each finding."""
    return _FaultFinder(times, values, rules, note_log).run()


class _FaultFinder:
    """Classifies each fall or implausible rise of a counter, in order of time."""

    def __init__(
        self, times: Times, values: Values, rules: ResampleRules, note_log: NoteLog
    ) -> None:
        self.times, self.values, self.rules, self.note_log = times, values, rules, note_log
        self.peak, self.is_net = _typical_peak_and_export(times, values)
        self.faults = CounterFaults(np.ones(len(times), bool), self.peak, self.is_net)
        rise = np.diff(values)
        self.moves = np.flatnonzero(rise) + 1
        hours = np.maximum(np.diff(times), rules.step) / HOUR_NS
        power = np.pad(rise / hours, 1)
        # A real peak, such as a car's first charge, lasts for more than one reading.
        beside = np.maximum(power[:-2], power[2:])
        leaps = (power[1:-1] > IMPOSSIBLE_PEAK_FACTOR * self.peak[:-1]) & (
            power[1:-1] > 10 * beside
        )
        # Zeros at the very start have no earlier count that would show them to be a dropout.
        if len(self.moves) and not values[0]:
            first = self.moves[0]
            leaps[first - 1] |= power[first] > LIKELY_PEAK_FACTOR * self.peak[first]
        exported = self.is_net[1:] & (values[1:] != 0) & (-power[1:-1] < 10 * self.peak[1:])
        note_log.add("falls of the counter taken as export", times[1:][exported & (rise < 0)])
        self.suspects = np.flatnonzero((rise < 0) & ~exported | leaps) + 1

    def run(self) -> CounterFaults:
        handled = 0
        for suspect in self.suspects.tolist():
            if suspect > handled:
                handled = self._classify(suspect)
        return self.faults

    def _classify(self, suspect: int) -> int:
        """Record the fault at the reading `suspect`, and return the index of the next good one."""
        last, value = suspect - 1, self.values[suspect]
        fell = value < self.values[last]
        if fell and (first := self._overshoot(suspect)):
            self._drop(first, suspect, "counter readings that jumped ahead, dropped")
            return suspect
        if back := self._recovery(suspect):
            how = "stepped back" if fell else "jumped ahead"
            self._drop(
                suspect, back, f"counter readings that {how if value else 'fell to zero'}, dropped"
            )
            return back

        if not fell:
            if not self.values[last]:
                self._drop(
                    self._flat_since(last), suspect, "counter readings that fell to zero, dropped"
                )
            elif value - self.values[last] <= self._max_energy(
                self._flat_since(last), suspect, RESTART_PEAK_FACTOR
            ):
                return suspect  # It makes up for the time that it stood still.
            return self._break(suspect, "counter jumps taken as a new meter", np.nan)
        moves = self._next_move(suspect)
        if moves == len(self.values) or self.values[moves] - value > self._max_energy(
            moves - 1, moves
        ):
            # It has not counted since, so it is a placeholder and no new beginning.
            self._drop(suspect, moves, "counter readings that fell and stood still, dropped")
            if moves == len(self.values):
                return moves
            suspect, value = moves, self.values[moves]
        likely = self._max_energy(last, suspect, LIKELY_PEAK_FACTOR)
        if (wrapped := self._rollover(last, suspect, likely)) is not None:
            return self._break(suspect, "counter rollovers", wrapped, exact=True)
        if 0 <= value <= likely < np.inf or not value:
            return self._break(suspect, "counter resets", value or np.nan)
        return self._break(suspect, "counter jumps taken as a new meter", np.nan)

    def _max_energy(
        self, first: int, last: int, peak_factor: float = IMPOSSIBLE_PEAK_FACTOR
    ) -> float:
        """Return the energy between two readings at `peak_factor` times the usual peak power."""
        hours = max(self.times[last] - self.times[first], self.rules.step) / HOUR_NS
        peak = np.fmax(self.peak[first], self.peak[last])
        return np.inf if np.isnan(peak) else float(peak_factor * peak * hours)

    def _overshoot(self, suspect: int) -> int | None:
        """Return the first reading of a false jump that the fall at `suspect` undoes, if any."""
        values = self.values
        fall = values[suspect - 1] - values[suspect]
        earliest = int(
            np.searchsorted(self.times, self.times[suspect] - max(HOUR_NS, 4 * self.rules.step))
        )
        earliest = max(0, min(earliest, suspect - 2))
        below = np.flatnonzero(values[earliest:suspect] <= values[suspect])
        if not len(below) or not values[suspect]:
            return None
        first = earliest + int(below[-1]) + 1
        rise = values[first] - values[first - 1]
        too_steep = (
            rise > self._max_energy(first - 1, first, LIKELY_PEAK_FACTOR) and rise >= fall / 2
        )
        return first if too_steep and self.faults.good[first - 1] else None

    def _recovery(self, suspect: int) -> int | None:
        """Return the reading that jumps back to the old count, not one that climbs there anew."""
        values, last = self.values, suspect - 1
        stop = int(np.searchsorted(self.times, self.times[last] + self.rules.reach, "right"))
        begin, width = suspect + 1, 16
        while begin < stop:
            part = slice(begin, min(stop, begin + width))
            gain = values[part] - values[last]
            lasted = (
                LIKELY_PEAK_FACTOR * (self.times[part] - self.times[last])
                + IMPOSSIBLE_PEAK_FACTOR * self.rules.step
            )
            fits = ~(np.abs(gain) > self.peak[last] * lasted / HOUR_NS)
            nearer = np.abs(gain) < np.abs(values[part] - values[suspect])
            fits &= (gain >= 0) | nearer & self.is_net[last]
            if values[suspect] > values[last]:
                fits &= values[part] < values[suspect]
            if fits.any():
                back = begin + int(fits.argmax())
                size = abs(values[suspect] - values[last])
                leapt = abs(values[back] - values[back - 1]) >= size / 2
                slight = size < values[last] / 10 and size <= self._max_energy(
                    last, suspect, LIKELY_PEAK_FACTOR
                )
                return back if slight or (leapt and not self._counts_anew(suspect, back)) else None
            begin, width = part.stop, width * 4
        return None

    def _counts_anew(self, suspect: int, back: int) -> bool:
        """Tell whether the readings from `suspect` are a real count that ends near the old one."""
        values, last = self.values, suspect - 1
        if not values[suspect:back].any():  # A daily total starts again from zero.
            return bool(values[back] <= self._max_energy(back - 1, back, RESTART_PEAK_FACTOR))
        rises = np.diff(values[suspect:back])
        hours = np.maximum(np.diff(self.times[suspect:back]), self.rules.step) / HOUR_NS
        counted = rises[(rises > 0) & (rises <= IMPOSSIBLE_PEAK_FACTOR * self.peak[last] * hours)]
        if len(counted) < max(MIN_OWN_RISES, np.count_nonzero(rises) / 2):
            return False
        # The old count in another unit has risen by as much, but for that factor.
        gain, factor = values[back] - values[last], values[suspect] / (values[last] or np.inf)
        scaled = factor * gain * (back - suspect - 1) / (back - last)
        return not (abs(factor - 1) > 0.5 and 0.7 * scaled < counted.sum() < 1.4 * scaled)

    def _rollover(self, last: int, suspect: int, likely: float) -> float | None:
        """Return the energy between two readings if the register wrapped between them."""
        before, after = self.values[last], self.values[suspect]
        if size := self.rules.rollover:
            energy = size - before + after
            return (
                float(energy)
                if 0 <= energy <= min(self._max_energy(last, suspect), size / 2)
                else None
            )
        energy = REGISTER_SIZES - before + after
        # A register that wraps holds far more than one step's energy; a daily total does not.
        recent = slice(np.searchsorted(self.times, self.times[last] - self.rules.reach), suspect)
        highest = self.values[recent][self.faults.good[recent]].max(initial=before)
        fits = (highest < REGISTER_SIZES) & (energy <= np.minimum(likely, REGISTER_SIZES / 500))
        return float(energy[fits][0]) if after >= 0 and fits.any() else None

    def _next_move(self, index: int) -> int:
        later = np.searchsorted(self.moves, index, "right")
        return int(self.moves[later]) if later < len(self.moves) else len(self.values)

    def _flat_since(self, index: int) -> int:
        earlier = np.searchsorted(self.moves, index, "right")
        return int(self.moves[earlier - 1]) if earlier else 0

    def _drop(self, first: int, stop: int, what: str) -> None:
        self.faults.good[first:stop] = False
        self.note_log.add(what, self.times[first:stop])

    def _break(self, index: int, what: str, energy: float, exact: bool = False) -> int:
        self.faults.breaks[index] = (energy, exact)
        self.note_log.add(what, self.times[index])
        return index


def _typical_peak_and_export(times: Times, values: Values) -> tuple[Values, Flags]:
    """Return, per reading, the usual peak power and whether the counter also counts backwards.

    The peak is the 90th percentile of the moving counter's power, on the busiest of three UTC days.
    It is NaN if the counter never moves.
    """
    change = np.diff(values)
    exports = _exports(times, change) & (values[1:] != 0)
    taken_back = np.r_[np.abs(change[:-1] + change[1:]) < change[:-1] / 2, False]
    after_fall = np.r_[False, (change < 0)[:-1] & ~exports[:-1]]
    reliable = ((change > 0) & ~taken_back & ~after_fall | exports) & (values[:-1] != 0)

    days = times // DAY_NS
    power = np.abs(change[reliable]) * HOUR_NS / np.diff(times)[reliable]
    moved, firsts = np.unique(days[1:][reliable], return_index=True)
    daily = {
        day: np.sort(own)[int(0.9 * (len(own) - 1))]
        for day, own in zip(moved.tolist(), np.split(power, firsts)[1:], strict=True)
    }
    known, day_of = np.unique(days, return_inverse=True)
    around = known + np.array([[-1], [0], [1]])
    peak = np.fmax.reduce([[daily.get(day, np.nan) for day in row] for row in around.tolist()])
    # A load that is seldom on has too few moves in three days, so its last day of use counts too.
    later = known.searchsorted(moved[1:])
    peak[later] = np.fmax(peak[later], [daily[day] for day in moved[:-1].tolist()])
    is_net = np.logical_or.reduce(np.isin(around, days[1:][exports]))
    return peak[day_of], is_net[day_of]


def _exports(times: Times, change: Values) -> Flags:
    """Flag the changes that are part of a long, steady fall. Shaped (readings - 1,)."""
    moves = np.flatnonzero(change)
    falls = change[moves] < 0
    edges = np.flatnonzero(np.diff(falls, prepend=False, append=False))
    first, stop = edges[::2], edges[1::2]
    lasted = times[moves[stop - 1] + 1] - times[moves[first]]
    exports = np.zeros(len(change), bool)
    exports[moves[falls]] = np.repeat(
        (stop - first >= MIN_EXPORT_FALLS) & (lasted >= MIN_EXPORT_NS), stop - first
    )
    return exports
