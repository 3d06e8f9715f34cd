"""The night's main job for one site: read, then fit."""

import time
from dataclasses import dataclass
from datetime import datetime

from forecasters import quality
from forecasters.errors import NoReadingsError
from forecasters.pipeline import Forecast, finish_forecast, predict_with_fallback
from forecasters.task import build_task
from morrowatt.inputs.diagnosis import explain_no_readings
from morrowatt.inputs.site_weather import Weather
from morrowatt.jobs import totals
from morrowatt.jobs.context import SiteContext
from morrowatt.jobs.inputs import read_inputs, window_start
from morrowatt.records.issue import Issue
from morrowatt.settings.secrets import without_secrets


@dataclass(frozen=True)
class ForecastRequest:
    subject: SiteContext
    model: str
    issued_at: datetime
    end: datetime
    live: bool = True
    weather: Weather | None = None
    """Already read, because several sites share it."""
    member_issues: tuple[Issue, ...] = ()
    only_if_better_than: str | None = None
    """A quality: unless some input that it lacked has arrived, nothing is fitted."""


@dataclass(frozen=True)
class ForecastResult:
    forecast: Forecast
    readings: int
    read_seconds: float
    fit_seconds: float
    weather_notes: tuple[str, ...] = ()
    stretch: float = 1.0


def make_forecast(order: ForecastRequest) -> ForecastResult | None:
    subject, issued_at, end = order.subject, order.issued_at, order.end
    site, started = subject.site, time.perf_counter()
    found = read_inputs(subject, issued_at, end, order.weather, order.live)
    inputs, config, lacking = (
        found.inputs,
        site.forecast_config(order.model),
        set(found.weather.quality_flags),
    )
    if not inputs.load.count():
        span = window_start(site, issued_at), issued_at
        raise NoReadingsError(explain_no_readings(subject.store, subject.name, site, *span))

    summed, stretch = None, 1.0
    if isinstance(found.readings, totals.TotalReadings):
        summed, member_flags = totals.sum_members(
            subject, found.readings, order.member_issues, issued_at, end
        )
        lacking |= member_flags
    if order.only_if_better_than:
        now = lacking | quality.lacking(build_task(inputs, config, issued_at, end))
        if not quality.has_improved(quality.flags_of(order.only_if_better_than), now):
            return None

    if summed is not None:
        measured = found.readings.measured
        stretch = totals.interval_factor(subject, measured, len(order.member_issues), issued_at)
    read = time.perf_counter()
    raw = predict_with_fallback(inputs, config, issued_at, end, lacking)
    if summed is None:
        forecast = finish_forecast(raw, config)
    else:
        forecast = totals.centre_on_sum(raw, config, summed, stretch)
    seconds = read - started, time.perf_counter() - read
    notes = tuple(map(without_secrets, found.weather.notes))
    return ForecastResult(forecast, int(inputs.load.count()), *seconds, notes, stretch)
