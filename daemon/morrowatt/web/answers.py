"""The JSON that the routes answer with, as models from which the OpenAPI description is made.

The routes write plain dicts, which spares a large answer a model for each point. The tests hold
every answer to these models.
"""

import datetime as dt
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, create_model
from pydantic.config import JsonDict

from morrowatt.records.daily import FIGURES, DayFigures
from morrowatt.web.health import Level
from morrowatt.web.parameters import UNITS

Unit = Annotated[str, Field(json_schema_extra={"enum": list(UNITS)})]
InUnit = Annotated[float | None, Field(description="In the unit.")]
Ratio = Annotated[float | None, Field(description="A ratio.")]
FURTHER_COLUMNS = "^p([0-9][0-9_]*|_exceed|_below)$"
OR_NULL: JsonDict = {"type": ["number", "null"]}


class Answer(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True, defer_build=True)


class Error(Answer):
    error: str


class Simulated(Answer):
    simulated: bool
    """True in the demo."""


class OfSite(Answer):
    site: str
    unit: Unit
    timezone: str


class Credited(OfSite):
    attribution: str | None
    """The credit that the weather's licence asks for."""


class Site(OfSite):
    step_seconds: int
    status: str = Field(json_schema_extra={"enum": [level.word for level in Level]})
    problems: str
    model: str | None
    quality: str | None
    issued_at: dt.datetime | None
    end: dt.datetime | None
    last_reading: dt.datetime | None
    next_run: dt.datetime
    wape_7d: float | None
    skill_7d: float | None
    p_exceed: float | None
    """The chance that any interval that has not ended is above `limit`."""
    p_below: float | None
    """Likewise, below `lower_limit`."""
    abnormal: bool | None
    """Whether the energy of the last hours lies far outside the night's paths."""
    departure_kwh: float | None
    """That energy, less its forecast."""


class Sites(Simulated):
    sites: list[Site]


FIGURE_MEANINGS = {
    "energy": "The expected energy, in the unit of power times hours.",
    "peak": "The expected power of the highest interval.",
    "peak_time": "The interval that is likeliest to be the highest.",
    "low": "The expected power of the lowest interval.",
    "p_exceed": "The chance that any interval is above `limit`.",
    "p_below": "The chance that any interval is below `lower_limit`.",
}
_figures: dict[str, Any] = {
    name: (DayFigures.__annotations__[name], Field(description=FIGURE_MEANINGS.get(name)))
    for name in FIGURES
}
Figures = create_model("Figures", __base__=Answer, **_figures)


class Day(Figures):
    date: dt.date


class Point(Answer):
    model_config = ConfigDict(
        json_schema_extra={
            "patternProperties": {FURTHER_COLUMNS: {"type": "number"}, "^limit$": OR_NULL}
        }
    )

    time: dt.datetime
    """The start of the interval."""
    model: str
    quality: str
    """`ok`, or flags separated by commas."""
    value: float
    """The expected mean power, or with a unit of energy the interval's energy."""
    p10: float
    p50: float
    p90: float


class Event(Answer):
    start: dt.datetime
    end: dt.datetime | None
    """Null if it lasts."""
    kind: str
    """`add`, `scale`, `set`, `closure`, or a kind that is only detected, such as `spike`."""
    size: float | None
    """A factor for `scale`, and for `add` and `set` a power in the unit."""
    stated: bool
    """False if it was detected."""
    note: str
    description: str


class Issued(Credited):
    issued_at: dt.datetime
    """When the forecast was made."""
    run_at: str
    """The local time of its run."""
    revision: int
    """0 for the run's first forecast."""
    gate: dt.datetime | None
    """The moment as of which its run is scored."""
    updated_at: dt.datetime | None
    """When it last had an intraday update."""
    last_reading: dt.datetime
    """The end of the newest reading that the values follow."""
    assumed_share: float | None
    """Of a total: the share that rests on no recent reading of its members."""


class Intervals(Issued):
    step_seconds: int
    end: dt.datetime
    """Where it ends. If runs fail, the last forecast is still served."""


class SiteForecast(Intervals):
    days: list[Day]
    events: list[Event]
    """The stated and the detected events, oldest first."""
    adjustment: list[float] | None
    """For each point, the part of `value` that stated adjustments add; null if none applies."""
    points: list[Point]


class Forecast(Simulated, SiteForecast):
    today: Day | None


class Scenarios(Simulated, Intervals):
    times: list[dt.datetime]
    """The start of each interval."""
    scenarios: list[list[float]]
    """Equally likely paths, each with a value for each of the `times`."""


class Summary(Simulated, Figures, Issued):
    start: dt.datetime
    end: dt.datetime


class MissingForecast(Answer):
    site: str
    error: str


class Forecasts(Simulated):
    next: str | None
    """The next page, relative to this one."""
    missing: list[MissingForecast]
    forecasts: list[SiteForecast]


class Past(Simulated, Credited):
    start: dt.datetime
    end: dt.datetime


class PastPoint(Point):
    model_config = ConfigDict(
        json_schema_extra={"patternProperties": {FURTHER_COLUMNS: OR_NULL, "^limit$": OR_NULL}}
    )

    issued_at: dt.datetime
    run_at: str
    role: Literal["published", "replayed"]
    actual: float | None
    """The measured mean power."""


class History(Past):
    points: list[PastPoint]


class Score(Answer):
    date: dt.date
    role: Literal["published", "challenger", "replayed", "intraday", "outside"]
    model: str
    """`published` is whatever consumers received."""
    run_at: str | None
    """Null for a forecast that came after its run's gate."""
    day_ahead: bool
    """The last run before the day."""
    intervals: int
    wape: Ratio
    mape: Ratio
    mae: InUnit
    rmse: InUnit
    bias: InUnit
    skill: Ratio
    coverage: Ratio
    pinball: InUnit
    energy_mae: float | None
    """In the unit times an hour. This and the scores below need a day measured throughout."""
    energy_wape: Ratio
    energy_coverage: Ratio
    peak_mae: InUnit
    peak_wape: Ratio
    peak_bias: InUnit
    peak_coverage: Ratio
    limit_hits: int | None
    """1 if the day passed the limit, and its forecast chance was above a half."""
    limit_misses: int | None
    limit_false_alarms: int | None
    lower_limit_hits: int | None
    lower_limit_misses: int | None
    lower_limit_false_alarms: int | None


class Scores(Past):
    scores: list[Score]
