"""Renders a single forecast and its explanation for the terminal."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from forecasters.config import ForecastConfig
from forecasters.durations import HOUR
from forecasters.exceedance import LIMIT, P_BELOW, P_EXCEED
from forecasters.models.published.explanation import Method
from forecasters.models.table import DEFAULT_MODEL
from forecasters.paths import daily_figures
from forecasters.pipeline import Forecast
from forecasters.task import Inputs
from morrowatt.errors import UserError
from morrowatt.reports.events import Paste, event_lines
from morrowatt.reports.formats import (
    TextTable,
    chance,
    clock_time,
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
    method: Method | None = None
    """How a published method came to its forecast."""

    @property
    def components(self) -> pd.DataFrame | None:
        """The modes or bands of the last week of readings, if the model has any."""
        return self.method.modes if self.method else self.forecast.components

    def days(self) -> pd.DataFrame:
        """Return the figures of each whole local day, between `model` and `quality`."""
        config, forecast = self.config, self.forecast
        limits = config.fixed_limit, config.lower_limit
        days = daily_figures(forecast.values, forecast.paths, config.place, *limits)
        if LIMIT in forecast.values:
            days[LIMIT] = [self.on(day, forecast.values)[LIMIT].iloc[0] for day in days.index]
        days.insert(0, "model", forecast.model)
        return days.assign(quality=forecast.quality)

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
    """Print each whole day's energy and peak with their bands, and its chances at the limits."""
    config, unit = report.config, f" {report.unit}" if report.unit else ""
    for day, row in report.days().iterrows():
        energy, power = number_format([row["energy"]]), number_format(row[["peak", "low"]])
        peak_time = clock_time(row["peak_time"], config.place.timezone)
        terminal.say(
            f"{day}: energy {energy(row['energy'])} {energy_unit(report.unit)}, "
            f"peak {power(row['peak'])}{unit}, most likely at {peak_time}."
        )
        lines = [
            f"p10 to p90: energy {energy(row['energy_p10'])} to {energy(row['energy_p90'])}, "
            f"peak {power(row['peak_p10'])} to {power(row['peak_p90'])}."
        ]
        if LIMIT in row and np.isnan(row[LIMIT]):
            lines.append("The month has no reading yet, so any load sets its peak.")
        elif P_EXCEED in row:
            limit = (
                f"the month's peak of {power(row[LIMIT])}" if LIMIT in row else f"{config.limit:g}"
            )
            lines.append(f"Chance of exceeding {limit}{unit}: {chance(row[P_EXCEED])}.")
        if P_BELOW in row:
            low_time = clock_time(row["low_time"], config.place.timezone)
            lines += [
                f"Low {power(row['low'])}{unit}, most likely at {low_time}.",
                f"Chance of falling below {config.lower_limit:g}{unit}: {chance(row[P_BELOW])}.",
            ]
        for line in lines:
            terminal.line(f"  {line}")


def intervals_table(report: ForecastReport) -> TextTable:
    values = report.local(report.forecast.values)
    size = number_format(values["p90"])
    formats = [percent if name in (P_EXCEED, P_BELOW) else size for name in values.columns]
    lines = [
        [f"{time:%Y-%m-%d %H:%M}", *(show(x) for show, x in zip(formats, row, strict=True))]
        for time, row in values.iterrows()
    ]
    title = f"Mean power in {unit_name(report.unit)}"
    return TextTable(title, [report.config.place.timezone, *values.columns], lines)


def parts_of(report: ForecastReport) -> pd.DataFrame:
    """Return the day's parts and their sum, `value`, in local time.

    A published method has modes in place of parts, and so only `value`.
    """
    forecast = report.forecast
    if report.method:
        return report.on(report.day, forecast.values[["value"]])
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


def choices_table(method: Method) -> pd.DataFrame:
    """Return `inputs`, `learner` and a column for each tuned parameter, by part of the load."""
    rows = {
        c.part: {"inputs": c.inputs, "learner": c.learner, **c.parameters} for c in method.choices
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("part")


def print_choices(method: Method, terminal: Terminal) -> None:
    """Print each learner with its tuned parameters and the inputs that were chosen for it."""
    for choice in method.choices:
        tuned = ", ".join(
            f"{name} {' '.join(f'{number:.3g}' for number in np.ravel(value))}"
            for name, value in choice.parameters.items()
        )
        terminal.line()
        terminal.say(f"{choice.part}: {choice.learner}" + f" with {tuned}" * bool(tuned), "bold")
        terminal.say(f"Inputs: {', '.join(choice.inputs)}.")


def print_explanation(report: ForecastReport, terminal: Terminal, paste: Paste) -> None:
    print_days(report, terminal)
    if report.method:
        print_choices(report.method, terminal)
    else:
        terminal.table(day_table(report))
        terminal.table(hours_table(report))
    print_events(report, terminal, paste)
    components = report.components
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
