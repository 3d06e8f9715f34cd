"""Gives a model the load that passed the screening, and says when the rest puts it in doubt."""

import pandas as pd

from forecasters import quality
from forecasters.place import Place
from forecasters.screening.levels import at_new_level, screen_levels
from forecasters.screening.readings import OUTAGE, SPIKE

NEW_LEVEL_FLAGGED = pd.Timedelta(days=7)


def usable_load(measured: pd.Series, place: Place) -> tuple[pd.Series, float | None, set[str]]:
    """Return the screened load at today's level, the level of a current outage, and flags."""
    screened = screen_levels(measured, place)
    load = measured.mask(measured.index.isin(screened.suspects.index))
    if screened.change is not None:
        load = at_new_level(load, screened.change)
    if not load.count():
        return load, None, set()

    since = screened.suspects[screened.suspects.index > load.last_valid_index()]
    outage = measured[since.index[since == OUTAGE]]
    if len(outage) and outage.index[-1] - outage.index[0] >= quality.FRESH_READING:
        return load, float(outage.median()), {quality.UNUSUAL_LOAD}
    last_day = screened.suspects.loc[measured.last_valid_index() - pd.Timedelta(days=1) :]
    if (last_day == SPIKE).sum() * pd.Timedelta(measured.index.freq) >= quality.FRESH_READING:
        return load, None, {quality.UNUSUAL_LOAD}
    # Zeros may be a dead meter however long they last.
    in_doubt = screened.change is not None and (
        load.last_valid_index() - screened.change < NEW_LEVEL_FLAGGED or not load.any()
    )
    return load, None, {quality.UNUSUAL_LOAD} if in_doubt else set()
