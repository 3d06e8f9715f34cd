"""Walk-forward backtest: each test day is forecast afresh from what was known at its issue time."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta

import pandas as pd

from forecasters.config import ForecastConfig
from forecasters.errors import NoReadingsError
from forecasters.pipeline import issue_forecast
from forecasters.place import Place
from forecasters.screening import screen
from forecasters.task import Inputs

MIDNIGHT = "midnight"

Known = tuple[Inputs, frozenset[str]]
"""The inputs at an issue time, and the quality flags that only their reader can know."""
ReadKnown = Callable[[datetime, datetime], Known]
"""Takes the issue time and the end of the forecast."""


@dataclass(frozen=True)
class Origin:
    """When a local day is forecast."""

    day: date
    issue_time: time | None = None
    """Local, on the day before. None is the midnight at which the day begins."""
    horizon_days: int = 1

    @property
    def label(self) -> str:
        return MIDNIGHT if self.issue_time is None else f"{self.issue_time:%H:%M}"

    def issued_at(self, place: Place) -> datetime:
        if self.issue_time is None:
            return place.moment(self.day)
        return place.moment(self.day - timedelta(1), self.issue_time)

    def end(self, place: Place) -> datetime:
        return place.moment(self.day + timedelta(self.horizon_days))


def origins_between(
    start: date,
    end: date,
    every: int = 1,
    issue_times: Sequence[time | None] = (None,),
    horizon_days: int = 1,
) -> list[Origin]:
    """Each `every`th day from `start` up to and including `end`, at each issue time."""
    days = [start + timedelta(offset) for offset in range(0, (end - start).days + 1, every)]
    return [Origin(day, clock, horizon_days) for day in days for clock in issue_times]


def forecast_origin(
    read: ReadKnown, configs: Sequence[ForecastConfig], origin: Origin
) -> pd.DataFrame:
    """Every config's forecast from the start of the day on. Empty if nothing was known yet.

    `requested` is the config's model, and `model` the one that produced the numbers.
    """
    place = configs[0].place
    issued_at, end = origin.issued_at(place), origin.end(place)
    try:
        inputs, lacking = read(issued_at, end)
        forecasts = [issue_forecast(inputs, config, issued_at, end, lacking) for config in configs]
    except NoReadingsError:
        return pd.DataFrame()
    tables = [
        forecast.table().assign(requested=config.model, failure=forecast.failure or "")
        for config, forecast in zip(configs, forecasts, strict=True)
    ]
    rows = pd.concat(tables).reset_index()
    local_days = rows["time"].dt.tz_convert(place.timezone).dt.date
    rows = rows.assign(
        issue_time=origin.label,
        test_day=origin.day,
        day=local_days,
        days_ahead=[(day - origin.day).days + 1 for day in local_days],
    )
    return rows[rows["days_ahead"] >= 1]


def trusted(measured: pd.Series) -> pd.Series:
    """The readings that a forecast may be judged by: those that are not suspect."""
    return measured.mask(measured.index.isin(screen(measured).index))


def with_actuals(forecasts: Iterable[pd.DataFrame], actual: pd.Series) -> pd.DataFrame:
    """All forecasts in one frame, beside the `actual` load and the `previous` interval's.

    `actual` lies on a gapless grid.
    """
    rows = pd.concat([frame for frame in forecasts if not frame.empty], ignore_index=True)
    return rows.assign(
        actual=actual.reindex(rows["time"]).to_numpy(),
        previous=actual.shift().reindex(rows["time"]).to_numpy(),
    )
