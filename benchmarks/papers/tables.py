"""The results as Markdown."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from benchmarks.papers.studies import Study
from forecasters.evaluation.metrics import coverage, mape
from forecasters.evaluation.significance import diebold_mariano

Results = Mapping[str, pd.DataFrame]
"""By model: the columns `source`, `value` and `actual`."""

ACCURACY_HEADER = ["Model", "Printed", "Paper's protocol", "Walk-forward", "p", "In p10–p90"]


def accuracy_rows(study: Study, own: Results, walked: Results) -> list[list[str]]:
    day_count = sum(len(days) for _, days in study.walk)
    rows = [[f"**{study.title}**", "", "", f"{day_count} days", "", ""]]
    proposed = walked[study.proposed]
    for name in {**own, **walked}:
        printed = " / ".join(f"{figure:.2f}" for figure in study.printed.get(name, ()))
        row = [f"`{name}`" if name in walked else name, printed, "", "", "", ""]
        if name in own:
            row[2] = " / ".join(_percent(part) for _, part in own[name].groupby("source"))
        if name in walked:
            ours = walked[name]
            per_issue = round(len(ours) / day_count)
            test = diebold_mariano(ours.value, proposed.value, ours.actual, per_issue)
            row[3] = _percent(ours)
            row[4] = "" if np.isnan(test.p_value) else f"{test.p_value:.2f}"
            row[5] = f"{coverage(ours.p10, ours.p90, ours.actual):.0%}" if "p10" in ours else ""
        rows.append(row)
    return rows


def markdown(header: list[str], rows: Iterable[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)


def with_table(page: str, name: str, table: str) -> str:
    """Return the page with `table` between the comments that carry its name."""
    opening, closing = f"<!-- {name} -->", f"<!-- /{name} -->"
    before, rest = page.split(opening)
    return f"{before}{opening}\n{table}\n{closing}{rest.split(closing)[1]}"


def _percent(result: pd.DataFrame) -> str:
    return f"{100 * mape(result.value, result.actual):.2f}"
