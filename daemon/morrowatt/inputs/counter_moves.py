"""Spreads each move of a counter over the time that it took.

A repeated reading does not prove that no energy flowed. The counter may be polled less often than
it is stored, count in coarse ticks, or be frozen. So each move is compared with the moves around
it, which show the counter's period, its tick and the size of an ordinary move:

- A move took one period, which for most counters is the time since the last reading.
- Its first tick took the whole wait since the move before, unless that wait is far beyond theirs.
- A move that is large enough to make up for its wait took all of it.

Whatever remains of the wait was idle. Energy is only shifted within a wait, so none is lost.
A wait that is still going on is idle too, unless this counter has not been seen to rest.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from forecasters.durations import DAY_NS, HOUR_NS, MINUTE_NS
from forecasters.spacing import JITTER, MAX_DAILY_GAP_NS, MIN_DAILY_GAP_NS
from morrowatt.inputs.spans import Flags, Times, Values

Indices = NDArray[np.intp]

NEIGHBOURS = 12
"""So many moves on either side are compared, as far as they lie within `MAX_DAILY_GAP_NS`."""
FAR_NS = 40 * DAY_NS
"""If those show no period, as with a load that is seldom on, they may lie as far away as this."""
POLL_PERIODS_NS = MINUTE_NS * np.array([5, 10, 15, 20, 30, 60, 90, 120, 180, 240, 360, 480, 720])
MIN_FIT = 0.7
"""How well waits must fit a poll's period: 1 if all are its multiples, and 0 by chance."""
LATE = 1.7
"""A move may come after so many periods and still be the next one."""
MIN_ALIKE = 3
"""So many moves must agree to show a period or a tick."""
MIN_PERIODIC_SHARE = 0.4
MIN_SKIPS = 5
"""So many waits of two readings show a period between one reading and two."""
IDLE_FACTOR = 5
"""A wait for a tick that is so many times the usual one was idle."""
STANDBY_FACTOR = 2.5
NIGHT_NS = 8 * HOUR_NS
"""A wait within a night may be so many times longer still, since a home's standby is that low."""
CATCH_UP_FACTORS = (1.5, 6.0)
"""The least and the most that is asked of a move that catches up, in ordinary moves."""
BEYOND_ALL_FACTOR = 2.5
"""A late move that is so many times the largest around it catches up, however long its wait."""
MAX_TICK_AWAITED_NS = 3 * HOUR_NS
"""After this, no tick means no load, so that a device on standby cannot hold up a sum."""
MIN_REST_NS = 2 * HOUR_NS
MIN_FREEZE_NS = 6 * HOUR_NS
FREEZE_FACTOR = 3
"""A standstill must also last so many times the longest ordinary move to be a freeze."""
WATCHED_NS = (2 * DAY_NS, 8 * DAY_NS)
"""The least and the most time before a standstill in which rests are looked for."""


@dataclass(frozen=True)
class Spread:
    """A span for each gap between readings, each array shaped (readings - 1,).

    A move's span starts when the move began. The repeats that it covers end before they start.
    """

    start: Times
    end: Times
    power: Values
    is_slow: Flags
    """The move took as long as this counter's moves do, so it is as measured as any."""
    caught_up: Flags
    """The move ends a freeze, so the load's shape within it is unknown."""
    frozen_since: int | None = None
    """The time of the last move, if the counter is still frozen."""


def spread_moves(times: Times, energy: Values, step: int) -> Spread:
    """Return the power from `energy`, which lies between the `times` and is NaN if unknown."""
    start, end = times[:-1].copy(), times[1:].copy()
    is_slow, caught_up = np.zeros((2, len(energy)), bool)
    at = np.flatnonzero(energy)
    if not len(at):
        return Spread(start, end, energy, is_slow, caught_up)
    wait = np.diff(end[at], prepend=times[0])
    gap, amount = end[at] - start[at], energy[at]

    # A wait that is short beside the step is spread unexamined, which keeps fast meters cheap.
    took, trickle = wait.copy(), np.zeros(len(at))
    examined = (wait > step) | (3 * wait > step) & (wait > 2.5 * gap)
    examined[-1] = True
    chosen = np.flatnonzero(examined)
    habits = _Habits(end[at], wait, gap, np.abs(amount), chosen)
    took[chosen], trickle[chosen] = habits.durations()
    trickle = np.copysign(trickle, amount)
    is_slow[at[chosen]], caught_up[at[chosen]] = habits.is_slow, habits.caught_up

    began = end[at] - took
    following = np.searchsorted(at, np.arange(len(energy)))
    is_frozen = _is_frozen(end[at], wait, took, caught_up[at], times[-1])
    known_until = habits.last_move if is_frozen else habits.known_until(times[-1], step)
    end = np.minimum(end, np.append(began, known_until)[following])
    power = np.append(trickle, 0)[following] * HOUR_NS
    start[at], end[at] = began, began + took
    power[at] = (amount - trickle * (wait - took)) * (HOUR_NS / took)
    if chosen[0] == 0:  # The first move may hold energy from before the first reading.
        power[at[0]] *= min(1, wait[0] / habits.usual[0])
    return Spread(start, end, power, is_slow, caught_up, known_until if is_frozen else None)


