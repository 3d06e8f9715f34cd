"""The forecast of a total, a site that is the sum of others. Its load is read in total_load.py.

Its expected value is the sum of its members' forecasts, and so are the parts that explain it.
Quantiles do not add, so a model of the summed load gives the interval its shape. But that model's
errors are not those of the members' sum, which may know each member's weather, so the interval's
width is corrected by the total's own archived errors. That model also forecasts the hours that
lie beyond a member's horizon, as they do for a total in a zone further west.
"""

import hashlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from forecasters import quality
from forecasters.config import ForecastConfig
from forecasters.contract import Prediction
from forecasters.events.ahead import ADJUSTMENT
from forecasters.pipeline import Forecast, RawForecast, finish_forecast
from morrowatt.inputs.resample import site_grid
from morrowatt.jobs.context import SiteContext
from morrowatt.jobs.total_adjustments import with_own_adjustments
from morrowatt.jobs.total_load import TotalReadings
from morrowatt.records.forecasts import PART, read_archive
from morrowatt.records.issue import Issue, Scale, Slot, read_issues
from morrowatt.records.schedule import cutoff, due_slot, horizon_end, next_run
from morrowatt.settings.site import Site
from morrowatt.units import WATTS

MODEL = "sum-of-members"
# A total takes on a quality flag if the members that have it make up this share of its load.
FLAGGED_SHARE = 0.1
PARTS = ["usual", "weather", "calendar", "level", ADJUSTMENT]
ERROR_WINDOW = timedelta(days=42)
MIN_DAYS = 5
COVERAGE = 0.8
FACTOR_LIMITS = (0.2, 5.0)
# A past forecast counts only if its number of members differs by no more than this share.
MAX_CHURN = 0.05


def _add_up(
    context: SiteContext, issues: Sequence[Issue], start: datetime, end: datetime
) -> tuple[pd.DataFrame, dict[str, float]] | None:
    """Return the sums of the members' `value` and `PARTS`, and the mean absolute value of each.

    The sums are NaN beyond a member's horizon. None means that a member's forecast is missing.
    A forecast without parts counts as a usual day, and if none has any, there are none.
    """
    site = context.site
    grid = site_grid(start - site.step, end, site.step, site.timezone)
    grid = grid[(grid > start - site.step) & (grid < end)]
    # Every step is a whole number of minutes.
    minutes = pd.date_range(grid[0], grid[-1] + site.step, freq="1min", inclusive="left", unit="ns")
    columns = ("value", *(PART + name for name in PARTS))
    total, sizes, has_parts = np.zeros((len(grid), len(columns))), {}, False
    for issue in issues:
        rows = read_archive(context.store, [issue], columns).get(issue)
        if rows is None or (issue.end < end and _is_awaited(context, issue, start)):
            return None
        power = rows.reindex(columns=list(columns)).fillna({PART + ADJUSTMENT: 0}).to_numpy(float)
        power = power * WATTS[issue.scale.unit] / WATTS[site.unit]
        plain = np.isnan(power).any(axis=1)
        power[plain, 1], power[plain, 2:] = power[plain, 0], 0.0
        has_parts |= not plain.all()
        by_minute = power[(rows.index.searchsorted(minutes, "right") - 1).clip(0)]
        by_minute[minutes >= issue.end] = np.nan
        total += by_minute.reshape(len(grid), -1, len(columns)).mean(axis=1)
        sizes[issue.site] = float(np.abs(power[:, 0]).mean())
    sums = pd.DataFrame(total, grid, ["value", *PARTS])
    return (sums if has_parts else sums[["value"]], sizes) if issues else None


def _is_awaited(context: SiteContext, issue: Issue, now: datetime) -> bool:
    """Return whether the member owes a newer issue, or makes a longer one before the cutoff."""
    member = context.members[issue.site]
    coming = next_run(member, now)
    in_time = coming < cutoff(context.site.place, due_slot(context.site, now).day + timedelta(1))
    is_owed = issue.slot < due_slot(member, now)
    return is_owed or (in_time and horizon_end(member, coming) > issue.end)


