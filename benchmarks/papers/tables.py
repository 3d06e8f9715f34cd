"""The results as Markdown."""

from collections.abc import Iterable, Mapping
from functools import reduce

import numpy as np
import pandas as pd

from benchmarks.papers.studies import DAI, DAI_DIRECTIONS, GAO, WALKS, Source, Study
from forecasters.evaluation.metrics import coverage, direction, mape
from forecasters.evaluation.significance import diebold_mariano, pesaran_timmermann, rate_test
from forecasters.models.table import BASELINE, MODELS

Results = Mapping[str, pd.DataFrame]
"""By model: the columns `source`, `value` and `actual`."""

ACCURACY_HEADER = ["Model", "Printed", "Paper's protocol", "Walk-forward", "p"]
DIRECTION_HEADER = ["Model", "Direction", "Rate test", "Diebold–Mariano", "Pesaran–Timmermann"]
CHOICE_HEADER = ["Zone", "Printed", "All days", "Best days", "Choices that reach it"]


def walk_table(walked: Mapping[Source, Results]) -> str:
    """Return each model's MAPE, its ratio to last week's and its coverage, by series."""

    def cell(results: Results, name: str) -> str:
        ours, reference = results[name], results[BASELINE]
        ratio = mape(ours.value, ours.actual) / mape(reference.value, reference.actual)
        inside = f", {coverage(ours.p10, ours.p90, ours.actual):.0%}" if "p10" in ours else ""
        return f"{_percent(ours)} ({ratio:.2f}{inside})"

    rows = [["Days", *(str(len(WALKS[source])) for source in walked)]]
    for name in next(iter(walked.values())):
        rows.append([_label(name), *(cell(results, name) for results in walked.values())])
    return markdown(["Model", *(f"`{source.name}`" for source in walked)], rows)


def accuracy_rows(study: Study, own: Results, walked: Results) -> list[list[str]]:
    """Return each model's MAPE in %, and the Diebold–Mariano p of its walk against the paper's own.

    Figures of several series are joined by slashes. An empty cell was not run.
    """
    rows = [[f"**{study.title}**", "", "", f"`{study.walk.name}`" if study.walk else "", ""]]
    for name in {**study.printed, **own, **walked}:
        printed = " / ".join(f"{figure:.2f}" for figure in study.printed.get(name, ()))
        row = [_label(name), printed, "", "", ""]
        if name in own:
            row[2] = " / ".join(_percent(part) for _, part in own[name].groupby("source"))
        if name in walked:
            ours, proposed = walked[name], walked[study.proposed]
            per_issue = round(len(ours) / len(WALKS[study.walk]))
            test = diebold_mariano(ours.value, proposed.value, ours.actual, per_issue)
            row[3] = _percent(ours)
            row[4] = "" if np.isnan(test.p_value) else f"{test.p_value:.2f}"
        rows.append(row)
    return rows


def direction_rows(own: Results) -> list[list[str]]:
    """Return Dai's direction results, ours before the printed. Positive favours its model."""
    proposed = own[DAI.proposed]
    best = direction(proposed.value, proposed.actual, proposed.previous)
    rows = []
    for name, printed in DAI_DIRECTIONS.items():
        ours = own[name]
        hits = direction(ours.value, ours.actual, ours.previous)
        found = (
            hits,
            rate_test(best, hits, len(ours)).statistic,
            diebold_mariano(ours.value, proposed.value, ours.actual).statistic,
            pesaran_timmermann(ours.value, ours.actual, ours.previous).statistic,
        )
        pairs = zip(found, printed, strict=True)
        rows.append([_label(name), *(f"{a:.2f} ({b:.2f})" if b else "" for a, b in pairs)])
    return rows


def choice_rows(result: pd.DataFrame) -> list[list[str]]:
    """Return what Gao's model scores by the choice of one day from each month.

    Single runs ruled out other causes of its distance from the printed error. In zone 17, 3,000
    updates gave 6.9%, and 6.5% with a window of one day; a linear regression on two days of the
    same channels gave 6.8%. Even given the forecast day's own components, that regression had
    5.9, 7.5 and 5.8% in the three zones.
    """
    rows = []
    for (zone, part), printed in zip(
        result.groupby("source"), GAO.printed[GAO.proposed], strict=True
    ):
        daily = part.groupby("day").apply(lambda day: 100 * mape(day.value, day.actual)).dropna()
        months = [errors.to_numpy() for _, errors in daily.groupby(daily.index.str[:7])]
        choices = reduce(np.add.outer, months) / len(months)
        share = f"{np.sum(choices <= printed):,} of {choices.size:,}"
        rows.append([f"`{zone}`", f"{printed:.2f}", _percent(part), f"{choices.min():.2f}", share])
    return rows


def markdown(header: list[str], rows: Iterable[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)


def _label(name: str) -> str:
    model, comma, rest = name.partition(",")
    return f"`{model}`{comma}{rest}" if model in MODELS else name


def _percent(result: pd.DataFrame) -> str:
    return f"{100 * mape(result.value, result.actual):.2f}"
