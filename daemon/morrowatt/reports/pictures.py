"""Draws a forecast, its explanation or a backtest, as a figure or the bytes of a picture file."""

import warnings
from datetime import UTC, tzinfo
from io import BytesIO
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd
from matplotlib import dates, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from forecasters.config import MONTHLY_PEAK, ForecastConfig
from forecasters.exceedance import LIMIT
from morrowatt.reports.backtest import BacktestReport, heading
from morrowatt.reports.forecast import ForecastReport, energies, parts_of
from morrowatt.reports.formats import PARTS, decimals_for, energy_unit, part_cells, unit_name

INK, BLUE, GREY, RED, ORANGE = "#1a2230", "#1565c0", "#7b8696", "#c62828", "#d95f02"
PART_COLOURS = {
    "weather": "#d95f02",
    "calendar": "#0b8a68",
    "level": "#b0449a",
    "adjustment": "#9a7b00",
}
DAYS_SHOWN = pd.Timedelta(days=4)
MANY_POINTS = 1000
STYLE: Any = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "axes.xmargin": 0,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e9ee",
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    "text.parse_math": False,  # A $ in a file's name is text.
}


class NotebookFigure(Figure):
    """A figure that a notebook shows although pyplot does not know of it."""

    def _repr_png_(self) -> bytes:
        return _encode(self, "png")


def draw_forecast(report: ForecastReport, file_type: str) -> bytes:
    values, last = report.forecast.values, report.forecast.last_reading
    measured, days = report.inputs.load.loc[last - DAYS_SHOWN : last - report.step], report.days()
    with rc_context(STYLE):
        figure = Figure((10, 4.5))
        axes = figure.subplots()
        axes.plot(measured, color=INK, linewidth=1.2, label="measured")
        _draw_band(axes, values)
        _draw_extreme(axes, days, "peak", "^")
        if report.config.lower_limit is not None:
            _draw_extreme(axes, days, "low", "v")
        _draw_limits(axes, values, report.config)
        axes.set_ylabel(f"Mean power in {unit_name(report.unit)}")
        axes.set_xlabel(report.config.place.timezone)
        _local_axis(axes, report.config.place.timezone)
        figure.legend(loc="outside lower center", ncols=4)
        _add_title(figure, report)
        return _encode(figure, file_type)


def _draw_band(axes: Axes, values: pd.DataFrame) -> None:
    axes.plot(values["value"], color=BLUE, linewidth=2, label="forecast")
    band = values.index, values["p10"], values["p90"]
    axes.fill_between(*band, color=BLUE, alpha=0.2, linewidth=0, label="p10–p90")


def _draw_extreme(axes: Axes, days: pd.DataFrame, name: str, marker: str) -> None:
    """Mark each day's `peak` or `low` at its likeliest time, with a line from p10 to p90."""
    times = days[f"{name}_time"]
    axes.vlines(times, days[f"{name}_p10"], days[f"{name}_p90"], color=ORANGE, linewidth=1.5)
    axes.plot(times, days[name], marker, color=ORANGE, label=f"the day's {name}, with p10–p90")


def _draw_limits(axes: Axes, values: pd.DataFrame, config: ForecastConfig) -> None:
    style: Any = {"color": RED, "linewidth": 1}
    if config.limit == MONTHLY_PEAK:
        axes.plot(values[LIMIT], "--", drawstyle="steps-post", label="the month's peak", **style)
    elif config.limit is not None:
        axes.axhline(config.limit, linestyle="--", label="limit", **style)
    if config.lower_limit is not None:
        axes.axhline(config.lower_limit, linestyle=":", label="lower limit", **style)


def draw_explanation(report: ForecastReport, file_type: str) -> bytes:
    with rc_context(STYLE):
        return _encode(explanation_figure(report), file_type)


def explanation_figure(report: ForecastReport) -> Figure:
    components, zone = report.components, report.config.place.timezone
    count = 0 if components is None else components.shape[1]
    with rc_context(STYLE):
        figure = NotebookFigure((11, 4 + 1.1 * count))
        grid = figure.add_gridspec(1 + count, 2, height_ratios=[3.2] + [1] * count)
        values = report.on(report.day, report.forecast.values)
        if report.method:
            top = [figure.add_subplot(grid[0, :])]
            _draw_band(top[0], values)
        else:
            top = [figure.add_subplot(grid[0, column]) for column in range(2)]
            _draw_parts(top[0], top[1], report)
        top[0].set_title(f"Mean power in {unit_name(report.unit)}")
        _draw_limits(top[0], values, report.config)
        for axes in top:
            _local_axis(axes, zone, midnight="%H:%M")
            axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=2, fontsize=9)
        if components is not None:
            rows = [figure.add_subplot(grid[row + 1, :]) for row in range(count)]
            _draw_columns(rows, components, zone, "EMD components of the latest readings")
        figure.align_ylabels()
        _add_title(figure, report)
        return figure


