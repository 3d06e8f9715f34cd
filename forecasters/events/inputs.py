"""Events in the inputs: placeholders, extreme weather, and inputs that switch the load off."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from forecasters import quality
from forecasters.contract import WEATHER, Floats, Outlook, Task
from forecasters.events.event import Event, Kind
from forecasters.events.finding import Finding, Flags, is_overruled, restate, span_of
from forecasters.screening.readings import IDLE_SHARE, groups_of

PLACEHOLDER = pd.Timedelta(hours=12)
"""An input that otherwise keeps changing holds no real value for so long."""
EXTREME_DEGREES = 6.0
"""A temperature this far beyond all in the history doubles the band."""
SWITCH_DAYS = 120
MIN_SWITCHINGS = 4
SWITCHED_BY_CHANCE = 1e-4
"""How often a load that is at times off anyway may be so at each switching by chance."""


def find_placeholders(task: Task) -> Iterator[Finding]:
    """Find a constant, such as zeros before an auction, in place of a user's input ahead."""
    issue = len(task.covariates) - len(task.targets)
    for name in task.covariates.columns.difference(WEATHER, sort=False):
        values = task.covariates[name].to_numpy(float)
        starts = np.flatnonzero(np.r_[True, values[1:] != values[:-1]])
        lengths = np.diff(starts, append=len(values))
        run = int(np.argmax(lengths * (starts + lengths > issue)))
        places, level = starts[run] + np.arange(lengths[run]), values[starts[run]]
        earlier = values[: starts[run]]
        # A plan often rests at a value, or holds each for long. A price does neither.
        is_novel = np.isfinite(earlier).any() and (earlier == level).mean() < 0.02
        if is_novel and lengths[run] >= max(PLACEHOLDER / task.step, 3 * lengths[:run].max()):
            event = Event(*span_of(task, places), Kind.PLACEHOLDER, float(level), input=str(name))
            if not is_overruled(event, task):
                covariates = task.covariates.copy()
                covariates.loc[covariates.index[places], name] = np.nan
                found = Finding(event, covariates=covariates, flag=quality.NO_COVARIATE)
                task = restate(task, found)
                yield found


def find_extreme_weather(task: Task) -> Iterator[Finding]:
    """Find temperatures ahead that lie far beyond any that the load has been seen at."""
    if "temperature" not in task.covariates:
        return
    values, count = task.covariates["temperature"].to_numpy(float), len(task.targets)
    seen = values[: len(task.load)][task.load.notna()]
    nearest = np.clip(values[-count:], np.fmin.reduce(seen), np.fmax.reduce(seen))
    beyond = np.nan_to_num(np.abs(values[-count:] - nearest))
    if len(far := np.flatnonzero(beyond >= EXTREME_DEGREES)):
        span = span_of(task, len(values) - count + far)
        size = float(values[-count:][beyond.argmax()])
        event = Event(*span, Kind.EXTREME_WEATHER, size, input="temperature")
        if not is_overruled(event, task):
            # Buildings answer to the weather for hours after.
            outlook = Outlook(widening=1 + np.maximum.accumulate(beyond) / EXTREME_DEGREES)
            yield Finding(event, outlook=outlook, flag=quality.EXTREME_WEATHER)


def find_switches(task: Task) -> Iterator[Finding]:
    """Find a user's input that switches the load off, such as a rota of cuts or a price below zero.

    No regression learns that. The model is given the rest, and the same rule is applied ahead.
    """
    own = task.covariates.columns.difference(WEATHER, sort=False)
    if own.empty:
        return
    clock = task.load.index.tz_convert(task.place.timezone)
    by_hour = task.load.abs().groupby(24 * clock.day_of_week + clock.hour)
    usual = by_hour.transform("quantile", 0.75).to_numpy(float)
    is_due = usual > IDLE_SHARE * np.nanmax(usual)
    is_recent = np.arange(len(usual)) >= len(usual) - SWITCH_DAYS * task.per_day
    for name in own:
        load, values = task.load.to_numpy(float), task.covariates[name].to_numpy(float)
        is_off, past = np.abs(load) <= IDLE_SHARE * usual, values[: len(load)]
        is_known = is_due & np.isfinite(load + past)
        telling = is_known & is_recent
        for sign, side in (1, "below"), (-1, "above"):
            threshold = _threshold(sign * past[telling], is_off[telling])
            switched = sign * values < threshold
            was_switched = switched[: len(load)]
            places = np.flatnonzero(is_known & was_switched)
            count = len(groups_of(places, task.per_day // 24))
            if count < MIN_SWITCHINGS:
                continue
            if is_off[telling & ~was_switched].mean() ** count > SWITCHED_BY_CHANCE:
                continue
            level, note = float(np.median(load[places])), f"{side} {sign * threshold:.3g}"
            start = span_of(task, places)[0]
            event = Event(start, None, Kind.SWITCHED, level, note=note, input=str(name))
            if not is_overruled(event, task):
                covariates = task.covariates.copy()
                covariates[name] = _while_on(values, switched, sign)
                ahead = np.where(switched[-len(task.targets) :], level, np.nan)
                rest = np.where(was_switched, np.nan, load)
                found = Finding(event, rest, covariates, Outlook(level=ahead))
                task = restate(task, found)
                yield found


def _threshold(values: Floats, is_off: Flags) -> float:
    """Return the value below which the load is off nine times in ten, or minus infinity."""
    levels, which = np.unique(values, return_inverse=True)
    gains = np.cumsum(np.bincount(which, np.where(is_off, 1, -9), len(levels)))[:-1]
    if gains.max(initial=0) <= 0:
        return -np.inf
    return float(levels[gains.argmax() :][:2].mean())


def _while_on(values: Floats, switched: Flags, sign: int) -> Floats:
    """Hold an input to the range that it has while the load is on."""
    return np.where(switched, sign * np.nanmin(sign * values[~switched]), values)
