"""The night's main job for one site: read its inputs, then forecast."""

import time
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

import pandas as pd

from forecasters import quality
from forecasters.errors import NoReadingsError
from forecasters.intraday import learn_fade
from forecasters.paths import PathForecast
from forecasters.pipeline import Forecast, finish_forecast, predict_with_fallback
from forecasters.portfolio.roster import roster_text
from forecasters.task import build_task
from forecasters.total import total_forecast
from morrowatt.inputs.diagnosis import explain_no_readings
from morrowatt.inputs.site_weather import Weather
from morrowatt.jobs import totals
from morrowatt.jobs.context import SiteContext
from morrowatt.jobs.inputs import read_inputs, window_start, with_past_bands
from morrowatt.jobs.total_adjustments import with_members_adjustments
from morrowatt.records.daily import days_text, whole_days
from morrowatt.records.issue import Issue
from morrowatt.settings.secrets import without_secrets


@dataclass(frozen=True)
class ForecastJob:
    """What a worker needs to make one forecast of a site."""

    context: SiteContext
    model: str
    issued_at: datetime
    end: datetime
    live: bool = True
    """Whether reading may write to the store, and weather is fetched first."""
    weather: Weather | None = None
    """The weather, if it was read beforehand because several sites share it."""
    member_issues: tuple[Issue, ...] = ()
    only_if_better_than: str | None = None
    """The quality of the published issue, if this is to revise it."""
    delay: timedelta = timedelta()
    """For a replay: how far the readings are held back."""
    is_replay: bool = False
    """Whether the night lies in the past, when observed weather may stand in for its forecast."""


@dataclass(frozen=True)
class ForecastResult:
    forecast: Forecast
    readings: int
    """How many intervals had a reading."""
    read_seconds: float
    fit_seconds: float
    weather_notes: tuple[str, ...] = ()
    fade: str = ""
    """For the site's intraday updates, if it has any."""
    days: str = ""
    """As in `Issue`."""
    chances: dict[str, float] = field(default_factory=dict)
    """Of passing each limit at any time, by the name of the chance."""
    roster: str = ""
    assumed_share: float | None = None
    """Of a total, as in `Issue`."""
    outside: pd.DataFrame | None = None
    """The outside forecasts to archive with it, if it is to be published."""


def make_forecast(request: ForecastJob) -> ForecastResult | None:
    """Read and forecast. For a revision, return None unless some missing input has arrived."""
    context, issued_at, end = request.context, request.issued_at, request.end
    site, started = context.site, time.perf_counter()
    live = request.live
    found = read_inputs(context, issued_at, end, request.weather, live, request.delay, not live)
    config = with_members_adjustments(context, issued_at).forecast_config(request.model)
    inputs = replace(found.inputs, is_backtest=request.is_replay)
    flags = {*found.weather.quality_flags, *context.flags}
    if not inputs.load.count() and not inputs.peers:
        span = window_start(site, issued_at), issued_at
        raise NoReadingsError(
            explain_no_readings(context.store, context.name, site, *span, context.sources)
        )

    added = None
    if found.portfolio:
        members = totals.archived_members(context, request.member_issues, issued_at, end)
        added = totals.sum_members(site, found.portfolio, members, issued_at, end)
        flags |= added.flags
    lacked, has_gained = quality.flags_of(request.only_if_better_than or quality.OK), False
    if request.only_if_better_than:
        task = build_task(inputs, config, issued_at, end)
        flags_now, usable = flags | task.flags, task.outside_forecasts
        # Only the model can find an outside forecast absurd, and it would do so again.
        if not found.outside.has_news:
            flags_now |= lacked & {quality.SUSPECT_OUTSIDE_FORECAST}
        # One of several may arrive while the flag stays for another.
        has_gained = usable is not None and not found.outside.arrived.isdisjoint(usable)
        if not (has_gained or quality.has_improved(lacked, flags_now)):
            return None
    if not request.is_replay:
        inputs = with_past_bands(inputs, context, request.model, issued_at)

    read, hindcasts = time.perf_counter(), None
    if added is None or added.summed is None:
        raw = predict_with_fallback(inputs, config, issued_at, end, flags)
        forecast, task, hindcasts = finish_forecast(raw, config), raw.task, raw.prediction.hindcasts
    else:
        forecast, task = total_forecast(added.summed, inputs, config, issued_at, end, flags)
    if lacked and not (
        has_gained or quality.has_improved(lacked, quality.flags_of(forecast.quality))
    ):
        return None  # The new values are absurd too.
    if forecast.failure:  # Only this process knows the secrets that it has read.
        details = forecast.traceback and without_secrets(forecast.traceback)
        forecast = replace(forecast, failure=without_secrets(forecast.failure), traceback=details)
    fade = ""
    if request.live and any(s.update_every for s in (site, *request.context.members.values())):
        fade = learn_fade(task, forecast.values, hindcasts).to_text()
    whole = PathForecast(forecast.values, forecast.paths, config.fixed_limit, config.lower_limit)
    days = days_text(whole_days(whole, config.place))
    chances = {name: float(ahead[0]) for name, ahead in whole.chances_ahead().items()}
    seconds = read - started, time.perf_counter() - read
    notes = tuple(map(without_secrets, [*found.weather.notes, *found.outside.notes]))
    made = ForecastResult(forecast, int(inputs.load.count()), *seconds, notes, fade, days, chances)
    if live and site.outside_forecasts:
        made = replace(made, outside=found.outside.ahead(forecast.values.index))
    if added is None:
        return made
    return replace(made, roster=roster_text(added.roster), assumed_share=added.assumed_share)
