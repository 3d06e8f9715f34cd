"""The night's main job for one site: read its inputs, then forecast."""

import time
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from forecasters import quality
from forecasters.errors import NoReadingsError
from forecasters.intraday import learn_fade
from forecasters.pipeline import Forecast, finish_forecast, predict_with_fallback
from forecasters.task import build_task
from morrowatt.inputs.diagnosis import explain_no_readings
from morrowatt.inputs.site_weather import Weather
from morrowatt.jobs import totals
from morrowatt.jobs.context import SiteContext
from morrowatt.jobs.inputs import read_inputs, window_start
from morrowatt.jobs.total_adjustments import with_members_adjustments
from morrowatt.jobs.total_load import TotalReadings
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


@dataclass(frozen=True)
class ForecastResult:
    forecast: Forecast
    readings: int
    """How many intervals had a reading."""
    read_seconds: float
    fit_seconds: float
    weather_notes: tuple[str, ...] = ()
    interval_factor: float = 1.0
    fade: str = ""
    """For the site's intraday updates, if it has any."""


def make_forecast(request: ForecastJob) -> ForecastResult | None:
    """Read and forecast. For a revision, return None unless some missing input has arrived."""
    context, issued_at, end = request.context, request.issued_at, request.end
    site, started = context.site, time.perf_counter()
    found = read_inputs(context, issued_at, end, request.weather, request.live, request.delay)
    config = with_members_adjustments(context, issued_at).forecast_config(request.model)
    inputs, flags = found.inputs, {*found.weather.quality_flags, *context.flags}
    if not inputs.load.count():
        span = window_start(site, issued_at), issued_at
        raise NoReadingsError(
            explain_no_readings(context.store, context.name, site, *span, context.sources)
        )

    summed, interval_factor = None, 1.0
    if isinstance(found.readings, TotalReadings):
        summed, member_flags = totals.sum_members(
            context, found.readings, request.member_issues, issued_at, end
        )
        flags |= member_flags
    if request.only_if_better_than:
        flags_now = flags | build_task(inputs, config, issued_at, end).flags
        if not quality.has_improved(quality.flags_of(request.only_if_better_than), flags_now):
            return None

    if summed is not None:
        measured = found.readings.to_score_by
        interval_factor = totals.fit_interval_factor(
            context, measured, len(request.member_issues), issued_at
        )
    read = time.perf_counter()
    raw = predict_with_fallback(inputs, config, issued_at, end, flags)
    if raw.failure:  # Only this process knows the secrets that it has read.
        details = raw.traceback and without_secrets(raw.traceback)
        raw = replace(raw, failure=without_secrets(raw.failure), traceback=details)
    if summed is None:
        forecast = finish_forecast(raw, config)
    else:
        forecast = totals.centre_on_sum(raw, config, summed, interval_factor)
    fade = ""
    if site.update_every and request.live:
        fade = learn_fade(raw.task, forecast.values, raw.prediction.hindcasts).to_text()
    seconds = read - started, time.perf_counter() - read
    notes = tuple(map(without_secrets, found.weather.notes))
    return ForecastResult(
        forecast, int(inputs.load.count()), *seconds, notes, interval_factor, fade
    )
