"""Moments and days as people say them."""

from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

from morrowatt.reports.formats import counted

NEAR_DAYS = {-1: "yesterday", 0: "today", 1: "tomorrow"}


def clock(moment: datetime, zone: str) -> str:
    """In the hour that comes twice, the zone's short name says which."""
    local = datetime.fromtimestamp(moment.timestamp(), ZoneInfo(zone))
    doubled = local.replace(fold=0).utcoffset() != local.replace(fold=1).utcoffset()
    return f"{local:%H:%M %Z}" if doubled else f"{local:%H:%M}"


def day_name(day: date, today: date) -> str:
    year = "" if abs(day - today) < timedelta(180) else f" {day.year}"
    return NEAR_DAYS.get((day - today).days) or f"{day:%a} {day.day} {day:%b}{year}"


def when(moment: datetime, now: datetime, zone: str) -> str:
    day, today = (each.astimezone(ZoneInfo(zone)).date() for each in (moment, now))
    return f"{day_name(day, today)} {clock(moment, zone)}"


def ago(moment: datetime, now: datetime) -> str:
    """Or "in 3 hours", for a moment to come."""
    seconds = abs(now - moment).total_seconds()
    if seconds < 60:
        return "just now" if moment <= now else "in a moment"
    size, name = (60, "minute") if seconds < 5400 else (3600, "hour")
    size, name = (size, name) if seconds < 2 * 86400 else (86400, "day")
    span = counted(round(seconds / size), name)
    return f"{span} ago" if moment <= now else f"in {span}"
