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
    outcomes = layout.ahead(load, leads).T.copy()
    delay = int(leads[-1]) // HOURS + 1
    nearest = np.full((layout.origins, NEIGHBOURS + 1), -1)
    weighted = before * (1 + fading / fading.mean())
    _find_nearest(nearest, weighted, kinds, delay, np.empty(SEARCHED_DAYS + 1))
    medians = np.full(outcomes.shape, np.nan)
    _find_medians(medians, outcomes, nearest, np.empty(NEIGHBOURS), np.empty(NEIGHBOURS))
    return medians.T


@vectorised
def _find_nearest(
    nearest: Ints, before: Floats, kinds: Ints, delay: int, distances: Floats
) -> None:
    """Write each origin's nearest ones in their order, then -1. `before` is (origins, 24).

    An outcome is known `delay` origins later. `distances` is scratch.
    """
    for origin in range(delay + 1, len(before)):
        first = max(1, origin - delay - SEARCHED_DAYS)
        count, total = origin - delay + 1 - first, 0.0
        for i in range(count):
            distance = 0.0
            for hour in range(HOURS):
                distance += abs(before[origin, hour] - before[first + i, hour])
            distances[i] = distance
            total += distance
        # Only the nearest are kept in order, since sorting all takes longer.
        places, size, wanted = nearest[origin], 0, min(NEIGHBOURS, count // 2 + 1)
        for i in range(count - 1, -1, -1):
            distances[i] /= total / count + 1e-9
            distances[i] += OTHER_KIND_DISTANCE * (kinds[first + i] != kinds[origin])
            distances[i] += (origin - first - i) / AGE_DISTANCE_DAYS
            at = size
            while at and distances[places[at - 1] - first] > distances[i]:
                places[at] = places[at - 1]
                at -= 1
            places[at], size = first + i, min(size + 1, wanted)
        places[size] = -1


@compiled
def _find_medians(
    medians: Floats, outcomes: Floats, nearest: Ints, ranked: Floats, weights: Floats
) -> None:
    """Write the medians of the `outcomes` (origins, leads) of the nearest, the first counting most.

    The last two arguments are scratch.
    """
    for origin in range(len(outcomes)):
        count = 0
        while nearest[origin, count] >= 0:
            count += 1
        for lead in range(outcomes.shape[1]):
            size, total = 0, 0
            for rank in range(count):
                value = outcomes[nearest[origin, rank], lead]
                if not np.isnan(value):
                    at = size
                    while at and ranked[at - 1] > value:
                        ranked[at], weights[at] = ranked[at - 1], weights[at - 1]
                        at -= 1
                    ranked[at], weights[at] = value, count - rank
                    size, total = size + 1, total + count - rank
            below = 0.0
            for at in range(size):
                below += weights[at]
                if 2 * below >= total:
                    medians[origin, lead] = ranked[at]
                    break
