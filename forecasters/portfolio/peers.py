"""Borrows a history for a load that has few readings or none, from loads that have one.

The young load is fitted as a non-negative mix of its peers, and that mix stands in for the time
before its first reading. Any model then runs as usual, and learns the week, the holidays and the
weather from it. The load's own readings push the borrowed ones back until they are enough.
"""

from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
import scipy

from forecasters.contract import Floats, Prediction, Task
from forecasters.durations import DAY
from forecasters.quality import ENOUGH_HISTORY

Item = TypeVar("Item")

MAX_PEERS = 30
BORROWED = timedelta(days=365)
"""How far back the peers are read. A year also tells how their present load relates to a year's."""
PRIOR_DAYS = 0.1
"""What was expected before any reading counts as much as this many days of readings."""
DOUBT_WITHOUT_READINGS = 0.3
"""The standard error of a load that is only assumed, as a share of it."""
DOUBT_DAYS = 0.25
"""That doubt counts as much as the errors of the mix on this many days."""
P90_SCORE = 1.28
"""Four in five normal errors are within so many standard errors."""


class Peers(NamedTuple):
    """The loads that a young one borrows from, and what is expected of it."""

    loads: Mapping[str, pd.Series]
    """Mean power by UTC interval start, on the young load's step and in its unit."""
    like: str | None = None
    """Until its readings say otherwise, it is shaped like this peer, or else like all of them."""
    annual_mean: float | None = None
    """Its mean power over a year. By default that of `like`, or else of the median peer."""


class Borrowed(NamedTuple):
    load: pd.Series
    """For the time before the first reading."""
    doubt: float
    """How far the real load may lie from it: a standard error, as a share of the load."""
    lenders: list[str]
    """The peers that have a share in it."""


def is_young(load: pd.Series, step: timedelta) -> bool:
    """Tell whether a load has too few readings for a model to do without its peers."""
    return bool(load.count() * step < ENOUGH_HISTORY)


def spread(candidates: Sequence[Item]) -> list[Item]:
    """Return at most `MAX_PEERS` of the candidates, evenly spaced."""
    count = min(len(candidates), MAX_PEERS)
    return [candidates[n * len(candidates) // count] for n in range(count)]


def borrow(own: pd.Series, peers: Peers, step: timedelta) -> Borrowed | None:
    """Return a history for the time before the first of the `own` readings, if a peer has one.

    The index of `own` ends at the issue time, and no later reading of a peer is looked at.
    """
    per_day, (_, like, annual_mean) = DAY // step, peers
    times = pd.date_range(end=own.index[-1], periods=BORROWED.days * per_day, freq=step, unit="ns")
    readings = own.reindex(times).to_numpy(float)
    is_read = ~np.isnan(readings)
    if not is_young(own, step) or is_read.sum() < own.count():
        return None
    first = is_read.argmax() if is_read.any() else len(times)
    usable = {
        name: load
        for name, whole in peers.loads.items()
        if (load := whole.reindex(times)).iloc[:first].abs().sum() > 0
        and (load.count() >= per_day if name == like else not is_young(load, step))
    }
    if not usable:
        return None
    loads = np.array([load.to_numpy(float) for load in usable.values()])
    year_means = np.nanmean(np.abs(loads), axis=1)
    shapes = _without_gaps(loads / year_means[:, None])

    shares = np.array([name == like or like not in usable for name in usable], float)
    size = np.median(year_means[shares > 0]) if annual_mean is None else annual_mean
    weights, doubt = size * shares / shares.sum(), DOUBT_WITHOUT_READINGS
    mix = weights @ shapes
    if (both := is_read & ~np.isnan(mix)).any():
        days, scale = both.sum() / per_day, np.abs(readings[both]).mean()
        weights = _fitted(shapes[:, both], readings[both], weights, days)
        mix = weights @ shapes
        slots, missed = np.arange(len(times)) % per_day, (readings - mix)[both]
        habit = _habit(missed, slots[both], per_day)[slots]
        mix, missed = mix + habit, missed - habit[both]
        mix = np.maximum(mix, 0) if min(readings[both].min(), np.nanmin(loads)) >= 0 else mix
        error = np.mean(missed**2) / scale**2 if scale else 0.0
        doubt = np.sqrt((days * error + DOUBT_DAYS * doubt**2) / (days + DOUBT_DAYS))
        doubt *= 1 - days / ENOUGH_HISTORY.days  # The model sees more and more of its real errors.
    elif annual_mean is None and like not in usable:  # It may be as large as any of its peers.
        doubt = max(doubt, np.quantile(np.abs(year_means / size - 1), 0.8) / P90_SCORE)
    history = pd.Series(mix, times).iloc[:first]
    lenders = [name for name, weight in zip(usable, weights, strict=True) if weight]
    return Borrowed(history, float(doubt), lenders) if history.count() else None


def with_doubt(prediction: Prediction, task: Task) -> Prediction:
    """Widen the band by the doubt of a borrowed history, whose own errors do not show it."""
    if not task.doubt:
        return prediction
    median = prediction.quantiles[:, [task.quantiles.index(0.5)]]
    size = (np.abs(median) + np.abs(median).mean()) / 2
    scores = scipy.special.ndtri(np.array(task.quantiles))
    offsets = np.hypot(prediction.quantiles - median, task.doubt * size * scores)
    return prediction.doubting(median + np.sign(scores) * offsets, task.quantiles)


def _without_gaps(shapes: Floats) -> Floats:
    """Return the shapes (peers, times), in which each gap follows the other peers' mean."""
    is_known = ~np.isnan(shapes)
    with np.errstate(invalid="ignore"):
        common = np.nansum(shapes, axis=0) / is_known.sum(axis=0)
    # A peer that began in winter has the winter's mean, which is not the year's.
    ratios = np.nansum(np.abs(shapes), axis=1) / np.nansum(np.abs(common) * is_known, axis=1)
    return np.where(is_known, shapes, np.nan_to_num(ratios, posinf=1)[:, None] * common)


def _habit(missed: Floats, slots: np.ndarray, per_day: int) -> Floats:
    """Return what the mix misses at each time of day, as far as that repeats from day to day."""
    counts = np.bincount(slots, minlength=per_day)
    means = np.bincount(slots, missed, per_day) / np.maximum(counts, 1)
    repeats = len(missed) - np.count_nonzero(counts)
    noise = np.sum((missed - means[slots]) ** 2) / repeats if repeats else np.mean(missed**2) / 2
    signal = np.mean(means[slots] ** 2 - noise / counts[slots])
    return means * signal / (signal + noise / np.maximum(counts, 1)) if signal > 0 else 0 * means


def _fitted(shapes: Floats, readings: Floats, prior: Floats, days: float) -> Floats:
    """Return the non-negative weights that fit the readings, drawn towards the prior's shape."""
    if expected := np.abs(prior @ shapes).mean():
        prior = prior * np.abs(readings).mean() / expected
    penalty = np.sqrt(PRIOR_DAYS * len(readings) / days)
    rows = np.vstack([shapes.T, penalty * np.eye(len(prior))])
    wanted = np.append(readings, penalty * prior)
    return np.asarray(scipy.optimize.nnls(rows, wanted, maxiter=10_000)[0])
