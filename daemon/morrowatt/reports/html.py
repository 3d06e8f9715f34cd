"""What the HTML pages are built from: their templates, and the geometry of SVG line charts.

Coordinates are in percent of a chart's area, so that it fits any screen. Time runs in elapsed
seconds, so that no hour is skipped or doubled, and is labelled in local time.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta

import numpy as np
import pandas as pd
from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from forecasters.place import Place

MAX_DOTS = 32


@dataclass(frozen=True)
class Line:
    name: str
    style: str
    """A class of the style sheet."""
    path: str
    dots: list[tuple[float, float, str]]
    """The x, y and tooltip of each marker."""


@dataclass(frozen=True)
class Chart:
    title: str
    remark: str
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    lines: list[Line]
    band: str
    band_style: str
    readouts: list[tuple[float, float, str]]
    """The left edge, width and text of each area that shows a value under the pointer."""


def line_chart(
    title: str,
    remark: str,
    data: pd.DataFrame,
    styles: Mapping[str, str],
    x_ticks: Mapping[float, str],
    *,
    band: pd.DataFrame | None = None,
    band_of: str | None = None,
    from_zero: bool = True,
    up_to: float = math.nan,
    steps: int = 5,
    dots: bool = True,
    readouts: Mapping[tuple[float, float], str] | None = None,
) -> Chart:
    """Lay out a line for each column of `data`, whose index is numeric.

    `band` has a lower and an upper column. It takes the colour of the line `band_of`, by default
    the second.
    """
    shown = np.append(pd.concat([data, band], axis=1).to_numpy(float), up_to)
    shown = np.append(shown[np.isfinite(shown)], [0.0] * from_zero)
    levels = round_levels(shown.min(), shown.max(), steps)
    first, last = float(data.index.min()), float(data.index.max())

    def x_of(value: float) -> float:
        return round(float(100 * (value - first) / (last - first)), 2) if last > first else 50.0

    def y_of(value: float) -> float:
        return round(float(100 * (levels[-1] - value) / (levels[-1] - levels[0])), 2)

    def path_of(values: pd.Series) -> str:
        # A missing value breaks the line. Each stroke begins with a dot, so that lone values show.
        heights = values.to_numpy(float).tolist()
        return "".join(
            f"M{x_of(x)} {y_of(y)}h0" if math.isnan(before) else f"L{x_of(x)} {y_of(y)}"
            for x, y, before in zip(values.index, heights, [math.nan, *heights], strict=False)
            if not math.isnan(y)
        )

    def dots_of(values: pd.Series) -> list[tuple[float, float, str]]:
        wanted = values.dropna().items() if dots and len(values) <= MAX_DOTS else []
        return [(x_of(x), y_of(y), f"{values.name}: {_plain(y, 4)}") for x, y in wanted]

    def outline_of(edges: pd.DataFrame) -> str:
        missing = edges.isna().any(axis=1)
        runs = edges[~missing].groupby(missing.cumsum()[~missing])
        return "".join(path_of(pd.concat([r.iloc[:, 0], r.iloc[::-1, 1]])) + "z" for _, r in runs)

    return Chart(
        title,
        remark,
        [(x_of(x), label) for x, label in x_ticks.items() if first <= x <= last],
        [(y_of(level), _plain(level, 7)) for level in levels],
        [Line(name, styles[name], path_of(data[name]), dots_of(data[name])) for name in data],
        "" if band is None else outline_of(band),
        "" if band is None else styles[band_of or data.columns[1]],
        [(x_of(a), round(x_of(b) - x_of(a), 2), text) for (a, b), text in (readouts or {}).items()],
    )


def round_levels(low: float, high: float, steps: int) -> list[float]:
    """Return round axis ticks around the values, without loading matplotlib into the service."""
    if high - low <= 1e-6 * max(abs(low), abs(high), 1e-6):
        high = low + max(abs(low) / 10, 1)
    least = (high - low) / steps
    power = 10.0 ** math.floor(math.log10(least))
    step = next(power * size for size in (1, 2, 2.5, 5, 10, 20) if power * size >= least)
    return [n * step for n in range(math.floor(low / step), math.ceil(high / step) + 1)]


def _plain(value: float, digits: int) -> str:
    return np.format_float_positional(round(value, 12) + 0.0, digits, fractional=False, trim="-")


def on_time_axis(
    rows: pd.DataFrame, step: timedelta, start: datetime, end: datetime
) -> pd.DataFrame:
    """Index each interval by its middle in seconds, with empty rows at `start` and `end`."""
    middles = [(moment + step / 2).timestamp() for moment in rows.index.to_pydatetime()]
    return rows.set_axis(middles).reindex(sorted({start.timestamp(), *middles, end.timestamp()}))


def time_span(start: datetime, length: timedelta) -> tuple[float, float]:
    """Return an interval's edges on the time axis."""
    return start.timestamp(), (start + length).timestamp()


def hour_ticks(day: date, place: Place) -> dict[float, str]:
    moments = pd.DatetimeIndex([place.moment(day, time(hour)) for hour in range(0, 24, 3)])
    ticks = {each.timestamp(): f"{each:%H:%M}" for each in moments.tz_convert(place.timezone)}
    return ticks | {place.moment(day + timedelta(1)).timestamp(): "24:00"}


def day_ticks(start: datetime, end: datetime, place: Place) -> dict[float, str]:
    days = pd.date_range(place.date_of(start), place.date_of(end)).date
    return {place.moment(day).timestamp(): f"{day:%a} {day.day}" for day in days}


def templates_of(package: str) -> Environment:
    """Return a package's templates, together with the shared macros and style sheet."""
    return Environment(
        loader=ChoiceLoader([PackageLoader(package), PackageLoader("morrowatt.reports")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
