"""Tells a counter's dropouts, steps back, resets, rollovers and new meters apart."""

from dataclasses import dataclass, field

import numpy as np

from morrowatt.inputs.counter_habits import habits
from morrowatt.inputs.remarks import Remarks
from morrowatt.inputs.samples import Rules
from morrowatt.inputs.spans import HOUR, Flags, Times, Values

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


def judge(times: Times, values: Values, rules: Rules, remarks: Remarks) -> Verdict:
    return _Judge(times, values, rules, remarks).run()


class _Judge:
    def __init__(self, times: Times, values: Values, rules: Rules, remarks: Remarks) -> None:
        self.times, self.values, self.rules, self.remarks = times, values, rules, remarks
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
        remarks.add("falls of the counter taken as export", times[1:][exported & (rise < 0)])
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
        self.remarks.add(what, self.times[first:stop])

    def _break(self, index: int, what: str, energy: float, exact: bool = False) -> int:
        self.verdict.breaks[index] = (energy, exact)
        self.remarks.add(what, self.times[index])
        return index