def stands_still(times: Times, values: Values, step: int) -> bool:
    """Tell whether a counter repeats a reading for so long that only more context says why."""
    changes = np.flatnonzero(np.r_[True, np.diff(values[:-1]) != 0, True][: len(values)])
    held = np.diff(times[changes])
    return bool(((3 * held > step) & (np.diff(changes) > 1)).any())


def needs_more_past(times: Times, values: Values, first: int) -> bool:
    """Tell whether a counter ends in a standstill, with no rest between `first` and it."""
    moves = times[1:][np.diff(values) != 0]
    waits = np.diff(np.r_[first, times[0], moves, times[-1]])
    is_near = times[-1] - waits[-1] < first + WATCHED_NS[1]
    return bool(is_near and waits[-1] > MIN_FREEZE_NS >= waits[:-1].max())


def moves_seldom(values: Values) -> bool:
    """Tell whether a counter's moves are lone, and too few to show how often it is polled."""
    moves = np.flatnonzero(np.diff(values))
    return bool(0 < len(moves) <= 2 * NEIGHBOURS and (np.diff(moves) > 1).all())


def frozen_intervals(power: Values, step: int) -> int:
    """Return for how many of the last intervals a sum of counters has been frozen.

    Tariffs, or import and export, take turns. So each of them rests, although their sum never does.
    """
    if not len(moves := np.flatnonzero(np.nan_to_num(power))):
        return 0
    elapsed = np.cumsum(~np.isnan(power)) * step  # A gap is no standstill.
    time, took = elapsed[moves], np.full(len(moves), step)
    is_frozen = _is_frozen(
        time, np.diff(time, prepend=0), took, np.zeros(len(moves), bool), elapsed[-1]
    )
    return len(power) - int(moves[-1]) - 1 if is_frozen else 0


def _is_frozen(time: Times, wait: Times, took: Times, caught_up: Flags, last_reading: int) -> bool:
    """Tell whether a counter that does not rest has stopped. The arrays are shaped (moves,).

    One rest of a few hours is no habit. It may have been a power cut.
    """
    watched = time > time[-1] - WATCHED_NS[1]
    longest, rests = took[watched & ~caught_up].max(initial=0), (wait - took)[watched]
    return bool(
        last_reading - time[-1] > max(MIN_FREEZE_NS, FREEZE_FACTOR * longest)
        and wait[watched].sum() >= WATCHED_NS[0]
        and (rests >= MIN_REST_NS).sum() <= 1
        and rests.max() <= MIN_FREEZE_NS
    )


