"""Weather and the user's own covariates, as timelines that a linear model can use."""

import numpy as np

from forecasters.contract import Floats
from forecasters.features.calendar import Calendar
from forecasters.features.layout import HOURS, Layout, divide, mean_of_present
from forecasters.features.smoothing import fill, running_mean

SHORT_GAP_HOURS = 3
"""Hours from the nearest value within which a covariate still counts as known."""
MAX_EXTRAPOLATION = 0.5
"""How far beyond its past range an input still has an effect, as a share of that range."""
# Haurwitz's clear-sky irradiance, in W/m², is 1098 s exp(-0.057 / s); s is the sun's height's sine.
CLEAR_SKY_IRRADIANCE, CLEAR_SKY_EXTINCTION = 1098, 0.057
DAWN_IRRADIANCE = 100
"""Added to the clear-sky value, so that the ratio to it stays calm at dawn and dusk."""
MAX_CLEARNESS = 1.2
USUAL_DAYS = 14
ANOMALY_FADE_HOURS = 36
# In °C: where humidity begins to add to cooling, and wind to heating.
MUGGY_ABOVE, CHILLY_BELOW = 18, 15
FIVE_KNOTS = (0.1, 0.3, 0.5, 0.7, 0.9)
TWO_KNOTS = (0.3, 0.7)
KNOT_QUANTILES = {
    "temperature": FIVE_KNOTS,
    "temperature 4 h": FIVE_KNOTS,
    "temperature 18 h": FIVE_KNOTS,
    "temperature 3 days": TWO_KNOTS,
    "temperature in 3 h": TWO_KNOTS,
    "temperature peak": (0.15, 0.4, 0.6, 0.85),
    "temperature high": (0.25, 0.6, 0.85),
    "temperature range": (0.4,),
    "wind_speed": (0.15, 0.4, 0.65, 0.9),
}
"""The quantiles of an input at which its effect may change slope."""


def bridge_gaps(timeline: Floats) -> Floats:
    """Interpolate short gaps, such as the hour that a clock change skips."""
    flat = timeline.ravel()
    present = np.isfinite(flat)
    if present.all() or not present.any():
        return timeline
    near = np.convolve(present, np.ones(2 * SHORT_GAP_HOURS + 1), "same") > 0
    line = np.interp(np.arange(len(flat)), np.flatnonzero(present), flat[present])
    return np.where(near, line, np.nan).reshape(timeline.shape)


def fill_with_usual(timeline: Floats) -> Floats:
    """Fill long gaps, drifting from the last value to the hour's mean in the weeks before."""
    overall = fill(mean_of_present(timeline, axis=0), float(np.nanmean(timeline)))
    usual = fill(running_mean(timeline, USUAL_DAYS), overall)
    anomaly, hours = (timeline - usual).ravel(), np.arange(timeline.size)
    last_known = np.maximum.accumulate(np.where(np.isnan(anomaly), 0, hours))
    fading = fill(anomaly[last_known], 0) * np.exp((last_known - hours) / ANOMALY_FADE_HOURS)
    return fill(timeline, usual + fading.reshape(timeline.shape))


def weather_curves(layout: Layout, covariates: dict[str, Floats]) -> dict[str, Floats]:
    """Return each covariate with its lags and its day's summaries, all shaped (days, 24)."""
    curves = {}
    for name, values in covariates.items():
        days = layout.by_date(values)
        curves[name] = values
        curves[f"{name} before"] = np.append(values[0, 0], values)[:-1].reshape(values.shape)
        curves[f"{name} next"] = layout.from_dates(_later_that_day(days, 1))
        curves[f"{name} mean"] = layout.from_dates(days.mean(axis=1, keepdims=True))
        if name == "temperature":
            curves |= _temperature_curves(layout, values, days)
        else:
            curves[f"{name} 6 h"] = _smoothed(values, 6)
            curves[f"{name} 24 h"] = _smoothed(values, 24)
    if "temperature" in covariates and "humidity" in covariates:
        curves["mugginess"] = (
            np.maximum(covariates["temperature"] - MUGGY_ABOVE, 0) * covariates["humidity"]
        )
    if "temperature" in covariates and "wind_speed" in covariates:
        curves["chill"] = (
            np.maximum(CHILLY_BELOW - covariates["temperature"], 0) * covariates["wind_speed"]
        )
    return curves


