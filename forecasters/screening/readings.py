"""Finds readings that say nothing about the load: spikes, stuck values and outages.

Every rule compares a reading with its own series, so none has a unit, and
whatever a load does regularly stays. When in doubt, a reading stays.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from forecasters.contract import Floats
from forecasters.grid import closed_at
from forecasters.place import Place

SPIKE, STUCK, OUTAGE = "spike", "stuck", "outage"
REASONS = np.array(["", SPIKE, STUCK, OUTAGE], dtype=object)
SOUND_CODE, SPIKE_CODE, STUCK_CODE, OUTAGE_CODE = range(len(REASONS))

MIN_READINGS = 24
HABIT = 3
"""What a load has done so many times is no fault."""
HABIT_DAYS = 14
"""In a longer history, equal readings must also come once in so many days to be a habit."""
MIN_STUCK_HOURS, MIN_STUCK_READINGS = 3, 4
STUCK_FACTOR = 2.5
"""A stuck value lasts this many times as long as the load's habitual runs of equal readings."""
FROZEN_HOURS = 18
"""A day counts as flat if it has one value for so long."""
EQUAL_TOLERANCE = 1e-9
"""Equal but for rounding, as when a counter's energy is spread over a gap."""
OUTAGE_SHARE = 0.05
"""Up to this share of its usual low, a load is dead."""
IDLE_SHARE = 0.1
"""Up to this share of its usual high, a load is at rest."""
SPIKE_WIDTHS, BRIEF_SPIKE_WIDTHS, SPIKE_STEPS = 100.0, 0.5, 6.0
"""A spike leaves the usual range by this many times its width. A brief one may do so by less, if
it also jumps this many times further than the load's big steps do."""
LASTING_HOURS = 60
"""An outage or spikes that have gone on for so long are the load's new level."""

Flags = NDArray[np.bool_]
Positions = NDArray[np.intp]


