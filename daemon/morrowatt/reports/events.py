"""Lists events in words, each detected one with what to paste to confirm or overrule it."""

import json
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date
from typing import Any, NamedTuple

import pandas as pd
from pydantic import ValidationError

from forecasters.events import Event, Statement
from forecasters.events.event import YEARLESS
from forecasters.place import Place
from morrowatt.settings.options import SiteOptions
from morrowatt.settings.root import Settings
from morrowatt.settings.site import Site
from morrowatt.settings.statements import Adjustment, Period
from morrowatt.sites.fleets import fleet_of
from morrowatt.spelling import flag_of

Paste = Callable[[Statement, Place], str]
"""Spells a statement for where the user gives options: settings, a command or Python."""

MAX_LISTED = 12
"""At most this many stated events are listed, and as many detected ones. They are the latest."""
COLUMNS = ("start", "end", "kind", "size", "stated", "note", "description")


class Listed(NamedTuple):
    words: str
    lines: dict[str, str]
    """What to paste, by its purpose."""


def as_setting(settings: Settings, name: str) -> Paste:
    """Spell a whole setting, or a further entry if the site's table has it: no key may come twice.

    A site's own list replaces one that it inherits, so a whole setting repeats those entries.
    """
    fleet = fleet_of(name, settings.sites)
    meter, table = name.removeprefix(f"{fleet}-"), settings.sites.get(fleet or name)
    where = f" under [sites.{_key(fleet)}.overrides.{_key(meter)}]" if fleet else ""

    def spell(statement: Statement, place: Place) -> str:
        key, entry = statement.setting, _table(statement, place)
        if table is None:  # A reload has just removed the site.
            return ""
        if table.sum_of and key == "adjustments" and statement.end is None:
            return ""  # The members' forecasts follow it already, so it would count twice.
        if key in table.overrides.get(meter, ()) if fleet else _has_own(table, key, settings):
            return f"{entry},  # on a line of its own, right after `{key} = [`{where}"
        entries = ", ".join([*map(_written, getattr(table, key)), entry])
        return f"{key} = [{entries}]" + f"  #{where}" * bool(where)

    return spell


def _has_own(site: Site, key: str, settings: Settings) -> bool:
    """Tell whether a site's list stands in its own table, and not just in the defaults."""
    with suppress(KeyError, ValidationError):
        default = SiteOptions(timezone=site.timezone, **{key: settings.defaults[key]})
        if getattr(default, key) == getattr(site, key):
            return False
    return key in site.model_fields_set


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)


def _written(entry: Adjustment | Period) -> str:
    """Return an entry of the settings as an inline table of TOML."""
    pairs = (
        f"{key} = {x.isoformat() if isinstance(x, date) else json.dumps(x, ensure_ascii=False)}"
        for key, x in entry.model_dump(exclude_defaults=True).items()
    )
    return f"{{ {', '.join(pairs)} }}"


def as_flag(statement: Statement, place: Place) -> str:
    return f'{flag_of(statement.setting)} "{_table(statement, place)}"'


def as_keyword(statement: Statement, place: Place) -> str:
    entry = {
        key: value.isoformat() if isinstance(value, date) else value
        for key, value in statement.entry(place).items()
    }
    return f"{statement.setting}=[{entry!r}]"


def _table(statement: Statement, place: Place) -> str:
    return statement.line(place).partition("[")[2].removesuffix("]")


def listed_events(
    events: Sequence[Event], place: Place, unit: str | None, paste: Paste
) -> list[Listed]:
    """Return the latest events, oldest first, after a count of those that are not listed."""

    def latest(stated: bool) -> list[Event]:
        own = [event for event in events if event.stated == stated]
        # One that lasts shapes the forecast, however long ago it began.
        return sorted(own, key=lambda each: (each.end is None, each.start))[-MAX_LISTED:]

    shown = sorted([*latest(True), *latest(False)], key=lambda each: each.start)
    listed = [Listed(f"{len(events) - len(shown):,} earlier, not listed", {})]
    listed *= len(shown) < len(events)
    for event in shown:
        with_year = shown[-1].start - shown[0].start > YEARLESS
        statements = {"To confirm": event.confirmation, "To overrule": event.overruling}
        lines = {
            why: text for why, each in statements.items() if each and (text := paste(each, place))
        }
        listed.append(Listed(event.describe(place, unit or "", with_year), lines))
    return listed


def event_lines(events: Sequence[Event], place: Place, unit: str | None, paste: Paste) -> list[str]:
    """Return the listed events as lines of text."""
    return [
        line
        for words, lines in listed_events(events, place, unit, paste)
        for line in (words, *(f"  {f'{why}:':<12} {text}" for why, text in lines.items()))
    ]


def event_record(event: Event, place: Place, unit: str | None) -> dict[str, Any]:
    size = None if pd.isna(event.size) else event.size
    words = event.describe(place, unit or "")
    values = event.start, event.end, event.kind.value, size, event.stated, event.note, words
    return dict(zip(COLUMNS, values, strict=True))


def events_table(events: Sequence[Event], place: Place, unit: str | None) -> pd.DataFrame:
    """Return a row for each event, with its times in UTC."""
    table = pd.DataFrame([event_record(event, place, unit) for event in events], columns=COLUMNS)
    times = {
        edge: pd.to_datetime(table[edge], utc=True).dt.as_unit("ns") for edge in ("start", "end")
    }
    return table.assign(**times).astype({"size": float, "stated": bool})