class _Habits:
    """What the neighbours of some moves show of the counter. Attributes are shaped (chosen,).

    The arguments are shaped (moves,): each move's time, the time since the move and since the
    reading before it, and its size.
    """

    def __init__(self, time: Times, wait: Times, gap: Times, size: Values, chosen: Indices) -> None:
        self.last_move = int(time[-1])
        self.wait, self.gap, self.size = wait[chosen], gap[chosen], size[chosen]
        waits, sizes = _neighbours(time, wait, size, chosen, MAX_DAILY_GAP_NS)

        # Either side may show the period, so that a change of the polling is followed at once.
        self.period = np.fmax(_period(waits[:, : NEIGHBOURS + 1]), _period(waits[:, NEIGHBOURS:]))
        seldom = np.flatnonzero(~(self.period <= LATE * DAY_NS))
        far_waits, far_sizes = _neighbours(time, wait, size, chosen[seldom], FAR_NS)
        # The first wait began at no move.
        is_whole = chosen[seldom, None] > np.arange(NEIGHBOURS, -NEIGHBOURS - 1, -1)
        poll = _poll_period(np.where(is_whole, far_waits, np.nan), self.gap[seldom])
        rows, found = seldom[poll > 0], poll > 0
        self.period[rows], waits[rows], sizes[rows] = (
            poll[found],
            far_waits[found],
            far_sizes[found],
        )
        self.is_polled = self.period > LATE * self.gap
        """The period spans several readings, so the repeats within it say nothing."""
        self.least = np.where(self.is_polled, self.period, self.gap)
        """The time that any move takes."""
        skips = _skips_readings(waits / self.gap[:, None]) & (self.wait < 2.5 * self.gap)
        is_next = (self.wait <= LATE * self.period) | skips

        self.tick = _tick(sizes)
        self.is_one_tick = ~(self.size >= 1.5 * self.tick)  # Or of unknown size, as at a reset.
        before, after = waits[:, NEIGHBOURS - 2 : NEIGHBOURS], waits[:, NEIGHBOURS + 1 :][:, :2]
        pace = np.fmax(np.fmin(*before.T), np.fmin(*after.T))
        self.usual = np.fmax(self.least, np.where(self.tick > 0, pace, 0))
        """The wait for an ordinary move."""
        self.patience = IDLE_FACTOR * np.fmax(np.fmax(pace, self.period), _quantile(waits, 1 / 3))
        """The longest wait for a tick that was not idle."""
        on_standby = np.where(_is_round(self.tick), STANDBY_FACTOR * self.patience, 0)
        # Waits are rounded up to whole periods, which must not make a night look short.
        self.patience -= np.where(self.is_polled, IDLE_FACTOR / 2 * self.period, 0)
        self.patience = np.fmax(self.patience, on_standby.clip(max=NIGHT_NS))
        self.is_ticking = (self.tick > 0) & (self.wait <= self.patience)

        catches_up = (self.wait > self.gap) & self._catches_up(waits, sizes)
        ticked = self.is_ticking & self.is_one_tick
        self.took_whole_wait = is_next | catches_up | ticked
        # A missed poll, or a weekend without a daily reading, hides little more than any period.
        is_brief = is_next | self.is_polled & (self.wait <= (1 + LATE) * self.period)
        is_brief |= (self.period >= MIN_DAILY_GAP_NS) & (self.wait <= MAX_DAILY_GAP_NS)
        self.caught_up = catches_up & ~is_brief
        self.is_slow = ~self.caught_up & (is_brief | self.is_polled | ticked)

    def _catches_up(self, waits: Values, sizes: Values) -> Flags:
        """Flag the moves that are too large to have followed an idle time.

        After a wait of n periods, a move is about n ordinary ones if the counter was frozen, and
        about one if the load was idle. The line is drawn at their geometric mean.
        """
        periods = waits / self.usual[:, None]
        is_late = periods > LATE
        others = sizes.copy()
        others[:, NEIGHBOURS] = np.nan
        ordinary = _quantile(others[:, NEIGHBOURS - 2 : NEIGHBOURS + 3])
        missed_poll = self.is_polled & (periods[:, NEIGHBOURS] < 1 + LATE) & (self.size > ordinary)
        beyond_all = self.size > BEYOND_ALL_FACTOR * np.fmax.reduce(others, axis=1)

        # A load that is seen to start after idle times may well start at its full power.
        beside = np.fmax(sizes[:, :-2], sizes[:, 2:])
        starts = is_late[:, 1:-1] & (others[:, 1:-1] <= beside * np.fmax(1, periods[:, 1:-1] / 3))
        full = np.fmax.reduce(np.where(starts | ~is_late[:, 1:-1], others[:, 1:-1], 0), axis=1)
        ordinary = np.where(4 * starts.sum(axis=1) > is_late.sum(axis=1), full, ordinary)
        needed = np.sqrt(periods[:, NEIGHBOURS]).clip(*CATCH_UP_FACTORS)
        is_large = (self.size > needed * ordinary) | missed_poll | beyond_all
        found: Flags = is_late[:, NEIGHBOURS] & is_large
        return found

    def durations(self) -> tuple[Times, Values]:
        """Return how long each move took, and the energy per nanosecond in the rest of its wait."""
        took = np.where(self.is_one_tick, self.usual, self.least).astype(np.int64)
        took = np.where(self.took_whole_wait, self.wait, took.clip(self.gap, self.wait))
        return took, np.where(self.is_ticking & (self.size > 0), self.tick / self.wait, 0)

    def known_until(self, last_reading: int, step: int) -> int:
        """Return the time after which the repeats may hide a move that is still to come."""
        waited, period = last_reading - self.last_move, self.period[-1]
        if self.tick[-1]:
            is_due = waited < min(self.patience[-1], MAX_TICK_AWAITED_NS)
            return self.last_move if is_due else last_reading
        if not (self.is_polled[-1] or period > LATE * step):
            return last_reading
        longest = MAX_DAILY_GAP_NS if period >= MIN_DAILY_GAP_NS else LATE * period
        return self.last_move if waited <= longest else last_reading - int(period)


