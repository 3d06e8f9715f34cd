"""Which issue is due, by the local calendar."""

from datetime import datetime, time, timedelta
from functools import lru_cache

from forecasters.place import Place
from morrowatt.records.issue import Slot
from morrowatt.settings.site import Site


def due_slot(site: Site, now: datetime) -> Slot:
    """The latest whose time has come. Earlier ones are never made up."""
    return _last_and_next(site.timezone, site.run_at, now)[0]


def next_run(site: Site, now: datetime) -> datetime:
    return _last_and_next(site.timezone, site.run_at, now)[1]


def day_start(site: Site, moment: datetime, days_later: int = 0) -> datetime:
    place = site.place
    return place.moment(place.date_of(moment) + timedelta(days_later))


def horizon_end(site: Site, issued_at: datetime) -> datetime:
    return day_start(site, issued_at, 1 + site.horizon_days)


@lru_cache(maxsize=1024)  # Each tick asks for each site, and a fleet's are all alike.
def _last_and_next(timezone: str, run_at: tuple[time, ...], now: datetime) -> tuple[Slot, datetime]:
    place = Place(timezone)
    today = place.date_of(now)
    slots = [Slot(today + timedelta(days), at) for days in (-2, -1, 0, 1) for at in run_at]
    around = [(place.moment(*slot), slot) for slot in slots]
    last = max((moment, slot) for moment, slot in around if moment <= now)[1]
    return last, min(moment for moment, _ in around if moment > now)
