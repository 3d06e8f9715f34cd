"""The series of a benchmark folder, and forecasts of their days."""

import tomllib
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime, time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from forecasters.config import ForecastConfig
from forecasters.contract import WEATHER
from forecasters.evaluation.backtest import Origin
from forecasters.models.table import DEFAULT_MODEL
from forecasters.pipeline import issue_forecast
from forecasters.place import Place
from forecasters.task import Inputs


@dataclass(frozen=True)
class Series:
    name: str
    place: Place
    load: pd.Series
    weather: pd.DataFrame
    test_days: list[date]
    forecast_weather: pd.DataFrame | None = None
    """What was forecast a day ahead for each time."""
    operator: pd.Series | None = None
    """The grid operator's own forecast of the load."""

    def inputs(self, issued_at: datetime) -> Inputs:
        """Return the load, and the weather as observed until `issued_at` and as forecast after."""
        if self.forecast_weather is None:
            return Inputs(self.load, self.weather, is_backtest=True)
        # A variable that has no forecast, while others have, was not known ahead.
        observed = self.weather.reindex(columns=self.forecast_weather.columns)
        weather = observed[observed.index < issued_at].combine_first(self.forecast_weather)
        return Inputs(self.load, weather, self.forecast_weather, is_backtest=True)

    def issue(
        self,
        day: date,
        model: str = DEFAULT_MODEL,
        *,
        issue_time: time | None = None,
        horizon_days: int = 1,
        window_days: int = 730,
        limit: float | None = None,
        inputs: Inputs | None = None,
    ) -> pd.DataFrame:
        """Forecast, and return the table from the start of `day` on."""
        origin = Origin(day, issue_time, horizon_days)
        inputs = inputs or self.inputs(origin.issued_at(self.place))
        config = ForecastConfig(self.place, model, window_days=window_days, limit=limit)
        result = issue_forecast(
            inputs, config, origin.issued_at(self.place), origin.end(self.place)
        )
        if result.failure:
            print(f"{self.name} {day}: {result.failure}")
        return result.table().loc[self.place.moment(day) :]

    def forecast(self, day: date, model: str = DEFAULT_MODEL, **options: Any) -> pd.DataFrame:
        """Return `issue`'s table beside the `actual` load, and only where that was measured."""
        rows, inputs = self.issue(day, model, **options), options.get("inputs")
        local = rows.index.tz_convert(self.place.timezone)
        return rows.assign(
            series=self.name,
            day=day,
            days_ahead=[(each - day).days + 1 for each in local.date],
            hour=local.hour,
            actual=self.load if inputs is None else inputs.load,
        ).dropna(subset="actual")


def read_series(folder: Path, names: list[str], every: int | None = None) -> list[Series]:
    """Read the named series, or all. `every` replaces the days between their test days."""
    entries = tomllib.loads((folder / "data" / "series.toml").read_text())
    if unknown := set(names) - set(entries):
        raise SystemExit(f"no series {', '.join(sorted(unknown))}; there are {', '.join(entries)}")
    found = []
    for name in names or entries:
        entry = entries[name]
        frame = pd.read_csv(folder / "data" / f"{name}.csv.gz", index_col="time", parse_dates=True)
        place = Place(entry["timezone"])
        if entry.get("country"):
            place = Place(*(entry[key] for key in ("timezone", "country", "latitude", "longitude")))
        days = pd.date_range(entry["start"], entry["end"], freq=f"{every or entry['every']}D")
        weather = frame[[column for column in WEATHER if column in frame]]
        foreseen = {
            column: frame[f"{column}_forecast"]
            for column in WEATHER
            if f"{column}_forecast" in frame
        }
        archive = pd.DataFrame(foreseen) if foreseen else None
        operator = frame.get("operator_forecast")
        found.append(
            Series(name, place, frame["load"], weather, list(days.date), archive, operator)
        )
    return found


def wape(rows: pd.DataFrame) -> float:
    return 100 * (rows["p50"] - rows["actual"]).abs().sum() / rows["actual"].abs().sum()


def inside_band(rows: pd.DataFrame) -> pd.Series:
    return rows["actual"].between(rows["p10"], rows["p90"])


def coverage(rows: pd.DataFrame) -> float:
    return 100 * inside_band(rows).mean()


def per_series(rows: pd.DataFrame, measure=wape) -> pd.Series:
    return rows.groupby("series", sort=False).apply(measure)


def geometric_mean(values: Iterable[float]) -> float:
    return float(np.exp(np.log(pd.Series(values, dtype=float)).mean()))


def ratio_error(top: pd.Series, bottom: pd.Series) -> float:
    """Return the standard error of sum(top) / sum(bottom), if the pairs are independent.

    The errors within a day are not, so each pair should sum at least a day.
    """
    left = top - top.sum() / bottom.sum() * bottom
    return float(left.sem() / bottom.mean())


def show(title: str, table: pd.DataFrame) -> None:
    print(f"\n{title}\n{table.round(3).to_string()}", flush=True)
