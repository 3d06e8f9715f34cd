"""The options that several commands share, and their parsers."""

import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from datetime import UTC, date, datetime, time
from pathlib import Path
from typing import Annotated, Any, NamedTuple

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
    """The options that `forecast`, `backtest` and `explain` share, beside a file's and a site's."""

    parameters: Parameters = None
    traceback: Traceback = False
    config: Config = None
    site: SiteName = None


class FlagGroup(NamedTuple):
    """Flags that stand in place of one parameter of a command."""

    parameter: str
    flags: Callable[[], Mapping[str, Any]]
    """Returns each flag's annotation by name. It is called only for the command that is run."""
    collect: Callable[[Mapping[str, Any]], Any]
    """Makes the parameter's value from the flags that were given."""


def takes(group: FlagGroup) -> Callable[[Command], Command]:
    """Note on a command that `with_flags` is to add this group."""

    def note(command: Command) -> Command:
        vars(command).setdefault("flag_groups", []).append(group)
        return command

    return note


takes_run_options = takes(
    FlagGroup(
        "run",
        lambda: {field.name: field.type for field in fields(RunOptions)},
        lambda given: RunOptions(**given),
    )
)


def with_flags(command: Command) -> Command:
    """Return the command with its groups' flags in place of their parameters, for typer.

    A flag that two groups have is listed once, and reaches both.
    """
    groups: list[FlagGroup] = getattr(command, "flag_groups", [])
    flags = {group.parameter: group.flags() for group in groups}
    every = {name: flag for own in flags.values() for name, flag in own.items()}

    @functools.wraps(command)
    def collecting(**arguments: Any) -> None:
        given = {name: value for name in every if (value := arguments.pop(name)) is not None}
        for parameter, _, collect in groups:
            arguments[parameter] = collect({n: given[n] for n in flags[parameter] if n in given})
        command(**arguments)

    keyword = inspect.Parameter.KEYWORD_ONLY
    own = inspect.signature(command, eval_str=True).parameters
    parameters = [p.replace(kind=keyword) for name, p in own.items() if name not in flags]
    parameters += [
        inspect.Parameter(name, keyword, default=None, annotation=flag)
        for name, flag in every.items()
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
