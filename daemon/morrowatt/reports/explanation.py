"""Why a forecast differs from a usual day, in the terminal and as CSV."""

import numpy as np
import pandas as pd

from forecasters.models.table import DEFAULT_MODEL
from morrowatt.errors import UserError
from morrowatt.reports.formats import Table, decimals_for, energy_unit, like, percent, unit_name
from morrowatt.reports.one_forecast import HOUR, Issued
from morrowatt.reports.parts import PARTS, cells
from morrowatt.reports.terminal import Terminal

HOURS_PER_ROW = 3
SPARK_WIDTH = 56
BLOCKS, ASCII_BLOCKS = "▁▂▃▄▅▆▇█", "_.-~=+*#"


def parts_of(issued: Issued) -> pd.DataFrame:
    """The day's parts and their sum, `value`, in local time."""
    forecast = issued.forecast
    if forecast.parts is None:
        if forecast.failure:
            raise UserError(
                f"there is nothing to explain: the forecast is the fallback's, {forecast.model}, "
                f"because {forecast.failure}; try a day with more readings before it"
            )
        raise UserError(
            f"{forecast.model} does not split its forecast into parts; use --model {DEFAULT_MODEL}"
        )
    return issued.on(issued.day, forecast.parts[list(PARTS)].assign(value=forecast.values["value"]))


def energies(issued: Issued) -> pd.Series:
    return parts_of(issued).sum() * (issued.step / HOUR)


def day_table(issued: Issued) -> Table:
    energy = energies(issued)
    usual = energy["usual"]
    differences = [*energy[list(PARTS)[1:]], energy["value"] - usual]
    shares = ["", *(percent(x / usual if usual > 0 else np.nan, 1, "+") for x in differences)]
    columns = [*PARTS.values(), "Forecast"], cells(energy, decimals_for(energy)), shares
    return Table(
        "The day's energy",
        ["", energy_unit(issued.subject.unit), "Against usual"],
        list(zip(*columns, strict=True)),
    )


def hours_table(issued: Issued) -> Table:
    parts = parts_of(issued)
    means = parts.groupby(parts.index.hour // HOURS_PER_ROW * HOURS_PER_ROW).mean()
    decimals = decimals_for(means.abs().max())
    return Table(
        f"Through the day (mean power in {unit_name(issued.subject.unit)})",
        ["Hours", "Usual", *list(PARTS.values())[1:], "Forecast"],
        [
            [f"{hour:02}-{hour + HOURS_PER_ROW:02}", *cells(row, decimals)]
            for hour, row in means.iterrows()
        ],
    )


def sparkline(values: pd.Series, blocks: str = BLOCKS) -> str:
    pieces = np.array_split(values.to_numpy(float), min(SPARK_WIDTH, len(values)))
    means = np.array([piece.mean() for piece in pieces])
    heights = (means - means.min()) / (np.ptp(means) or 1)
    return "".join(blocks[round(height * (len(blocks) - 1))] for height in heights)


def print_explanation(issued: Issued, terminal: Terminal) -> None:
    terminal.table(day_table(issued))
    terminal.table(hours_table(issued))
    components = issued.forecast.components
    if components is None or components.empty:
        return
    components = issued.local(components)
    swings = components.max() - components.min()
    size, width = like(swings, 3), max(len(str(name)) for name in components)
    blocks = ASCII_BLOCKS if terminal.console.options.ascii_only else BLOCKS
    terminal.line()
    terminal.say(
        f"EMD components, {components.index[0]:%Y-%m-%d} to {components.index[-1]:%Y-%m-%d}, "
        "each with its range",
        "bold",
    )
    for name, values in components.items():
        terminal.line(f"{name:<{width}}  {sparkline(values, blocks)}  {size(swings[name])}")
