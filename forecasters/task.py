"""Builds a model's task from the inputs, without any reading from after the issue time."""

from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
import pandas as pd

from forecasters import quality
from forecasters.config import ForecastConfig
from forecasters.contract import WEATHER, Task
from forecasters.errors import InvalidRequestError, NoReadingsError
from forecasters.events import Event
from forecasters.events.detector import with_detected_events
from forecasters.events.stated import Effect, stated_events, without_stated
from forecasters.grid import MAX_COVARIATE_HOLD, MAX_WEATHER_GAP, align_covariates, in_utc, step_of
from forecasters.portfolio.peers import Peers, borrow
from forecasters.screening import screen
from forecasters.screening.outside import usable_outside_forecasts
from forecasters.screening.weather import screen_weather

SUSPECT_WEATHER_FLAGGED = pd.Timedelta(days=1)
"""Faults in the weather that are older than this hardly touch the forecast."""


@dataclass(frozen=True)
class Inputs:
    load: pd.Series
    """Mean power by interval start, evenly spaced. Filled-in values are NaN."""
    covariates: pd.DataFrame | None = None
    """Weather and other inputs of any spacing; a column that is present counts as configured."""
    past_weather_forecasts: pd.DataFrame | None = None
    filled_load: pd.Series | None = None
    """The filled-in values of `load`, on the same index."""
    peers: Peers | None = None
    """The loads from which it borrows a history, if it is young."""
    outside_forecasts: pd.DataFrame | None = None
    """Others' forecasts in the load's unit, a column each, at most an hour apart.

    Past values are as they stood at our issue time on the day before. Later ones are the latest.
    """
    past_bands: pd.DataFrame | None = None
    """What this model published, by UTC time: `days_ahead`, `p10`, `p50`, `p90` and `widening`.

    A time may come once for each `days_ahead`. `widening` is `Forecast.widening`, and 1 if absent.
    """
    is_backtest: bool = False
    """Whether the weather ahead is taken from the record, and so is as good as that of past days.

    A live forecast also allows for the error of weather forecasts that have no archive, and for
    that of those which reach further than a day ahead.
    """


def build_task(inputs: Inputs, config: ForecastConfig, issued_at: datetime, end: datetime) -> Task:
    """Return the task of forecasting from the interval in progress at `issued_at` until `end`."""
    if inputs.peers:
        return _young_task(inputs, inputs.peers, config, issued_at, end)
    load = in_utc(inputs.load, "load")
    if not load.count():
        raise NoReadingsError("there are no readings to forecast from")
    step = step_of(load.index)
    first = load.index[0] + (issued_at - load.index[0]) // step * step
    targets = _grid(first, pd.Timestamp(end) - pd.Timedelta(1), step)
    if targets.empty:
        raise InvalidRequestError("the forecast would end before it is issued")

    window = _grid(first - pd.Timedelta(days=config.window_days), first - step, step)
    measured = load.reindex(window)
    load = without_stated(measured, config, step)
    if not load.count():
        cause = ": each lies above ignore_above or in an adjustment that sets the load"
        raise NoReadingsError(
            f"there are no usable readings in the {config.window_days} days "
            f"before {first:%Y-%m-%d %H:%M} UTC{cause if measured.count() else ''}"
        )
    load = load.loc[load.first_valid_index() : load.last_valid_index()]

    def matters(event: Event) -> bool:
        return event.start < end and (event.end is None or event.end > window[0])

    span = _grid(load.index[0], targets[-1], step)
    covariates, is_suspect = _usable_weather(inputs.covariates, span, first)
    archive, _ = _usable_weather(inputs.past_weather_forecasts, load.index, first)
    flags, outside = {quality.SUSPECT_WEATHER} if is_suspect else set(), None
    if inputs.outside_forecasts is not None:
        outside = usable_outside_forecasts(inputs.outside_forecasts, span, targets, config.place)
        if outside.shape[1] < inputs.outside_forecasts.shape[1]:
            flags.add(quality.NO_OUTSIDE_FORECAST)
    task = Task(
        load=load,
        covariates=covariates,
        targets=targets,
        step=step,
        place=config.place,
        quantiles=config.quantiles,
        seed=config.seed,
        past_weather_forecasts=None if archive.columns.empty else archive,
        outside_forecasts=outside,
        is_backtest=inputs.is_backtest,
        flags=frozenset(flags),
        filled_load=None if inputs.filled_load is None else inputs.filled_load.reindex(window),
        events=tuple(filter(matters, stated_events(config))),
    )
    return with_detected_events(task, measured, config.delay_at(issued_at))


def _young_task(
    inputs: Inputs, peers: Peers, config: ForecastConfig, issued_at: datetime, end: datetime
) -> Task:
    """Return the task of a load whose history begins with what it borrows from its peers."""
    load, alone = in_utc(inputs.load, "load"), replace(inputs, peers=None)
    step = step_of(load.index)
    first = load.index[0] + (issued_at - load.index[0]) // step * step
    own = load.reindex(_grid(first - pd.Timedelta(days=config.window_days), first - step, step))
    ordinary = without_stated(own, config, step)
    ordinary = ordinary.mask(own.index.isin(screen(ordinary, config.place).index))
    if (borrowed := borrow(ordinary, peers, step)) is None:
        return build_task(alone, config, issued_at, end)
    # The statements are taken out of the whole history again.
    times = borrowed.load.index
    earlier = Effect.of(stated_events(config), times, step).apply(borrowed.load.to_numpy())
    whole = own.fillna(pd.Series(earlier, times))
    task = build_task(replace(alone, load=whole), config, issued_at, end)
    flags = {quality.SHORT_HISTORY, *[quality.ASSUMED_LOAD] * (not own.count())}
    # What was detected before the first reading happened to the peers.
    events = tuple(e for e in task.events if e.stated or e.end is None or e.end > times[-1] + step)
    return replace(task, flags=task.flags | flags, doubt=borrowed.doubt, events=events)


def _usable_weather(
    frame: pd.DataFrame | None, grid: pd.DatetimeIndex, issued_at: pd.Timestamp
) -> tuple[pd.DataFrame, bool]:
    """Return the screened covariates on the grid, and whether any that matter were suspect."""
    if frame is None or frame.columns.empty:
        return pd.DataFrame(index=grid), False
    given = in_utc(frame, "weather").loc[
        grid[0] - MAX_COVARIATE_HOLD : grid[-1] + MAX_COVARIATE_HOLD
    ]
    # What follows the forecast only serves to interpolate its last values.
    values, end = given.to_numpy(copy=True), grid[-1] + MAX_WEATHER_GAP
    values[given.index.searchsorted(end, "right") :, given.columns.isin(WEATHER)] = np.nan
    screened = screen_weather(pd.DataFrame(values, given.index, given.columns))
    recent = given.index.slice_indexer(issued_at - SUSPECT_WEATHER_FLAGGED, grid[-1])
    changed = ~np.isnan(values[recent]) & (values[recent] != screened.to_numpy()[recent])
    return align_covariates(screened, grid), bool(changed.any())


def _grid(first: pd.Timestamp, last: pd.Timestamp, step: pd.Timedelta) -> pd.DatetimeIndex:
    return pd.date_range(first, last.tz_convert("UTC"), freq=step, unit="ns", name="time")
