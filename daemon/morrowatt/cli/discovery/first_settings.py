"""What `morrowatt init` writes, and what it says of the database meanwhile."""

import tomllib
from contextlib import closing
from datetime import UTC, datetime
from typing import Any

from pydantic import ValidationError
from tzlocal import get_localzone_name

from morrowatt.cli.discovery.clues import LOAD_UNITS
from morrowatt.cli.discovery.draft import Assumed, Draft
from morrowatt.cli.discovery.listing import describe_survey
from morrowatt.cli.discovery.proposal import Table, load_tables, site_values, weather_tables
from morrowatt.cli.discovery.survey import survey
from morrowatt.errors import UserError
from morrowatt.settings.root import Settings
from morrowatt.settings.store import StoreSettings
from morrowatt.stores.factory import open_store

SITE_COMMENTS = {
    "country": "public holidays",
    "unit": "of the forecast",
    "step": "5min to 1h",
    "run_at": "local; covers the rest of today and all of tomorrow",
}


def draft_settings(
    store: Table, name: str, place: Table, meter: int, unit: str | None, now: datetime | None
) -> Draft:
    if unit and unit not in LOAD_UNITS:
        raise UserError(f"unknown unit {unit!r}; use one of {', '.join(LOAD_UNITS)}")
    store = {key: value for key, value in store.items() if value}
    given = {key: value for key, value in place.items() if value is not None}
    settings = _validated(store=store, sites={name: {"timezone": "UTC", "unit": "kW"} | given})
    zone = place["timezone"] or Assumed(_own_zone(), "this machine's zone; --timezone sets it")
    site = place | {"timezone": zone, "unit": "kW", "step": "15min", "run_at": "22:00"}

    draft = Draft()
    draft.comment("Settings of morrowatt. Test them with `morrowatt check`.")
    if store:
        _add_store(draft, store)
        _add_found_site(draft, settings.store, name, site, meter, unit, now or datetime.now(UTC))
    else:
        _add_example(draft, name, site)
    _validated(**tomllib.loads(draft.text))
    return draft


def _add_example(draft: Draft, name: str, site: Table) -> None:
    draft.table(("store",), {"url": StoreSettings().url}, {"url": 'or "http://localhost:8086"'})
    draft.comment(
        'database = "energy"          # InfluxDB; also username, password_file, token_file'
    )
    _add_site(draft, name, site)
    draft.lines.append("")
    draft.comment(f"Readings come from `morrowatt import FILE --site {name}`, or from a meter:")
    meter = {"measurement": "meter", "field": "power", "tags": {"id": "7"}}
    meter |= {"kind": "power", "unit": "W"}
    comments = {"kind": 'or "energy" (per interval) or "counter"'}
    draft.table(("sites", name, "load"), meter, comments, disabled=True)
    weather = {"measurement": "weather", "field": "temperature", "unit": "°C"}
    draft.table(("sites", name, "weather", "temperature"), weather, disabled=True)


def _add_store(draft: Draft, given: Table) -> None:
    """A password in the URL or the environment stays out of the file."""
    login = StoreSettings(**{"database": "-"} | given)
    values = given | {"url": login.url, "username": login.username}
    if path := login.sqlite_path:
        values["url"] = f"sqlite:///{path.absolute()}"
    draft.table(("store",), values)
    if login.password:
        remedy = "The password is not saved: set MORROWATT_STORE__PASSWORD, or password_file."
        draft.comment(remedy)
        draft.findings.append(remedy)


def _add_site(draft: Draft, name: str, site: Table, has_weather: bool = False) -> None:
    draft.table(("sites", name), site, SITE_COMMENTS)
    if not site["country"]:
        draft.comment('country = "DE-BY"            # public holidays')
    if site["latitude"] is None:
        draft.comment("latitude = 48.14")
        draft.comment("longitude = 11.58")
    if not has_weather:
        draft.comment("open_meteo = true            # fetch weather; free for non-commercial use")


def _add_found_site(
    draft: Draft,
    settings: StoreSettings,
    name: str,
    site: Table,
    meter: int,
    unit: str | None,
    now: datetime,
) -> None:
    if settings.sqlite_path and not settings.sqlite_path.exists():
        raise UserError(f"there is no {settings.sqlite_path} to look into; leave out --url")
    with closing(open_store(settings)) as store:
        store.probe()
        found = survey(store, now)
    if not found.meters:
        raise UserError(
            f"found nothing like a meter in {settings.database or settings.url}; "
            "check --database, or leave out --url to start from an example"
        )
    draft.findings += describe_survey(found, meter)
    if not 1 <= meter <= len(found.meters):
        raise UserError(f"there is no meter {meter}; choose from 1 to {len(found.meters)}")
    chosen = found.meters[meter - 1]
    loads = load_tables(found, chosen, unit)
    weather = weather_tables(found, min(now, chosen.found.last))
    has_weather = any(usable for _, usable in weather.values())
    _add_site(draft, name, site | site_values(chosen, unit), has_weather)
    for table in loads:
        draft.table(("sites", name, "load"), table, one_of_many=len(loads) > 1)
    for variable, (table, usable) in weather.items():
        draft.table(("sites", name, "weather", variable), table, disabled=not usable)
        if not usable:
            draft.comment("Left out, as it has no forecast. Add `forecast`, or open_meteo = true.")
            draft.findings.append(
                f"The {variable} is left out, as the database has no forecast of it."
            )


def _validated(**given: Any) -> Settings:
    try:
        return Settings(**given)
    except ValidationError as error:
        fault = error.errors()[0]
        message = fault["msg"].removeprefix("Value error, ").replace("`database`", "--database")
        raise UserError(f"{'.'.join(map(str, fault['loc']))}: {message}") from None


def _own_zone() -> str:
    try:
        return get_localzone_name() or "UTC"
    except (KeyError, ValueError, OSError):
        return "UTC"