def screen(load: pd.Series, place: Place | None = None) -> pd.Series:
    """Return the reason for each suspect reading of a regular series, indexed by those alone.

    While the `place` is closed its load may be zero or constant, so only spikes are suspect then.
    """
    values = load.to_numpy(float)
    step = load.index[1] - load.index[0] if len(load) > 1 else pd.Timedelta(hours=1)
    per_day = max(1, pd.Timedelta(days=1) // step)
    is_wrapped = np.isfinite(values) & (unwrapped(values, register_of(values, per_day)) != values)
    values = np.where(is_wrapped, np.inf, values)
    reasons = _reasons(values, per_day)
    if place is not None and (closed := closed_at(place, load.index)).any():
        while_open = _reasons(np.where(closed, np.nan, values), per_day)
        reasons = np.where(closed, reasons == SPIKE_CODE, while_open)
    if (start := _lasting_from(values, reasons, per_day)) is not None:
        reasons[start:] = _reasons(values[start:], per_day)
    return pd.Series(REASONS[reasons[reasons > 0]], load.index[reasons > 0], dtype=object)


def register_of(values: Floats, per_day: int) -> float:
    """Return the size of a signed 16-bit or 32-bit register that is read as unsigned, or infinity.

    Negative readings then show as a small load that, on several days, comes right up to the
    register's size in some decimal unit.
    """
    known = values[np.isfinite(values)]
    if (highest := known.max(initial=0)) == 0:
        return np.inf
    for register in 2.0**16, 2.0**32:
        size = float(register * 10 ** np.round(np.log10(highest / register)))
        days = np.unique(np.flatnonzero(values > 0.997 * size) // per_day)
        if highest > size or len(days) < HABIT:
            continue
        repaired, is_small = unwrapped(known, size), 0 < np.quantile(np.abs(known), 0.25) < size / 8
        if is_small and (repaired < known).sum() > np.isnan(repaired).sum():
            return size
    return np.inf


def unwrapped(values: Floats, register: float) -> Floats:
    """Repair wrapped readings. Intervals that averaged wrapped readings with others are NaN."""
    repaired = values.copy()
    repaired[values > register / 4] = np.nan
    is_wrapped = values > 0.75 * register
    repaired[is_wrapped] = values[is_wrapped] - register
    return repaired


def groups_of(places: Positions, gap: int) -> list[Positions]:
    """Split ascending positions wherever two lie more than `gap` apart."""
    return np.split(places, np.flatnonzero(np.diff(places) > gap) + 1) if len(places) else []


def runs_of(values: Floats) -> tuple[Positions, Positions]:
    """Return the start and the length of each run of equal values."""
    repeats = np.abs(np.diff(values, prepend=np.nan)) <= EQUAL_TOLERANCE * np.abs(values)
    starts = np.flatnonzero(~repeats)
    return starts, np.diff(starts, append=len(values))


def run_lengths(values: Floats) -> Positions:
    """Return, for each value, the length of the run of equal ones that it is in."""
    _, lengths = runs_of(values)
    return np.repeat(lengths, lengths)


def credible_run(lengths: Positions, times: int) -> int:
    """Return how long a run of equal readings may be, by what `lengths` reach so many `times`."""
    return int(STUCK_FACTOR * (np.sort(lengths)[-times] if len(lengths) >= times else 1))


def _lasting_from(values: Floats, reasons: Positions, per_day: int) -> int | None:
    """Return where an outage or spikes began that have become the load's new level."""
    known = np.flatnonzero(np.isfinite(values))
    # In another unit only the day's peaks may pass for spikes, but an outage has no pauses.
    for reason, share in (OUTAGE_CODE, 0.9), (SPIKE_CODE, 0.1):
        for group in groups_of(known[reasons[known] == reason], per_day)[-1:]:
            since = known[known >= group[0]]
            is_long = len(since) >= LASTING_HOURS * per_day / 24
            if is_long and known[-1] - group[-1] < per_day and len(group) >= share * len(since):
                return int(group[0])
    return None


def _reasons(values: Floats, per_day: int) -> Positions:
    """Return each reading's place in `REASONS`."""
    reasons = np.where(np.isinf(values), SPIKE_CODE, SOUND_CODE)
    values = np.where(reasons > 0, np.nan, values)
    # Each search sees what the ones before it have left. It has a reason for zeros of its own.
    for find, reason, of_zeros in (
        (_estimates, STUCK_CODE, STUCK_CODE),
        (_provisional_zeros, OUTAGE_CODE, OUTAGE_CODE),
        (_outages, OUTAGE_CODE, OUTAGE_CODE),
        (_stuck, STUCK_CODE, OUTAGE_CODE),
        (_wrong_unit, SPIKE_CODE, SPIKE_CODE),
        (_spikes, SPIKE_CODE, OUTAGE_CODE),
    ):
        if np.isfinite(values).sum() >= MIN_READINGS:
            found = find(values, per_day)
            reasons[found] = np.where(values[found] == 0, of_zeros, reason)
            values[found] = np.nan
    # A day's load cannot show whether a rest, such as a solar plant's night, is regular.
    if np.count_nonzero(np.abs(values) > 0) < per_day:
        reasons[reasons == OUTAGE_CODE] = SOUND_CODE
    return reasons


def _estimates(values: Floats, per_day: int) -> Flags:
    """Find days in a row that are each flat, at levels of their own, as a utility's estimates are.

    Days at zero, and the parts of a day at either end, belong to them.
    """
    found, positions = np.zeros(len(values), bool), np.flatnonzero(~np.isnan(values))
    starts, lengths = runs_of(known := values[positions])
    is_day, sizes = lengths >= FROZEN_HOURS * per_day / 24, np.abs(known[starts])
    long = np.flatnonzero(_is_long(lengths, per_day))
    for runs in groups_of(long, 1) if is_day.any() else []:
        levels = np.unique(sizes[runs[is_day[runs]]])
        if len(levels) < HABIT:
            continue
        # A counter at rest may tick once a day, and a load that is mostly flat is read daily.
        if levels[-1] > np.abs(known).mean() / 4 and lengths[runs].sum() < 0.75 * len(known):
            found[positions[starts[runs[0]] :][: lengths[runs].sum()]] = True
    return found


def _provisional_zeros(values: Floats, per_day: int) -> Flags:
    """Find zeros at the same hours of each of the last days, where there always was a load."""
    found, per_hour = np.zeros(len(values), bool), per_day / 24
    end = np.flatnonzero(~np.isnan(values))[-1] + 1
    days = values[end % per_day : end][::-1].reshape(-1, per_day)  # The newest first.
    if not len(zero := days == 0):
        return found
    # A clock change moves them by an hour.
    count = (((zero != zero[0]) & ~np.isnan(days)).sum(axis=1) > 2 * per_hour).argmax()
    before = np.abs(days[count + 1 :][:HABIT_DAYS])
    is_loaded = before > IDLE_SHARE * np.nanmean(np.abs(values))
    is_new = zero[0] & (is_loaded.sum(axis=0) >= 0.8 * HABIT_DAYS)
    if count >= 2 and is_new.sum() >= MIN_STUCK_HOURS * per_hour and not zero[0].all():
        found[end - 1 - np.flatnonzero(zero[: count + 1] & is_new)] = True
    return found


def _outages(values: Floats, per_day: int) -> Flags:
    """Find readings near zero in a load that neither comes near zero nor rests regularly."""
    nonzero = values[np.abs(values) > 0]
    if len(nonzero) < MIN_READINGS:
        return np.zeros(len(values), bool)
    sign = np.sign(np.median(nonzero))
    usual_low = _at_rank(sign * nonzero, len(nonzero) // 10)
    dead = np.abs(values) <= OUTAGE_SHARE * usual_low
    if not dead.any():
        return dead
    steps = np.abs(np.diff(nonzero))
    resolution = steps[steps > EQUAL_TOLERANCE * usual_low].min(initial=np.inf)
    # The intervals in which an outage begins and ends are low as well.
    low = (~dead & (sign * values < usual_low / 2)).sum() - 2 * _run_numbers(dead).max()
    comes_near_zero = usual_low <= 3 * resolution or low > len(nonzero) / 200
    return _unless_recurring(dead & (not comes_near_zero), per_day)


def _stuck(values: Floats, per_day: int) -> Flags:
    """Find runs of equal readings that are far longer than this load's runs habitually get."""
    stuck, positions = np.zeros(len(values), bool), np.flatnonzero(~np.isnan(values))
    starts, lengths = runs_of(known := values[positions])
    is_long, levels = _is_long(lengths, per_day), known[starts]
    if not is_long.any() or (~is_long).sum() < MIN_READINGS // 2:
        return stuck
    # Zero, rest and work each have habits of their own, and so has a value such as a rating.
    edges = 0, IDLE_SHARE * np.quantile(np.abs(known), 0.95)
    states = np.digitize(np.abs(levels), edges, right=True)
    times = max(HABIT, len(known) // per_day // HABIT_DAYS)
    credible = np.array([credible_run(lengths[states == n], times) for n in range(3)])
    for run in np.flatnonzero(is_long & (lengths > credible[states])):
        is_alike = np.isclose(levels, levels[run], EQUAL_TOLERANCE, 0)
        # A load that rests at zero may do so for any time.
        rests = levels[run] == 0 and is_long[is_alike].sum() >= HABIT
        if not rests and lengths[run] > credible_run(lengths[is_alike], HABIT):
            stuck[positions[starts[run] :][: lengths[run]]] = True
    return _unless_recurring(stuck, per_day)


def _wrong_unit(values: Floats, per_day: int) -> Flags:
    """Find the load's own pattern at a thousand times its size, as when W stand for kW."""
    size = np.abs(values)
    known = size[~np.isnan(size)]
    far = size > SPIKE_WIDTHS * _at_rank(known, len(known) * 3 // 4)
    if not 1 <= _run_numbers(far[~np.isnan(size)]).max() <= HABIT:
        return np.zeros(len(values), bool)
    low, middle, high = np.quantile(size[far] / 1000, [0.1, 0.5, 0.9])
    # A charger, too, draws a thousand times its standby, but steadily.
    return far & bool(high > 1.2 * low and middle / 2 < np.median(known) < middle * 2)


def _spikes(values: Floats, per_day: int) -> Flags:
    """Find readings far outside the usual range, and brief, isolated jumps out of it."""
    spikes, positions = np.zeros(len(values), bool), np.flatnonzero(~np.isnan(values))
    known = values[positions]
    trimmed = max(HABIT, len(known) // 100)
    low, high = _at_rank(known, trimmed), _at_rank(known, -1 - trimmed)
    # A flat load has no range to speak of, so its level stands in.
    width = max(high - low, abs(high + low) / 4)
    beyond = np.maximum(known - high, low - known)
    outside = np.flatnonzero(beyond > BRIEF_SPIKE_WIDTHS * width)
    if not width or not len(outside):
        return spikes
    big_step = _at_rank(np.abs(np.diff(known)), -1 - 2 * trimmed)
    around = np.pad(known, 3, "reflect")[outside[:, None] + np.arange(7)]
    beside = np.median(around, axis=1)
    jumps = np.abs(known[outside] - beside) > SPIKE_STEPS * big_step
    # However rough it is, a load that never exports does not do so briefly at full power.
    contrary = (known[outside] < -high / 2) & (np.minimum(low, beside) >= 0)
    # A real peak is rarely alone: the load comes near it on other days too.
    isolated = _days_as_high(positions // per_day, beyond, outside, ~jumps) < HABIT
    far_out = beyond[outside] > SPIKE_WIDTHS * width
    spikes[positions[outside[jumps & isolated | contrary | far_out]]] = True
    return _unless_recurring(spikes, per_day)


def _days_as_high(
    days: Positions, beyond: Floats, outside: Positions, plausible: Flags
) -> Positions:
    """Count, for each reading outside the range, the days that got half as far out."""
    furthest = np.zeros(days[-1] + 1)
    np.maximum.at(furthest, days[outside[plausible]], beyond[outside[plausible]])
    return len(furthest) - np.searchsorted(np.sort(furthest), beyond[outside] / 2)


def _at_rank(values: Floats, rank: int) -> float:
    return float(np.partition(values, rank)[rank])


def _run_numbers(flags: Flags) -> Positions:
    """Number the runs of True from 1; elsewhere 0."""
    return np.where(flags, np.cumsum(flags & ~np.r_[False, flags[:-1]]), 0)


def _is_long(lengths: Positions, per_day: int) -> Flags:
    return lengths >= max(MIN_STUCK_READINGS, MIN_STUCK_HOURS * per_day // 24)


def _unless_recurring(flags: Flags, per_day: int) -> Flags:
    """Return none of the flags if most of their runs come again a day or a week apart."""
    runs = _run_numbers(flags)
    repeated = np.zeros(runs.max() + 1, bool)
    for lag in per_day, 7 * per_day:
        earlier, later = runs[:-lag], runs[lag:]
        again = (earlier > 0) & (later > earlier)
        repeated[earlier[again]] = repeated[later[again]] = True
    return flags & bool(2 * repeated.sum() <= runs.max())
