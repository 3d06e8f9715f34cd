"""Tells from the address that `init` is given which type of server is there."""

from contextlib import closing
from pathlib import Path
from typing import Any, get_args

from pydantic import ValidationError

from morrowatt.errors import UserError
from morrowatt.settings.sources import POSTGRESQL_SCHEMES, SourceSettings, SourceType
from morrowatt.settings.store import SQLITE, StoreSettings
from morrowatt.sites.open_sources import open_source
from morrowatt.sources.protocol import SourceError
from morrowatt.stores.influx import InfluxStore

# Neither needs a database, so they are told apart by asking; no secret is sent for that.
ASKED: tuple[SourceType, ...] = ("prometheus", "home-assistant")
USUAL_PORTS: dict[str, SourceType] = {
    ":8123": "home-assistant",
    ":9090": "prometheus",
    ":8428": "prometheus",
}


def source_type(server: dict[str, Any], given: str | None) -> str | None:
    """Return the type of source at the address, or None if it is to be the store."""
    url = server.get("url") or SQLITE
    if given and given not in get_args(SourceType):
        raise UserError(f"unknown type {given!r}; use one of {', '.join(get_args(SourceType))}")
    if given or url.startswith("sqlite:"):
        return given
    if "://" not in url and (Path(url).exists() or (":" not in url and {"*", "/"} & set(url))):
        return "files"
    if url.startswith(POSTGRESQL_SCHEMES):
        return "postgresql"
    if server.get("database"):
        return None
    causes = {kind: _cause_of_failure(url, kind, server.get("ca_file")) for kind in ASKED}
    if causes["prometheus"] is None:
        return "prometheus"
    # A login before Prometheus refuses both; Home Assistant has no such page, and wants a token.
    if causes["home-assistant"] == "denied":
        return "prometheus" if causes["prometheus"] == "denied" else "home-assistant"
    return next((kind for port, kind in USUAL_PORTS.items() if port in url), None)


def read_only_source(store: StoreSettings) -> SourceSettings | None:
    """Return an InfluxDB as a source, if its login cannot make it the store."""
    if store.sqlite_path:
        return None
    with closing(InfluxStore(store)) as influx:
        influx.probe()
        return SourceSettings(type="influxdb", **dict(store)) if influx.refuses_writes() else None


def _cause_of_failure(url: str, kind: SourceType, ca_file: Any) -> str | None:
    try:
        address = SourceSettings(type=kind, url=url).url
        settings = SourceSettings(type=kind, url=address, ca_file=ca_file, timeout="10s")
        with closing(open_source(kind, settings)) as source:
            source.probe()
    except SourceError as error:
        return error.cause
    except ValidationError:
        return "format"
    return None
