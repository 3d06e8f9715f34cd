"""The top level of the settings, and the sections for HTTP, logs, metrics and workers."""

import os
import re
from datetime import timedelta
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator
from pydantic.fields import FieldInfo
from pydantic_settings import (
    BaseSettings,
    EnvSettingsSource,
    PydanticBaseSettingsSource,
    SettingsConfigDict,
)

from morrowatt.settings.fields import Duration, Name, OneOrMore, Section
from morrowatt.settings.outputs import OutputSettings
from morrowatt.settings.site import Site, merged
from morrowatt.settings.sources import OpenMeteoSettings, Source, SourceSettings
from morrowatt.settings.statements import Calendar
from morrowatt.settings.store import StoreSettings

Window = Literal["1d", "7d", "30d"]
ScoreName = Literal[
    "wape", "mape", "mae", "rmse", "bias", "skill", "coverage", "pinball",
    "energy_mae", "energy_wape", "energy_coverage",
    "peak_mae", "peak_wape", "peak_bias", "peak_coverage",
    "limit_hits", "limit_misses", "limit_false_alarms",
    "lower_limit_hits", "lower_limit_misses", "lower_limit_false_alarms",
]  # fmt: skip

PREFIX = "MORROWATT_"
METER_KEYS = {"load", "minimum", "maximum", "adjustments", "ignore_above"}
METER_KEYS |= {"contract", "contracts", "like", "annual_energy", "outside_forecasts"}


class HttpSettings(Section):
    listen: str = "127.0.0.1:9877"
    """The address of the metrics, health, status page and API. A change needs a restart."""
    hosts: Annotated[tuple[str, ...], OneOrMore] = ()
    """Further names that the listener answers to, such as a reverse proxy's. `*` stands for any
    text."""

    @property
    def address(self) -> tuple[str, int]:
        host, _, port = self.listen.rpartition(":")
        return host.strip("[]"), int(port)

    @field_validator("listen")
    @classmethod
    def _check(cls, listen: str) -> str:
        host, _, port = listen.rpartition(":")
        if not host or not port.isdecimal() or int(port) > 65535:
            raise ValueError('give host and port, like "127.0.0.1:9877" or "0.0.0.0:9877"')
        return listen

    @field_validator("hosts")
    @classmethod
    def _check_hosts(cls, hosts: tuple[str, ...]) -> tuple[str, ...]:
        if not all(re.fullmatch(r"[\w.*-]+", host, re.ASCII) for host in hosts):
            raise ValueError('list names without scheme or port, like ["forecast.example.org"]')
        return tuple(host.lower().removesuffix(".") for host in hosts)


class LogSettings(Section):
    format: Literal["text", "json"] = "text"
    """`text`, or `json` for one object a line."""
    level: Literal["debug", "info", "warning", "error"] = "info"
    """`debug`, `info`, `warning` or `error`."""


class MetricsSettings(Section):
    windows: Annotated[tuple[Window, ...], OneOrMore] = ("1d", "7d", "30d")
    """Which of these periods Prometheus is given scores for."""
    scores: Annotated[tuple[ScoreName, ...], OneOrMore] = (
        "wape", "mape", "mae", "rmse", "bias", "skill", "coverage", "pinball",
        "energy_wape", "peak_wape", "limit_hits", "limit_misses", "limit_false_alarms",
        "lower_limit_hits", "lower_limit_misses", "lower_limit_false_alarms",
    )  # fmt: skip
    """Which scores it is given. Beside these there are `energy_mae`, `energy_coverage`,
    `peak_mae`, `peak_bias` and `peak_coverage`."""
    figures: Annotated[tuple[Literal["energy", "peak", "low"], ...], OneOrMore] = (
        "energy", "peak", "low",
    )  # fmt: skip
    """Which figures of today and tomorrow it is given."""
    per_model: bool = True
    """Whether each model has its scores. `false` leaves only `model="published"`."""


