"""The model proper: members, blend, correction, shape within the hour, and intervals."""

from dataclasses import dataclass

import numpy as np

from forecasters.contract import Floats
from forecasters.features.layout import Ints, mean_of_present, once_known
from forecasters.features.smoothing import across_leads, fill, running_mean
from forecasters.models.emd_boost.baseline import Baseline
from forecasters.models.emd_boost.blend import blend, holiday_echo, level_shift
from forecasters.models.emd_boost.correction import correction, correction_inputs
from forecasters.models.emd_boost.evidence import TrainingData
from forecasters.models.emd_boost.intervals import mean_offset, quantile_offsets
from forecasters.models.emd_boost.members import Members, fit_members
from forecasters.models.emd_boost.within_hour import within_hour


@dataclass(frozen=True)
class LeadForecasts:
    """For every lead and origin, without the load's unit."""

    median: Floats
    """Leads × origins × readings in an hour."""
    to_mean: Floats
    to_quantiles: Floats
    """Leads × origins × levels."""


def training_weights(data: TrainingData, weights: Floats, leads: Ints) -> Floats:
    """The table of `weights`, less the origins that have no day of readings behind them."""
    measured = np.isfinite(data.hourly)
    behind = data.layout.behind(np.cumsum(measured, axis=0) + 0.0, leads) > 0
    behind[:, 0] = False
    return np.asarray(data.layout.ahead(weights, leads) * behind)


def fit_outlook(
    data: TrainingData,
    baseline: Baseline,
    bands: Floats | None,
    fine_covariates: list[Floats],
    leads: Ints,
    levels: tuple[float, ...],
    seed: int,
) -> LeadForecasts:
    layout = data.layout
    weights = training_weights(data, baseline.weights, leads)
    actual = layout.ahead(data.hourly, leads)

    members = fit_members(data, baseline, bands, leads, weights)
    blended = blend(list(members.forecasts.values()), actual, weights)
    errors, anniversary = actual - blended, layout.ahead(data.calendar.anniversary, leads)
    blended = blended + level_shift(errors, leads) + holiday_echo(errors, anniversary)
    inputs = correction_inputs(data, baseline, members, blended, leads)
    corrected = correction(inputs, actual - blended, weights, seed)
    # The correction has seen the past errors, so whatever learns from errors goes without it.
    rehearsed = blended[..., None] + within_hour(data, fine_covariates, blended, leads, weights)
    errors = layout.ahead(data.readings, leads) - rehearsed

    signs = _signs_of_trouble(data, members, blended, leads)
    offsets = quantile_offsets(errors, signs, leads, weights, levels)
    lower, upper = (offsets[..., levels.index(level)] for level in (0.1, 0.9))
    usual = fill(layout.behind(running_mean(data.hourly, 20), leads), blended)
    lately = once_known(mean_of_present(errors), leads)
    lately = across_leads(fill(running_mean(lately.T, 20).T, 0), 2)
    hints = [upper + lower, upper - lower, usual - blended, lately]
    to_mean = mean_offset(errors, hints, weights)
    return LeadForecasts(rehearsed + corrected[..., None], to_mean, offsets)


def _signs_of_trouble(
    data: TrainingData, members: Members, blended: Floats, leads: Ints
) -> list[Floats]:
    """What may tell, at the origin, that an error will be large."""
    layout, special, forecasts = data.layout, data.calendar.special, members.forecasts

    def log_size(gap: Floats) -> Floats:
        size = across_leads(np.abs(gap), 2)
        return np.asarray(np.log(size + 0.3 * size.mean() + 1e-9))

    days = [special[name] for name in ("off", "holiday", "year end")]
    days.append(special["before holiday"] + special["after holiday"] + special["bridge"])
    return [
        *(layout.ahead(values, leads) for values in days),
        log_size(forecasts["direct"] - forecasts["residual"]),
        log_size(forecasts["pooled"] - blended),
        log_size(forecasts["like median"] - blended),
        log_size(blended - np.quantile(blended, 0.02)),
        blended - forecasts["long median"],
    ]
