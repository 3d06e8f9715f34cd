"""A member for loads that switch between routines: what followed the most similar past days."""

import numpy as np

from forecasters.compiling import compiled
from forecasters.contract import Floats
from forecasters.features.history import without_gaps
from forecasters.features.layout import HOURS, Ints, divide
from forecasters.models.emd_boost.training_data import TrainingData

NEIGHBOURS = 15
SEARCHED_DAYS = 150
LAST_HOURS_FADE = 6
"""Half of the distance comes from the last hours before an origin, fading over so many."""
# In mean distances between two days: what another kind of day adds, and the age that adds one.
OTHER_KIND_DISTANCE = 0.7
AGE_DISTANCE_DAYS = 120


def analog_median(data: TrainingData, load: Floats, leads: Ints) -> Floats:
    """Return the median that followed the nearest earlier origins, shaped (leads, origins).

    Origins are compared by the day of `load` before them, and by the kind of day after them. Only
    those whose outcome was known at an origin serve it. NaN where there is none.
    """
    layout = data.layout
    before = without_gaps(load)[np.maximum(np.arange(layout.origins) - 1, 0)]
    fading = np.exp(-np.arange(HOURS)[::-1] / LAST_HOURS_FADE)
    kinds = layout.ahead(data.calendar.day_type, leads)[len(leads) * 2 // 3]
    nearest = _nearest(before * (1 + fading / fading.mean()), kinds, int(leads[-1]) // HOURS + 1)
    # The nearest counts most.
    weights = np.cumsum(nearest[::-1] >= 0, axis=0, dtype=float)[::-1].copy()
    # A place of -1 finds the column of NaN.
    outcomes = np.full((len(leads), layout.origins + 1), np.nan)
    outcomes[:, :-1] = layout.ahead(load, leads)
    medians, scratch = np.full((len(leads), layout.origins), np.nan), np.empty(nearest.shape)
    _find_medians(medians, outcomes, nearest, weights, scratch, np.zeros(layout.origins))
    return medians


def _nearest(before: Floats, kinds: Ints, delay: int) -> Ints:
    """Return each origin's nearest ones in their order, then -1, shaped (ranks, origins).

    `before` is (origins, 24). An outcome is known `delay` origins later.
    """
    origins, ages = np.arange(len(kinds)), delay + np.arange(SEARCHED_DAYS + 1)
    distances = np.zeros((len(origins), len(ages)))
    _add_distances(distances, before[::-1].T.copy(), delay)
    counts = np.clip(origins - delay, 0, len(ages))
    distances /= divide(distances.sum(axis=1), counts)[:, None] + 1e-9
    earlier = origins[:, None] - ages
    distances += OTHER_KIND_DISTANCE * (kinds.take(earlier, mode="clip") != kinds[:, None])
    distances += ages / AGE_DISTANCE_DAYS
    distances[earlier < 1] = np.inf
    nearest = origins - delay - distances.argsort()[:, :NEIGHBOURS].T.copy()
    return np.where((np.arange(NEIGHBOURS)[:, None] <= counts // 2) & (counts > 0), nearest, -1)


@compiled
def _add_distances(distances: Floats, hours: Floats, delay: int) -> None:
    """Write the distances (origins, ages) to the origins that lie `delay` and more before each.

    `hours` is shaped (24, origins), newest first. The first origin has no day before it.
    """
    origins, ages = distances.shape
    for origin in range(origins):
        own, count = origins - 1 - origin, origin - delay
        for hour in range(len(hours)):
            value, earlier = hours[hour, own], hours[hour, own + delay :]
            for age in range(count if count < ages else ages):
                distances[origin, age] += abs(value - earlier[age])


@compiled
def _find_medians(
    medians: Floats,
    outcomes: Floats,
    nearest: Ints,
    weights: Floats,
    values: Floats,
    excess: Floats,
) -> None:
    """Write the weighted medians of the `outcomes` (leads, origins) of the `nearest` origins.

    A median is the least value with no more weight above it than up to it. Trying each is quicker
    than sorting, since the processor takes many origins at once. `values` is scratch, and `excess`
    sums the weight up to a value less that above it.
    """
    ranks, origins = nearest.shape
    for lead in range(len(medians)):
        for rank in range(ranks):
            for origin in range(origins):
                values[rank, origin] = outcomes[lead, nearest[rank, origin]]
        for tried in range(ranks):
            for rank in range(ranks):
                for origin in range(origins):
                    value, other = values[tried, origin], values[rank, origin]
                    side = np.float64(other <= value) - np.float64(other > value)
                    excess[origin] += side * weights[rank, origin]
            for origin in range(origins):
                value, least = values[tried, origin], medians[lead, origin]
                if excess[origin] >= 0 and (value < least or np.isnan(least)):
                    medians[lead, origin] = value
                excess[origin] = 0
