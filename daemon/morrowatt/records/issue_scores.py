"""Scores archived issues, with the days' figures and the limits that they were issued with."""

from collections.abc import Collection, Iterable, Iterator
from datetime import date

import numpy as np
import pandas as pd

from forecasters.evaluation.outside import PREFIX, outside_rows
from forecasters.evaluation.sums import LIMITS
from forecasters.evaluation.table import (
    DAY_FIGURES,
    SCORED_COLUMNS,
    Scores,
    score,
    with_day_figures,
)
from forecasters.exceedance import LIMIT
from forecasters.place import Place
from morrowatt.records.accuracy import OUTSIDE, PUBLISHED, DayScore
from morrowatt.records.daily import issued_days
from morrowatt.records.forecasts import read_forecasts
from morrowatt.records.issue import Issue
from morrowatt.settings.site import Site
from morrowatt.stores.protocol import Store


def score_issues(
    store: Store, wanted: Collection[tuple[Issue, date]], place: Place, actuals: pd.DataFrame
) -> Scores:
    """Return the errors of one site's issues on the local days beside them, by token and day."""
    # Without a number as its limit, an issue that has a chance was made for the month's peak.
    is_monthly = any(issue.limit is None and issue.p_exceed is not None for issue, _ in wanted)
    fields = (*SCORED_COLUMNS, LIMIT) if is_monthly else SCORED_COLUMNS
    forecasts = read_forecasts(store, wanted, place, fields)
    forecasts = _with_issued_days(forecasts, {issue for issue, _ in wanted})
    return score(forecasts, actuals, ("token", "day"))


def score_outside(
    store: Store, site: Site, beside: Iterable[tuple[Issue, DayScore]], actuals: pd.DataFrame
) -> Iterator[DayScore]:
    """Yield the scores of the outside forecasts that were archived with the scored issues."""
    published = [
        (i, own) for i, own in beside if own.role == "published" and own.model == PUBLISHED
    ]
    if not site.outside_forecasts or not published:
        return
    wanted = dict.fromkeys((issue, own.day) for issue, own in published)
    fields = tuple(PREFIX + name for name in site.outside_forecasts)
    forecasts = outside_rows(read_forecasts(store, wanted, site.place, fields))
    scores = score(forecasts, actuals, ("token", "day", "model"))
    for issue, own in published:
        for name in site.outside_forecasts:
            if sums := scores.get((issue.token, own.day, name)):
                yield own._replace(model=name, role=OUTSIDE, sums=sums)


def _with_issued_days(forecasts: pd.DataFrame, issues: set[Issue]) -> pd.DataFrame:
    """Return the forecasts with their days' figures and their limits, as they were issued."""
    figures = {
        (issue.token, day): [getattr(each, name) for name in DAY_FIGURES]
        for issue in issues
        for day, each in issued_days(issue).items()
    }
    if forecasts.empty or not figures:
        return forecasts
    tokens = forecasts["token"].tolist()
    for name in LIMITS:
        if limits := {i.token: limit for i in issues if (limit := getattr(i, name)) is not None}:
            fixed = pd.Series(map(limits.get, tokens), forecasts.index, float)
            forecasts[name] = fixed.fillna(forecasts[name]) if name in forecasts else fixed
    index = pd.Index(list(figures), tupleize_cols=False)
    days = pd.DataFrame(np.array(list(figures.values()), float), index, DAY_FIGURES)
    return with_day_figures(forecasts, days, ("token", "day"))
