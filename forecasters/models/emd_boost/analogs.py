"""A member for loads that switch between routines: what followed the most similar past days."""

import numpy as np

from forecasters.compiling import compiled, vectorised
from forecasters.contract import Floats
from forecasters.features.history import without_gaps
from forecasters.features.layout import HOURS, Ints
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
    kinds = layout.ahead(data.calendar.day_type, leads)[len(leads) * 2 // 3].copy()
    outcomes = np.ascontiguousarray(layout.ahead(load, leads).T)
    delay = int(leads[-1]) // HOURS + 1
    return _medians(before * (1 + fading / fading.mean()), kinds, outcomes, delay).T


@vectorised
def _medians(before: Floats, kinds: Ints, outcomes: Floats, delay: int) -> Floats:
    """`before` is (origins, 24); `outcomes` is (origins, leads), known `delay` origins later."""
    medians = np.full(outcomes.shape, np.nan)
    ranked, weights = np.empty(NEIGHBOURS), np.empty(NEIGHBOURS)
    for origin in range(delay + 1, len(before)):
        first = max(1, origin - delay - SEARCHED_DAYS)
        distances = np.zeros(origin - delay + 1 - first)
        for i in range(len(distances)):
            for hour in range(HOURS):
                distances[i] += abs(before[origin, hour] - before[first + i, hour])
        distances /= distances.mean() + 1e-9
        for i in range(len(distances)):
            distances[i] += OTHER_KIND_DISTANCE * (kinds[first + i] != kinds[origin])
            distances[i] += (origin - first - i) / AGE_DISTANCE_DAYS
        nearest = first + _smallest(distances, min(NEIGHBOURS, len(distances) // 2 + 1))
        for lead in range(outcomes.shape[1]):
            medians[origin, lead] = _rank_weighted_median(
                outcomes[:, lead], nearest, ranked, weights
            )
    return medians


@compiled
def _smallest(values: Floats, count: int) -> Ints:
    """Return where the `count` smallest values are, in their order. Sorting all takes longer."""
    places, size = np.empty(count + 1, np.int64), 0
    for place in range(len(values) - 1, -1, -1):
        at = size
        while at and values[places[at - 1]] > values[place]:
            places[at] = places[at - 1]
            at -= 1
        places[at], size = place, min(size + 1, count)
    return places[:count]


@compiled
def _rank_weighted_median(values: Floats, nearest: Ints, ranked: Floats, weights: Floats) -> float:
    """Return the median of `values[nearest]`, the first counting most. The rest is scratch."""
    size, total = 0, 0
    for rank, origin in enumerate(nearest):
        if not np.isnan(values[origin]):
            at = size
            while at and ranked[at - 1] > values[origin]:
                ranked[at], weights[at] = ranked[at - 1], weights[at - 1]
                at -= 1
            ranked[at], weights[at] = values[origin], len(nearest) - rank
            size, total = size + 1, total + len(nearest) - rank
    below = 0.0
    for at in range(size):
        below += weights[at]
        if 2 * below >= total:
            return float(ranked[at])
    return np.nan
