"""What `morrowatt.backtest` and `morrowatt.explain` return."""

from collections.abc import Hashable, Iterator, Mapping
from functools import cached_property
from io import StringIO
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from forecasters.errors import InvalidRequestError
from forecasters.evaluation import scorecard
from forecasters.evaluation.updates import update_scores
from morrowatt.api.frames import ID
from morrowatt.inputs.selecting import listed
from morrowatt.reports import fleet_backtest
from morrowatt.reports import forecast as explanation
from morrowatt.reports.backtest import BacktestReport, band_remark, print_summary, scored_days
from morrowatt.reports.events import as_keyword, events_table
from morrowatt.reports.fleet_backtest import FleetReport, SiteScores
from morrowatt.reports.terminal import Terminal

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def joined(tables: Mapping[Hashable, pd.DataFrame]) -> pd.DataFrame:
    """Return the tables of several series below each other, with the column `unique_id`."""
    return tables[None] if None in tables else pd.concat(tables, names=[ID]).reset_index(ID)


class BacktestResult:
    """A backtest's forecasts and scores.

    Of several series, `result[unique_id]` picks one, and a loop over it gives their names.
    """

    def __init__(self, reports: Mapping[Hashable, BacktestReport]) -> None:
        self._reports = reports

    @cached_property
    def forecasts(self) -> pd.DataFrame:
        """The forecasts of the test days beside `actual`, by UTC interval start."""
        reports = self._reports.items()
        return joined({key: report.result.output().set_index("time") for key, report in reports})

    @cached_property
    def days(self) -> pd.DataFrame:
        """Each test day's figures beside `actual_energy`, `actual_peak` and `actual_low`."""
        reports = self._reports.items()
        return joined({key: report.result.days().set_index("day") for key, report in reports})

    @cached_property
    def scores(self) -> pd.DataFrame:
        """A row of scores for each model, last-week and outside forecast. Shares are fractions.

        The index also has `unique_id` and `issue_time`, if there are several.
        """
        tables = {
            ("" if key is None else key, issue_time): scorecard.scores_with_outside(rows)
            for key, report in self._reports.items()
            for issue_time, rows in report.result.by_issue_time().items()
            if rows["actual"].count()
        }
        table = pd.concat(tables, names=[ID, "issue_time", "model"])
        if len({issue_time for _, issue_time in tables}) == 1:
            table = table.droplevel("issue_time")
        return table.droplevel(ID) if None in self._reports else table

    @property
    def update_scores(self) -> pd.DataFrame:
        """The WAPE of the first model's intraday updates by lead. It needs `update_every`."""
        if (updates := self._only().updates) is None:
            raise InvalidRequestError("no updates were replayed; pass update_every='1h'")
        return update_scores(updates)

    @property
    def notes(self) -> list[str]:
        """Sentences that account for the days and intervals that were not scored."""
        return [
            note if key is None else f"Series {key}: {note}"
            for key, report in self._reports.items()
            for note in report.notes
        ]

    def plot(self, path: str | PathLike[str] | None = None) -> "Figure":
        """Return a chart of the forecasts and the actuals, and save it if given a path."""
        from morrowatt.reports.pictures import backtest_figure

        return saved(backtest_figure(self._only()), path)

    def to_html(self, path: str | PathLike[str] | None = None) -> str:
        """Return the report as one self-contained page, and write it if given a path.

        That of several series has a row for each, and that of one has its charts.
        """
        from morrowatt.reports.backtest_page import render_page

        is_one = len(self._reports) == 1
        page = render_page(self._only()) if is_one else fleet_backtest.render_page(self._fleet())
        if path is not None:
            Path(path).write_bytes(page.encode(errors="replace"))
        return page

    def __getitem__(self, unique_id: Hashable) -> "BacktestResult":
        if unique_id not in self._reports:
            known = (
                listed([repr(key) for key in self]) or "one series; see `scores` and `forecasts`"
            )
            raise KeyError(f"{unique_id!r} is no series of this backtest, which has {known}")
        return BacktestResult({None: self._reports[unique_id]})

    def __iter__(self) -> Iterator[Hashable]:
        return (key for key in self._reports if key is not None)

    def __repr__(self) -> str:
        if len(self._reports) > 1:
            scores = self.scores[["wape", "energy_wape", "peak_wape", "skill", "coverage"]].round(3)
            days = max(
                scored_days(r.result.rows.query("days_ahead == 1")) for r in self._reports.values()
            )
            return f"Backtest of {len(self._reports)} series\n{scores}\n{band_remark(days)}"
        print_summary(self._only(), Terminal(file=(text := StringIO())))
        return text.getvalue().rstrip()

    def _fleet(self) -> FleetReport:
        scores = {str(key): SiteScores.of(report, False) for key, report in self._reports.items()}
        return FleetReport.of("the load", scores, "result[unique_id].to_html()")

    def _only(self) -> BacktestReport:
        (key, report), *others = self._reports.items()
        if others:
            raise InvalidRequestError(f"this shows one series; pick it first, as result[{key!r}]")
        return report


class Explanation:
    """A day's forecast, as a usual day and what weather, calendar and recent level add to it.

    A published method has no such parts. It has its modes as `components`, and its `choices`.
    """

    def __init__(self, report: explanation.ForecastReport) -> None:
        self._report = report
        self.parts: pd.DataFrame = explanation.parts_of(report).tz_convert("UTC")
        """`usual`, `weather`, `calendar` and `level`, then `adjustment` if one applies, and their
        sum `value`, as mean power."""
        self.energy: pd.Series = explanation.energies(report)
        """The same as the day's energy."""
        self.components: pd.DataFrame | None = report.components
        """The EMD bands or modes of the last week of readings, which add up to the load."""
        self.choices: pd.DataFrame | None = report.method and explanation.choices_table(
            report.method
        )
        """Of a published method: each part's chosen `inputs`, `learner` and tuned parameters."""
        self.days: pd.DataFrame = report.days()
        """The figures of the day, as `forecast` gives them with `by="day"`."""
        self.events: pd.DataFrame = events_table(
            report.forecast.events, report.config.place, report.unit
        )
        """The stated and the detected events: `start`, `end` (NaT if it lasts), `kind`, `size`,
        `stated`, `note` and `description`."""

    def plot(self, path: str | PathLike[str] | None = None) -> "Figure":
        """Return a chart of the parts and the components, and save it if given a path."""
        from morrowatt.reports.pictures import explanation_figure

        return saved(explanation_figure(self._report), path)

    def __repr__(self) -> str:
        terminal = Terminal(file=(text := StringIO()))
        explanation.print_heading(self._report, terminal)
        explanation.print_explanation(self._report, terminal, as_keyword)
        return text.getvalue().rstrip()


def saved(figure: "Figure", path: str | PathLike[str] | None) -> "Figure":
    """Return the figure, after saving it if there is a path."""
    if path is not None:
        figure.savefig(path, dpi=130)
    return figure
