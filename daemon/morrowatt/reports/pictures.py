"""Draws a forecast, its explanation or a backtest, as a figure or the bytes of a picture file."""

import warnings
from io import BytesIO
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd
from matplotlib import dates, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from morrowatt.reports.backtest import BacktestReport, heading
from morrowatt.reports.forecast import ForecastReport, energies, parts_of
from morrowatt.reports.formats import PARTS, decimals_for, energy_unit, part_cells, unit_name

INK, BLUE, GREY, RED = "#1a2230", "#1565c0", "#7b8696", "#c62828"
PART_COLOURS = {
    "weather": "#d95f02",
    "calendar": "#0b8a68",
    "level": "#b0449a",
    "adjustment": "#9a7b00",
}
DAYS_SHOWN = pd.Timedelta(days=4)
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
    measured = report.inputs.load.loc[last - DAYS_SHOWN : last - report.step]
    with rc_context(STYLE):
        figure = Figure((10, 4.5))
        axes = figure.subplots()
        axes.plot(measured, color=INK, linewidth=1.2, label="measured")
        axes.plot(values["value"], color=BLUE, linewidth=2, label="forecast")
        band = values.index, values["p10"], values["p90"]
        axes.fill_between(*band, color=BLUE, alpha=0.2, linewidth=0, label="p10–p90")
        if report.config.fixed_limit is not None:
            axes.axhline(
                report.config.fixed_limit, color=RED, linestyle="--", linewidth=1, label="limit"
            )
        axes.set_ylabel(f"Mean power in {unit_name(report.unit)}")
        axes.set_xlabel(report.config.place.timezone)
        _local_axis(axes, report.config.place.timezone)
        figure.legend(loc="outside lower center", ncols=4)
        _add_title(figure, report)
        return _encode(figure, file_type)


def draw_explanation(report: ForecastReport, file_type: str) -> bytes:
    with rc_context(STYLE):
        return _encode(explanation_figure(report), file_type)


def explanation_figure(report: ForecastReport) -> Figure:
    parts, energy, unit = parts_of(report), energies(report), report.unit
    components = report.forecast.components
    bands = [] if components is None else list(components.items())
    with rc_context(STYLE):
        figure = NotebookFigure((11, 4 + 1.1 * len(bands)))
        grid = figure.add_gridspec(1 + len(bands), 2, height_ratios=[3.2] + [1] * len(bands))
        day, split = figure.add_subplot(grid[0, 0]), figure.add_subplot(grid[0, 1])
        day.plot(parts["usual"], color=GREY, linestyle="--", label="a usual day")
        day.plot(parts["value"], color=BLUE, linewidth=2, label="forecast")
        day.set_title(f"Mean power in {unit_name(unit)}")

        totals = dict(zip(PARTS, part_cells(energy, decimals_for(energy)), strict=False))
        for name in parts.columns.intersection(PART_COLOURS):
            label = f"{PARTS[name].lower()} {totals[name]}"
            split.plot(parts[name], color=PART_COLOURS[name], linewidth=2, label=label)
        split.axhline(0, color=GREY, linewidth=0.8)
        split.set_title(f"The difference in parts (totals in {energy_unit(unit)})")
        for axes in (day, split):
            _local_axis(axes, report.config.place.timezone, midnight="%H:%M")
            axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=2, fontsize=9)

        for row, (name, values) in enumerate(bands, start=1):
            axes = figure.add_subplot(grid[row, :])
            axes.plot(values, color=INK, linewidth=1.2)
            axes.set_ylabel(str(name))
            axes.set_title("EMD components of the latest readings" * (row == 1))
            axes.tick_params(labelbottom=row == len(bands))
            _local_axis(axes, report.config.place.timezone)
        figure.align_ylabels()
        _add_title(figure, report)
        return figure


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
            axes.plot(own["value"], color=f"C{number}", linewidth=1.4, label=model)
        axes.set_title(f"Backtest of {report.name}. {heading(issue_time, rows)}")
        axes.set_ylabel(f"Mean power in {unit_name(report.unit)}")
        axes.set_xlabel(timezone)
        _local_axis(axes, timezone)
        figure.legend(loc="outside lower center", ncols=6)
        return figure


def _local_axis(axes: Axes, timezone: str, midnight: str = "%a %d %b") -> None:
    zone = ZoneInfo(timezone)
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
