"""Which days a command forecasts, and when it issues them."""

from collections.abc import Sequence
from datetime import date, datetime, time, timedelta

from forecasters.evaluation.backtest import Origin, origins_between
from morrowatt.errors import UserError
from morrowatt.reports.subject import Dataset, FileSubject
from morrowatt.reports.terminal import warn

FURTHEST_FROM_READINGS = timedelta(days=366)


def day_and_issue(
    subject: Dataset,
    day: date | None,
    issue_time: time | None,
    now: datetime | None,
    clock: datetime,
) -> tuple[date, datetime]:
    """By default a file's day after the last reading, and a site's tomorrow."""
    place = subject.site.place
    if now and (day or issue_time):
        raise UserError("--now sets the day and the issue time; leave out --day and --issue-time")
    if not (now or day or issue_time or isinstance(subject, FileSubject)):
        now = clock
    if now:
        day = place.date_of(now) + timedelta(1)
    elif day is None:
        today = subject.span()[1] if isinstance(subject, FileSubject) else place.date_of(clock)
        day = today + timedelta(1)
    issued_at = now or Origin(day, issue_time).issued_at(place)
    if isinstance(subject, FileSubject):
        first, last = subject.span()
        if not first < day <= last + FURTHEST_FROM_READINGS:
            raise UserError(
                f"cannot forecast {day} from readings of {first} to {last}; "
                f"choose a day from {first + timedelta(1)} to {last + timedelta(1)}"
            )
    return day, issued_at


def backtest_origins(
    subject: Dataset,
    start: date,
    end: date,
    every: int,
    issue_times: Sequence[time | None],
    horizon_days: int,
    today: date,
) -> list[Origin]:
    """Days after the last reading are left out: nothing could be learnt from them."""
    origins = origins_between(start, end, every, issue_times, horizon_days)
    if not isinstance(subject, FileSubject):
        if start > today:
            raise UserError(f"--start {start} lies in the future; choose days that have readings")
        return [origin for origin in origins if origin.day <= today]
    first, last = subject.span()
    inside = [origin for origin in origins if first < origin.day <= last]
    if not inside:
        raise UserError(
            f"no test day from {start} to {end} can be forecast and scored: the readings run "
            f"from {first} to {last}; choose --start and --end within them, after the first day"
        )
    if len(inside) < len(origins):
        tested = f"{inside[0].day} to {inside[-1].day}"
        warn([f"The readings run from {first} to {last}, so only {tested} are tested."])
    return inside
