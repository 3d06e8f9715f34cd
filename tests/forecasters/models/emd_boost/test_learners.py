import numpy as np
import pytest

from forecasters.models.emd_boost.blend import mix_by_last_errors, mix_by_least_error
from forecasters.models.emd_boost.intervals import errors_after_correction, quantile_offsets
from forecasters.models.emd_boost.network import fit_network
from forecasters.models.emd_boost.ridge import Ridges, ridge_per_group, ridge_pooled
from forecasters.models.emd_boost.trees import fit_trees

LEADS = np.arange(24)


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.mark.parametrize("ridge", [ridge_per_group, ridge_pooled])
def test_a_ridge_finds_the_slope_and_does_not_flatter_itself(ridge, random):
    design = random.normal(size=(24, 30, 60)).astype(np.float32)
    target = 2 * design[:, 0] + random.normal(size=(24, 60))
    noise = (target - 2 * design[:, 0]).std()
    fit = ridge(design, target, np.ones(target.shape))
    assert fit.slopes[:, 0].mean() == pytest.approx(2, abs=0.1)
    assert noise < (target - fit.forecast).std() < 1.1 * noise


@pytest.mark.parametrize("ridge", [ridge_per_group, ridge_pooled])
def test_a_ridge_forecasts_a_recent_day_from_earlier_days_alone(ridge, random):
    design = random.normal(size=(24, 3, 210)).astype(np.float32)
    design[:, 0] = np.arange(210) >= 189  # New plant, whose effect only the last days can tell.
    target = 10 * design[:, 0] + design[:, 1] + 0.1 * random.normal(size=(24, 210))
    errors = target - ridge(design, target, np.ones(target.shape)).forecast
    assert errors[:, 189].mean() == pytest.approx(10, abs=0.5)
    assert np.abs(errors[:, -1]).mean() < 0.5


def test_solved_ridges_fit_a_further_target_as_well(random):
    inputs = random.normal(3, (1, 10), size=(24, 200, 2)).transpose(0, 2, 1)
    first, second = (
        7 + np.array(slopes) @ inputs + 0.1 * random.normal(size=(24, 200))
        for slopes in ((2, 0.5), (-1, 0.3))
    )
    fit = Ridges.of(inputs.astype(np.float32), first, np.ones(first.shape)).fit(second)
    assert fit.slopes.mean(axis=0) == pytest.approx((-1, 0.3), abs=0.01)
    assert (second - fit.forecast).std() == pytest.approx(0.1, rel=0.05)


@pytest.mark.parametrize("learner", ["trees", "network"])
def test_an_interaction_is_learnt_from_weighted_rows_alone(learner, random):
    inputs = random.normal(size=(4, 8000)).astype(np.float32)
    truth = np.abs(inputs[0]) * (inputs[1] > 0)
    weights = (np.arange(8000) < 7000).astype(float)
    target = np.where(weights > 0, truth, 100.0)
    if learner == "trees":
        fitted = fit_trees(inputs, target, weights, 1.0, 0)
    else:
        fitted = fit_network(inputs.T.copy(), target, weights, np.zeros(4), 1.0, 0)
    assert np.abs(fitted - truth)[7000:].mean() < 0.5 * np.abs(truth - truth.mean()).mean()


def test_the_blend_trusts_each_member_where_it_is_good(random):
    noise = random.normal(size=(2, 24, 200))
    early = (LEADS < 12)[:, None]
    members = [noise[0] * np.where(early, 0.2, 2), noise[1] * np.where(early, 2, 0.2)]
    blended = mix_by_least_error(members, np.zeros((24, 200)), np.ones((24, 200)))
    assert np.abs(blended).mean() < 0.8 * np.abs(np.mean(members, axis=0)).mean()


def test_the_mix_turns_to_the_forecast_that_was_best_in_the_last_days(random):
    actual = random.normal(size=(24, 100))
    changed = np.arange(100) >= 92
    forecasts = [actual + np.where(changed, 5, 0.1), actual + np.where(changed, 0.1, 5)]
    errors = (mix_by_last_errors(forecasts, actual, LEADS) - actual).mean(axis=0)
    assert errors[[91, 99]] == pytest.approx(0.1, abs=0.05)
    assert errors[92] == pytest.approx(5, abs=0.05)  # The change cannot be known on its first day.


def test_a_bias_that_the_correction_removes_counts_less_but_the_errors_do_not_shrink(random):
    bias = np.where(LEADS[:, None] < 6, 2.0, np.zeros((24, 200)))
    errors = bias[..., None] + random.normal(size=(24, 200, 2))
    errors[:, -1] = np.nan
    left = errors_after_correction(errors, bias, np.ones(bias.shape))
    assert 0 < np.nanmean(left[:6]) < 0.7 * np.nanmean(errors[:6])
    assert np.nanmean(np.abs(left)) == pytest.approx(np.nanmean(np.abs(errors)), rel=0.01)


def test_quantiles_follow_skew_lead_and_warning_signs(random):
    warned = np.broadcast_to(np.arange(400) % 5 == 0, (24, 400))
    scale = (1 + LEADS[:, None] / 8) * np.where(warned, 3, 1)
    errors = scale * (random.exponential(size=scale.shape) - np.log(2))
    levels = (0.1, 0.5, 0.9, 0.99)
    offsets = quantile_offsets(
        errors[..., None], [warned * 1.0], LEADS, np.ones(scale.shape), levels
    )
    below = errors[..., None] < offsets
    for part in below[:6], below[-6:], below[:, ::5]:
        np.testing.assert_allclose(part.mean(axis=(0, 1)), levels, atol=0.035)
