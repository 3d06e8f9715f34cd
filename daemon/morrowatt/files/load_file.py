"""A file's series before resampling, and the load that they add up to."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from forecasters import spacing
from forecasters.durations import DAY_SECONDS, HOUR_SECONDS, SECOND_NS
from morrowatt.errors import UserError
from morrowatt.files import limits
from morrowatt.files.notes import Notes, counted
from morrowatt.files.options import Kind, Label
from morrowatt.files.shapes import Floats, Mask, Rows
from morrowatt.files.spacing import STEPS, in_nanoseconds, lengths_in_hour, usual_spacing
from morrowatt.inputs.importing import FileRows
from morrowatt.inputs.resample import mean_power
from morrowatt.inputs.series import Readings
from morrowatt.spelling import option
from morrowatt.units import convert_power, power_unit


def utc_index(seconds: Floats) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(in_nanoseconds(seconds).view("M8[ns]"), name="time").tz_localize("UTC")


@dataclass(frozen=True)
class RawSeries:
    """One series as the file has it. `times` and `values` are shaped (rows,)."""

    times: Floats
    """Seconds since 1970, ascending."""
    values: Floats
    """NaN where a row has no reading."""
    kind: Kind
    unit: str | None
    label: Label
    step: int = HOUR_SECONDS
    """Of the result, in seconds."""
    timezone: str = "UTC"
    sign: int = 1
    estimated: Mask | None = None
    """The rows that the file marks as estimates, if any."""
    is_sparse: bool = False
    """Whether each row is known to be one interval of `step`, however far apart they lie."""

    def take(self, rows: Rows | slice) -> "RawSeries":
        estimated = None if self.estimated is None else self.estimated[rows]
        return replace(self, times=self.times[rows], values=self.values[rows], estimated=estimated)

    @property
    def is_estimate(self) -> Mask:
        return np.zeros(len(self.times), dtype=bool) if self.estimated is None else self.estimated

    @property
    def reading_times(self) -> Floats:
        """The times that show the step: those with a reading, or all if these are few."""
        known = ~np.isnan(self.values)
        return self.times[known] if known.sum() > spacing.GAPS_PER_RUN else self.times

    @cached_property
    def is_daily(self) -> bool:
        return self.kind != "power" and spacing.is_daily(in_nanoseconds(self.reading_times))

    @cached_property
    def are_intervals(self) -> bool:
        """Whether each reading is one interval of the result, and so depends on no other."""
        if self.is_sparse:
            return True
        times = self.reading_times
        if self.kind == "counter" or times[0] % np.gcd(self.step, 900):
            return False
        if ((times - times[0]) % self.step).any() or self.step not in np.diff(times):
            return False
        # Empty rows count here: they say that a reading is missing, not that the step is wider.
        return not spacing.slows_down(in_nanoseconds(self.times), self.step * SECOND_NS)

    def until(self, moment: pd.Timestamp) -> "RawSeries":
        count = np.searchsorted(self.times, moment.timestamp(), "right")
        if count and self.kind == "energy" and self.label == "start" and self.is_daily:
            # A day's energy is known only once the day is over.
            count -= self.times[count - 1] + DAY_SECONDS > moment.timestamp()
        return self.take(slice(count))

    def as_intervals(self) -> Readings:
        """Return the readings on their own grid, for a series whose `are_intervals` is true."""
        known = ~np.isnan(self.values)
        starts = self.times - self.step * (self.label == "end")
        first = starts[known][0] - (starts[known][0] - starts[0]) // self.step * self.step
        slots = ((starts[known] - first) // self.step).astype(np.int64)
        power = np.full(slots[-1] + 1, np.nan)
        power[slots] = self.values[known] * (
            HOUR_SECONDS // self.step if self.kind == "energy" else 1
        )
        filled = np.zeros(len(power), dtype=bool)
        filled[slots] = self.is_estimate[known]
        step = pd.Timedelta(seconds=self.step).as_unit("ns")
        origin = utc_index(np.array([first]))[0]
        grid = pd.date_range(origin, periods=len(power), freq=step, unit="ns", name="time")
        unit = self.unit and power_unit(self.unit)
        return Readings(pd.Series(power, grid, name="load"), pd.Series(filled, grid), step, unit)

    def resampled(self) -> Readings:
        """Return mean power at `step`. Gaps stay gaps, except that a counter spreads its energy."""
        readings = self._mean_power(self.values)
        if self.kind == "counter":
            return readings
        if (partial := readings.filled).any():
            thin = counted(partial.sum(), "interval")
            notes = [*readings.notes, f"Left empty: {thin} that the readings cover too thinly."]
            readings = replace(
                readings, load=readings.measured, filled=partial & False, notes=notes
            )
        if self.estimated is None:
            return readings
        share = self._mean_power(np.where(np.isnan(self.values), np.nan, self.estimated)).load
        return replace(readings, filled=(share > 0) & readings.load.notna())

    def _mean_power(self, values: Floats) -> Readings:
        return mean_power(
            pd.Series(values, utc_index(self.times)),
            kind=self.kind,
            unit=self.unit,
            label=self.label,
            step=pd.Timedelta(seconds=self.step),
            timezone=self.timezone,
        )


def with_even_lengths(series: RawSeries, stated: Floats, notes: Notes) -> RawSeries:
    """Split intervals that are longer than the file's shortest into equal parts.

    `stated` is each interval's length in seconds.
    """
    lengths = lengths_in_hour(stated)
    room = np.diff(series.times, append=np.inf)
    shortest = next(
        (s for s in STEPS if ((lengths == s) & (room == s)).mean() > 0.01), HOUR_SECONDS
    )
    is_long = (lengths > shortest) & (lengths <= room) & (lengths % shortest == 0)
    if not is_long.any():
        return series
    shares = np.where(is_long, lengths // shortest, 1).astype(int)
    limits.check_shape(rows=shares.sum())
    notes.cautions.append(
        f"Split {counted(is_long.sum(), 'longer interval')} evenly into {shortest // 60} minutes."
    )
    within = np.arange(shares.sum()) - np.repeat(np.cumsum(shares) - shares, shares)
    values = series.values / shares if series.kind == "energy" else series.values
    owner = np.repeat(np.arange(len(shares)), shares)
    times = series.times[owner] + within * shortest
    return replace(replace(series, values=values).take(owner), times=times)


def with_turns_joined(terms: Sequence[RawSeries], notes: Notes) -> list[RawSeries]:
    """Make one series of terms that take turns, as the columns of a day and a night tariff do."""
    joined: list[RawSeries] = []
    for term in terms:
        for number, earlier in enumerate(joined):
            if both := _joined_in_turns(earlier, term):
                joined[number] = both
                notes.how.append("Where terms take turns, the one without a reading counts as 0.")
                break
        else:
            joined.append(term)
    return joined


def _joined_in_turns(one: RawSeries, other: RawSeries) -> RawSeries | None:
    if one.kind == "counter" or (one.kind, one.label) != (other.kind, other.label):
        return None
    values = other.values * other.sign * one.sign
    if one.unit and other.unit:
        values = convert_power(values, power_unit(other.unit), power_unit(one.unit))
    pair = pd.concat(
        [pd.Series(one.values, one.times), pd.Series(values, other.times)], axis=1, sort=True
    )
    known = pair.notna().to_numpy()
    alone, together = known[known.sum(axis=1) == 1, 0], known.all(axis=1).sum()
    # Both may have a reading in the interval in which the tariff changes.
    if together > min((alone[1:] != alone[:-1]).sum(), len(alone) / 10):
        return None
    # A term with steps of its own that never meet the other's does not take turns with it.
    gaps = [usual_spacing(pair.index[rows].to_numpy()) for rows in (*known.T, known.any(axis=1))]
    if not np.isin(gaps[2], STEPS) or (
        gaps[2] < min(gaps[:2]) and gaps[2] != usual_spacing(one.times)
    ):
        return None
    times, values = pair.index.to_numpy(), pair.sum(axis=1, min_count=1).to_numpy()
    estimated = np.isin(
        times, np.append(one.times[one.is_estimate], other.times[other.is_estimate])
    )
    return replace(
        one, times=times, values=values, estimated=estimated if estimated.any() else None
    )


@dataclass(frozen=True)
class LoadFile:
    """The load and covariates of a file, with notes on how it was read."""

    readings: Readings
    covariates: pd.DataFrame
    """By UTC time, on their own spacing; weather is in the models' units."""
    notes: list[str]
    """How the file was read. What was dropped or assumed is in `readings.notes`."""
    terms: Sequence[RawSeries] = ()
    """What the load is the signed sum of."""
    rows: FileRows = field(default_factory=FileRows)
    """Only for importing."""
    outside_forecasts: pd.DataFrame | None = None
    """As mean power in the load's unit, by the UTC starts of their own intervals."""

    def known_at(self, moment: pd.Timestamp) -> Readings:
        """Return the intervals that have ended by `moment`, using no later reading."""
        readings = self.readings
        if not all(term.are_intervals for term in self.terms):
            readings = signed_sum(self.terms, moment)
        count = readings.load.index.searchsorted(moment - readings.step, "right")
        return replace(
            readings, load=readings.load.iloc[:count], filled=readings.filled.iloc[:count]
        )