def _neighbours(
    time: Times, wait: Times, size: Values, chosen: Indices, reach: int
) -> tuple[Values, Values]:
    """Return the waits and the sizes around each chosen move, with NaN where there is no move.

    Both are shaped (chosen, 2 * NEIGHBOURS + 1), with the move itself in the middle.
    """
    around = chosen[:, None] + np.arange(-NEIGHBOURS, NEIGHBOURS + 1)
    is_near = (around >= 0) & (around < len(time))
    around, waited_from = around.clip(0, len(time) - 1), time - wait
    is_near &= time[around] >= waited_from[chosen, None] - reach
    is_near &= waited_from[around] <= time[chosen, None] + reach
    return np.where(is_near, wait[around], np.nan), np.where(is_near, size[around], np.nan)


def _period(waits: Values) -> Values:
    """Return, per row, a shortest wait that many share or that divides the others; else NaN."""
    ordered, count = np.sort(waits, axis=1), np.isfinite(waits).sum(axis=1)
    # The very shortest may stem from a restart of the poller.
    ratio = waits / ordered[:, 1:2]
    alike = (ratio >= 1 / LATE) & (ratio <= LATE)
    is_shared = alike.sum(axis=1) >= np.maximum(MIN_ALIKE, MIN_PERIODIC_SHARE * count)
    multiple = waits / ordered[:, :1]
    divides = (np.abs(multiple - multiple.round()) <= JITTER).sum(axis=1) == count.clip(MIN_ALIKE)
    shared = np.where(is_shared, _quantile(np.where(alike, waits, np.nan)), np.nan)
    return np.where(divides & ~is_shared, ordered[:, 0], shared)


def _poll_period(waits: Values, gap: Times) -> Times:
    """Return, per row, the longest usual period of a poller on which the moves fall; else 0.

    A wait of whole days is no evidence, since a load on a timer has it too.
    """
    found, shortest = np.zeros(len(waits), np.int64), np.fmin.reduce(waits, axis=1)
    beyond_days = np.abs((waits + DAY_NS / 2) % DAY_NS - DAY_NS / 2)
    for period in POLL_PERIODS_NS:
        rows = np.flatnonzero((period > LATE * gap) & (period * MIN_FIT < shortest))
        counts = beyond_days[rows] > period / 2
        fit = np.cos(2 * np.pi * waits[rows] / period).sum(axis=1, where=counts)
        count = counts.sum(axis=1)
        # Also three standard deviations beyond chance, which takes five waits.
        found[rows[fit > np.maximum(MIN_FIT * count, 3 * np.sqrt(count / 2))]] = period
    return found


def _skips_readings(readings_waited: Values) -> Flags:
    """Tell, per row, whether the period lies between one and two readings."""
    skips = (readings_waited.round() == 2).sum(axis=1)
    found: Flags = (skips >= MIN_SKIPS) & ((readings_waited.round() > 2).sum(axis=1) <= 1)
    return found


def _tick(sizes: Values) -> Values:
    """Return, per row, the smallest size if it recurs and the others are its multiples; else 0."""
    smallest = np.fmin.reduce(sizes, axis=1)
    ticks = sizes / smallest[:, None]
    is_whole = ~(np.abs(ticks - ticks.round()) > 0.02).any(axis=1)
    return np.where(is_whole & ((ticks < 1.5).sum(axis=1) >= MIN_ALIKE), smallest, 0)


def _is_round(ticks: Values) -> Flags:
    """Flag the powers of ten, which are a register's last digit and no steady load's move."""
    digits = np.log10(np.where(ticks > 0, ticks, np.nan))
    found: Flags = np.abs(digits - digits.round()) < 0.001
    return found


def _quantile(rows: Values, share: float = 0.5) -> Values:
    """Return each row's quantile, leaving NaN out. numpy's own goes row by row, which is slow."""
    ordered, index = np.sort(rows, axis=1), np.arange(len(rows))
    rank = share * (np.isfinite(rows).sum(axis=1) - 1).clip(0)
    middle: Values = (
        ordered[index, np.floor(rank).astype(int)] + ordered[index, np.ceil(rank).astype(int)]
    ) / 2
    return middle
