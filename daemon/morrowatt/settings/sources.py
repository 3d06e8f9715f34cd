"""The settings that say where a site's load, weather and covariates come from."""

import re
from datetime import datetime, timedelta
from pathlib import Path
from typing import Annotated, Any, Literal, Self, cast

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, model_validator

from forecasters.place import check_timezone
from morrowatt.settings.fields import DateOrTime, Duration, Name, OneOrMore, Section
from morrowatt.settings.store import ServerSettings, is_plain_http_url
from morrowatt.units import WATT_HOURS, WATTS

Kind = Literal["power", "energy", "counter"]
Label = Literal["start", "end"]
RETIRE_AFTER = timedelta(days=14)
# An environment variable gives it as text.
SIGNS = {"1": 1, "+1": 1, "-1": -1}
Sign = Annotated[Literal[1, -1], BeforeValidator(lambda given: SIGNS.get(str(given), given))]


SourceType = Literal["influxdb", "postgresql", "prometheus", "home-assistant", "files"]
EXAMPLE_URLS: dict[SourceType, str] = {
    "influxdb": "http://localhost:8086",
    "postgresql": "postgresql://reader@localhost:5432/energy",
    "prometheus": "http://localhost:9090",
    "home-assistant": "http://localhost:8123",
    "files": "incoming/*.csv",
}
ALL_FILES = "**"
"""The `measurement` of a series that names none."""
FILE_KEYS = ("timezone", "date_order", "decimal", "encoding", "sheet")
POSTGRESQL_SCHEMES = ("postgresql://", "postgres://")
FORGETFUL: tuple[SourceType, ...] = ("prometheus", "home-assistant")


class SourceSettings(ServerSettings):
    """A `[sources.NAME]` table: a server or a folder that is only read."""

    type: SourceType
    """`influxdb`, `postgresql`, `prometheus`, `home-assistant` or `files`. For files, `url` is a
    folder, a file, or a pattern such as `incoming/*.csv`."""
    keep_copy: bool | None = None
    """Whether what is read is copied into the store. By default it is for Prometheus and Home
    Assistant, which forget. Of the other types only a fast meter's resampled values are copied,
    and `false` stops that too.
    Files are always copied."""
    timezone: Annotated[str, AfterValidator(check_timezone)] | None = None
    """For files: the zone of times that name none. By default that of the sites that read them."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """For files: `dmy`, `mdy` or `ymd`, if no date shows it."""
    decimal: Literal["point", "comma"] | None = None
    """For files: `point` or `comma`, if no number shows it."""
    encoding: str | None = None
    """For files: their encoding, such as `cp1250`."""
    sheet: str | None = None
    """For files: a workbook's sheet, by name or number."""

    @property
    def is_copied(self) -> bool:
        return self.type in FORGETFUL if self.keep_copy is None else self.keep_copy

    def check_series(self, series: "Source") -> None:
        """Refuse the settings of a series that this type of source would misread or ignore."""
        if self.type == "files":
            return
        if series.measurement == ALL_FILES:
            raise ValueError("`measurement` is missing; only a source of files needs none")
        if self.type != "postgresql" and (series.time_column or series.time_column_zone):
            raise ValueError(
                "only PostgreSQL and files have a `time_column`; remove it and its zone"
            )
        if self.type == "home-assistant" and isinstance(series, LoadSource):
            if series.kind == "energy":
                raise ValueError('Home Assistant adds energy up as it goes; set kind = "counter"')
            if series.label == "end" or series.rollover:
                raise ValueError("Home Assistant needs neither `label` nor `rollover`; remove it")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.type == "files":
            return self._check_files()
        if key := next((key for key in FILE_KEYS if getattr(self, key)), None):
            raise ValueError(f"only a source of files has `{key}`; remove it")
        is_sql = self.type == "postgresql"
        if not (self.url.startswith(POSTGRESQL_SCHEMES) if is_sql else is_plain_http_url(self.url)):
            raise ValueError(f'the url must look like "{EXAMPLE_URLS[self.type]}"')
        if re.search(r"[?&]\w*password=", self.url):
            raise ValueError("take the password out of the url, and name it in password_file")
        if self.type == "influxdb":
            self._check_database()
        elif self.retention_policy or (self.database and not is_sql):
            key = "retention_policy" if self.retention_policy else "database"
            raise ValueError(f"a source of type {self.type} has no `{key}`; remove it")
        if self.keep_copy and self.type not in FORGETFUL:
            raise ValueError(f"only {' and '.join(FORGETFUL)} are copied; remove `keep_copy`")
        self._check_login()
        return self

    def _check_files(self) -> Self:
        if not self.url or "://" in self.url or "\0" in self.url:
            raise ValueError(f'the url of files is a path, like "{EXAMPLE_URLS["files"]}"')
        own = {"type", "url", "timeout", "keep_copy", *FILE_KEYS}
        if key := next((key for key, value in self if value and key not in own), None):
            raise ValueError(f"a source of type files has no `{key}`; remove it")
        if self.keep_copy is False:
            raise ValueError("files are always copied into the store; remove `keep_copy`")
        return self

    @classmethod
    def _has_path(cls, given: dict[str, Any]) -> bool:
        return given.get("type") == "files" or super()._has_path(given)


