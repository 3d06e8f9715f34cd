"""A member for what is not linear: a Gaussian process over whole days.

Days are alike if their weather, season, kind and last load are. All leads share that one measure,
so a single Cholesky factor gives every origin's forecast from the days before it.
"""

import numpy as np
from scipy.linalg import blas, lapack

from forecasters.contract import Floats
from forecasters.features.layout import HOURS, Ints, divide
from forecasters.models.emd_boost.baseline import Baseline
from forecasters.models.emd_boost.training_data import TrainingData

MEMORY_DAYS = 730
LENGTH = 3.0
"""The distance at which days are only half as alike, roughly."""
SIGNAL_OVER_NOISE = 5.0
MAX_ERROR = 4.0
"""An error above this multiple of the mean error is a spike, which like days will not repeat."""
MIN_MEASURED_SHARE = 1e-4
# What one standard deviation adds to the distance between two days.
DURING_THE_DAY = {"temperature 4 h": 1.0, "irradiance 6 h": 0.5, "humidity 6 h": 0.3}
AT_THE_START = {"temperature 18 h": 1.0, "temperature 3 days": 0.7}
PAST_LOAD = {"last day": 0.6, "last 4 hours": 0.5}
DAY_OFF, SEASON = 0.6, 0.7


def kernel_forecast(
    data: TrainingData,
    baseline: Baseline,
    history: dict[str, Floats],
    errors: Floats,
    leads: Ints,
    weights: Floats,
) -> Floats:
    """Forecast the `errors` of a first guess. All tables are shaped (leads, origins)."""
    span = np.s_[..., -MEMORY_DAYS:]
    points, is_known = _describe_days(data, baseline, history, leads)[span], weights[span] > 0
    points = (points / LENGTH).astype(np.float32)
    halves = 0.5 * (points**2).sum(axis=0) - np.float32(0.5 * np.log(SIGNAL_OVER_NOISE))
    covariance = points.T @ points
    covariance -= halves
    covariance -= halves[:, None]
    np.exp(covariance, out=covariance)
    noise = 1 / np.maximum(is_known.mean(axis=0), MIN_MEASURED_SHARE)
    covariance.flat[:: len(noise) + 1] += noise
    lower = lapack.spotrf(covariance.T, lower=True, overwrite_a=True)[0]

    target = errors[span] * is_known
    bound = MAX_ERROR * np.abs(target).sum() / max(is_known.sum(), 1)
    surprises = blas.strsm(1, lower, np.clip(target, -bound, bound).T, lower=True)
    # Each day's forecast sums the surprises of the days whose outcome was known by then.
    for delay in range(leads[-1] // HOURS + 1):
        np.fill_diagonal(lower[delay:], 0)
    forecast = np.zeros(errors.shape)
    forecast[span] = (lower @ surprises).T
    return forecast


def _describe_days(
    data: TrainingData, baseline: Baseline, history: dict[str, Floats], leads: Ints
) -> Floats:
    """Return a point for each origin, shaped (coordinates, origins)."""
    curves, count = baseline.foreseen.curves, len(leads)
    early, middle, late = leads[[count // 6, count // 2, 5 * count // 6]]
    angle = 2 * np.pi * np.arange(data.layout.origins) / 365.25
    scaled = [(history[name], scale) for name, scale in PAST_LOAD.items()]
    scaled += [(curves[n][leads[0]], scale) for n, scale in AT_THE_START.items() if n in curves]
    for name in [name for name in DURING_THE_DAY if name in curves]:
        scaled += [(curves[name][lead], DURING_THE_DAY[name]) for lead in (early, middle, late)]
    scaled.append((data.layout.ahead(data.calendar.day_off, leads)[2 * count // 3], DAY_OFF))
    points, scales = (np.array(each) for each in zip(*scaled, strict=True))
    points = points - points.mean(axis=1, keepdims=True)
    points *= divide(scales, points.std(axis=1) - 1e-6)[:, None]
    return np.vstack([points, SEASON * np.sqrt(2) * np.array([np.sin(angle), np.cos(angle)])])
