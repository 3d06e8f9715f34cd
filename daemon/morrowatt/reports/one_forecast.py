"""A single forecast made on request, and its summary in the terminal."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta

import pandas as pd

from forecasters.config import ForecastConfig
from forecasters.pipeline import Forecast, issue_forecast
from forecasters.task import Inputs
from morrowatt.reports.formats import Table, energy_unit, like, percent, unit_name
from morrowatt.reports.parallel import use_one_thread
from morrowatt.reports.subject import Dataset
from morrowatt.reports.terminal import Terminal

HOUR = pd.Timedelta(hours=1)


@dataclass(frozen=True)
class Issued:
    subject: Dataset
    config: ForecastConfig
    day: date
    """The first whole day. The forecast may start on the evening before."""
    inputs: Inputs
    forecast: Forecast

    @property
    def step(self) -> pd.Timedelta:
        return self.forecast.values.index[1] - self.forecast.values.index[0]

    @property
    def title(self) -> str:
        return f"{self.subject.name}, {self.day:%A} {self.day}"

    def local(self, data: pd.DataFrame | pd.Series) -> pd.DataFrame | pd.Series:
        return data.tz_convert(self.config.place.timezone)

    def on(self, day: date, frame: pd.DataFrame) -> pd.DataFrame:
        """The rows of one local day, in local time."""
        local = self.local(frame)
        return local[local.index.date == day]


def issue(
    subject: Dataset, config: ForecastConfig, day: date, issued_at: datetime, horizon_days: int
) -> Issued:
    use_one_thread()
    end = config.place.moment(day + timedelta(horizon_days))
    inputs, lacking = subject.known_at(issued_at, end)
    forecast = issue_forecast(inputs, config, issued_at, end, lacking)
    return Issued(subject, config, day, inputs, forecast)


def print_heading(issued: Issued, terminal: Terminal) -> None:
    forecast = issued.forecast
    last_reading = forecast.last_reading.tz_convert(issued.config.place.timezone)
    terminal.say(f"Forecast for {issued.title}", "bold")
    terminal.say(
        f"Model {forecast.model}, quality {forecast.quality}, "
        f"from readings up to {last_reading:%Y-%m-%d %H:%M}."
    )


def print_days(issued: Issued, terminal: Terminal) -> None:
    """Each whole day's energy and peak."""
    values, unit = issued.local(issued.forecast.values), issued.subject.unit
    for day, rows in values.groupby(values.index.date):
        if day >= issued.day:
            energy, peak = rows["value"].sum() * (issued.step / HOUR), rows["value"].max()
            terminal.say(
                f"{day}: energy {like([energy])(energy)} {energy_unit(unit)}, "
                f"peak {like([peak])(peak)}{f' {unit}' if unit else ''} "
                f"at {rows['value'].idxmax():%H:%M}."
            )


def intervals_table(issued: Issued) -> Table:
    values = issued.local(issued.forecast.values)
    size = like(values["p90"])
    formats = [percent if name == "p_exceed" else size for name in values.columns]
    lines = [
        [f"{time:%Y-%m-%d %H:%M}", *(show(x) for show, x in zip(formats, row, strict=True))]
        for time, row in values.iterrows()
    ]
    title = f"Mean power in {unit_name(issued.subject.unit)}"
    return Table(title, [issued.config.place.timezone, *values.columns], lines)
