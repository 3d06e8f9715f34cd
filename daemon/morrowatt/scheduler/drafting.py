"""Describes a finished forecast as the next revision of its issue."""

from dataclasses import replace

from forecasters.quality import OK
from morrowatt.jobs.forecast import ForecastRequest, ForecastResult
from morrowatt.records.forecasts import archived_fields
from morrowatt.records.issue import Issue, Role, Scale, Slot
from morrowatt.records.publishing import Draft
from morrowatt.records.schedule import day_start
from morrowatt.scheduler.state import IssueCache


def draft_issue(
    book: IssueCache,
    order: ForecastRequest,
    outcome: ForecastResult,
    slot: Slot,
    role: Role,
    basis: str = "",
) -> Draft:
    forecast = outcome.forecast
    name, site, values = order.subject.name, order.subject.site, forecast.values
    previous = book.last_published(name, slot, order.issued_at)
    risk = values.get("p_exceed")
    ahead = values.index >= day_start(site, order.issued_at, 1)
    issue = Issue(
        site=name,
        role=role,
        slot=slot,
        revision=0,
        token=0,
        issued_at=order.issued_at,
        model=forecast.model,
        intended_model=order.model,
        quality=forecast.quality,
        scale=Scale.of(site),
        columns=tuple(values.columns),
        start=values.index[0].to_pydatetime(),
        end=(values.index[-1] + site.step).to_pydatetime(),
        last_reading=forecast.last_reading.to_pydatetime(),
        p_exceed=float(risk[ahead].max()) if risk is not None and ahead.any() else None,
        basis=basis,
        members=len(order.member_issues),
        stretch=outcome.stretch,
    )
    if role == "published" and forecast.quality != OK:
        so_far = previous.degraded_nights if previous else 0
        same_night = previous is not None and previous.slot.day == slot.day
        issue = replace(issue, degraded_nights=max(1, so_far + (not same_night)))
    revised = book.done(name, slot, role, issue.key[-1])
    return Draft(
        book.numbered(issue),
        archived_fields(forecast),
        forecast.components,
        previous,
        revised.revision if revised else -1,
    )
