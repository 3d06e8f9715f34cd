"""The service's own forecasts and scores as tables."""

from collections.abc import Mapping

import pandas as pd

from forecasters.evaluation.sums import ErrorSums
from morrowatt.records.accuracy import PUBLISHED, daily_sums
from morrowatt.reports.formats import TextTable
from morrowatt.scheduler.state import SiteStatus

BAR_WIDTH = 30


def accuracy_table(
    title: str, sites: Mapping[str, SiteStatus], replayed: bool = False
) -> TextTable:
    rows = []
    for name, status in sites.items():
        days = daily_sums(status.scores, replayed).get(PUBLISHED, {})
        scores = ErrorSums.total(days.values()).scores()
        shares = [f"{scores[s]:.1%}" if s in scores else "-" for s in ("wape", "skill", "coverage")]
        rows.append([name, str(len(days)), *shares])
    header = ["Site", "Days", "WAPE", "Better than last week", "Inside p10-p90"]
    return TextTable(title, header, rows)


def hourly_forecast_table(title: str, forecast: pd.DataFrame, timezone: str) -> TextTable:
    """Tabulate a forecast by local hour, with a bar for each."""
    hours = forecast.tz_convert(timezone).resample("1h").mean()
    top = hours["value"].abs().max() or 1.0
    rows = [
        [f"{time:%H:%M}", *(f"{row[name]:,.1f}" for name in ("value", "p10", "p90")),
         ("#" * round(BAR_WIDTH * row["value"] / top)).ljust(BAR_WIDTH, ".")]
        for time, row in hours.iterrows()
    ]  # fmt: skip
    return TextTable(title, ["Time", "Forecast", "p10", "p90", ""], rows)
