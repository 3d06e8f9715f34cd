"""The options that several commands share, and their parsers."""

import functools
import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, fields
from datetime import UTC, date, datetime, time
from pathlib import Path
from typing import Annotated, Any

import typer

from morrowatt.errors import UserError

Command = Callable[..., None]

# Beyond these, nanosecond timestamps cannot hold a window of readings.
FIRST_YEAR, LAST_YEAR = 1900, 2200

Config = Annotated[
    Path | None,
    typer.Option(
        "--config",
        envvar="MORROWATT_CONFIG",
        metavar="FILE",
        help="The settings. By default morrowatt.toml, else the MORROWATT_* variables alone.",
    ),
]
Now = Annotated[
    str | None,
    typer.Option("--now", metavar="TIME", help="Start the clock here: 2014-06-10T22:05+10:00."),
]
Sites = Annotated[
    list[str] | None,
    typer.Option("--site", metavar="NAME", help="Only this site or fleet; may repeat."),
]
SiteName = Annotated[
    str | None,
    typer.Option("--site", metavar="NAME", help="Read this site from its store, not a file."),
]
Traceback = Annotated[
    bool, typer.Option("--traceback", help="If a model fails unexpectedly, show where.")
]
Model = Annotated[
    str | None,
    typer.Option("--model", metavar="NAME", help="See `morrowatt models`."),
]
Parameters = Annotated[
    list[str] | None,
    typer.Option(
        "--parameter",
        metavar="NAME=VALUE",
        help="A model's parameter; MODEL.NAME=VALUE for one of several. May repeat.",
    ),
]
Quantiles = Annotated[
    list[float] | None,
    typer.Option(
        "--quantile", metavar="LEVEL", help="A further quantile, such as 0.95. May repeat."
    ),
]
Limit = Annotated[
    float | None,
    typer.Option("--limit", metavar="POWER", help="Add the probability of exceeding this."),
]
WindowDays = Annotated[
    int | None,
    typer.Option(
        "--window-days", metavar="N", min=1, max=7300, help="Learn from so many days, not 730."
    ),
]
HorizonDays = Annotated[
    int | None,
    typer.Option(
        "--horizon-days", metavar="N", min=1, max=7, help="Forecast so many days at once."
    ),
]
Day = Annotated[
    str | None,
    typer.Option("--day", metavar="DATE", help="This local day, from the readings before it."),
]
IssuedAt = Annotated[
    str | None,
    typer.Option(
        "--now", metavar="TIME", help="Issue it at this time, such as 2024-04-20T22:00+02:00."
    ),
]
Output = Annotated[
    Path | None,
    typer.Option("--output", metavar="F.csv", help="Write every interval; - is standard output."),
]
Plot = Annotated[
    Path | None, typer.Option("--plot", metavar="F.png", help="Draw it (or .svg, .pdf).")
]


@dataclass(frozen=True)
class RunOptions:
    """The options that `forecast`, `backtest` and `explain` share, beside those for files."""

    parameters: Parameters = None
    quantiles: Quantiles = None
    limit: Limit = None
    window_days: WindowDays = None
    traceback: Traceback = False
    config: Config = None
    site: SiteName = None


def takes_run_options(*, without: Collection[str] = ()) -> Callable[[Command], Command]:
    """Replace the command's parameter `run: RunOptions` with its fields, for typer."""
    flags = {field.name: field.type for field in fields(RunOptions) if field.name not in without}
    return lambda command: with_flags(command, "run", flags, RunOptions)


def with_flags(
    command: Command, parameter: str, flags: Mapping[str, Any], collect: Callable[..., Any]
) -> Command:
    """Return the command with `flags` in place of one parameter, which gets `collect(**given)`."""

    @functools.wraps(command)
    def collecting(**arguments: Any) -> None:
        given = {name: value for name in flags if (value := arguments.pop(name, None)) is not None}
        command(**arguments, **{parameter: collect(**given)})

    keyword = inspect.Parameter.KEYWORD_ONLY
    own = inspect.signature(command, eval_str=True).parameters
    parameters = [p.replace(kind=keyword) for name, p in own.items() if name != parameter]
    parameters += [
        inspect.Parameter(name, keyword, default=None, annotation=flag)
        for name, flag in flags.items()
    ]
    collecting.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    collecting.__annotations__ = {p.name: p.annotation for p in parameters}
    return collecting


def parse_day(flag: str, text: str) -> date:
    try:
        day = date.fromisoformat(text.strip())
    except ValueError:
        raise UserError(f"{flag} {text!r} is not a date; write it like 2024-04-20") from None
    if not FIRST_YEAR <= day.year <= LAST_YEAR:
        raise UserError(f"{flag} lies in the year {day.year}; use {FIRST_YEAR} to {LAST_YEAR}")
    return day


def parse_issue_time(text: str) -> time | None:
    """Parse HH:MM, or return None for `midnight`."""
    from morrowatt.settings.fields import parse_clock_time

    try:
        return None if text == "midnight" else parse_clock_time(text)
    except ValueError as error:
        raise UserError(f"--issue-time {error}") from None


def parse_now(text: str | None) -> datetime | None:
    """Parse --now, which must have an offset, to a time in UTC."""
    if text is None:
        return None
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        moment = None
    if moment is None or moment.tzinfo is None or not 1970 <= moment.year < 2200:
        raise UserError(
            f"--now {text} is not a time with its offset, in 1970 to 2199; "
            "write it like 2014-06-10T22:05+10:00"
        )
    return moment.astimezone(UTC)
