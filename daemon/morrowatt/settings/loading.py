"""Reads the settings, and says in one message what is wrong with them."""

import os
import tomllib
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails
from pydantic_settings import SettingsError

from morrowatt.errors import UserError
from morrowatt.settings.fields import Section
from morrowatt.settings.root import PREFIX, Settings
from morrowatt.settings.site import Site
from morrowatt.settings.sources import SourceSettings
from morrowatt.settings.statements import Calendar
from morrowatt.settings.store import SQLITE, StoreSettings
from morrowatt.settings.text import read_text

DEFAULT_FILE = Path("morrowatt.toml")
MAX_FAULTS_SHOWN = 5


def load_settings(path: Path | None) -> Settings:
    """Read the settings from `path`, or else `morrowatt.toml` if it exists, and the environment."""
    if path is None and DEFAULT_FILE.exists():
        path = DEFAULT_FILE
    if path is None and not any(name.startswith(f"{PREFIX}SITES") for name in os.environ):
        raise UserError(
            f"there is no {DEFAULT_FILE} here; write one with `morrowatt init`, or pass --config"
        )
    return _validated(_read_toml(path) if path else {}, path)


def settings_for(sites: dict[str, Site], database: Path | None) -> Settings:
    """Return the environment's settings with just these sites and, if given, this SQLite file."""
    changes: dict[str, Any] = {"sites": sites, "outputs": {}}  # The demo's forecasts stay here.
    if database:
        changes["store"] = StoreSettings(url=f"{SQLITE}{database}")
    return _validated(changes, None).model_copy(update=changes)


def _validated(content: dict[str, Any], path: Path | None) -> Settings:
    _check_variable_names()
    try:
        settings = Settings(**content)
    except SettingsError as error:
        raise UserError(f"a {PREFIX}* variable is not valid JSON ({error}); correct it") from None
    except ValidationError as error:
        faults = dict.fromkeys(_describe(fault, content) for fault in error.errors())
        listed = "\n  ".join(list(faults)[:MAX_FAULTS_SHOWN])
        raise UserError(f"wrong settings in {path or 'the environment'}:\n  {listed}") from None
    settings = _with_absolute_paths(settings, (path.parent if path else Path()).absolute())
    for server in settings.store, *settings.sources.values():
        server.secret()  # An unreadable secret file is reported now, not at night.
    for output in settings.outputs.values():
        output.address(), output.login(), output.signing_key()
    return settings


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        content = _parsed(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise UserError(
            f"{path} is not valid TOML: {error}; set each key and table only once, part a "
            "list's entries by commas, put text in straight quotes, and text with backslashes in "
            "single ones"
        ) from None
    # BaseSettings would take these for its own options.
    if private := [key for key in content if key.startswith("_")]:
        raise UserError(f"wrong settings in {path}: {private[0]}: unknown key; remove it")
    return content


def _parsed(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        # Text copied from a web page has no-break spaces, which no editor shows.
        return tomllib.loads(text.replace("\xa0", " "))


def _check_variable_names() -> None:
    for name in os.environ:
        section, nested, _ = name.upper().removeprefix(PREFIX).lower().partition("__")
        if name.upper().startswith(PREFIX) and nested and section not in Settings.model_fields:
            known = ", ".join(f"{PREFIX}{key.upper()}__" for key in Settings.model_fields)
            raise UserError(f"the variable {name} names no setting; start it with one of {known}")


def _describe(fault: ErrorDetails, content: dict[str, Any]) -> str:
    where = ".".join(str(part) for part in _as_written(fault, content) if part != 0)
    if fault["type"] == "extra_forbidden":
        close = get_close_matches(str(fault["loc"][-1]), _known_keys(), n=1)
        if close == [fault["loc"][-1]]:
            return f"{where}: unknown key in this table; move it under the right [heading]"
        remedy = f"did you mean {close[0]!r}?" if close else "remove it"
        return f"{where}: unknown key; {remedy}"
    if fault["type"] == "missing":
        return f"{where}: missing; add it"
    return f"{where}: {fault['msg'].removeprefix('Value error, ')}".removeprefix(": ")


def _as_written(fault: ErrorDetails, content: dict[str, Any]) -> tuple[str | int, ...]:
    """Return where the user wrote the wrong value, so that a wrong default is reported once."""
    place = fault["loc"]
    default = ("defaults", *place[2:])
    inherited = place[:1] == ("sites",) and place[2:] and _value_at(content, place) is None
    return default if inherited and _value_at(content, default) == fault["input"] else place


def _value_at(content: Any, place: tuple[str | int, ...]) -> Any:
    for part in place:
        if isinstance(part, str):
            content = content.get(part) if isinstance(content, dict) else None
        elif isinstance(content, list):  # Otherwise a single value stands for a list of one.
            content = content[part] if part < len(content) else None
    return content


def _known_keys(section: type[Section] = Section) -> set[str]:
    keys = {*section.model_fields, *Settings.model_fields}
    return keys.union(*map(_known_keys, section.__subclasses__()))


def _with_absolute_paths(settings: Settings, folder: Path) -> Settings:
    """Resolve paths against `folder`, and the SQLite file against $STATE_DIRECTORY if it is set."""

    def resolved(section: Section) -> Section:
        paths = {key: folder / value for key, value in section if isinstance(value, Path)}
        is_folder = isinstance(section, SourceSettings) and section.type == "files"
        url = {"url": str(folder / dict(section)["url"])} if is_folder else {}
        return section.model_copy(update=paths | url)

    sections: dict[str, Any] = {n: resolved(s) for n, s in settings if isinstance(s, Section)}
    sections["sources"] = {name: resolved(source) for name, source in settings.sources.items()}
    sections["outputs"] = {name: resolved(output) for name, output in settings.outputs.items()}
    sections["sites"] = {n: _with_calendars_in(site, folder) for n, site in settings.sites.items()}
    if database := settings.store.sqlite_path:
        state = Path(os.environ.get("STATE_DIRECTORY", "").partition(":")[0] or folder)
        url = f"{SQLITE}{state / database}"
        sections["store"] = sections["store"].model_copy(update={"url": url})
    return settings.model_copy(update=sections)


def _with_calendars_in(site: Site, folder: Path) -> Site:
    def closures(variant: Site) -> dict[str, Any]:
        each = (c.within(folder) if isinstance(c, Calendar) else c for c in variant.closures)
        return {"closures": tuple(each)} if variant.calendars else {}

    overrides = {
        value: changes | closures(site.overridden(value)) if "closures" in changes else changes
        for value, changes in site.overrides.items()
    }
    changed = {"overrides": overrides, "contracts": site.contracts and folder / site.contracts}
    return site.model_copy(update=closures(site) | {k: v for k, v in changed.items() if v})
