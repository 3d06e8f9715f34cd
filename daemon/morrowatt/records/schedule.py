"""The schedule, by the local calendar: which issue is due, and until when it counts."""

from datetime import date, datetime, time, timedelta
from functools import lru_cache

from forecasters.place import Place
from morrowatt.records.issue import Issue, Slot, last_of
from morrowatt.settings.site import Site

# A forecast made just before the cutoff may still be written for this long.
WRITE_GRACE = timedelta(minutes=2)


def due_slot(site: Site, now: datetime) -> Slot:
    """Return the latest slot whose time has come. Earlier ones are never made up."""
    return _last_and_next(site.timezone, site.run_times, now)[0]


def next_run(site: Site, now: datetime) -> datetime:
    return _last_and_next(site.timezone, site.run_times, now)[1]


def update_due_at(site: Site, now: datetime) -> datetime:
    """Return when the latest intraday update fell due, counting from local midnight.

    Nothing new can be read before an interval ends, so there is at most one for each step.
    """
    midnight, every = day_start(site, now), max(site.update_every, site.step)
    return now - (now - midnight) % every


def day_start(site: Site, moment: datetime, days_later: int = 0) -> datetime:
    """Return the local midnight that begins the moment's day, or a later day."""
    place = site.place
    return place.moment(place.date_of(moment) + timedelta(days_later))


def horizon_end(site: Site, issued_at: datetime) -> datetime:
    """Return the end of the last local day that an issue covers."""
    return day_start(site, issued_at, 1 + site.horizon_days)


def before_cutoff(
    site: Site, issued_at: datetime, now: datetime, grace: timedelta = timedelta(0)
) -> bool:
    """Return whether work on an issue still counts: until its cutoff, or `grace` after its time."""
    next_day = site.place.date_of(issued_at) + timedelta(1)
    return now < max(cutoff(site.place, next_day), issued_at + grace)


def cutoff(place: Place, day: date) -> datetime:
    """Return the moment before which a forecast for `day` must be issued: local midnight."""
    return place.moment(day)


def gate_of(site: Site, slot: Slot) -> datetime | None:
    """Return the moment as of which the slot's run is scored; None if it has left the settings."""
    gates = (run.gate_on(slot.day, site.place) for run in site.run_at if run.time == slot.run_at)
    return next(gates, None)


def meets_gate(issue: Issue, place: Place) -> bool:
    """Return whether consumers had this revision by its run's gate. In format 1 it was midnight."""
    midnight = cutoff(place, issue.slot.day + timedelta(1))
    gate = issue.gate or midnight
    return _is_out_by(issue, gate, WRITE_GRACE if gate == midnight else timedelta(0))


def judged_issues(issues: list[Issue], place: Place, day: date, days_ahead: int = 1) -> list[Issue]:
    """Return the issues that `day` is scored by, for each role and challenger.

    That is the last run that covers the day, as it stood at its gate. A run that had nothing by
    then counts with its last revision before the cutoff, since consumers had no later forecast.
    """
    candidates: dict[tuple[str, str], list[Issue]] = {}
    for issue in _made_for(issues, place, day, days_ahead):
        candidates.setdefault((issue.role, issue.key[-1]), []).append(issue)
    return [
        last_of(i for i in group if i.slot == last.slot and meets_gate(i, place)) or last
        for group in candidates.values()
        if (last := last_of(group))
    ]


def judged_by_run(issues: list[Issue], place: Place, day: date, days_ahead: int = 1) -> list[Issue]:
    """Return what each run had at its gate, so many days before. One that missed it has nothing."""
    made_on = day - timedelta(days_ahead)
    in_time = [i for i in issues if i.slot.day == made_on and meets_gate(i, place)]
    runs = sorted({issue.slot.run_at for issue in in_time})
    by_run = ([issue for issue in in_time if issue.slot.run_at == run] for run in runs)
    return [issue for own in by_run for issue in judged_issues(own, place, day, days_ahead)]


def _made_for(issues: list[Issue], place: Place, day: date, days_ahead: int) -> list[Issue]:
    """Return the issues that reach to the end of `day`, and were made so many days before it.

    For the day ahead, an older one stands in if the runs failed, as it did for consumers.
    """
    made_on, day_end = day - timedelta(days_ahead), place.moment(day + timedelta(1))
    latest = cutoff(place, made_on + timedelta(1))
    return [
        issue
        for issue in issues
        if issue.end >= day_end and _is_out_by(issue, latest, WRITE_GRACE)
        if days_ahead == 1 or place.date_of(issue.issued_at) == made_on
    ]


def _is_out_by(issue: Issue, moment: datetime, grace: timedelta) -> bool:
    """Return whether the issue was made before the moment, and consumers had it by then."""
    if issue.issued_at >= moment:
        return False
    deadline = max(moment, issue.issued_at + grace)
    return issue.role != "published" or (issue.written_at or issue.issued_at) < deadline


@lru_cache(maxsize=1024)  # Each tick asks for each site, and a fleet's are all alike.
def _last_and_next(timezone: str, run_at: tuple[time, ...], now: datetime) -> tuple[Slot, datetime]:
    place = Place(timezone)
    today = place.date_of(now)
    slots = [Slot(today + timedelta(days), at) for days in (-2, -1, 0, 1) for at in run_at]
    around = [(place.moment(*slot), slot) for slot in slots]
    last = max((moment, slot) for moment, slot in around if moment <= now)[1]
    return last, min(moment for moment, _ in around if moment > now)
