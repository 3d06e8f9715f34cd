"""Chooses the model to publish, from the recent daily errors of those that ran side by side."""

import numpy as np
import pandas as pd

RECENT_DAYS = 28
MIN_DAYS = 7
MIN_GAIN = 0.02
STANDARD_ERRORS = 2.0


def choose_model(current: str, daily_errors: pd.DataFrame) -> tuple[str, str | None]:
    """Return the model to publish, and the reason if that is a change.

    `daily_errors` has a row per day, oldest first, and a column of mean absolute errors per
    model. A challenger takes over only on a gain that is both worth having and beyond chance.
    """
    recent = daily_errors.tail(RECENT_DAYS)
    choice, reason, best_share = current, None, MIN_GAIN
    for challenger in recent.columns.drop(current) if current in recent else ():
        both = recent[[current, challenger]].dropna()
        if len(both) < MIN_DAYS or not both[current].sum():
            continue
        gain = both[current] - both[challenger]
        share = gain.sum() / both[current].sum()
        if share > best_share and gain.mean() > STANDARD_ERRORS * gain.std() / np.sqrt(len(gain)):
            choice, best_share = challenger, share
            reason = f"{challenger}'s error was {share:.1%} below {current}'s over {len(both)} days"
    return choice, reason
