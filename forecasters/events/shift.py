"""The size of a change: how the load after it follows from the load before."""

from dataclasses import dataclass

import numpy as np

from forecasters.contract import Floats
from forecasters.events.event import Kind
from forecasters.events.expected import Hours
from forecasters.features.layout import mean_of_present
from forecasters.features.smoothing import across_leads

UNIT_FACTOR = 1000.0
SHAPE_DAYS = 3
"""After this many days, half of a change in the daily shape is applied."""
TERM_COST = 1.1
"""A further term must divide the error by this."""


@dataclass(frozen=True)
class Shift:
    """The new load is `gain * old + offset`."""

    gain: float
    offset: Floats
    """A timeline, shaped (days, 24)."""
    kind: Kind
    size: float
    """The nearest that one number comes to it."""
    follows_sun: bool = False
    is_factor: bool = False

    @classmethod
    def fit(cls, load: Floats, old: Floats, hours: Hours) -> "Shift":
        """Fit timelines: the `load`, which is NaN outside the change, to what was expected.

        It takes the best of a factor, an amount, both, and amounts that follow work or the sun.
        """
        seen, sun = np.isfinite(load), hours.sun
        change, one = (load - old)[seen], np.ones(old.shape)
        fits = []
        work = hours.is_worked.astype(float)
        candidates: list[list[Floats]] = [[old], [one], [work], [sun], [sun, one]]
        # Days off alone cannot tell what becomes of a workday's shape.
        candidates += [[old, one]] if (seen & hours.is_worked).any() else []
        for terms in candidates:
            design = np.column_stack([term[seen] for term in terms])
            slopes = np.linalg.lstsq(design, change)[0]
            error = np.abs(change - design @ slopes).mean() * TERM_COST ** len(terms)
            # Only a reversed meter turns a load's shape upside down, and it adds nothing.
            if terms[0] is not old or len(terms) == 1 or slopes[0] > -1:
                fits.append((error, terms, slopes))
        error, terms, slopes = min(fits, key=lambda fit: fit[0])
        gain = 1 + float(slopes[0]) if terms[0] is old else 1.0
        offset = sum(
            (slope * term for slope, term in zip(slopes, terms, strict=True) if term is not old),
            0 * one,
        )
        factor, factor_fits = 1 + float(fits[0][2][0]), fits[0][0] <= 1.25 * error
        for exact in UNIT_FACTOR, 1 / UNIT_FACTOR:
            if 0.5 < factor / exact < 2 and factor_fits:
                return cls(exact, 0 * one, Kind.SCALE, exact)
        if -2 < factor < -0.4 and factor_fits:
            return cls(-1.0, 0 * one, Kind.REVERSED, -1.0)
        if not load[seen].any():
            return cls(0.0, 0 * one, Kind.SCALE, 0.0)

        for alike in hours.is_off, ~hours.is_off:
            rest = np.where(alike, load - gain * old - offset, np.nan)
            shape = np.nansum(rest, axis=0) / (np.isfinite(rest).sum(axis=0) + SHAPE_DAYS)
            offset = offset + alike * across_leads(shape, 1)
        if terms[0] is old and factor >= 0:
            return cls(gain, offset, Kind.SCALE, factor, is_factor=len(terms) == 1)
        return cls(gain, offset, Kind.ADD, float(change.mean()), terms[0] is sun and slopes[0] < 0)

    def of(self, old: Floats) -> Floats:
        """Return a timeline as shifted."""
        return self.gain * old + self.offset


def last_days(load: Floats, count: int) -> Floats:
    """Return a timeline with only its last `count` days that have readings."""
    later = np.cumsum(np.isfinite(load).sum(axis=1)[::-1] > 0)[::-1]
    return np.where(later[:, None] <= count, load, np.nan)


def mean_error(load: Floats, curve: Floats) -> float:
    """Return the mean distance between two timelines, where both are known."""
    return float(mean_of_present(np.abs(load - curve).ravel()))
