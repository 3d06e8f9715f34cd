"""Chooses the model to publish, from the recent daily errors of those that ran side by side."""

import numpy as np
import pandas as pd

RECENT_DAYS = 28
MIN_DAYS = 7
MIN_GAIN = 0.02
STANDARD_ERRORS = 2.0
ROUNDING = 1e-9


def choose_model(
    current: str, daily_errors: pd.DataFrame, fallback_errors: pd.Series | None = None
) -> tuple[str, str | None]:
    """Return the model to publish, and the reason if that is a change.

    `daily_errors` has a row per day, oldest first, and a column of mean absolute errors per model,
    with NaN where it failed. `fallback_errors` has the days on which the fallback's numbers were
    published; they count as the current model's where that has none.

    A challenger takes over only on a gain that is both worth having and beyond chance. But from a
    model that has failed for a week, it takes over if it did no worse than the fallback.
    """
    fallback = pd.Series(dtype=float) if fallback_errors is None else fallback_errors
    days = sorted({*daily_errors.index, *fallback.index})[-RECENT_DAYS:]
    if len(days) < MIN_DAYS:
        return current, None
    recent = daily_errors.reindex(index=days, columns=[*dict.fromkeys([current, *daily_errors])])
    own = recent.pop(current)
    published = own.fillna(fallback)
    # One that is failing now must not come back on the strength of its better days.
    working = recent.loc[:, recent.iloc[-1].notna()]

    if (own.isna() & published.notna()).tail(MIN_DAYS).all():
        errors = working.tail(MIN_DAYS).sum(skipna=False).dropna()
        if len(errors) and errors.min() <= published.tail(MIN_DAYS).sum() * (1 + ROUNDING):
            return errors.idxmin(), f"{current} has failed on the last {MIN_DAYS} scored days"
        return current, None
    return _clear_leader(current, published, working)


def _clear_leader(
    current: str, published: pd.Series, challengers: pd.DataFrame
) -> tuple[str, str | None]:
    choice, reason, best_share = current, None, MIN_GAIN
    for challenger, errors in challengers.items():
        gain = (published - errors).dropna()
        if len(gain) < MIN_DAYS or not (total := published[gain.index].sum()):
            continue
        share = gain.sum() / total
        if share > best_share and gain.mean() > STANDARD_ERRORS * gain.std() / np.sqrt(len(gain)):
            choice, best_share = challenger, share
            reason = f"{challenger}'s error was {share:.1%} below {current}'s over {len(gain)} days"
    return choice, reason
