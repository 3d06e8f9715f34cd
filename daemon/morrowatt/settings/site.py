"""The settings of a site, which is one load to forecast or a fleet of them."""

from collections.abc import Sequence
from datetime import time, timedelta
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, ValidationError, field_validator, model_validator
from pydantic_core import InitErrorDetails

from forecasters.config import (
    ForecastConfig,
)
from forecasters.evaluation.outside import check_outside_names
from forecasters.models.table import BASELINE, DEFAULT_MODEL, check_model
from morrowatt.errors import UserError
from morrowatt.settings.contracts import Contract, Energy
from morrowatt.settings.fields import (
    Duration,
    Name,
    OneOrMore,
    UpdateEvery,
    moment_of,
)
from morrowatt.settings.options import SiteOptions
from morrowatt.settings.runs import Run
from morrowatt.settings.sources import CovariateSource, LoadSource, OutsideSource, Source
from morrowatt.settings.statements import Adjustment
from morrowatt.units import WATTS, WEATHER_UNITS, convert_power, power_unit

AUTO = "auto"
HOURS_A_YEAR = 8766
STEP_MINUTES = (5, 6, 10, 12, 15, 20, 30, 60)
FLEET_WIDE_KEYS = {"each", "include", "exclude", "retire_after"}


class Site(SiteOptions):
    unit: str
    """The unit of the forecast, which is mean power: `W`, `kW`, `MW` or `GW`."""
    step: Duration = timedelta(minutes=15)
    """The length of an interval: 5, 6, 10, 12, 15, 20 or 30 minutes, or 1 hour."""
    run_at: Annotated[tuple[Run, ...], OneOrMore, Field(min_length=1)] = (Run(time=time(22)),)
    """The local time of the daily forecast, or a list. Each run covers the rest of today and the
    horizon, and is scored apart. `{ time = "09:00", gate = "11:00" }` also gives its
    [gate](market.md#the-gate), which by default is 3 hours later, or midnight if that is sooner."""
    update_every: UpdateEvery = timedelta()
    """How often the rest of the forecast follows the newest readings, such as `"15min"`. Whole
    minutes, up to 12 hours. Zero is never, except that a total follows its members' updates."""
    model: str = DEFAULT_MODEL
    """The model whose forecast is published, or `auto` to choose by recent errors."""
    challengers: Annotated[tuple[str, ...], OneOrMore] = ()
    """Further models that run and are scored beside it. For `auto` they are by default `boost` and
    `last-week`."""
    parameters: dict[str, dict[str, Any]] = {}
    """A table of parameters for each model's name."""
    load: Annotated[tuple[LoadSource, ...], OneOrMore] = ()
    """The series of the meter, or a list of parts that are added up. A site without it uses
    imported files."""
    sum_of: Annotated[tuple[str, ...], OneOrMore] = ()
    """Makes the site a total of other sites, given by name or pattern, in place of `load`."""
    contract: Annotated[tuple[Contract, ...], OneOrMore] = ()
    """The local days on which the site counts in totals, such as `{ start = 2027-01-01, end =
    2027-12-31 }`, or a list. Both days are included, and either may be left out."""
    like: Name | None = None
    """The site whose load this one is taken to have until it has readings of its own. By default
    it has its fleet's usual shape."""
    annual_energy: Energy | None = None
    """What the site is expected to use in a year, such as `"400 MWh"`. It sets the size of the
    forecast until there are readings."""
    contracts: Path | None = None
    """For a fleet: a [CSV file](fleet.md#contracts) with each meter's `contract`, `like` and
    `annual_energy`."""
    weather: dict[str, CovariateSource] = {}
    """A series for each weather variable that you have."""
    open_meteo: bool = False
    """Whether to fetch the weather from Open-Meteo. It needs `latitude` and `longitude`."""
    covariates: dict[Name, CovariateSource] = {}
    """Further inputs, such as a price or a shift plan, each under a name of your own."""
    outside_forecasts: dict[Name, OutsideSource] = {}
    """[Forecasts by others](outside-forecasts.md), each under a name of your own, which are scored
    beside the models. Each is a series as for `load`, and `use = true` makes it an input too."""
    overrides: dict[str, dict[str, Any]] = {}
    """For a fleet: a table of settings for each tag value that differs from the rest."""

    @property
    def parts(self) -> tuple[LoadSource, ...]:
        """The parts of the load, with each `start` and `end` as a moment.

        A date as `end` includes that day, unless another part starts on it and so takes over.
        """
        if not any(source.has_span for source in self.load):
            return self.load
        place, parts = self.place, []
        for source in self.load:
            handed_over = any(o.start == source.end for o in self.load if o is not source)
            start = source.start and moment_of(source.start, place)
            end = source.end and moment_of(source.end, place, is_end=not handed_over)
            parts.append(source.model_copy(update={"start": start, "end": end}))
        return tuple(parts)

    @property
    def run_times(self) -> tuple[time, ...]:
        return tuple(run.time for run in self.run_at)

    @property
    def variants(self) -> tuple["Site", ...]:
        """The site, and the site as each of its overrides changes it."""
        return (self, *map(self.overridden, self.overrides))

    @property
    def series(self) -> tuple[Source, ...]:
        """All that the site reads: its load's parts, weather, covariates and outside forecasts."""
        covariates = (*self.weather.values(), *self.covariates.values())
        forecasts = (c.forecast for c in covariates if c.forecast)
        return (*self.load, *covariates, *forecasts, *self.outside_forecasts.values())

    @property
    def outside_inputs(self) -> tuple[str, ...]:
        """The names of the outside forecasts that the model uses."""
        return tuple(name for name, source in self.outside_forecasts.items() if source.use)

    @property
    def each(self) -> str | None:
        return next((source.each for source in self.load if source.each), None)

    @property
    def is_announced(self) -> bool:
        """Whether enough is stated to forecast the site before its first reading."""
        return bool(self.contract or self.like or self.annual_energy)

    @property
    def annual_mean(self) -> float | None:
        """The mean power that `annual_energy` stands for, in the site's unit."""
        if not self.annual_energy:
            return None
        amount, unit = self.annual_energy.split()
        return convert_power(float(amount) / HOURS_A_YEAR, power_unit(unit), self.unit)

    @property
    def models(self) -> tuple[str, ...]:
        """Every model that runs; the first is published unless `auto` has found a better."""
        if self.model != AUTO:
            return tuple(dict.fromkeys((self.model, *self.challengers)))
        return tuple(dict.fromkeys((DEFAULT_MODEL, *(self.challengers or ("boost", BASELINE)))))

    def forecast_config(self, model: str) -> ForecastConfig:
        parameters = self.parameters.get(model, {})
        return ForecastConfig(
            place := self.place,
            model,
            parameters,
            self.quantiles,
            self.window_days,
            self.limit,
            lower_limit=self.lower_limit,
            minimum=self.minimum,
            maximum=self.maximum,
            meter_delay=self.meter_delay,
            readings_arrive=self.readings_arrive,
            adjustments=tuple(adjustment.at(place) for adjustment in self.adjustments),
            ignore_above=self.ignore_above,
        )

    def with_adjustments(self, further: Sequence[Adjustment]) -> "Site":
        """Return the site with further adjustments."""
        if not further:
            return self
        return self.model_copy(update={"adjustments": (*self.adjustments, *further)})

    def overridden(self, value: str) -> "Site":
        """Return this site with the overrides for one tag value."""
        if value not in self.overrides:
            return self
        given = self.model_dump(exclude_unset=True, exclude={"overrides"})
        return Site.model_validate(merged(given, self.overrides[value]))

    @field_validator("unit")
    @classmethod
    def _check_unit(cls, unit: str) -> str:
        if unit not in WATTS:
            raise ValueError(f"forecasts are mean power; use one of {', '.join(WATTS)}")
        return unit

    @field_validator("run_at")
    @classmethod
    def _check_runs(cls, runs: tuple[Run, ...]) -> tuple[Run, ...]:
        if len({run.time for run in runs}) < len(set(runs)):
            raise ValueError("one run has two gates; keep one, or give each its own time")
        return runs

    @field_validator("step")
    @classmethod
    def _check_step(cls, step: timedelta) -> timedelta:
        if step / timedelta(minutes=1) not in STEP_MINUTES:
            steps = ", ".join(f"{minutes}min" for minutes in STEP_MINUTES[:-1])
            raise ValueError(f"the step must divide an hour; use {steps} or 1h")
        return step

    @model_validator(mode="after")
    def _check_models(self) -> Self:
        for model in (*self.models, *self.parameters):
            check_model(model, self.parameters.get(model))
        return self

    @model_validator(mode="after")
    def _check_inputs(self) -> Self:
        for name, source in self.weather.items():
            if name not in WEATHER_UNITS:
                raise ValueError(
                    f"unknown weather {name!r}; use {', '.join(WEATHER_UNITS)}, "
                    "or put it under `covariates`"
                )
            for unit in source.unit, source.forecast and source.forecast.unit:
                if unit and unit not in WEATHER_UNITS[name]:
                    known = ", ".join(WEATHER_UNITS[name])
                    raise ValueError(f"unknown unit {unit!r} for {name}; use one of {known}")
        if reserved := self.covariates.keys() & {*WEATHER_UNITS, "load", "time"}:
            raise ValueError(f"rename the covariate {min(reserved)!r}, or put it under `weather`")
        if self.open_meteo and None in (self.latitude, self.longitude):
            raise ValueError("open_meteo needs the site's place; set latitude and longitude")
        if self.load and self.sum_of:
            raise ValueError("a site has either `load` or `sum_of`; remove one")
        if self.sum_of and self.is_announced:
            raise ValueError(
                "`contract`, `like` and `annual_energy` are for members; set them there"
            )
        for given, part in zip(self.load, self.parts, strict=True):
            if part.start and part.end and part.start >= part.end:
                raise ValueError(
                    f"the part of the load from {given.start} ends before it starts; swap them"
                )
        return self

    @model_validator(mode="after")
    def _check_outside_forecasts(self) -> Self:
        check_outside_names(self.outside_forecasts)
        if self.sum_of and self.outside_inputs:
            raise ValueError(
                "a total adds up its members' forecasts, so it can only score an outside one; "
                "remove `use`"
            )
        if not self.each and any(source.each for source in self.outside_forecasts.values()):
            raise ValueError("an outside forecast's `each` is for a fleet; set `each` in `load`")
        return self

    @model_validator(mode="after")
    def _check_fleet(self) -> Self:
        if len({source.each for source in self.load if source.each}) > 1:
            raise ValueError("the sources name different tags in `each`; use one")
        matched = any(s.match for s in (*self.weather.values(), *self.covariates.values()))
        if not self.each and (self.overrides or matched):
            raise ValueError(
                "`overrides` and `match` are for discovered sites; set `each` in `load`"
            )
        if self.contracts and not self.each:
            raise ValueError("`contracts` is for a fleet; set `each` in `load`, or use `contract`")
        for value, changes in self.overrides.items():
            load = changes.get("load")
            if isinstance(load, dict) and (keys := load.keys() & FLEET_WIDE_KEYS):
                raise ValueError(
                    f"`{min(keys)}` holds for the whole fleet; "
                    f"take it out of the overrides for {value!r}"
                )
            try:
                self.overridden(value)
            except ValidationError as error:
                raise _nested_under(error, "overrides", value) from None
        return self


