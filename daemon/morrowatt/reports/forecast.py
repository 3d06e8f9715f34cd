"""Renders a single forecast and its explanation for the terminal."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from forecasters.config import ForecastConfig
from forecasters.models.table import DEFAULT_MODEL
from forecasters.pipeline import Forecast
from forecasters.task import Inputs
from morrowatt.errors import UserError
from morrowatt.reports.events import Paste, event_lines
from morrowatt.reports.formats import (
    TextTable,
    decimals_for,
    energy_unit,
    number_format,
    part_cells,
    part_titles,
    percent,
    unit_name,
)
from morrowatt.reports.terminal import Terminal
from morrowatt.spelling import option

HOUR = pd.Timedelta(hours=1)
HOURS_PER_ROW = 3
SPARK_WIDTH = 56
BLOCKS, ASCII_BLOCKS = "▁▂▃▄▅▆▇█", "_.-~=+*#"


@dataclass(frozen=True)
class ForecastReport:
    """A forecast, with the inputs and the names that are needed to show it."""

    name: str
    unit: str | None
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
        return f"{self.name}, {self.day:%A} {self.day}"

    def local(self, data: pd.DataFrame | pd.Series) -> pd.DataFrame | pd.Series:
        return data.tz_convert(self.config.place.timezone)

    def on(self, day: date, frame: pd.DataFrame) -> pd.DataFrame:
        """Return the rows of one local day, in local time."""
        local = self.local(frame)
        return local[local.index.date == day]


def print_heading(report: ForecastReport, terminal: Terminal) -> None:
    forecast = report.forecast
    last_reading = forecast.last_reading.tz_convert(report.config.place.timezone)
    terminal.say(f"Forecast for {report.title}", "bold")
    terminal.say(
        f"Model {forecast.model}, quality {forecast.quality}, "
        f"from readings up to {last_reading:%Y-%m-%d %H:%M}."
    )


def print_days(report: ForecastReport, terminal: Terminal) -> None:
    """Print each whole day's energy and peak."""
    values, unit = report.local(report.forecast.values), report.unit
    for day, rows in values.groupby(values.index.date):
        if day >= report.day:
            energy, peak = rows["value"].sum() * (report.step / HOUR), rows["value"].max()
            terminal.say(
                f"{day}: energy {number_format([energy])(energy)} {energy_unit(unit)}, "
                f"peak {number_format([peak])(peak)}{f' {unit}' if unit else ''} "
                f"at {rows['value'].idxmax():%H:%M}."
            )


def intervals_table(report: ForecastReport) -> TextTable:
    values = report.local(report.forecast.values)
    size = number_format(values["p90"])
    formats = [percent if name == "p_exceed" else size for name in values.columns]
    lines = [
        [f"{time:%Y-%m-%d %H:%M}", *(show(x) for show, x in zip(formats, row, strict=True))]
        for time, row in values.iterrows()
    ]
    title = f"Mean power in {unit_name(report.unit)}"
    return TextTable(title, [report.config.place.timezone, *values.columns], lines)


def parts_of(report: ForecastReport) -> pd.DataFrame:
    """Return the day's parts and their sum, `value`, in local time."""
    forecast = report.forecast
    if forecast.parts is None:
        if forecast.failure:
            raise UserError(
                f"there is nothing to explain: the forecast is the fallback's, {forecast.model}, "
                f"because {forecast.failure}; try a day with more readings before it"
            )
        raise UserError(
            f"{forecast.model} does not split its forecast into parts; use "
            f"{option('model', DEFAULT_MODEL)}"
        )
    parts = forecast.parts[list(part_titles(forecast.parts))]
    return report.on(report.day, parts.assign(value=forecast.values["value"]))


def energies(report: ForecastReport) -> pd.Series:
    """Return the day's energy of each part, and of their sum."""
    return parts_of(report).sum() * (report.step / HOUR)


def day_table(report: ForecastReport) -> TextTable:
    energy = energies(report)
    usual, titles = energy["usual"], part_titles(energy.index)
    differences = [*energy[list(titles)[1:]], energy["value"] - usual]
    shares = ["", *(percent(x / usual if usual > 0 else np.nan, 1, "+") for x in differences)]
    columns = [*titles.values(), "Forecast"], part_cells(energy, decimals_for(energy)), shares
    return TextTable(
        "The day's energy",
        ["", energy_unit(report.unit), "Against usual"],
        list(zip(*columns, strict=True)),
    )


def hours_table(report: ForecastReport) -> TextTable:
    parts = parts_of(report)
    means = parts.groupby(parts.index.hour // HOURS_PER_ROW * HOURS_PER_ROW).mean()
    decimals = decimals_for(means.abs().max())
    return TextTable(
        f"Through the day (mean power in {unit_name(report.unit)})",
        ["Hours", "Usual", *list(part_titles(parts).values())[1:], "Forecast"],
        [
            [f"{hour:02}-{hour + HOURS_PER_ROW:02}", *part_cells(row, decimals)]
            for hour, row in means.iterrows()
        ],
    )


def sparkline(values: pd.Series, blocks: str = BLOCKS) -> str:
    """Draw the values as one line of block characters."""
    pieces = np.array_split(values.to_numpy(float), min(SPARK_WIDTH, len(values)))
    means = np.array([piece.mean() for piece in pieces])
    heights = (means - means.min()) / (np.ptp(means) or 1)
    return "".join(blocks[round(height * (len(blocks) - 1))] for height in heights)


def print_stated(report: ForecastReport, terminal: Terminal) -> None:
    """Print the adjustments and closures that the forecast follows."""
    start, place = report.forecast.values.index[0], report.config.place
    for event in report.forecast.events:
        if event.stated and (event.end is None or event.end > start):
            terminal.say(f"Event: {event.describe(place, report.unit or '')}.")


def print_events(report: ForecastReport, terminal: Terminal, paste: Paste) -> None:
    """Print the events in words, with what to paste to confirm or overrule each detected one."""
    if lines := event_lines(report.forecast.events, report.config.place, report.unit, paste):
        terminal.line()
        terminal.say("Events", "bold")
    for line in lines:
        terminal.line(line)  # Unbroken, so that it can be copied.


def print_explanation(report: ForecastReport, terminal: Terminal, paste: Paste) -> None:
    terminal.table(day_table(report))
    terminal.table(hours_table(report))
    print_events(report, terminal, paste)
    components = report.forecast.components
    if components is None or components.empty:
        return
    components = report.local(components)
    swings = components.max() - components.min()
    size, width = number_format(swings, 3), max(len(str(name)) for name in components)
    blocks = ASCII_BLOCKS if terminal.console.options.ascii_only else BLOCKS
    terminal.line()
    terminal.say(
        f"EMD components, {components.index[0]:%Y-%m-%d} to {components.index[-1]:%Y-%m-%d}, "
        "each with its range",
        "bold",
    )
    for name, values in components.items():
        terminal.line(f"{name:<{width}}  {sparkline(values, blocks)}  {size(swings[name])}")
