"""Proposes the settings file that `morrowatt init` writes, from a survey or as an example."""

import re
import shlex
import tomllib
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError
from tzlocal import get_localzone_name

from morrowatt.cli.discovery.address import read_only_source, source_type
from morrowatt.cli.discovery.like_meters import like_meters
from morrowatt.cli.discovery.series_names import LOAD_UNITS
from morrowatt.cli.discovery.survey import Meter, Series, Survey, describe_survey, survey
from morrowatt.cli.discovery.toml_writer import Assumed, TomlWriter
from morrowatt.errors import UserError
from morrowatt.files.folder.source import FolderSource
from morrowatt.settings.root import PREFIX, Settings
from morrowatt.settings.site import STEP_MINUTES
from morrowatt.settings.sources import SourceSettings
from morrowatt.settings.store import SQLITE, ServerSettings, StoreSettings
from morrowatt.sites.open_sources import open_source
from morrowatt.stores.factory import open_store
from morrowatt.units import WATT_HOURS, WATTS, WEATHER_UNITS, power_unit

TomlTable = dict[str, Any]
SOURCE = "meters"
# DSMR-reader keeps import and export, and each tariff, in a field of its own.
DSMR_FIELD = re.compile(r"(currently_)?(delivered|returned)(_[12])?")
MIN_FORECAST_LEAD = timedelta(hours=12)
SITE_COMMENTS = {
    "country": "public holidays",
    "unit": "of the forecast",
    "step": "5min to 1h",
    "run_at": "local; covers the rest of today and all of tomorrow",
}


class Choice(NamedTuple):
    """What the user has said of the meters."""

    meter: int | None = None
    each: str | None = None
    unit: str | None = None


def propose_settings(
    server: TomlTable,
    name: str,
    place: TomlTable,
    choice: Choice,
    now: datetime | None,
    kind: str | None = None,
) -> TomlWriter:
    """Return validated settings for the chosen meter or fleet, or an example without one."""
    if choice.unit and choice.unit not in LOAD_UNITS:
        raise UserError(f"unknown unit {choice.unit!r}; use one of {', '.join(LOAD_UNITS)}")
    server = {key: value for key, value in server.items() if value}
    kind = source_type(server, kind)
    if kind == "files" and "url" in server:
        server["url"] = str(Path(server["url"]).absolute())
    given = {key: value for key, value in place.items() if value is not None}
    servers = {"sources": {SOURCE: {"type": kind} | server}} if kind else {"store": server}
    settings = _validated(**servers, sites={name: {"timezone": "UTC", "unit": "kW"} | given})
    zone = place["timezone"] or Assumed(_own_zone(), "this machine's zone; --timezone sets it")
    site = place | {"timezone": zone, "unit": "kW", "step": "15min", "run_at": "22:00"}

    toml = TomlWriter()
    toml.comment("Settings of morrowatt. Test them with `morrowatt check`.")
    now = now or datetime.now(UTC)
    source = settings.sources[SOURCE] if kind else None
    if server and (source := source or read_only_source(settings.store)):
        toml.table(("store",), {"url": StoreSettings().url}, {"url": "where the forecasts go"})
        _add_server(toml, ("sources", SOURCE), {"type": source.type} | server)
        toml.findings.append(f"{source.url} is only read; the forecasts go to an SQLite file.")
        found = _survey_source(source, now, place["timezone"] or _own_zone())
        _add_found_site(toml, found, name, site, choice, now)
    elif server:
        _add_server(toml, ("store",), server)
        _add_found_site(toml, _survey_store(settings.store, now), name, site, choice, now)
    else:
        _add_example(toml, name, site)
    _validated(**tomllib.loads(toml.text))
    return toml


def _add_example(toml: TomlWriter, name: str, site: TomlTable) -> None:
    toml.table(("store",), {"url": StoreSettings().url}, {"url": 'or "http://localhost:8086"'})
    toml.comment(
        'database = "energy"          # InfluxDB; also username, password_file, token_file'
    )
    _add_site(toml, name, site)
    toml.lines.append("")
    toml.comment(f"Readings come from `morrowatt import FILE --site {name}`, or from a meter:")
    meter = {"measurement": "meter", "field": "power", "tags": {"id": "7"}}
    meter |= {"kind": "power", "unit": "W"}
    comments = {"kind": 'or "energy" (per interval) or "counter"'}
    toml.table(("sites", name, "load"), meter, comments, disabled=True)
    weather = {"measurement": "weather", "field": "temperature", "unit": "°C"}
    toml.table(("sites", name, "weather", "temperature"), weather, disabled=True)


