"""Gathers a site's page. Whatever the store cannot give is left out, and the page says so."""

from datetime import date, datetime, timedelta
from typing import Any

from morrowatt.reports.times import day_name
from morrowatt.settings.secrets import without_secrets
from morrowatt.sources import open_meteo
from morrowatt.web.health import Health
from morrowatt.web.outlook import Day, in_unit, split_days
from morrowatt.web.pages import accuracy, day, reasons, week
from morrowatt.web.store_reads import StoreReads, UnavailableError

FROM_STORE = ("day", "days", "reasons", "week", "components", "unavailable")


def site_page(
    health: Health, reads: StoreReads, now: datetime, wanted_day: str | None
) -> dict[str, Any]:
    name, status = health.name, health.status
    site, issue = status.site, status.issue
    today = site.place.date_of(now)
    page: dict[str, Any] = dict.fromkeys(FROM_STORE) | {
        "name": name,
        "site": site,
        "status": status,
        "health": health,
        "load_notes": [without_secrets(note) for note in status.load_notes],
        "score": accuracy.headline(status, today),
        "score_tables": accuracy.tables(status, today),
        "credit": open_meteo if site.open_meteo else None,
    }
    past, days = None, []
    try:
        if issue:
            days = split_days(issue, in_unit(issue, reads.forecast(issue), site.unit), site.place)
        if issue or status.scores or status.last_reading:
            past = reads.read((name, today), lambda s: week.read_past(s, name, status, now))
    except UnavailableError as error:
        page["unavailable"] = str(error)
    if past:
        page["week"] = week.week_chart(past, site, today)
        page["components"] = reasons.component_charts(past.components, site)
    if days:
        days = [each for each in days if each.date >= today] or days[-1:]
        shown = _choose(days, today, wanted_day)
        page["days"] = [(each.date, day_name(each.date, today)) for each in days]
        page["day"] = day.describe(shown, site, today, past.actual if past else None)
        page["reasons"] = reasons.describe(shown, site)
    return page


def _choose(days: list[Day], today: date, wanted: str | None) -> Day:
    """Tomorrow, unless the forecast ends before it, as it does after midnight."""
    by_date = {each.date.isoformat(): each for each in days}
    return by_date.get(wanted or "") or by_date.get(str(today + timedelta(1))) or days[-1]
