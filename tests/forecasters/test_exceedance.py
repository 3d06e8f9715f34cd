import numpy as np
import pytest
from scipy.stats import norm

from forecasters.config import ForecastConfig
from forecasters.exceedance import LEVELS, chances, probability_above
from forecasters.place import Place


@pytest.mark.parametrize("limit", [-5.0, -1.0, 0.0, 0.3, 2.0, 4.0])
def test_normal_quantiles_give_normal_probabilities_beyond_them_too(limit):
    found = probability_above(limit, norm.ppf(LEVELS)[None], LEVELS)
    assert found == pytest.approx(norm.sf(limit), rel=1e-6)


@pytest.mark.parametrize(("limit", "expected"), [(4.0, 1.0), (5.0, 0.0), (6.0, 0.0)])
def test_a_certain_load_exceeds_only_a_lower_limit(limit, expected):
    assert probability_above(limit, np.full((1, len(LEVELS)), 5.0), LEVELS) == expected


def test_a_chance_is_no_finer_than_the_quantiles_can_tell():
    quantiles = np.array([[-26.0], [-3], [26]]) + norm.ppf(LEVELS)
    found = chances(quantiles, LEVELS, 0.0, ForecastConfig(Place("UTC"), lower_limit=0.0))
    assert found["p_exceed"].tolist() == [0, 0.0013, 1]
    assert found["p_below"].tolist() == [1, 0.9987, 0]
