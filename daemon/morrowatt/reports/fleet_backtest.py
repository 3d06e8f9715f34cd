"""Renders a fleet's backtest: each model over all sites, and then a row for each site."""

from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import version

import pandas as pd

from forecasters.evaluation import scorecard
from forecasters.evaluation.backtest import MIDNIGHT
from forecasters.evaluation.sums import LIMITS, OUTCOMES
from forecasters.evaluation.updates import update_scores
from morrowatt.inputs.selecting import listed
from morrowatt.reports.backtest import BacktestReport, band_remark, scored_days
from morrowatt.reports.formats import TextTable, counted, fixed, percent
from morrowatt.reports.terminal import Terminal

MAX_REASONS = 10


@dataclass(frozen=True)
class SiteScores:
    scores: pd.DataFrame
    """A row for each `issue_time` and `model`, the first model first, with `days` and scores."""
    fell_back: bool
    tracebacks: list[str | None]
    rows: pd.DataFrame | None
    """What `--output` writes."""

    @classmethod
    def of(cls, report: BacktestReport, keep_rows: bool) -> "SiteScores | str":
        """Return the scores, or else why there are none."""
        result, tables = report.result, []
        for issue_time, rows in result.by_issue_time().items():
            if days := scored_days(rows):
                table = scorecard.scores(rows).rename_axis("model").reset_index()
                tables.append(table.assign(issue_time=issue_time, days=days))
                if (updates := report.updates) is not None and len(updates):
                    by_lead = update_scores(updates[updates["issue_time"] == issue_time])
                    tables[-1]["updated"] = by_lead.iat[0, 0] if len(by_lead) else float("nan")
        if not tables:
            return f"{report.name} has no test day that could be scored"
        fell_back = bool((result.rows["failure"] != "").any())
        tracebacks = list(result.rows["traceback"].unique())
        return cls(pd.concat(tables), fell_back, tracebacks, result.output() if keep_rows else None)


@dataclass(frozen=True)
class FleetReport:
    name: str
    sites: dict[str, SiteScores]
    untested: dict[str, str]
    """The reason for each site that has no scores."""
    details: str
    """What gives the details of one site."""

    @classmethod
    def of(cls, name: str, results: Mapping[str, SiteScores | str], details: str) -> "FleetReport":
        """Return the report on each site's scores, or on the reason why it has none."""
        tested = {site: each for site, each in results.items() if isinstance(each, SiteScores)}
        untested = {site: each for site, each in results.items() if isinstance(each, str)}
        return cls(name, tested, untested, details)

    @property
    def title(self) -> str:
        return f"Backtest of {self.name}: {counted(len(self.sites), 'site')}"

    @property
    def notes(self) -> list[str]:
        notes = [
            f"Not tested: {why if why.startswith(site) else f'{site}: {why}'}."
            for site, why in self.untested.items()
        ]
        if len(notes) > MAX_REASONS:
            notes[MAX_REASONS:] = [f"Nor are {listed(list(self.untested)[MAX_REASONS:])}."]
        if failed := [name for name, site in self.sites.items() if site.fell_back]:
            notes.append(f"On some days the fallback stood in at {listed(failed)}.")
        return notes

    def output(self) -> pd.DataFrame:
        """Return all sites' rows, with the column `site` first."""
        rows = {name: site.rows for name, site in self.sites.items()}
        return pd.concat(rows, names=["site"]).reset_index("site")

    def tables(self) -> list[TextTable]:
        scores = {name: site.scores for name, site in self.sites.items()}
        every = pd.concat(scores, names=["site"]).reset_index("site")
        tables = []
        for issue_time, rows in every.groupby("issue_time", sort=False):
            issued = "midnight" if issue_time == MIDNIGHT else f"{issue_time} the day before"
            tables.append(_models_table(rows, issued))
            tables += [_alarms_table(rows, limit) for limit in LIMITS if f"{limit}_hits" in rows]
            tables.append(_sites_table(rows, issued, self.details))
        return tables


def _models_table(rows: pd.DataFrame, issued: str) -> TextTable:
    best = rows.sort_values("wape", kind="stable").drop_duplicates("site")["model"].value_counts()
    lines = [
        [
            model,
            str(len(own)),
            percent(own["wape"].median(), 2),
            percent(own["wape"].max(), 2),
            *map(percent, own[["energy_wape", "peak_wape", "skill", "coverage"]].median()),
            str(best.get(model, 0)),
        ]
        for model, own in rows.groupby("model", sort=False)
    ]
    return TextTable(
        f"Issued at {issued}: each model over the sites",
        ["Model", "Sites", "WAPE", "Worst", "Energy", "Peak", "Skill", "p10-p90", "Best at"],
        lines,
        "The shares are medians over the sites, but for the worst WAPE. Energy and Peak are the "
        "WAPE of each day's. Skill is 1 - MAE / MAE of last week's values. "
        + band_remark(int(rows["days"].max())),
    )


def _alarms_table(rows: pd.DataFrame, limit: str) -> TextTable:
    counts = rows.groupby("model", sort=False)[[f"{limit}_{name}" for name in OUTCOMES]].sum()
    return TextTable(
        f"Days past the {limit.replace('_', ' ')}, summed over the sites",
        ["Model", "Hits", "Misses", "False alarms"],
        [[model, *(fixed(count, 0) for count in row)] for model, row in counts.iterrows()],
    )


def _sites_table(rows: pd.DataFrame, issued: str, details: str) -> TextTable:
    models, has_updates = list(rows["model"].unique()), "updated" in rows
    errors = rows.pivot(index="site", columns="model", values="wape")[models]
    first = rows.drop_duplicates("site").set_index("site").sort_values("wape", ascending=False)
    lines = [
        [
            site,
            str(row["days"]),
            *(percent(wape, 2) for wape in errors.loc[site]),
            *([percent(row["updated"], 2)] if has_updates else []),
            percent(row["skill"]),
            percent(row["coverage"]),
        ]
        for site, row in first.iterrows()
    ]
    return TextTable(
        f"Issued at {issued}: WAPE of each site, worst first",
        ["Site", "Days", *models, *["Next hour"] * has_updates, "Skill", "p10-p90"],
        lines,
        "Skill and p10-p90 are those of the site's first model. "
        + "Next hour is the WAPE of its intraday updates. " * has_updates
        + f"{details} gives one site's details.",
    )


def print_summary(report: FleetReport, terminal: Terminal) -> None:
    terminal.say(report.title, "bold")
    for note in report.notes:
        terminal.say(note, "yellow")
    for table in report.tables():
        terminal.table(table)


def render_page(report: FleetReport) -> str:
    from morrowatt.reports.html import templates_of

    template = templates_of("morrowatt.reports").get_template("fleet_backtest.html")
    return template.render(report=report, version=version("morrowatt"))
