"""Scores the forecasts of others, which stand beside ours in the table as columns `outside_NAME`.

So they share our issue time and our intervals, and can never be taken for a model to publish.
"""

from collections.abc import Iterable

import pandas as pd

from forecasters.errors import InvalidRequestError
from forecasters.evaluation.table import SCORED_COLUMNS
from forecasters.models.table import MODELS

PREFIX = "outside_"


def check_outside_names(names: Iterable[str]) -> None:
    """Refuse a name that the scores already have."""
    for name in names:
        if name in MODELS or name in ("auto", "published"):
            raise InvalidRequestError(f"{name!r} names a model; rename that outside forecast")


def outside_rows(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the outside forecasts beside these rows as rows of their own, named in `model`."""
    columns = [name for name in rows if name.startswith(PREFIX)]
    ours = [name for name in rows if name in SCORED_COLUMNS or name.startswith("day_")]
    labels = rows.drop(columns=[*columns, *ours])
    tables = [labels.assign(model=name.removeprefix(PREFIX), value=rows[name]) for name in columns]
    return pd.concat(tables).dropna(subset="value") if tables else rows[:0]
