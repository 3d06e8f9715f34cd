"""`morrowatt adjust`, which keeps adjustments in the store."""

from contextlib import closing
from datetime import UTC, datetime
from typing import Annotated

import typer

from morrowatt.cli.options import Config, Now, parse_now
from morrowatt.errors import UserError

Site = Annotated[
    str | None,
    typer.Option("--site", metavar="NAME", help="A site or a fleet. Needed if there are several."),
]
Start = Annotated[
    str | None,
    typer.Option(metavar="TIME", help="The first local day or moment, such as 2027-01-12T10:00."),
]
End = Annotated[
    str | None,
    typer.Option(metavar="TIME", help="The last day, or when it ends. Without it, it lasts."),
]
Add = Annotated[
    str | None, typer.Option(metavar="POWER", help="So much more load, in the site's unit.")
]
Scale = Annotated[str | None, typer.Option(metavar="FACTOR", help="So many times the usual load.")]
Set = Annotated[str | None, typer.Option("--set", metavar="POWER", help="Just this load.")]
Note = Annotated[str | None, typer.Option(metavar="TEXT", help="What it is, for the explanation.")]
List = Annotated[bool, typer.Option("--list", help="List the stored adjustments, with their ids.")]
Remove = Annotated[
    list[str] | None, typer.Option("--remove", metavar="ID", help="Remove this one. May repeat.")
]


def adjust(
    config: Config = None,
    site: Site = None,
    start: Start = None,
    end: End = None,
    add: Add = None,
    scale: Scale = None,
    set_to: Set = None,
    note: Note = None,
    show: List = False,
    remove: Remove = None,
    now: Now = None,
) -> None:
    """State a past or coming change of a site's load.

    It is kept in the store, and a running service revises the forecast within a minute.

    \b
    Examples:
      morrowatt adjust --site plant --start 2027-01-12T10:00 --end 2027-01-12T14:00 --add 300
      morrowatt adjust --list
      morrowatt adjust --remove 3fa85f64
    """
    keys = {"start": start, "end": end, "add": add, "scale": scale, "set": set_to, "note": note}
    given = {key: value for key, value in keys.items() if value is not None}
    if bool(given) + show + bool(remove) != 1:
        raise UserError("give --start with one of --add, --scale and --set; or --list; or --remove")
    if given and (start is None or (add, scale, set_to).count(None) != 2):
        raise UserError("an adjustment needs --start, and one of --add, --scale and --set")
    moment = parse_now(now) or datetime.now(UTC)

    from morrowatt.cli.stored_adjustments import StoredAdjustments
    from morrowatt.reports.terminal import Terminal
    from morrowatt.settings.loading import load_settings
    from morrowatt.stores.factory import open_store

    settings = load_settings(config)
    with closing(open_store(settings.store)) as store:
        stored = StoredAdjustments(settings, store, moment)
        if show:
            lines = stored.listed(site)
        else:
            lines = stored.remove(site, remove) if remove else stored.add(site, given)
    Terminal().line("\n".join(lines))