def _draw_parts(day: Axes, split: Axes, report: ForecastReport) -> None:
    parts, energy = parts_of(report), energies(report)
    day.plot(parts["usual"], color=GREY, linestyle="--", label="a usual day")
    day.plot(parts["value"], color=BLUE, linewidth=2, label="forecast")
    totals = dict(zip(PARTS, part_cells(energy, decimals_for(energy)), strict=False))
    for name in parts.columns.intersection(PART_COLOURS):
        label = f"{PARTS[name].lower()} {totals[name]}"
        split.plot(parts[name], color=PART_COLOURS[name], linewidth=2, label=label)
    split.axhline(0, color=GREY, linewidth=0.8)
    split.set_title(f"The difference in parts (totals in {energy_unit(report.unit)})")


def modes_figure(modes: pd.DataFrame) -> Figure:
    """Draw the sum of the modes, and below it each of them."""
    columns = modes.assign(load=modes.sum(axis=1, min_count=1))[["load", *modes]]
    with rc_context(STYLE):
        figure = NotebookFigure((11, 0.8 + 1.1 * columns.shape[1]))
        rows = list(figure.subplots(columns.shape[1]))
        _draw_columns(rows, columns, modes.index.tz or UTC, "The load and its modes, fastest first")
        figure.align_ylabels()
        return figure


def _draw_columns(rows: list[Axes], table: pd.DataFrame, zone: str | tzinfo, title: str) -> None:
    """Draw each column on its own axes."""
    rows[0].set_title(title)
    for axes, (name, values) in zip(rows, table.items(), strict=True):
        axes.plot(values, color=INK, linewidth=1.2 if len(table) < MANY_POINTS else 0.5)
        axes.set_ylabel(str(name))
        axes.tick_params(labelbottom=axes is rows[-1])
        _local_axis(axes, zone)


def backtest_figure(report: BacktestReport) -> Figure:
    """Draw the actuals, each requested model's forecasts and the first one's band."""
    issue_time, rows = next(iter(report.result.by_issue_time().items()))
    times = pd.DatetimeIndex(rows["time"].unique()).sort_values()
    grid = pd.date_range(times[0], times[-1], freq=times.diff().min())  # Skipped days stay blank.
    timezone = report.result.config.place.timezone
    with rc_context(STYLE):
        figure = NotebookFigure((11, 4.5))
        axes = figure.subplots()
        for number, model in enumerate(report.result.requested):
            own = rows[rows["requested"] == model].set_index("time").reindex(grid)
            if number == 0:
                axes.plot(own["actual"], color=INK, linewidth=1.2, label="measured")
                band = grid, own["p10"], own["p90"]
                axes.fill_between(*band, color=BLUE, alpha=0.2, linewidth=0, label="p10–p90")
                _draw_limits(axes, own, report.result.config)
            axes.plot(own["value"], color=f"C{number}", linewidth=1.4, label=model)
        axes.set_title(f"Backtest of {report.name}. {heading(issue_time, rows)}")
        axes.set_ylabel(f"Mean power in {unit_name(report.unit)}")
        axes.set_xlabel(timezone)
        _local_axis(axes, timezone)
        figure.legend(loc="outside lower center", ncols=6)
        return figure


def _local_axis(axes: Axes, timezone: str | tzinfo, midnight: str = "%a %d %b") -> None:
    zone = ZoneInfo(timezone) if isinstance(timezone, str) else timezone
    locator = dates.AutoDateLocator(zone, minticks=4, maxticks=9)
    formats = ["%Y", "%b", midnight, "%H:%M", "%H:%M", "%S"]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(
        dates.ConciseDateFormatter(locator, zone, formats, show_offset=False)
    )


def _add_title(figure: Figure, report: ForecastReport) -> None:
    title = f"{report.title} ({report.forecast.model}, quality {report.forecast.quality})"
    figure.suptitle(title, x=0.01, horizontalalignment="left", fontweight="bold")


def _encode(figure: Figure, file_type: str) -> bytes:
    picture = BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # A name in another script.
        figure.savefig(picture, format=file_type, dpi=130)
    return picture.getvalue()
