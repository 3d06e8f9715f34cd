from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from forecasters.config import ForecastConfig
from forecasters.contract import Hindcasts, Task
from forecasters.evaluation.table import actuals_table, with_actuals
from forecasters.evaluation.updates import replay_updates, update_scores
from forecasters.events import Adjustment
from forecasters.intraday import REACH, Fade, learn_fade, update_forecast
from forecasters.place import Place

STEP = pd.Timedelta("15min")
TIMES = pd.date_range("2024-01-01", periods=60 * 96, freq=STEP, tz="UTC", unit="ns", name="time")
USUAL = pd.Series(100 + 30 * np.sin(np.arange(len(TIMES)) * np.pi / 48), TIMES)
START = TIMES[-4 * 96]
NOW = START + pd.Timedelta("10h")
CONFIG = ForecastConfig(Place("UTC"))


def load_with(memory, seed=0):
    """Errors of size 5, each of which keeps `memory` of the one before."""
    shocks = np.random.default_rng(seed).normal(0, 5 * np.sqrt(1 - memory**2), len(TIMES))
    return USUAL + lfilter([1], [1, -memory], shocks)


def issued(median=USUAL[START:], reach=6.4):
    columns = {"value": median, "p10": median - reach, "p50": median, "p90": median + reach}
    return pd.DataFrame(columns)


def fade_of(load, forecast=None, hindcasts=None):
    past, step = load[load.index < START], load.index[1] - load.index[0]
    task = Task(past, pd.DataFrame(), load.index[len(past) :], step, CONFIG.place)
    return learn_fade(task, issued() if forecast is None else forecast, hindcasts)


def hindcasts_of(load, median=USUAL, width=12.8):
    days = (x[: START - STEP].to_numpy().reshape(-1, 96) for x in (load, median, 0 * load + width))
    return Hindcasts(*days)


def replayed(load, fade, forecast=None):
    forecast, moments = issued() if forecast is None else forecast, TIMES[TIMES > START][::3]
    rows = replay_updates("plant", forecast, fade, CONFIG, lambda now: load[: now - STEP], moments)
    return with_actuals(rows, actuals_table("plant", load, "UTC"))


LOAD = load_with(0.97)
FADE = fade_of(LOAD)


def updated(load=LOAD, fade=FADE, forecast=None, now=NOW, **changes):
    forecast = issued() if forecast is None else forecast
    return update_forecast(forecast, load, fade, replace(CONFIG, **changes), now)


def with_newest(values, load=LOAD):
    load = load.copy()
    load[NOW - len(values) * STEP : NOW - STEP] = values
    return load


@pytest.mark.parametrize(("memory", "low", "high"), [(0.97, 0.3, 0.5), (0, 0.95, 1.03)])
@pytest.mark.parametrize("own", [True, False], ids=["hindcasts", "like days"])
def test_it_learns_whether_errors_last_and_keeps_an_honest_band(memory, low, high, own):
    load = load_with(memory)
    fade = fade_of(load, hindcasts=hindcasts_of(load) if own else None)
    scores = update_scores(replayed(load, fade))
    hour = scores.loc["Next hour"]
    assert low < hour["updated"] / hour["issued"] < high
    assert (scores["updated"] < scores["persistence"]).all()
    assert scores["coverage"].between(0.7, 0.9).all()