def step_of_terms(terms: Sequence[RawSeries], asked: int | None, notes: Notes) -> int:
    """Return the step in seconds on which the terms are read: the one asked for, or their own."""
    step = terms[0].step if terms[0].is_sparse else _own_or_asked_step(terms, asked, notes)
    if max(np.ptp(term.times) for term in terms) / step > limits.MAX_INTERVALS:
        raise UserError(
            f"its period has more than the limit of {limits.MAX_INTERVALS:,} intervals; pass a "
            f"longer {option('step')}, such as 15min"
        )
    return step


def _own_or_asked_step(terms: Sequence[RawSeries], asked: int | None, notes: Notes) -> int:
    # Rows that are all empty still show a step, at which an import empties readings.
    if any(len(term.times) < 2 or (~np.isnan(term.values)).sum() == 1 for term in terms):
        raise UserError("it has fewer than two readings; export a longer period")
    times = in_nanoseconds(terms[0].reading_times)
    kept = HOUR_SECONDS if terms[0].is_daily else (spacing.own_spacing(times) or 0) / 1e9
    if kept > HOUR_SECONDS:
        hours = np.median(np.diff(terms[0].reading_times)) / HOUR_SECONDS
        raise UserError(
            f"its readings are {hours:g} hours apart; export hourly or finer readings, "
            f"or each day's energy ({option('kind', 'energy')} or counter)"
        )
    own = int(kept) if kept in STEPS else None
    step = asked or own or spacing.step_for_irregular(times) // SECOND_NS
    if not asked and not own:
        notes.cautions.append(
            "The readings keep no step of a minute or more that divides an hour, so they are "
            f"averaged by time over {step // 60} minutes; {option('step')} sets another."
        )
    return step