def _nested_under(error: ValidationError, *table: str) -> ValidationError:
    """Return the same errors, with their locations prefixed by `table`."""
    faults = [
        InitErrorDetails(
            type=fault["type"],
            loc=(*table, *fault["loc"]),
            input=fault["input"],
            ctx=fault.get("ctx", {}),
        )
        for fault in error.errors()
    ]
    return ValidationError.from_exception_data(error.title, faults, hide_input=True)


def merged(base: Any, changes: Any) -> Any:
    """Merge tables key by key, also into each table of a list. Anything else is replaced."""
    if isinstance(changes, dict) and isinstance(base, dict):
        return {**base, **{key: merged(base.get(key), value) for key, value in changes.items()}}
    if isinstance(changes, dict) and isinstance(base, list | tuple) and base:
        return [merged(item, changes) for item in base]
    return changes


def single_site(sites: dict[str, Site], name: str | None) -> tuple[str, Site]:
    """Return the one site that `name` stands for, without asking the store."""
    if name is None and len(sites) == 1:
        name = next(iter(sites))
    if name is not None and name in sites and not sites[name].each:
        if sites[name].sum_of:
            raise UserError(f"{name!r} is a sum of other sites; import into those instead")
        return name, sites[name]
    for fleet, site in sites.items():
        if name and site.each and name.startswith(f"{fleet}-"):
            return name, site.overridden(name.removeprefix(f"{fleet}-"))
    names = ", ".join(f"{own}-<{site.each}>" if site.each else own for own, site in sites.items())
    cause = "there are several sites" if name is None else f"{name!r} is not a single site"
    raise UserError(f"{cause}; give --site one of {names}")