def test_an_error_is_carried_to_the_end_of_its_shift_and_no_further():
    by_shift = np.random.default_rng(1).normal(0, 5, len(TIMES) // 48).repeat(48)
    load = USUAL + by_shift + (load_with(0) - USUAL) / 10
    fade = Fade.from_text(fade_of(load, hindcasts=hindcasts_of(load)).to_text())
    within, across = (
        (updated(USUAL + 5, fade, now=now).values["p50"] - USUAL)[now + timedelta(hours=4)]
        for now in (START + timedelta(hours=3), START + timedelta(hours=11))
    )
    assert within > 4
    assert across < 0.75 * within


def test_a_step_that_the_model_keeps_missing_is_foreseen():
    load = LOAD + 6 * (TIMES.hour == NOW.hour) * (TIMES.minute < 30)
    fade = Fade.from_text(fade_of(load, hindcasts=hindcasts_of(load)).to_text())
    shift = updated(USUAL + 1, fade).values["p50"] - USUAL
    assert 5 < shift[NOW] < 8
    assert shift[NOW + 2 * STEP] < 2


def test_a_solar_plant_s_band_is_learnt_by_day_and_keeps_to_its_rating():
    sun = (USUAL - 100).clip(0) / 30
    load, reach = (sun * (LOAD - USUAL + 20)).clip(0, 25), 6.4 * sun
    forecast = issued(20 * sun[START:], reach[START:]).clip(0, 25)
    # A model's hindcasts are a little unsure of the night, unlike what it issues.
    fade = fade_of(load, forecast, hindcasts_of(load, 20 * sun, 2 * reach + 0.1))
    rows = replayed(load, fade, forecast)
    assert 0.7 < update_scores(rows[sun[rows["time"]].to_numpy() > 0])["coverage"].min() < 0.9
    assert rows["p90"].max() <= 1.05 * 25


def test_a_restless_load_widens_the_band_with_all_quantiles_in_order():
    forecast = issued().assign(p2_5=lambda f: f["p10"] - 3, p70=lambda f: f["p50"] + 2)
    forecast = forecast.assign(p90=forecast["p70"], p99=forecast["p70"] + 9)
    load = LOAD + np.random.default_rng(0).normal(0, 4, len(TIMES)) * (TIMES > START)
    rows = updated(load, forecast=forecast).values[["p2_5", "p10", "p50", "p70", "p90", "p99"]]
    assert (np.diff(rows) >= 0).all()
    assert (rows["p90"] - rows["p50"])[NOW + 8 * STEP] > 3


def test_the_band_is_narrow_near_the_origin_and_the_far_forecast_stays():
    rows = updated().values
    width = rows["p90"] - rows["p10"]
    assert rows.index[0] == NOW
    assert width.iloc[0] < 0.4 * 12.8
    assert width.iloc[0] < width.iloc[4] < width.iloc[16]
    far = NOW + REACH
    pd.testing.assert_frame_equal(rows[far:], issued()[far:])
    assert (rows - issued()).loc[far - 2 * STEP].abs().max() < 0.2


def test_no_reading_counts_before_its_interval_has_ended():
    now = NOW + timedelta(minutes=14)
    later = LOAD.mask(LOAD.index >= NOW, LOAD + 3)
    pd.testing.assert_frame_equal(updated(later, now=now).values, updated(now=now).values)
    assert updated(now=now).last_reading == NOW


def test_a_late_reading_has_faded_and_an_old_one_changes_nothing():
    load = USUAL + 8
    shifts = [
        updated(load[: NOW - timedelta(hours=hours)]).values["p50"].iloc[0] - USUAL[NOW]
        for hours in (0, 2, 7)
    ]
    assert 8.5 > shifts[0] > shifts[1] > shifts[2] == 0
    assert updated(load[:0]).last_reading is None


@pytest.mark.parametrize(
    "newest",
    [[1e9], [np.inf], [-50], [0], [0] * 8, [1e6] * 8, [200], [123.4] * 8, [np.nan] * 3],
    ids=str,
)
def test_a_spike_a_dropout_or_a_stuck_value_is_as_if_missing(newest):
    without = updated(with_newest([np.nan] * len(newest)))
    found = updated(with_newest(newest))
    pd.testing.assert_frame_equal(found.values, without.values)
    assert found.last_reading == NOW - len(newest) * STEP


@pytest.mark.parametrize("memory", [0, 0.97])
def test_a_change_that_lasts_is_followed_even_where_small_errors_do_not_last(memory):
    load = load_with(memory)
    changed = with_newest(load[NOW - 4 * STEP : NOW - STEP].to_numpy() + 60, load)
    shift = updated(changed, fade_of(load)).values["p50"] - USUAL
    assert 30 < shift[NOW] < 75


def test_a_sunny_evening_is_not_carried_into_the_night_but_a_surprise_at_night_is():
    forecast, dusk = issued(), NOW + 2 * STEP
    forecast[dusk:] = 0.0
    fade, load = replace(FADE, limits=FADE.limits._replace(low=0.0)), USUAL + 8
    rows = updated(load, fade, forecast).values
    assert rows["p50"][NOW] > USUAL[NOW] + 4
    assert not rows[dusk:].any(axis=None)
    assert updated(load, fade, forecast, dusk + 4 * STEP).values["p50"].iloc[0] > 50


def test_the_bounds_hold_and_the_risk_follows():
    forecast = issued().assign(p_exceed=0.001)
    load, limit = USUAL + 12, USUAL[NOW] + 8
    assert updated(load, forecast=forecast, limit=limit).values["p_exceed"].iloc[0] > 0.9
    top = USUAL[NOW] + 7
    rows = updated(load, forecast=forecast, limit=limit, maximum=top).values[:8]
    assert (rows.max(axis=None), rows["p_exceed"].max()) == (top, 0)
    assert updated(USUAL - 12, minimum=USUAL[NOW]).values[:8].min(axis=None) == USUAL[NOW]


def test_it_scales_with_the_load_and_survives_as_text():
    fade = Fade.from_text(fade_of(1000 * LOAD, 1000 * issued()).to_text())
    rows = updated(1000 * LOAD, fade, 1000 * issued()).values
    np.testing.assert_allclose(rows / 1000, updated().values, rtol=1e-3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(30))
def test_any_load_gives_a_sane_update(seed):
    random = np.random.default_rng(seed)
    noise = random.normal(size=len(TIMES))
    load = [
        LOAD, USUAL, 0 * USUAL, 0 * USUAL + 7, -LOAD, LOAD - 100, (LOAD - 105).clip(0),
        0 * USUAL + 11 * (noise > 2), LOAD.round(-1), LOAD.where(noise > random.uniform(-1, 2)),
    ][seed % 10]  # fmt: skip
    load = load.resample(random.choice(["15min", "30min", "1h"])).mean()
    median = load[START:].fillna(100).shift(random.integers(3), fill_value=0)
    forecast = issued(median, random.choice([0, 5]))
    past = load[START - timedelta(days=random.choice([0.5, 8, 50]).item()) :]
    past = past.where(past.index != past.index[0], past.mean())
    days = load[: START - STEP].to_numpy().reshape(56, -1)[-random.choice([3, 9, 56]) :]
    own = Hindcasts(days, np.roll(days, 1, axis=0), np.full(days.shape, random.choice([0, 5])))
    fade = Fade.from_text(fade_of(past, forecast, own if seed % 3 else None).to_text())
    wild = random.choice([0, 1e12, -1e12, np.nan, 1, 150], len(load))
    load = load.mask((load.index >= START) & (random.random(len(load)) < 0.3), wild)
    for hours in random.uniform(0, 95, 4):
        rows = updated(load, fade, forecast, START + timedelta(hours=hours)).values
        assert np.isfinite(rows).all(axis=None)
        assert ((rows["p10"] <= rows["p50"]) & (rows["p50"] <= rows["p90"])).all()
        size = max(abs(fade.limits.low), abs(fade.limits.high), median.abs().max())
        assert rows["p50"].abs().max() <= 2.2 * size
        assert fade.limits.low < 0 or median.min() < 0 or rows["p50"].min() >= 0


def test_an_update_keeps_to_what_is_stated():
    load = load_with(0.95)
    fade, hour = fade_of(load), pd.Timedelta("1h")
    plain = update_forecast(issued(), load, fade, CONFIG, NOW).values
    stated = (
        Adjustment(NOW - hour, NOW + hour, add=900),
        Adjustment(NOW + hour, NOW + 2 * hour, set=7),
    )

    def adjusted(values):
        values = values.copy()
        values[NOW - hour : NOW + hour - STEP] += 900
        values[NOW + hour : NOW + 2 * hour - STEP] = 7
        return values

    config = replace(CONFIG, adjustments=stated)
    told = update_forecast(adjusted(issued()), adjusted(load), fade, config, NOW)
    pd.testing.assert_frame_equal(told.values, adjusted(plain), rtol=1e-3)

    config = replace(CONFIG, ignore_above=150)
    charging = load.mask(load.index >= NOW - hour, load + 55)
    assert update_forecast(issued(), charging, fade, config, NOW).last_reading == NOW - hour