def _add_server(toml: TomlWriter, table: tuple[str, ...], given: TomlTable) -> None:
    """Add the store's or a source's table, without a password from the URL or the environment."""
    if given.get("type") == "files":
        toml.table(table, given)
        return
    login = ServerSettings(**{key: value for key, value in given.items() if key != "type"})
    values = given | {"url": login.url, "username": login.username}
    if login.url.startswith(SQLITE):
        values["url"] = f"{SQLITE}{Path(login.url.removeprefix(SQLITE)).absolute()}"
    toml.table(table, values)
    if login.password:
        variable = f"{PREFIX}{'__'.join(table).upper()}__PASSWORD"
        remedy = f"The password is not saved: set {variable}, or password_file."
        toml.comment(remedy)
        toml.findings.append(remedy)


def _add_site(toml: TomlWriter, name: str, site: TomlTable, has_weather: bool = False) -> None:
    toml.table(("sites", name), site, SITE_COMMENTS)
    if not site["country"]:
        toml.comment('country = "DE-BY"            # public holidays')
    if site["latitude"] is None:
        toml.comment("latitude = 48.14")
        toml.comment("longitude = 11.58")
    if not has_weather:
        toml.comment("open_meteo = true            # fetch weather; free for non-commercial use")


def _survey_store(settings: StoreSettings, now: datetime) -> Survey:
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
    return found


def _survey_source(settings: SourceSettings, now: datetime, zone: str) -> Survey:
    if settings.type == "files":
        settings = settings.model_copy(update={"timezone": zone})
    with closing(open_source(SOURCE, settings)) as source:
        source.probe()
        if isinstance(source, FolderSource):
            source.is_sample = True
        found = survey(source, now, zone)
    if not found.meters:
        cause = f"; {found.skipped[0]}" if found.skipped else ""
        raise UserError(
            f"found nothing like a meter at {settings.url}{cause}; "
            "check the address and the user's rights, or leave out --url to start from an example"
        )
    return found


def _add_found_site(
    toml: TomlWriter,
    found: Survey,
    name: str,
    site: TomlTable,
    choice: Choice,
    now: datetime,
) -> None:
    meter, unit = 1 if choice.meter is None else choice.meter, choice.unit
    if not 1 <= meter <= len(found.meters):
        raise UserError(f"there is no meter {meter}; choose from 1 to {len(found.meters)}")
    chosen = found.meters[meter - 1]
    like = like_meters(found, chosen, choice.each)
    fleet = like if like and (choice.each or (choice.meter is None and like.is_default)) else None
    toml.findings += describe_survey(found, fleet.series if fleet else [chosen.found])
    chosen = fleet.typical if fleet else chosen
    loads = load_tables(found, chosen, unit)
    weather = weather_tables(found, min(now, chosen.found.last))
    if fleet:
        loads = [fleet.widened(table) for table in loads]
        weather = {v: (fleet.matched(t, found), usable) for v, (t, usable) in weather.items()}
        example = f"{name}-{chosen.found.names.tags[fleet.tag]}"
        toml.findings.append(
            f"Each value of the tag {fleet.tag!r} becomes a site, such as {example}: "
            f"{len(fleet.series):,} now. --meter N takes one meter alone."
        )
    elif like:
        toml.findings.append(
            f"{len(like.series):,} meters are alike but for their tag {like.tag!r}; "
            f"--each {shlex.quote(like.tag)} makes a site of each."
        )
    has_weather = any(usable for _, usable in weather.values())
    _add_site(toml, name, site | site_values(chosen, unit), has_weather)
    for table in loads:
        toml.table(("sites", name, "load"), table, one_of_many=len(loads) > 1)
    for variable, (table, usable) in weather.items():
        toml.table(("sites", name, "weather", variable), table, disabled=not usable)
        if not usable:
            toml.comment("Left out, as it has no forecast. Add `forecast`, or open_meteo = true.")
            toml.findings.append(
                f"The {variable} is left out, as the database has no forecast of it."
            )
    if fleet:
        total = {key: site[key] for key in ("timezone", "country", "run_at")} | {"sum_of": [name]}
        total |= site_values(chosen, unit)
        toml.table(("sites", f"all-{name}"), total, {"sum_of": "their total"}, disabled=True)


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


