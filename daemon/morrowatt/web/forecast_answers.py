"""What the routes answer about a standing forecast: itself, its scenarios, and a span's figures."""

from datetime import date, datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd
from werkzeug.exceptions import BadRequest

from forecasters.events import Event
from forecasters.events.ahead import ADJUSTMENT
from forecasters.paths import PathForecast
from morrowatt.records.daily import DayFigures, figures_of, whole_days
from morrowatt.records.events import events_of
from morrowatt.records.forecasts import PART
from morrowatt.records.issue import Issue
from morrowatt.records.paths import Archived
from morrowatt.reports.events import event_record
from morrowatt.scheduler.state import SiteStatus
from morrowatt.settings.site import Site
from morrowatt.sources.open_meteo import CREDIT, LICENCE
from morrowatt.units import power_unit
from morrowatt.web.parameters import MAX_SCENARIO_VALUES
from morrowatt.web.shape import Shape, Span
from morrowatt.web.today import Today


def forecast_answer(
    status: SiteStatus, latest: Archived, shape: Shape, span: Span
) -> dict[str, Any]:
    """Return the forecast as updated, with its days and its points, as far as the span touches."""
    issue, place, (start, end) = latest.issue, status.site.place, span
    days = status.whole_days or whole_days(latest.forecast(status.site, status.updated_rows), place)
    rows = shape.table(latest, shape.edges(issue, span), status.updated_rows)
    columns = point_columns(issue)
    return _heading(status, issue, shape) | {
        "end": shape.time(issue.end),
        "step_seconds": _step_seconds(issue, shape),
        "days": [
            day_record(day, figures, issue, shape)
            for day, figures in days.items()
            if (not start or place.moment(day + timedelta(1)) > start)
            and (not end or place.moment(day) < end)
        ],
        "events": [
            _event_record(event, shape) for event in events_of(issue, power_unit(shape.unit))
        ],
        "adjustment": _adjustment(latest, shape, span),
        "points": [
            dict(zip(columns, (time, issue.model, *row, issue.quality), strict=True))
            for time, row in zip(shape.times(rows.index), _cells(rows), strict=True)
        ],
    }


def whole_answer(
    status: SiteStatus,
    latest: Archived,
    today: Today | None,
    shape: Shape,
    span: Span,
    simulated: bool,
) -> dict[str, Any]:
    """Return the answer of a site's forecast route, which the outputs send too."""
    date = today and status.site.place.date_of(today.forecast.start)
    record = today and date and day_record(date, today.figures, latest.issue, shape)
    return forecast_answer(status, latest, shape, span) | {"simulated": simulated, "today": record}


def _adjustment(latest: Archived, shape: Shape, span: Span) -> list[float] | None:
    """Return the part of each point's value that stated adjustments add, if any applies."""
    part = latest.fields.filter([PART + ADJUSTMENT]).dropna()
    if part.empty or len(edges := shape.edges(latest.issue, span)) < 2:
        return None
    return list(shape.means(part, latest.issue, edges).iloc[:, 0])


def point_columns(issue: Issue) -> tuple[str, ...]:
    return "time", "model", *issue.columns, "quality"


def day_record(day: date, figures: DayFigures, issue: Issue, shape: Shape) -> dict[str, Any]:
    return {"date": day.isoformat()} | shape.figures(figures, issue)


def scenarios_answer(
    status: SiteStatus, latest: Archived, shape: Shape, span: Span, count: int
) -> dict[str, Any]:
    """Return `count` paths as updated. Another span, step or unit shows the same ones."""
    issue, edges = latest.issue, shape.edges(latest.issue, span)
    if count * (len(edges) - 1) > MAX_SCENARIO_VALUES:
        raise BadRequest(
            f"These scenarios would have over {MAX_SCENARIO_VALUES:,} values; give a smaller "
            "`count`, a coarser `step`, or a shorter span."
        )
    paths = latest.forecast(status.site, status.updated_rows).paths
    rows = shape.means(paths.scenarios(count), issue, edges)
    return _heading(status, issue, shape) | {
        "end": shape.time(issue.end),
        "step_seconds": _step_seconds(issue, shape),
        "times": shape.times(rows.index),
        "scenarios": rows.to_numpy().T.tolist(),
    }


def summary_answer(
    status: SiteStatus,
    issue: Issue,
    forecast: PathForecast,
    shape: Shape,
    span: Span,
    now: datetime,
) -> dict[str, Any]:
    """Return the figures of a span; by default of the intervals that have not ended."""
    step = issue.scale.step
    start = span[0] or max(issue.start, now - (now - issue.start) % step)
    end = span[1] or issue.end
    if span[0] and span[1] and end <= start:
        raise BadRequest("The span is empty; give an `end` after `start`, such as end=+4h.")
    if not forecast.start <= start < end <= forecast.end:
        raise BadRequest(
            f"The forecast and today's readings reach from {shape.time(forecast.start)} to "
            f"{shape.time(forecast.end)}; give a `start` and an `end` within that."
        )
    edges = {"start": shape.time(start), "end": shape.time(end)}
    figures = shape.figures(figures_of(forecast, start, end), issue)
    return _heading(status, issue, shape) | edges | figures


def attribution(site: Site) -> str | None:
    return f"{CREDIT} ({LICENCE})" if site.open_meteo else None


def _heading(status: SiteStatus, issue: Issue, shape: Shape) -> dict[str, Any]:
    update = status.current_update
    return {
        "site": issue.site,
        "unit": shape.unit,
        "issued_at": shape.time(issue.issued_at),
        "run_at": f"{issue.slot.run_at:%H:%M}",
        "revision": issue.revision,
        "gate": shape.time(issue.gate),
        "updated_at": shape.time(update.updated_at if update else None),
        "last_reading": shape.time((update and update.last_reading) or issue.last_reading),
        "assumed_share": issue.assumed_share,
        "timezone": status.site.timezone,
        "attribution": attribution(status.site),
    }


def _event_record(event: Event, shape: Shape) -> dict[str, Any]:
    record = event_record(event, shape.site.place, power_unit(shape.unit))
    return record | {"start": shape.time(event.start), "end": shape.time(event.end)}


def _step_seconds(issue: Issue, shape: Shape) -> int:
    return int((shape.step or issue.scale.step).total_seconds())


def _cells(rows: pd.DataFrame) -> list[list[float | None]]:
    """Return the numbers by row. Only a month's peak can be missing, and is then None."""
    numbers = rows.to_numpy(float)
    cells: list[list[float | None]] = np.where(np.isnan(numbers), np.array(None), numbers).tolist()
    return cells