class ExecutionSettings(Section):
    workers: int | None = Field(None, ge=1, le=256)
    """The number of worker processes. By default as many as the cores and memory allow."""
    deadline: Duration = timedelta(minutes=10)
    """The time limit for reading and fitting one site. After it the fallback is published."""
    score_every: Duration | None = None
    """How often a site's actuals, scores and last reading are brought up to date, such as `"1min"`.
    By default every 1 to 3 hours. A large fleet takes longer."""
    scheduler: str | None = None
    """The address of a Dask scheduler to run the jobs on, such as `tcp://scheduler:8786`."""
    tls_ca_file: Path | None = None
    """The CA's certificate, for a `tls://` scheduler."""
    tls_cert_file: Path | None = None
    """The service's certificate, for a `tls://` scheduler."""
    tls_key_file: Path | None = None
    """Its key, unless that is in the certificate's file."""

    @field_validator("scheduler")
    @classmethod
    def _check(cls, address: str | None) -> str | None:
        if address and not _is_scheduler_address(address):
            raise ValueError('write it like "tcp://scheduler:8786" or "tls://scheduler:8786"')
        return address or None

    @model_validator(mode="after")
    def _check_tls(self) -> Self:
        files = self.tls_ca_file, self.tls_cert_file, self.tls_key_file
        if self.scheduler and self.scheduler.startswith("tls://") and not all(files[:2]):
            raise ValueError(
                "a tls:// scheduler needs tls_ca_file and tls_cert_file, "
                "and tls_key_file unless the key is in the certificate's file"
            )
        if self.scheduler and self.scheduler.startswith("tcp://") and any(files):
            raise ValueError("tcp:// is not encrypted; write tls://, or remove the TLS files")
        return self


def _is_scheduler_address(address: str) -> bool:
    try:
        parts = urlsplit(address)
        plain = address == f"{parts.scheme}://{parts.netloc}" and "@" not in address
        return plain and parts.scheme in ("tcp", "tls") and bool(parts.hostname and parts.port)
    except ValueError:
        return False


