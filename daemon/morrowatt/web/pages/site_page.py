"""Gathers what a site's page shows of one day."""

from datetime import date, datetime, timedelta
from typing import Any

from werkzeug.exceptions import BadRequest

from morrowatt.records.events import events_of
from morrowatt.reports.events import Paste, listed_events
from morrowatt.reports.formats import day_name
from morrowatt.scheduler.state import SiteStatus
from morrowatt.settings.secrets import without_secrets
from morrowatt.sources import open_meteo
from morrowatt.web.health import Health
from morrowatt.web.pages import accuracy, day, explanation, past_day, week
from morrowatt.web.pages.forecast_days import Day, split_days, with_today
from morrowatt.web.parameters import DAYS
from morrowatt.web.today import TodayReader
from morrowatt.web.view import StoreReads, UnavailableError

EARLIEST, LATEST = date(1971, 1, 1), date(2199, 12, 31)
FROM_STORE = ("day", "stated", "events", "explanation", "week", "components", "unavailable")


def parse_day(text: str, today: date) -> date | None:
    """Return the day that `?day=` names, or None if it is empty."""
    if not text:
        return None
    try:
        parsed = today + timedelta(DAYS[text]) if text in DAYS else date.fromisoformat(text)
        if EARLIEST <= parsed <= LATEST:
            return parsed
    except ValueError:
        pass
    raise BadRequest(
        f"“{text[:40]}” is not a day that can be shown. Give a date like {today}, or today, "
        "tomorrow or yesterday."
    )


def read_day(
    name: str,
    status: SiteStatus,
    reads: StoreReads,
    todays: TodayReader,
    now: datetime,
    wanted: date | None,
) -> tuple[Day | None, list[date]]:
    """Return the wanted day if it has a forecast, and the days that the latest forecast has left.

    By default that is tomorrow, or else the forecast's last day.
    """
    site, today = status.site, status.site.place.date_of(now)
    latest = reads.forecast(status.issue) if status.issue else None
    days = split_days(latest, site, status.whole_days, status.updated_rows) if latest else []
    left = {each.date: each for each in [each for each in days if each.date >= today] or days[-1:]}
    if wanted and wanted < today:
        key = name, "day", wanted
        return reads.read(key, lambda s: past_day.read_past_day(s, name, site, wanted)), list(left)
    shown = left.get(wanted or min(today + timedelta(1), max(left, default=today)))
    if shown and latest and shown.date == today and (whole := todays.of(status, latest, now)[1]):
        shown = with_today(shown, whole, site)
    return shown, list(left)


def site_page(
    health: Health,
    reads: StoreReads,
    todays: TodayReader,
    now: datetime,
    wanted: date | None,
    paste: Paste,
) -> tuple[dict[str, Any], Day | None]:
    """Return the template's variables, and the day that they show.

    What the store cannot give is left out, with a notice.
    """
    name, status = health.name, health.status
    site, today = status.site, status.site.place.date_of(now)
    page: dict[str, Any] = dict.fromkeys(FROM_STORE) | {
        "name": name,
        "site": site,
        "status": status,
        "health": health,
        "load_notes": [without_secrets(note) for note in status.load_notes],
        "score": accuracy.headline(status, today),
        "score_tables": accuracy.tables(status, today),
        "credit": open_meteo if site.open_meteo else None,
        "is_past": wanted is not None and wanted < today,
    }
    past, shown, ahead = None, None, list[date]()
    try:
        shown, ahead = read_day(name, status, reads, todays, now, wanted)
        if status.issue or status.scores or status.last_reading:
            past = reads.read((name, today), lambda s: week.read_past(s, name, status, now))
    except UnavailableError as error:
        page["unavailable"] = str(error)
    if past:
        page["week"] = week.week_chart(past, site, today)
    if past and not page["is_past"]:
        page["components"] = explanation.component_charts(past.components, site)
    if shown:
        if past and shown.measured is None and shown.step == site.step:
            shown = shown.with_measured(past.actual)
        events = events_of(shown.issue, site.unit)
        describe = past_day.describe if page["is_past"] else day.describe
        page["day"], page["model"] = describe(shown, site, now), shown.issue.model
        page["stated"] = explanation.stated_on(shown, events, site)
        page["events"] = listed_events(events, site.place, site.unit, paste)
        page["explanation"] = explanation.describe(shown, site)
    return page | _navigation(shown.date if shown else wanted or today, ahead, today), shown


def _navigation(shown: date, ahead: list[date], today: date) -> dict[str, Any]:
    """Return the day's title, and the days that its heading leads to."""
    tabs = sorted({today - timedelta(1), *ahead, *([] if ahead else [today])})
    return {
        "shown": shown,
        "next_day": shown + timedelta(1),
        "day_title": day.title_of(shown, today),
        "days": [(each, day_name(each, today)) for each in tabs],
        "earlier": shown - timedelta(1) if shown > EARLIEST else None,
        "later": shown + timedelta(1) if shown < tabs[-1] else None,
    }
