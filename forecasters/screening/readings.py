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
MIN_STUCK_HOURS = 3
FROZEN_HOURS = 18
MIN_STUCK_READINGS = 4
# How often chance alone may give a run of equal values as long as one that is set aside.
STUCK_BY_CHANCE = 1e-3
# Equal but for rounding, as when a counter's energy is spread over a gap.
EQUAL_TOLERANCE = 1e-9
# Shares of the load's usual low: below the first it is dead, below the second unusually low.
OUTAGE_SHARE, LOW_SHARE = 0.05, 0.5
# Up to this share of its usual high, a load is at rest.
IDLE_SHARE = 0.1
# A spike leaves the usual range by this many times its width; a brief one, by less, if it
# also jumps this many times further than the load's big steps do.
SPIKE_WIDTHS, BRIEF_SPIKE_WIDTHS, SPIKE_STEPS = 100.0, 0.5, 6.0
MAX_WRONG_UNIT_RUNS = 3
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
    is_wrapped = np.isfinite(values) & (unwrapped(values, per_day) != values)
    values = np.where(is_wrapped, np.inf, values)
    reasons = _reasons(values, per_day)
    if place is not None and (closed := closed_at(place, load.index)).any():
        while_open = _reasons(np.where(closed, np.nan, values), per_day)
        reasons = np.where(closed, reasons == SPIKE_CODE, while_open)
    if (start := _lasting_from(values, reasons, per_day)) is not None:
        reasons[start:] = _reasons(values[start:], per_day)
    return pd.Series(REASONS[reasons[reasons > 0]], load.index[reasons > 0], dtype=object)