class Source(Section):
    """Selects a series, in the store or in one of the `[sources]`."""

    source: Name | None = None
    """The name of one of the `[sources]`. By default the series is read from the store."""
    measurement: Name
    """The measurement, table, metric or entity. For files it is a name or a pattern, and by
    default all are read."""
    field: Name
    """The field or column, which with a `source` may be left out and is then `value`, or
    in files the column that is named like a load."""
    tags: dict[Name, str] = {}
    """The tags, columns or labels that select the series. An empty value selects the series that
    lack the tag."""
    ignore_tags: Annotated[tuple[Name, ...], OneOrMore] = ()
    """Series that differ only in these tags are read as one, such as a collector's changing
    `host`."""
    time_column: Name | None = None
    """The time's column in PostgreSQL or in files. By default the table's only timestamp, or the
    one named `time`, `timestamp` or `ts`."""
    time_column_zone: Annotated[str, AfterValidator(check_timezone)] | None = None
    """The zone of a PostgreSQL `timestamp` that has none, which is by default UTC. For files, it
    overrules the zone that they or their source name."""

    @model_validator(mode="before")
    @classmethod
    def _default_field(cls, given: Any) -> Any:
        """Let the names be left out where a source is named, since some need none."""
        is_named = isinstance(given, dict) and given.get("source")
        return {"measurement": ALL_FILES, "field": "value"} | given if is_named else given


class LoadSource(Source):
    kind: Kind
    """`power`, `energy` (per interval) or `counter` (a running total)."""
    unit: str
    """The unit of the readings: `W` to `GW` for power, and `Wh` to `GWh` otherwise."""
    label: Label = "start"
    """`start` or `end`: the edge of its interval that a point is stamped with. Counters ignore
    it, and files may show it themselves."""
    sign: Sign = 1
    """`-1` subtracts this part from the load."""
    max_hold: Duration | None = None
    """How long a value holds without a new point, for sensors that write only on change."""
    rollover: float | None = Field(None, gt=0)
    """The value at which a counter wraps to zero, if it is not one of the usual sizes."""
    start: DateOrTime | None = None
    """The local date or time from which this part counts, after a rename or a new unit."""
    end: DateOrTime | None = None
    """The date or time until which it counts. A date is included, unless another part starts on
    it."""
    each: Name | None = None
    """Makes the site a fleet, with one site for each value of this tag."""
    include: Annotated[tuple[str, ...], OneOrMore] = ("*",)
    """With `each`: patterns of the tag values to forecast."""
    exclude: Annotated[tuple[str, ...], OneOrMore] = ()
    """With `each`: patterns of the tag values to leave out."""
    retire_after: Duration = RETIRE_AFTER
    """With `each`: a meter that is silent for this long leaves the fleet, until it reports
    again."""

    @property
    def has_span(self) -> bool:
        return bool(self.start or self.end)

    def within(self, start: datetime, end: datetime) -> tuple[datetime, datetime]:
        """Return the piece of a span in which one of `Site.parts` counts. It may be reversed."""
        own_start, own_end = cast(tuple[datetime | None, datetime | None], (self.start, self.end))
        return max(start, own_start or start), min(end, own_end or end)

    def counts_at(self, moment: datetime) -> bool:
        """Tell whether one of `Site.parts` counts at this moment."""
        start, end = self.within(moment, moment + timedelta(microseconds=1))
        return start < end

    @model_validator(mode="after")
    def _check(self) -> Self:
        allowed = WATTS if self.kind == "power" else WATT_HOURS
        if self.unit not in allowed:
            raise ValueError(
                f"unit {self.unit!r} does not go with kind {self.kind!r}; "
                f"use one of {', '.join(allowed)}, or change the kind"
            )
        if self.each in self.tags:
            raise ValueError(f"{self.each!r} is both in `each` and in `tags`; keep one")
        if not self.each and {"include", "exclude"} & self.model_fields_set:
            raise ValueError("`include` and `exclude` choose among tag values; also set `each`")
        return self


class OutsideSource(LoadSource):
    """Another's forecast of the load. Its `kind` follows from its `unit`."""

    use: bool = False
    """Whether it is also an input of the model. By default it is only scored."""

    @model_validator(mode="before")
    @classmethod
    def _default_kind(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {"kind": "energy" if str(given.get("unit")) in WATT_HOURS else "power"} | given

    @model_validator(mode="after")
    def _check_forecast(self) -> Self:
        if self.kind == "counter":
            raise ValueError('a forecast is no counter; set kind = "power" or "energy"')
        if keys := self.model_fields_set & {"start", "end", "include", "exclude", "retire_after"}:
            raise ValueError(f"an outside forecast has no `{min(keys)}`; remove it")
        return self


class ForecastSource(Source):
    unit: str | None = None
    """The unit of a weather series, such as `°F`. By default °C, %, m/s, W/m² or mm, and for a
    `forecast` that of the observations."""
    lead_tag: Name | None = None
    """The tag that tells a forecast's lead times apart, with values such as `24h`."""


class CovariateSource(ForecastSource):
    forecast: ForecastSource | None = None
    """The series that holds the forecast, with the same keys but for this one and `match`. Without
    it, the forecast is the future points of this series."""
    match: Name | None = None
    """For a fleet: each meter takes the series whose value of this tag is the meter's."""


class OpenMeteoSettings(Section):
    """How to reach Open-Meteo. Only sites with `open_meteo = true` use it."""

    forecast_url: str = "https://api.open-meteo.com/v1/forecast"
    """The address for forecasts and recent weather."""
    archive_url: str = "https://archive-api.open-meteo.com/v1/archive"
    """The address for older weather."""
    previous_runs_url: str | None = None
    """The address for past forecasts, or `""` for none. By default Open-Meteo's own, if
    `forecast_url` is."""
    api_key: SecretStr | None = None
    """The key of a paid plan."""
    api_key_file: Path | None = None
    """A file that holds the key."""