def signed_sum(terms: Sequence[RawSeries], until: pd.Timestamp | None = None) -> Readings:
    """Add up the terms, each with its sign. The sum is missing wherever a term is."""
    total, *others = (
        term.as_intervals()
        if term.are_intervals
        else (term if until is None else term.until(until)).resampled()
        for term in terms
    )
    for term, other in zip(terms[1:], others, strict=True):
        load = other.load.reindex(total.load.index)
        if total.unit and other.unit:
            load = convert_power(load, other.unit, total.unit)
        load = total.load + term.sign * load
        filled = total.filled | other.filled.reindex(load.index, fill_value=False)
        notes = [*total.notes, *other.notes]
        total = replace(total, load=load, filled=filled & load.notna(), notes=notes)
    return total


def no_readings(step: int) -> Readings:
    """Return the load of a file that has none, or only empty cells."""
    grid = utc_index(np.empty(0))
    load, filled = pd.Series(np.nan, grid, name="load"), pd.Series(False, grid)
    return Readings(load, filled, pd.Timedelta(seconds=step).as_unit("ns"), None)


def are_twins(one: RawSeries, other: RawSeries) -> bool:
    """Return whether two series are one load, but for rounding and the way it is written."""
    if np.isnan(one.values).all() or np.isnan(other.values).all():
        return False
    apart = signed_sum([one, replace(other, sign=-1)]).load.dropna()
    return bool(apart.abs().sum() < 0.03 * signed_sum([one]).load[apart.index].abs().sum())


def unmeasured_intervals(terms: Sequence[RawSeries]) -> pd.DatetimeIndex:
    """Return the starts of the intervals for which a row is empty, null or an estimate."""
    found = []
    for term in terms:
        if term.kind == "counter":  # A missing count says nothing of any one interval.
            continue
        length = (
            DAY_SECONDS if term.is_daily else max(min(usual_spacing(term.times), HOUR_SECONDS), 1)
        )
        length = term.step if term.is_sparse else length
        starts = term.times[np.isnan(term.values) | term.is_estimate]
        starts = starts - length * (term.label == "end")
        starts = np.add.outer(starts, np.arange(0, length, term.step)).ravel()
        origin = term.times[0] if term.are_intervals else _full_hour(term)
        found.append(starts - (starts - origin) % term.step)
    return utc_index(np.unique(np.concatenate([[], *found])))


def _full_hour(term: RawSeries) -> float:
    """Return a moment at which the clock of the term's zone shows a full hour."""
    return -utc_index(term.times[-1:])[0].tz_convert(term.timezone).utcoffset().total_seconds()  # type: ignore[no-any-return]