def unwrapped(values: Floats, per_day: int) -> Floats:
    """Repair negative readings that were read from a 16-bit or 32-bit register as unsigned.

    They show as a small load that, on several days, comes right up to the register's size in some
    decimal unit. Intervals that averaged wrapped readings with others are NaN.
    """
    known = values[np.isfinite(values)]
    if len(known) < MIN_READINGS or known.max() <= 0:
        return values
    for register in 2.0**16, 2.0**32:
        size = register * 10 ** np.round(np.log10(known.max() / register))
        is_high, is_mixed = values > 0.75 * size, (values > 0.25 * size) & (values <= 0.75 * size)
        days = np.unique(np.flatnonzero(values > 0.997 * size) // per_day)
        is_small = 0 < _at_rank(known, len(known) // 4) < size / 8
        if known.max() <= size and len(days) >= 3 and is_small and is_high.sum() > is_mixed.sum():
            return np.where(is_mixed, np.nan, np.where(is_high, values - size, values))
    return values


def groups_of(places: Positions, gap: int) -> list[Positions]:
    """Split ascending positions wherever two lie more than `gap` apart."""
    return np.split(places, np.flatnonzero(np.diff(places) > gap) + 1) if len(places) else []


def runs_of(values: Floats) -> tuple[Positions, Positions]:
    """Return the start and the length of each run of equal values."""
    repeats = np.abs(np.diff(values)) <= EQUAL_TOLERANCE * np.abs(values[1:])
    starts = np.flatnonzero(np.r_[True, ~repeats])
    return starts, np.diff(starts, append=len(values))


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
    if np.isfinite(values).sum() >= MIN_READINGS:
        for reason, find in (
            (OUTAGE_CODE, _provisional_zeros),
            (OUTAGE_CODE, _outages),
            (STUCK_CODE, _stuck),
            (SPIKE_CODE, _wrong_unit),
            (SPIKE_CODE, _spikes),
        ):
            found = find(values, per_day)
            reasons[found] = np.where(values[found] == 0, OUTAGE_CODE, reason)
            values[found] = np.nan
    # A day's load cannot show whether a rest, such as a solar plant's night, is regular.
    if np.count_nonzero(np.abs(values) > 0) < per_day:
        reasons[reasons == OUTAGE_CODE] = SOUND_CODE
    return reasons


def _outages(values: Floats, per_day: int) -> Flags:
    """Find readings near zero in a load that neither comes near zero nor rests regularly."""
    none = np.zeros(len(values), bool)
    nonzero = values[np.abs(values) > 0]
    if len(nonzero) < MIN_READINGS:
        return none
    sign = 1 if 2 * (nonzero > 0).sum() >= len(nonzero) else -1
    usual_low = _at_rank(sign * nonzero, len(nonzero) // 10)
    dead = np.abs(values) <= OUTAGE_SHARE * usual_low
    if usual_low <= 0 or not dead.any():
        return none
    steps = np.abs(np.diff(nonzero))
    resolution = steps[steps > EQUAL_TOLERANCE * usual_low].min(initial=np.inf)
    runs = _run_numbers(dead)
    # The intervals in which an outage begins and ends are low as well.
    low = (~dead & (sign * values < LOW_SHARE * usual_low)).sum() - 2 * runs.max()
    if usual_low <= 3 * resolution or low > len(nonzero) / 200 or _is_recurring(runs, per_day):
        return none
    return dead


def _provisional_zeros(values: Floats, per_day: int) -> Flags:
    """Find zeros at the same hours of each of the last days, where there always was a load."""
    known, per_hour = values[: np.flatnonzero(~np.isnan(values))[-1] + 1], per_day / 24
    days = known[::-1][: len(known) // per_day * per_day].reshape(-1, per_day)
    found = np.zeros(len(values), bool)
    if len(days) < 2 or not (zero := days == 0)[0].any():
        return found
    # A clock change moves them by an hour.
    differs = ((zero != zero[0]) & ~np.isnan(days)).sum(axis=1) > 2 * per_hour
    count = int(differs.argmax())
    before = np.abs(days[count + 1 : count + 15])
    if count < 2 or len(before) < 7 or np.isnan(before).all():
        return found
    is_new = zero[0] & ((before > np.nanmean(before) / 10).mean(axis=0) >= 0.8)
    if is_new.sum() >= MIN_STUCK_HOURS * per_hour and not zero[0].all():
        backwards = (zero[: count + 1] & is_new).ravel()
        found[len(known) - len(backwards) : len(known)] = backwards[::-1]
    return found


def _stuck(values: Floats, per_day: int) -> Flags:
    """Find runs of equal readings longer than chance explains, except at resting values."""
    stuck = np.zeros(len(values), bool)
    positions = np.flatnonzero(~np.isnan(values))
    known = values[positions]
    starts, lengths = runs_of(known)
    long = lengths >= max(MIN_STUCK_READINGS, MIN_STUCK_HOURS * per_day // 24)
    if not long.any() or (~long).sum() < MIN_READINGS // 2:
        return stuck

    levels = known[starts]
    # A resting counter's last tick is spread over its rest, which so has another level each time.
    idle = np.abs(levels) <= IDLE_SHARE * _at_rank(np.abs(known), -1 - len(known) // 20)
    if (long & idle).sum() > max(3, len(known) / per_day / 14):
        levels = np.where(idle, 0.0, levels)
    order = np.argsort(levels)
    ranked = levels[order]
    overall = 1 - (~long).sum() / lengths[~long].sum()
    # Where long runs are a daily thing, as with a stepped schedule, they set the standard.
    if long.sum() > max(3, len(known) / per_day / 2):
        overall = max(overall, 1 - 1 / np.quantile(lengths[long], 0.9))
    # However long a load rests at zero, it does not hold another value for most of a day.
    others = np.sort(lengths[known[starts] != 0])[:-1]
    frozen = max(FROZEN_HOURS * per_day // 24, 3 * others.max(initial=0))
    is_frozen = (known[starts] != 0) & (lengths >= frozen)
    # Days in a row that are each flat, at levels of their own, are a utility's estimates.
    is_flat = ~idle & (lengths >= FROZEN_HOURS * per_day // 24)
    if lengths[is_flat].sum() < 0.75 * len(known):
        for days in groups_of(np.flatnonzero(is_flat), 1):
            is_frozen[days] |= len(np.unique(levels[days])) >= 3
    stuck[positions] = np.repeat(is_frozen, lengths)
    for run in np.flatnonzero(long):
        length, level = lengths[run], levels[run]
        if max(overall, 0.05) ** (length - 1) * len(known) > STUCK_BY_CHANCE:
            continue
        margin = EQUAL_TOLERANCE * abs(level)
        alike = order[
            ranked.searchsorted(level - margin) : ranked.searchsorted(level + margin, "right")
        ]
        others = lengths[alike[alike != run]]
        if long[alike].sum() > 2:
            is_fault = level != 0 and length > max(2 * per_day, 3 * others.max())
        else:
            others = others[others < length / 2]
            chance = 1 - (len(others) + 1) / (others.sum() + 1)
            is_fault = chance ** (length - 1) * len(known) <= STUCK_BY_CHANCE
        if is_fault:
            stuck[positions[starts[run] : starts[run] + length]] = True
    return stuck & ~_recurring_part(stuck & (values == 0), per_day)


def _wrong_unit(values: Floats, per_day: int) -> Flags:
    """Find the load's own pattern at a thousand times its size, as when W stand for kW."""
    size = np.abs(values)
    known = size[~np.isnan(size)]
    none = np.zeros(len(values), bool)
    if len(known) < MIN_READINGS:
        return none
    far = size > SPIKE_WIDTHS * _at_rank(known, len(known) * 3 // 4)
    if not 1 <= _run_numbers(far[~np.isnan(size)]).max() <= MAX_WRONG_UNIT_RUNS:
        return none
    own, usual = (np.quantile(part, [0.1, 0.5, 0.9]) for part in (size[far] / 1000, known))
    # A charger, too, draws a thousand times its standby, but steadily.
    varies = own[2] > 1.2 * own[0]
    return far if varies and usual[1] / 2 < own[1] < usual[1] * 2 else none


def _spikes(values: Floats, per_day: int) -> Flags:
    """Find readings far outside the usual range, and brief, isolated jumps out of it."""
    spikes = np.zeros(len(values), bool)
    positions = np.flatnonzero(~np.isnan(values))
    known = values[positions]
    if len(known) < MIN_READINGS:
        return spikes
    trimmed = max(3, len(known) // 100)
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
    isolated = _days_as_high(positions // per_day, beyond, outside, ~jumps) < 3
    far_out = beyond[outside] > SPIKE_WIDTHS * width
    spikes[positions[outside[jumps & isolated | contrary | far_out]]] = True
    return spikes & ~_recurring_part(spikes, per_day)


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


def _is_recurring(runs: Positions, per_day: int) -> bool:
    """Tell whether most runs come again at the same time, a day or a week apart."""
    repeated = np.zeros(runs.max() + 1, bool)
    for lag in per_day, 7 * per_day:
        earlier, later = runs[:-lag], runs[lag:]
        again = (earlier > 0) & (later > earlier)
        repeated[earlier[again]] = repeated[later[again]] = True
    return bool(2 * repeated.sum() > runs.max())


def _recurring_part(flags: Flags, per_day: int) -> Flags:
    return flags & (flags.any() and _is_recurring(_run_numbers(flags), per_day))
