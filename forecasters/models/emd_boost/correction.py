"""Stage 4: boosted trees and a small network learn, across all leads, the blend's errors."""

import numpy as np

from forecasters.contract import Floats
from forecasters.features.layout import HOURS, Ints
from forecasters.features.smoothing import fill, running_mean
from forecasters.models.emd_boost.baseline import Baseline
from forecasters.models.emd_boost.blend import decayed, recent_error_sizes
from forecasters.models.emd_boost.members import Members
from forecasters.models.emd_boost.network import Singles, fit_network
from forecasters.models.emd_boost.training_data import TrainingData
from forecasters.models.emd_boost.trees import fit_trees

HUBER_DELTA = 0.3
"""Where the loss turns from squared to absolute, in mean absolute errors."""
RESIDUAL_INPUTS = ("yesterday", "week", "latest", "last 4 hours", "last day", "last days", "emd")
SIZE_MEMORY_DAYS = 10
MIN_SIZE_SHARE = 0.2
SIZE_POWER = 0.6
TREE_SHARE = 0.65
NETWORK_SHARE = 0.27
NETWORK_HALF_LIFE_DAYS = 20
NETWORK_RECENT_WEIGHT, NETWORK_BASE_WEIGHT = 2.0, 0.5
"""The network learns most from the last weeks, which the trees can set apart by themselves."""
FULL_TRUST_DAYS = 600
"""On fewer days the learners mostly find chance patterns, so less of their fit is used."""
TRUST_POWER = 0.6
DOUBTFUL_TRUST = 0.5
"""Below this trust, the learners are tested on the last third of the days, and may earn more."""
TRUST_PER_GAIN = 3.0
"""The trust that they earn is this multiple of the share of the error that they remove."""
INPUT_NOISE = 0.05
DAILY_INPUT_NOISE = 0.8
NEAR_LEAD_HOURS = 3
MIN_SPREAD = 1e-5
MAX_DEVIATIONS = 5


def fit_correction(
    inputs: list[Floats], errors: Floats, weights: Floats, leads: Ints, seed: int
) -> Floats:
    """Return what to add to the blend. All tables are shaped (leads, origins)."""
    # Errors are learnt relative to the recent ones, so that calm hours get small corrections.
    recent = recent_error_sizes([errors], leads, SIZE_MEMORY_DAYS)[0] + 1e-9
    size = (recent / np.average(recent, weights=weights) + MIN_SIZE_SHARE) ** SIZE_POWER
    errors = fill(errors, 0)
    size *= np.average(np.abs(errors) / size, weights=weights) + 1e-9
    target, design = errors / size, _standardised(inputs, errors.shape)

    days = np.flatnonzero(weights.any(axis=0))
    trust = (len(days) / FULL_TRUST_DAYS) ** TRUST_POWER
    if trust < DOUBTFUL_TRUST and len(days) >= 3:
        held_out = weights * (np.arange(errors.shape[1]) >= days[-(len(days) // 3)])
        left = errors - size * _fit_learners(design, target, weights - held_out, seed)
        before, after = ((held_out * np.abs(values)).sum() + 1e-9 for values in (errors, left))
        trust += TRUST_PER_GAIN * max(1 - after / before, 0)
    return np.asarray(size * (min(trust, 1) * _fit_learners(design, target, weights, seed)))


def _fit_learners(design: Singles, target: Floats, weights: Floats, seed: int) -> Floats:
    """Return the trees' and the network's joint fit, shaped like `target`."""
    rows, wanted = design.reshape(len(design), -1), target.ravel()
    trees = fit_trees(rows, wanted, weights.ravel(), HUBER_DELTA, seed)
    # An input that is the same all day lets a network memorise days, so it gets most noise.
    daily_share = np.minimum(design.mean(axis=1).var(axis=1), 1)
    noise = INPUT_NOISE + DAILY_INPUT_NOISE * daily_share**2
    recent = decayed(weights, NETWORK_HALF_LIFE_DAYS)
    weights = NETWORK_BASE_WEIGHT * weights + NETWORK_RECENT_WEIGHT * recent
    network = fit_network(rows.T.copy(), wanted, weights.ravel(), noise, HUBER_DELTA, seed)
    return (TREE_SHARE * trees + NETWORK_SHARE * network).reshape(target.shape)


def correction_inputs(
    data: TrainingData, baseline: Baseline, members: Members, blended: Floats, leads: Ints
) -> list[Floats]:
    """Return the learners' inputs, each of which broadcasts to (leads, origins)."""
    layout, calendar, foreseen = data.layout, data.calendar, baseline.foreseen.at(leads)
    waves = ("sin 1", "cos 1", "sun", "daylight", "summer time")
    timelines = calendar.week | calendar.special
    timelines |= {name: values for name, values in calendar.season.items() if name in waves}
    curves = foreseen.curves
    inputs = [table for name, table in curves.items() if not name.endswith((" before", " next"))]
    inputs += [layout.ahead(values, leads) for values in timelines.values()]
    for name, values in baseline.covariates.items():
        for past in values, running_mean(values, 7):
            inputs.append(curves[name] - layout.behind(past, leads))
        inputs.append(curves[f"{name} next"] - curves[f"{name} before"])

    angle = 2 * np.pi * (layout.first_hour + leads[:, None]) / HOURS
    inputs += [wave(k * angle) for k in (1, 2) for wave in (np.sin, np.cos)]
    inputs += [leads[:, None] + 0.0, np.exp(-leads[:, None] / NEAR_LEAD_HOURS)]
    inputs.append(layout.behind(calendar.day_off, leads))

    level = data.transform(np.maximum(blended, np.nanmin(data.hourly)))
    inputs += [level, np.gradient(level, axis=0), level.mean(axis=0)]
    inputs.append(foreseen.load - level)
    inputs += [forecast - blended for forecast in members.forecasts.values()]
    last_day = members.history["last day"]
    inputs += [v - (level if v.ndim == 2 else last_day) for v in members.history.values()]
    inputs += [v for name, v in members.residuals.items() if name.startswith(RESIDUAL_INPUTS)]
    return [*inputs, last_day]


def _standardised(inputs: list[Floats], shape: tuple[int, ...]) -> Singles:
    """Stack the inputs that vary as standard scores, shaped (inputs, leads, origins)."""
    design = np.empty((len(inputs), *shape), np.float32)
    kept = 0
    for values in inputs:
        table = np.array(values, np.float32, order="C")
        table -= table.mean()
        spread = np.sqrt(np.vdot(table, table) / table.size)
        if spread > MIN_SPREAD:
            table /= spread
            design[kept] = table.clip(-MAX_DEVIATIONS, MAX_DEVIATIONS, out=table)
            kept += 1
    return design[:kept]