def load_tables(survey: Survey, chosen: Meter, unit: str | None) -> list[TomlTable]:
    """Return a table for each series that adds up to the load. `unit` overrides the meter's."""
    parts = [chosen]
    if DSMR_FIELD.fullmatch(chosen.found.names.field):
        parts = [
            meter
            for meter in survey.meters
            if DSMR_FIELD.fullmatch(meter.found.names.field)
            and meter.found.names.measurement == chosen.found.names.measurement
            and meter.found.names.tags == chosen.found.names.tags
        ]
    return [_load_table(meter, chosen, unit, is_part=len(parts) > 1) for meter in parts]


def site_values(chosen: Meter, unit: str | None) -> TomlTable:
    """Return the forecast's unit and step: 15 minutes, unless the meter is coarser."""
    own = power_unit(unit or chosen.unit)
    minutes = chosen.spacing / timedelta(minutes=1)
    step = next((step for step in STEP_MINUTES if step >= max(15, 0.9 * minutes)), 60)
    return {"unit": "kW" if own == "W" else own, "step": "1h" if step == 60 else f"{step}min"}


def weather_tables(survey: Survey, now: datetime) -> dict[str, tuple[TomlTable, bool]]:
    """Return each variable's table, and whether it has the forecast that makes it usable."""
    tables = {}
    for variable in WEATHER_UNITS:
        series = [found for found in survey.weather if found.names.variable == variable]
        ahead = [found for found in series if found.last > now + MIN_FORECAST_LEAD]
        seen = [found for found in series if found.names.is_outdoors and found not in ahead]
        seen.sort(key=lambda found: found.last, reverse=True)
        named = [found for found in ahead if "forecast" in found.names.lower]
        if named and (observed := [found for found in ahead if found not in named] + seen):
            forecast = _weather_table(named[0], variable)
            if isinstance(forecast.get("unit"), Assumed):
                del forecast["unit"]
            tables[variable] = _weather_table(observed[0], variable) | {"forecast": forecast}, True
        elif ahead or seen:
            tables[variable] = _weather_table((ahead or seen)[0], variable), bool(ahead)
    return tables


def _load_table(meter: Meter, chosen: Meter, unit: str | None, is_part: bool) -> TomlTable:
    kind = chosen.kind
    if unit in WATTS and kind == "counter":
        raise UserError(f"this meter only counts up, so it is not in {unit}; pass {unit}h instead")
    if unit in WATTS:
        kind = "power"
    elif unit in WATT_HOURS and kind == "power":
        kind = "energy"
    table = meter.found.source | {"kind": kind, "unit": unit or meter.unit}
    table.pop("lead_tag", None)
    if not unit and not meter.unit_is_stated:
        why = f"the database names no unit, and the last value is {meter.last_value:g}"
        table["unit"] = Assumed(meter.unit, f"{why}; --unit sets it")
    if kind == "energy" and not meter.found.is_in_files:  # These show it, as far as it can be told.
        table["label"] = Assumed("start", 'or "end", if a point is stamped when its interval ends')
    if meter.writes_on_change and kind != "energy" and not meter.found.is_in_files:
        table["max_hold"] = Assumed("12h", "it seems to write only when its value changes")
    if is_part and "returned" in meter.found.names.field:
        table["sign"] = -1
    return table


def _weather_table(found: Series, variable: str) -> TomlTable:
    units = WEATHER_UNITS[variable]
    if found.names.unit in units:
        return found.source | {"unit": found.names.unit}
    usual = next(iter(units))
    why = "the database names no unit"
    return found.source | {"unit": usual if variable == "humidity" else Assumed(usual, why)}
