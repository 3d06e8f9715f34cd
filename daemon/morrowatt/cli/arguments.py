"""Turns the options of `forecast`, `backtest` and `explain` into the arguments of `api`."""

import json
import os
from collections.abc import Sequence
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path
from typing import Any

from forecasters.evaluation.backtest import Origin, origins_between
from morrowatt.api.datasets import Dataset, FileDataset, open_file, open_site
from morrowatt.api.forecast import Parameter
from morrowatt.errors import UserError
from morrowatt.files.options import FileOptions
from morrowatt.reports.terminal import warn

MAX_GAP_AFTER_READINGS = timedelta(days=366)


def open_dataset(
    files: list[Path] | None,
    options: FileOptions,
    config: Path | None,
    site: str | None,
    window_days: int | None,
    as_of: date | datetime | None,
) -> Dataset:
    """Open the file or the site that the options name.

    `as_of` is the day or time of interest, if that is not the present.
    """
    if files:
        if site or config not in (None, Path(os.environ.get("MORROWATT_CONFIG", ""))):
            raise UserError("a FILE and --config or --site exclude each other; give one of them")
        return open_file(files, options, window_days)
    if not (config or site):
        raise UserError("name a FILE, or a site with --config and --site")
    if options != FileOptions():
        raise UserError(
            "flags such as --timezone and --unit describe a FILE; for a site, change its settings"
        )

    now = datetime.now(UTC)
    moment = as_of if isinstance(as_of, datetime | None) else datetime.combine(as_of, time(), UTC)
    return open_site(config, site, window_days, min(moment or now, now))


def parse_parameters(flags: Sequence[str]) -> list[Parameter]:
    """Parse each `NAME=VALUE` or `MODEL.NAME=VALUE`. A value is JSON, or else text."""
    parameters = []
    for flag in flags:
        key, equals, text = flag.partition("=")
        model, _, name = key.strip().rpartition(".")
        if not (name and equals):
            raise UserError(f"cannot read --parameter {flag!r}; write NAME=VALUE")
        parameters.append(Parameter(model or None, name, _value(text)))
    return parameters


def _value(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text


def day_and_issue(
    dataset: Dataset,
    day: date | None,
    issue_time: time | None,
    now: datetime | None,
    clock: datetime,
) -> tuple[date, datetime]:
    """Return the day to forecast and the issue time.

    The default is the day after a file's last reading, or a site's tomorrow.
    """
    place = dataset.site.place
    if now and (day or issue_time):
        raise UserError("--now sets the day and the issue time; leave out --day and --issue-time")
    if not (now or day or issue_time or isinstance(dataset, FileDataset)):
        now = clock
    if now:
        day = place.date_of(now) + timedelta(1)
    elif day is None:
        today = dataset.span()[1] if isinstance(dataset, FileDataset) else place.date_of(clock)
        day = today + timedelta(1)
    issued_at = now or Origin(day, issue_time).issued_at(place)
    if isinstance(dataset, FileDataset):
        first, last = dataset.span()
        if not first < day <= last + MAX_GAP_AFTER_READINGS:
            raise UserError(
                f"cannot forecast {day} from readings of {first} to {last}; "
                f"choose a day from {first + timedelta(1)} to {last + timedelta(1)}"
            )
    return day, issued_at


def backtest_origins(
    dataset: Dataset,
    start: date,
    end: date,
    every: int,
    issue_times: Sequence[time | None],
    horizon_days: int,
    today: date,
) -> list[Origin]:
    """Return the origins to test, without the days that can have no readings."""
    origins = origins_between(start, end, every, issue_times, horizon_days)
    if not isinstance(dataset, FileDataset):
        if start > today:
            raise UserError(f"--start {start} lies in the future; choose days that have readings")
        return [origin for origin in origins if origin.day <= today]
    first, last = dataset.span()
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
