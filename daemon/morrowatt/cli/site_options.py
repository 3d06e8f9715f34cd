"""The options of the commands that work from the settings."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from morrowatt.errors import UserError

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


def parse_now(text: str | None) -> datetime | None:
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