def levelled_off(curves: dict[str, Floats], layout: Layout) -> dict[str, Floats]:
    """Bend the curves after the real origin towards a limit, where they leave their past range."""
    result = {}
    for name, values in curves.items():
        past, ahead = np.split(values, [layout.origins - 1])
        inside = np.clip(ahead, past.min(), past.max())
        if (inside != ahead).any():
            room = MAX_EXTRAPOLATION * np.ptp(past, keepdims=True)
            values = np.vstack([past, inside + room * np.tanh(divide(ahead - inside, room))])
        result[name] = values
    return result


def knots_of(curves: dict[str, Floats], covariates: list[str]) -> dict[str, dict[float, float]]:
    """Return, for each curve whose effect may change slope, its knots by quantile."""
    knots = {}
    for name, values in curves.items():
        if levels := KNOT_QUANTILES.get(name, TWO_KNOTS if name in covariates else ()):
            ranked = np.sort(values.ravel()[::5])
            knots[name] = {level: ranked[int(level * len(ranked))] for level in levels}
    return knots


def weather_inputs(
    curves: dict[str, Floats], knots: dict[str, dict[float, float]], calendar: Calendar
) -> dict[str, Floats]:
    """Return the curves, their hinges, and heating and cooling by kind of day and season."""
    inputs = dict(curves)
    for name, values_at in knots.items():
        for level, knot in values_at.items():
            # Each hinge opens towards the nearer extreme, where data is thin.
            beyond = curves[name] - knot if level >= 0.5 else knot - curves[name]
            inputs[f"{name} beyond {level}"] = np.maximum(beyond, 0)
    if "irradiance" in curves and "sun" in calendar.season:
        inputs |= _solar_inputs(curves["irradiance"], calendar.season["sun"])
    if "temperature" in curves:
        cold, heat = (inputs[f"temperature 4 h beyond {level}"] for level in TWO_KNOTS)
        inputs |= {"cold × off": cold * calendar.day_off, "heat × off": heat * calendar.day_off}
        unusual = curves["temperature 4 h"] - curves["temperature 20 days"]
        for wave in ("sin 1", "cos 1"):
            if wave in calendar.season:
                for name, values in (("cold", cold), ("heat", heat), ("unusual", unusual)):
                    inputs[f"{name} × {wave}"] = values * calendar.season[wave]
    return inputs


def _solar_inputs(irradiance: Floats, sun: Floats) -> dict[str, Floats]:
    """Return the sky's clearness, and its cube for the direct beam that tilted panels gain from."""
    clear_sky = CLEAR_SKY_IRRADIANCE * sun * np.exp(-CLEAR_SKY_EXTINCTION / np.maximum(sun, 0.01))
    clearness = np.clip(irradiance / (clear_sky + DAWN_IRRADIANCE), 0, MAX_CLEARNESS)
    return {"clearness": clearness, "beam": clearness**3, "beam × sun": clearness**3 * sun}


def _temperature_curves(layout: Layout, values: Floats, days: Floats) -> dict[str, Floats]:
    padded = np.pad(values.ravel(), (HOURS - 1, 0), mode="edge")
    peak = values.ravel().copy()
    for shift in range(HOURS - 1):
        np.maximum(peak, padded[shift : shift + len(peak)], out=peak)
    # How far a day warms up tells how sunny it is.
    rise = days[:, 13:16].mean(axis=1) - days[:, 4:7].mean(axis=1)
    return {
        "temperature 4 h": _smoothed(values, 4),
        "temperature 18 h": _smoothed(values, 18),
        "temperature 3 days": _smoothed(values, 72),
        "temperature 20 days": _smoothed(values, 480),
        "temperature in 3 h": layout.from_dates(_later_that_day(days, 3)),
        "temperature peak": peak.reshape(values.shape),
        "temperature high": layout.from_dates(days.max(axis=1, keepdims=True)),
        "temperature range": layout.from_dates(np.ptp(days, axis=1, keepdims=True)),
        "temperature rise": layout.from_dates(rise[:, None]),
    }


def _later_that_day(days: Floats, hours: int) -> Floats:
    """Look `hours` ahead, but stop at midnight, as the weather given for a forecast does."""
    return days[:, np.minimum(np.arange(HOURS) + hours, HOURS - 1)]


def _smoothed(timeline: Floats, hours: float) -> Floats:
    return running_mean(timeline.ravel(), hours).reshape(timeline.shape)
