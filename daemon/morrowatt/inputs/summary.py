"""Describes in words what a load and its weather hold, and what was set aside."""

from collections.abc import Iterable
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from forecasters.events import Event
from forecasters.events.shift import UNIT_FACTOR
from forecasters.place import Place
from forecasters.screening import OUTAGE, SPIKE, STUCK, screen
from forecasters.screening.weather import screen_weather
from morrowatt.inputs.series import Readings, describe_period
from morrowatt.units import WEATHER_UNITS

SUSPECTS = {SPIKE: "spikes", STUCK: "stuck values", OUTAGE: "outages"}
MAX_RUNS_SHOWN = 3


def describe_load(
    readings: Readings, place: Place, ignore_above: float | None = None
) -> list[tuple[str, str]]:
    """Return pairs of heading and text, for a load with at least one value."""
    timezone = place.timezone
    span = slice(readings.load.first_valid_index(), readings.load.last_valid_index())
    load, filled, step = readings.load[span], readings.filled[span], readings.step
    ignored = load > (np.inf if ignore_above is None else ignore_above)
    suspects = screen(load.mask(filled | ignored), place)
    usable = load.mask(filled | ignored).drop(suspects.index).dropna()
    minutes = step / pd.Timedelta(minutes=1)
    lines = [
        ("span", f"{describe_period((load.index[0], load.index[-1] + step), timezone)} {timezone}"),
        ("step", f"{minutes:g} min, {len(usable):,} usable readings of {len(load):,}"),
        ("gaps", describe_runs(load.index[load.isna()], step, timezone)),
    ]
    if len(usable):
        low, typical, high = map(number, usable.quantile([0, 0.5, 1]))
        lines.append(("level", f"typically {typical} {readings.unit}, from {low} to {high}"))
    found = describe_suspects(suspects, step, timezone)
    if ignored.any():
        found.insert(
            0, f"above `ignore_above`: {describe_runs(load.index[ignored], step, timezone)}"
        )
    if filled.any():
        found.insert(0, f"filled in: {describe_runs(load.index[filled], step, timezone)}")
    lines += [("set aside", text) for text in found or ["nothing"]]
    return lines + [("note", note) for note in readings.notes]


def unit_remedies(events: Iterable[Event], timezone: str) -> list[str]:
    """Return the remedy for each lasting change that looks like one of unit."""
    moments = (
        f"{event.start.astimezone(ZoneInfo(timezone)):%Y-%m-%dT%H:%M:%S}"
        for event in events
        if event.is_new_level and event.size in (UNIT_FACTOR, 1 / UNIT_FACTOR)
    )
    return [
        f"that looks like a change of unit, so give this part of the load `end = {moment}`, "
        f"and add one in the new unit with `start = {moment}`"
        for moment in moments
    ]


def describe_suspects(suspects: pd.Series, step: pd.Timedelta, timezone: str) -> list[str]:
    """Return a line for each reason that `screen` gave."""
    return [
        f"{name}: {describe_runs(times, step, timezone)}"
        for reason, name in SUSPECTS.items()
        if len(times := suspects.index[suspects == reason])
    ]


def describe_cover(name: str, past: pd.Series, ahead: pd.Series) -> str:
    """Describe how much of the readings (`past`) and the forecast (`ahead`) a variable covers."""
    unit = next(iter(WEATHER_UNITS.get(name, [""])))
    text = f"{name} covers {_share(past)} of the readings and {_share(ahead)} of the forecast"
    for lead, values in (",", past), ("; it is forecast", ahead):
        if values.count():
            text += f"{lead} from {number(values.min())} to {number(values.max())} {unit}".rstrip()
    return text


def describe_screening(weather: pd.DataFrame, timezone: str) -> list[tuple[str, str]]:
    """Return pairs of heading and text for the weather that a forecast would not take as it is."""
    lines = []
    for name, screened in screen_weather(weather).items():
        given = weather[name]
        changed = given.notna() & given.ne(screened)
        for heading, these, remedy in (
            ("set aside", given[changed & screened.isna()], "check the sensor or feed, and `unit`"),
            ("converted", given[changed & screened.notna()], "they seem °F or K; check `unit`"),
        ):
            if len(these):
                period = describe_period((these.index[0], these.index[-1]), timezone)
                values = " to ".join(dict.fromkeys(map(number, (these.min(), these.max()))))
                count = f"{len(these):,} value{'s' * (len(these) > 1)}"
                lines.append((heading, f"{name}: {count} of {values}, {period}; {remedy}"))
    return lines


def number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"


def _share(values: pd.Series) -> str:
    return f"{values.count() * 100 // max(1, len(values))}%"


def describe_runs(times: pd.DatetimeIndex, step: pd.Timedelta, timezone: str) -> str:
    """Describe how many intervals these are, and their longest runs."""
    if times.empty:
        return "none"
    firsts = np.flatnonzero(np.r_[True, (times[1:] - times[:-1]) > step])
    lengths = np.diff(firsts, append=len(times))
    longest = np.sort(np.argsort(-lengths, kind="stable")[:MAX_RUNS_SHOWN])
    shown = [
        describe_period((times[firsts[run]], times[firsts[run]] + lengths[run] * step), timezone)
        for run in longest
    ]
    shown += [f"and {len(firsts) - len(shown):,} more"] if len(firsts) > len(shown) else []
    return f"{len(times):,} interval{'s' * (len(times) > 1)}, {', '.join(shown)}"