class EnvironmentSource(EnvSettingsSource):
    def decode_complex_value(self, field_name: str, field: FieldInfo, value: Any) -> Any:
        """Accept a single value without JSON where a list is allowed: RUN_AT=09:30."""
        is_json = str(value).lstrip().startswith(("[", "{"))
        return super().decode_complex_value(field_name, field, value) if is_json else value


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix=PREFIX,
        env_nested_delimiter="__",
        env_ignore_empty=True,
        extra="forbid",
        frozen=True,
        hide_input_in_errors=True,
    )

    store: StoreSettings = StoreSettings()
    """Where results go. Whatever names no source is read from there too."""
    sources: dict[Name, SourceSettings] = {}
    """Servers that are only read, each under a name of your own."""
    outputs: dict[Name, OutputSettings] = {}
    """Where forecasts and warnings are sent, each under a name of your own."""
    http: HttpSettings = HttpSettings()
    """Where the service listens."""
    log: LogSettings = LogSettings()
    """How it logs."""
    metrics: MetricsSettings = MetricsSettings()
    """Which scores Prometheus is given."""
    execution: ExecutionSettings = ExecutionSettings()
    """Workers, time limits and Dask."""
    open_meteo: OpenMeteoSettings = OpenMeteoSettings()
    """How to reach Open-Meteo."""
    defaults: dict[str, Any] = {}
    """The keys of a site, for every site that does not set them. A total takes neither `load`,
    `minimum`, `maximum`, `adjustments`, `ignore_above`, the keys of a contract nor a series with
    `match` from here."""
    sites: dict[Name, Site] = {}
    """The loads to forecast, each under a name of your own. At least one is needed."""

    @property
    def sources_in_use(self) -> dict[str, SourceSettings]:
        sites = self.sites.values() if self.sources else ()
        named = {s.source for site in sites for one in site.variants for s in one.series}
        return {name: source for name, source in self.sources.items() if name in named}

    @classmethod
    def settings_customise_sources(
        cls,
        settings_cls: type[BaseSettings],
        init_settings: PydanticBaseSettingsSource,
        env_settings: PydanticBaseSettingsSource,
        dotenv_settings: PydanticBaseSettingsSource,
        file_secret_settings: PydanticBaseSettingsSource,
    ) -> tuple[PydanticBaseSettingsSource, ...]:
        """Give environment variables priority over the file, whose content arrives as arguments."""
        return EnvironmentSource(settings_cls), init_settings

    @model_validator(mode="before")
    @classmethod
    def _apply_defaults(cls, given: dict[str, Any]) -> dict[str, Any]:
        defaults, sites = given.get("defaults", {}), given.get("sites", {})
        if not isinstance(defaults, dict) or not isinstance(sites, dict):
            return given
        sites = _with_variables_merged(sites, "sites")
        for section in "sources", "outputs":
            if isinstance(tables := given.get(section), dict):
                given = given | {section: _with_variables_merged(tables, section)}
        for_totals = _without_meters(defaults)
        return given | {
            "sites": {
                name: merged(for_totals if "sum_of" in site else defaults, site)
                if isinstance(site, dict)
                else site
                for name, site in sites.items()
            }
        }

    @model_validator(mode="after")
    def _check_sites(self) -> Self:
        if not self.sites:
            raise ValueError(
                "no site is set; add a [sites.NAME] table (`morrowatt init` writes one)"
            )
        fleets = tuple(f"{name}-" for name, site in self.sites.items() if site.each)

        def may_match(name: str) -> bool:
            return name in self.sites or name.startswith(fleets) or bool(set(name) & set("*?["))

        for name, site in self.sites.items():
            for member in site.sum_of:
                if member == name or not may_match(member):
                    raise ValueError(f"sum_of of {name!r} names {member!r}; name other sites")
        for name, output in self.outputs.items():
            for chosen in output.sites:
                if not may_match(chosen):
                    raise ValueError(f"outputs.{name}.sites names {chosen!r}; name a site or fleet")
        try:
            TopologicalSorter({name: site.sum_of for name, site in self.sites.items()}).prepare()
        except CycleError as error:
            circle = " is part of ".join(map(repr, error.args[1]))
            raise ValueError(f"{circle}; take one of them out of a sum_of") from None
        return self

    @model_validator(mode="after")
    def _check_sources(self) -> Self:
        for name, site in self.sites.items():
            for variant in site.variants:
                try:
                    for series in variant.series:
                        self._check_series(series)
                    for calendar in variant.calendars:
                        self._check_calendar(calendar)
                except ValueError as error:
                    raise ValueError(f"sites.{name}: {error}") from None
        return self

    def _check_calendar(self, calendar: Calendar) -> None:
        source = self.sources.get(calendar.source or "")
        if calendar.source and not (source and source.type == "home-assistant"):
            raise ValueError(
                f"{calendar.calendar} needs [sources.{calendar.source}] "
                'with type = "home-assistant"; add that, or name another source'
            )

    @model_validator(mode="after")
    def _default_file_zones(self) -> Self:
        """Give each source of files the zone of its sites, if they have one between them."""
        for name, source in self.sources.items():
            if source.type == "files" and not source.timezone:
                sites = (variant for site in self.sites.values() for variant in site.variants)
                zones = {s.timezone for s in sites if any(x.source == name for x in s.series)}
                if len(zones) == 1:
                    self.sources[name] = source.model_copy(update={"timezone": zones.pop()})
        return self

    def _check_series(self, series: Source) -> None:
        if series.source in self.sources:
            self.sources[series.source].check_series(series)
        elif series.source:
            others = f", or name {' or '.join(map(repr, self.sources))}" if self.sources else ""
            raise ValueError(
                f"there is no source {series.source!r}; add [sources.{series.source}]{others}"
            )
        elif series.time_column or series.time_column_zone:
            raise ValueError(
                "only PostgreSQL and files have a `time_column`; also name its `source`"
            )


def _without_meters(defaults: dict[str, Any]) -> dict[str, Any]:
    """Return the defaults for a total, which has no meter, and so neither its bounds nor tags."""
    kept = {key: value for key, value in defaults.items() if key not in METER_KEYS}
    for key in "weather", "covariates":
        if isinstance(sources := kept.get(key), dict):
            kept[key] = {
                name: source
                for name, source in sources.items()
                if not (isinstance(source, dict) and "match" in source)
            }
    return kept


def _with_variables_merged(tables: dict[str, Any], section: str) -> dict[str, Any]:
    """Merge the partial table PLANT_A, which is how a variable spells it, into Plant-A."""
    tables = dict(tables)
    for name in list(tables):
        spelt = re.sub(r"\W", "_", name).lower()
        if spelt != name and spelt in tables and spelt in _tables_in_variables(section):
            tables[name] = merged(tables[name], tables.pop(spelt))
    return tables


def _tables_in_variables(section: str) -> set[str]:
    names = (name.lower().split("__") for name in os.environ)
    return {parts[1] for parts in names if parts[0] == f"{PREFIX}{section}".lower() and parts[1:]}
