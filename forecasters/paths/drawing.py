"""Draws paths: each interval's quantiles, in the order that the errors of past days had.

This is the Schaake shuffle. The quantiles decide how large the errors are, so whatever moves or
widens a forecast does the same to its paths. The past days decide only which errors come together.
"""

import re
from datetime import timedelta

import numpy as np
import pandas as pd
import scipy

from forecasters.config import ForecastConfig, level_of, with_standard_quantiles
from forecasters.contract import Floats, Hindcasts
from forecasters.exceedance import LEVELS
from forecasters.paths.paths import COUNT, Paths, even_levels, ranks_of

DAYS = 120
MIN_DAYS = 7
"""An interval with fewer past errors gets errors of the usual kind."""
MIN_KNOWN_SHARE = 0.5
"""Another day stands in for one that has fewer errors than this share of the best day's."""
SECOND_DAY_SHARE = 0.15
"""Each path takes this share from a second day's errors, so that no two paths are the same."""
WHOLE_DAY_GAIN = 0.25
"""Hindcasts understate the errors that last all day, so each day's mean counts this much more."""
USUAL_LASTING_SHARE, USUAL_FADE_HOURS = 0.3, 3.0
"""Of the usual errors' variance, this share lasts throughout, and the rest fades in this time."""


def draw_paths(
    times: pd.DatetimeIndex,
    step: timedelta,
    quantiles: Floats,
    levels: tuple[float, ...],
    hindcasts: Hindcasts | None = None,
    lasting: Floats | float = 0.0,
) -> Paths:
    """Return paths that have the ascending `quantiles` (times, levels) in each interval.

    They end at the outermost quantiles, and so keep every bound that those keep. `lasting` is as in
    `Prediction`.
    """
    scores = _usual_scores(len(times), step)
    if hindcasts is not None:
        past = _past_scores(hindcasts)
        scores = np.where(np.isnan(past), scores, past)
    if np.any(lasting):  # A path that is low on the whole also takes the doubt's low side.
        whole = ranks_of((scores * lasting).sum(axis=1, keepdims=True))
        common = scipy.special.ndtri(even_levels(COUNT))[whole]
        scores = np.sqrt(1 - lasting) * scores + np.sqrt(lasting) * common
    places = np.interp(
        scipy.special.ndtri(even_levels(COUNT)),
        scipy.special.ndtri(np.array(levels)),
        np.arange(len(levels)),
    )
    below = np.minimum(places.astype(int), len(levels) - 2)
    ascending = quantiles[:, below] + (places - below) * np.diff(quantiles)[:, below]
    return Paths(times, step, np.take_along_axis(ascending.T, ranks_of(scores), axis=0)).rounded()


def paths_of_table(rows: pd.DataFrame, step: timedelta, config: ForecastConfig) -> Paths:
    """Return paths for a forecast of which only the table is left. They have the usual errors.

    Each tail goes on with its outer slope on the normal scale, within the bounds of `config`.
    """
    names = sorted((name for name in rows if re.fullmatch(r"p\d[\d_]*", name)), key=level_of)
    levels, known = tuple(map(level_of, names)), rows[names].to_numpy(float)
    wanted = with_standard_quantiles((*levels, *LEVELS))
    own, scores = scipy.special.ndtri(np.array(levels)), scipy.special.ndtri(np.array(wanted))
    below = np.clip(own.searchsorted(scores) - 1, 0, len(own) - 2)
    quantiles = known[:, below] + (scores - own[below]) * (np.diff(known) / np.diff(own))[:, below]
    quantiles = np.maximum(quantiles, 0 if known.min() >= 0 else -np.inf)
    lowest = -np.inf if config.minimum is None else config.minimum
    return draw_paths(rows.index, step, np.clip(quantiles, lowest, config.maximum), wanted)


def has_errors(hindcasts: Hindcasts) -> bool:
    """Tell whether the hindcasts have errors of enough days to draw from."""
    return bool(np.isfinite(hindcasts.actual - hindcasts.median).any(axis=1).sum() >= MIN_DAYS)


def _past_scores(hindcasts: Hindcasts) -> Floats:
    """Return past errors as normal scores, shaped (COUNT, targets), and NaN where unknown."""
    width = np.where(hindcasts.width > 0, hindcasts.width, np.nan)
    errors = ((hindcasts.actual - hindcasts.median) / width)[::-1][:DAYS]
    errors[:, np.isfinite(errors).sum(axis=0) < MIN_DAYS] = np.nan
    is_known = np.isfinite(errors)
    if not is_known.any():
        return np.full((COUNT, errors.shape[1]), np.nan)
    # Rounded, so that errors which are equal stay so in any unit.
    levels = (ranks_of(errors.round(9)) + 0.5) / np.maximum(is_known.sum(axis=0), 1)
    scores, known = np.where(is_known, scipy.special.ndtri(levels), np.nan), is_known.sum(axis=1)
    scores += WHOLE_DAY_GAIN * (np.nansum(scores, axis=1) / np.maximum(known, 1))[:, None]

    usable, ages = np.flatnonzero(known >= MIN_KNOWN_SHARE * known.max()), np.arange(DAYS)
    days = scores[np.where(np.isin(ages, usable), ages, usable[ages % len(usable)])]
    # The seed is the same for all sites, since their paths must repeat the same days.
    random, first = np.random.default_rng(0), np.arange(COUNT) % DAYS
    second = random.choice([-1, 1], (COUNT, 1)) * days[random.permutation(first)]
    return np.asarray(days[first] + SECOND_DAY_SHARE * np.nan_to_num(second))


def _usual_scores(targets: int, step: timedelta) -> Floats:
    """Return normal scores (COUNT, targets) that hang together as most loads' errors do."""
    scores = np.random.default_rng(0).standard_normal((targets + 1, COUNT))
    lasting, fading = scores[0], scores[1:]
    kept = np.exp(-(step / timedelta(hours=USUAL_FADE_HOURS)))
    for place in range(1, targets):
        fading[place] = kept * fading[place - 1] + np.sqrt(1 - kept**2) * fading[place]
    return np.asarray(
        USUAL_LASTING_SHARE**0.5 * lasting + (1 - USUAL_LASTING_SHARE) ** 0.5 * fading
    ).T
