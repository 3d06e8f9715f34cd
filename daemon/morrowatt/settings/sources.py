"""The settings that say where a site's load, weather and covariates come from."""

from datetime import datetime, timedelta
from pathlib import Path
from typing import Annotated, Literal, Self, cast

from pydantic import BeforeValidator, Field, SecretStr, model_validator

from morrowatt.settings.fields import DateOrTime, Duration, Name, OneOrMore, Section
from morrowatt.units import WATT_HOURS, WATTS

Kind = Literal["power", "energy", "counter"]
Label = Literal["start", "end"]
# An environment variable gives it as text.
SIGNS = {"1": 1, "+1": 1, "-1": -1}
Sign = Annotated[Literal[1, -1], BeforeValidator(lambda given: SIGNS.get(str(given), given))]


class Source(Section):
    measurement: Name
    field: Name
    tags: dict[Name, str] = {}
    """An empty value selects the series that lack the tag."""
    ignore_tags: Annotated[tuple[Name, ...], OneOrMore] = ()
    """Series that differ only in these are one, such as a collector's changing `host`."""


class LoadSource(Source):
    kind: Kind
    unit: str
    label: Label = "start"
    sign: Sign = 1
    max_hold: Duration | None = None
    """How long a value holds without a new point; for sensors that write only on change."""
    rollover: float | None = Field(None, gt=0)
    """The value at which a counter wraps to zero."""
    start: DateOrTime | None = None
    end: DateOrTime | None = None
    """The span in which this part counts. `Site.parts` turns both into moments."""
    each: Name | None = None
    include: Annotated[tuple[str, ...], OneOrMore] = ("*",)
    exclude: Annotated[tuple[str, ...], OneOrMore] = ()
    retire_after: Duration = timedelta(days=14)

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


class ForecastSource(Source):
    unit: str | None = None
    """By default that of the observations."""
    lead_tag: Name | None = None
    """The tag that tells lead times apart, with values such as 24h."""


class CovariateSource(ForecastSource):
    forecast: ForecastSource | None = None
    """Without it, the forecast is the future points of this series."""
    match: Name | None = None
    """With `each`: take the series whose value of this tag is the meter's."""


class OpenMeteoSettings(Section):
    """How to reach Open-Meteo. Only sites with `open_meteo = true` use it."""

    forecast_url: str = "https://api.open-meteo.com/v1/forecast"
    archive_url: str = "https://archive-api.open-meteo.com/v1/archive"
    previous_runs_url: str | None = None
    """For past forecasts. By default Open-Meteo's own, if `forecast_url` is; "" for none."""
    api_key: SecretStr | None = None
    api_key_file: Path | None = None
