"""All settings, from a TOML file and the environment."""

import os
import re
from graphlib import CycleError, TopologicalSorter
from typing import Any, Self

from pydantic import model_validator
from pydantic.fields import FieldInfo
from pydantic_settings import (
    BaseSettings,
    EnvSettingsSource,
    PydanticBaseSettingsSource,
    SettingsConfigDict,
)

from morrowatt.settings.fields import Name
from morrowatt.settings.open_meteo import OpenMeteoSettings
from morrowatt.settings.process import ExecutionSettings, HttpSettings, LogSettings, MetricsSettings
from morrowatt.settings.site import Site, merged
from morrowatt.settings.store import StoreSettings

PREFIX = "MORROWATT_"


class Variables(EnvSettingsSource):
    def decode_complex_value(self, field_name: str, field: FieldInfo, value: Any) -> Any:
        """Where a list is allowed, a single value needs no JSON: RUN_AT=09:30."""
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
    http: HttpSettings = HttpSettings()
    log: LogSettings = LogSettings()
    metrics: MetricsSettings = MetricsSettings()
    execution: ExecutionSettings = ExecutionSettings()
    open_meteo: OpenMeteoSettings = OpenMeteoSettings()
    defaults: dict[str, Any] = {}
    sites: dict[Name, Site] = {}

    @classmethod
    def settings_customise_sources(
        cls,
        settings_cls: type[BaseSettings],
        init_settings: PydanticBaseSettingsSource,
        env_settings: PydanticBaseSettingsSource,
        dotenv_settings: PydanticBaseSettingsSource,
        file_secret_settings: PydanticBaseSettingsSource,
    ) -> tuple[PydanticBaseSettingsSource, ...]:
        """The file's content arrives as arguments; variables go before it."""
        return Variables(settings_cls), init_settings

    @model_validator(mode="before")
    @classmethod
    def _apply_defaults(cls, given: dict[str, Any]) -> dict[str, Any]:
        defaults, sites = given.get("defaults", {}), given.get("sites", {})
        if not isinstance(defaults, dict) or not isinstance(sites, dict):
            return given
        sites = _with_variables_merged(sites)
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
        for name, site in self.sites.items():
            for member in site.sum_of:
                known = member in self.sites or member.startswith(fleets)
                if member == name or not (known or set(member) & set("*?[")):
                    raise ValueError(f"sum_of of {name!r} names {member!r}; name other sites")
        try:
            TopologicalSorter({name: site.sum_of for name, site in self.sites.items()}).prepare()
        except CycleError as error:
            circle = " is part of ".join(map(repr, error.args[1]))
            raise ValueError(f"{circle}; take one of them out of a sum_of") from None
        return self


def _without_meters(defaults: dict[str, Any]) -> dict[str, Any]:
    """A total has no meter, and so no tags to `match` either."""
    kept = {key: value for key, value in defaults.items() if key != "load"}
    for key in "weather", "covariates":
        if isinstance(sources := kept.get(key), dict):
            kept[key] = {
                name: source
                for name, source in sources.items()
                if not (isinstance(source, dict) and "match" in source)
            }
    return kept


def _with_variables_merged(sites: dict[str, Any]) -> dict[str, Any]:
    """A variable can spell Plant-A only as PLANT_A, which arrives as a second, partial site."""
    sites = dict(sites)
    for name in list(sites):
        spelt = re.sub(r"\W", "_", name).lower()
        if spelt != name and spelt in sites and spelt in _sites_in_variables():
            sites[name] = merged(sites[name], sites.pop(spelt))
    return sites


def _sites_in_variables() -> set[str]:
    names = (name.lower().split("__") for name in os.environ)
    return {parts[1] for parts in names if parts[0] == f"{PREFIX}sites".lower() and parts[1:]}