def sum_members(
    context: SiteContext,
    readings: TotalReadings,
    member_issues: Sequence[Issue],
    start: datetime,
    end: datetime,
) -> tuple[pd.DataFrame | None, set[str]]:
    """Return the sum of the members' forecasts, and the quality flags that the total gets.

    The sum is None unless every member with readings has its forecast.
    """
    issues = [issue for issue in member_issues if issue.site in readings.members]
    complete = len(issues) == len(readings.members)
    added = _add_up(context, issues, start, end) if complete else None
    if added is None:
        return None, {quality.MISSING_MEMBER}
    summed, forecast_sizes = added
    # A large member that is forecast at nothing matters, and so does a small one that has grown.
    sizes = {name: max(size, readings.members[name]) for name, size in forecast_sizes.items()}
    flagged: dict[str, float] = defaultdict(float)
    for issue in issues:
        for flag in quality.flags_of(issue.quality):
            flagged[flag] += sizes[issue.site]
    enough = FLAGGED_SHARE * sum(sizes.values())
    flags = {flag for flag, size in flagged.items() if size >= enough}
    summed = with_own_adjustments(summed, context.site)
    return summed, flags | ({quality.MISSING_MEMBER} if readings.left_out else set())


def centre_on_sum(
    raw: RawForecast, config: ForecastConfig, summed: pd.DataFrame, factor: float
) -> Forecast:
    """Move a forecast of the summed load onto the members' sum, and scale its interval."""
    value = summed["value"].reindex(raw.task.targets).to_numpy(float)
    is_summed = ~np.isnan(value)
    value = np.where(is_summed, value, raw.prediction.value)
    offsets = raw.prediction.quantiles - raw.prediction.value[:, None]
    prediction = Prediction(value, value[:, None] + factor * offsets)
    forecast = finish_forecast(replace(raw, prediction=prediction, model=MODEL), config)
    # The bounds hold for the quantiles and the total's own model, but a sum stays the sum.
    expected = pd.Series(value, raw.task.targets)
    expected = expected.where(is_summed, expected.clip(config.minimum, config.maximum))
    forecast = replace(forecast, values=forecast.values.assign(value=expected))
    if "usual" not in summed:
        return forecast
    parts = summed[PARTS].reindex(raw.task.targets).fillna({"usual": expected}).fillna(0.0)
    if np.allclose(parts[ADJUSTMENT], 0):
        parts = parts.drop(columns=ADJUSTMENT)
    level = parts["level"] + expected - parts.sum(axis=1)
    return replace(forecast, parts=parts.assign(level=level))


def total_end(site: Site, slot: Slot, now: datetime, member_issues: Sequence[Issue]) -> datetime:
    """Return the end of a total's horizon. Issued late, it reaches no further than its members."""
    on_time = horizon_end(site, site.place.moment(*slot))
    return min(horizon_end(site, now), max(on_time, min(issue.end for issue in member_issues)))


def members_fingerprint(member_issues: Sequence[Issue]) -> str:
    """Return a hash that changes when a member publishes a revision; empty without members."""
    tokens = sorted((issue.site, issue.token) for issue in member_issues)
    return hashlib.sha256(repr(tokens).encode()).hexdigest()[:16] if tokens else ""


def fit_interval_factor(
    context: SiteContext, load: pd.Series, members: int, now: datetime
) -> float:
    """Return the factor with which p10 to p90 would have covered 80% lately; 1 until known."""
    past = read_issues(context.store, now - ERROR_WINDOW, now, site=context.name, state="complete")
    last_of_each_night = {
        issue.slot: issue
        for issue in sorted(past, key=lambda issue: (issue.role == "published", issue.revision))
        if (issue.model, issue.scale) == (MODEL, Scale.of(context.site))
        and abs(issue.members - members) <= MAX_CHURN * members
    }
    archive = read_archive(context.store, last_of_each_night.values(), ("value", "p10", "p90"))
    if not archive:
        return 1.0
    rows = pd.concat(rows.assign(factor=issue.interval_factor) for issue, rows in archive.items())
    error = load.reindex(rows.index) - rows["value"]
    half_width = (rows["p90"] - rows["value"]).where(error > 0, rows["value"] - rows["p10"])
    needed = (rows["factor"] * error.abs() / half_width.where(half_width > 0)).dropna()
    if needed.index.nunique() * context.site.step < timedelta(MIN_DAYS):
        return 1.0
    return float(np.clip(needed.quantile(COVERAGE), *FACTOR_LIMITS))
