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
from forecasters.intraday import REACH, Fade, learn_fade, shift_total, update_forecast, update_paths
from forecasters.intraday.like_days import like_day_hindcasts
from forecasters.intraday.limits import Limits
from forecasters.intraday.predictors import MAX_GROWTH, ErrorPaths
from forecasters.paths.paths import Paths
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


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("history", "readings", "are_believed"),
    [
        pytest.param(np.linspace(50, 100, 99), [195, 196], True, id="twice its high"),
        pytest.param(np.linspace(50, 100, 99), [205, 206], False, id="more than that"),
        pytest.param(np.linspace(50, 100, 99), [6, 7], True, id="a tenth of its low"),
        pytest.param(np.linspace(50, 100, 99), [3, 4], False, id="less than that"),
        pytest.param(np.linspace(0, 100, 99), [-3, -4], True, id="standby beyond zero"),
        pytest.param(np.linspace(0, 100, 99), [-13, -14], False, id="the other side"),
        pytest.param(np.linspace(0, 100, 99), [50, 70], True, id="a step of a smooth load"),
        pytest.param(np.tile([10.0, 100], 50), [11, 99], True, id="a step that it often takes"),
        pytest.param(np.linspace(99, 100, 99), [100, 105], True, id="a step of a flat load"),
        pytest.param(np.r_[[2] * 9, 10:100], [2] * 8, True, id="as long at rest"),
        pytest.param(np.r_[[2] * 9, 10:100], [50] * 8, False, id="as long at work"),
    ],
)
def test_which_readings_of_either_sign_are_believed(history, readings, are_believed, sign):
    history, readings = sign * history, sign * np.array(readings, float)
    believed = Limits.of(history, history).believed(readings, 0, np.zeros(len(readings), bool))
    assert set(np.isfinite(believed)) == {are_believed}


@pytest.mark.parametrize(
    ("low", "as_issued", "reading", "held"),
    [
        (20, 50, 50, [20, 104]),
        (20, 50, 0, [0, 105]),
        (20, 50, -5, [0, 105.25]),
        (-20, 50, 50, [-20, 106]),
        (20, 10, 50, [10, 104]),
        (20, 150, 50, [20, 150]),
    ],
)
def test_an_update_keeps_near_what_was_measured_or_issued(low, as_issued, reading, held):
    limits, wild = Limits(low, 100, 1, 1, 1), np.array([-999, 999])
    assert limits.held(wild, np.full(2, as_issued), np.array([reading])).tolist() == held


@pytest.mark.parametrize(("days", "learns"), [(6, False), (8, True)])
def test_it_takes_a_week_to_learn_from(days, learns):
    assert bool(fade_of(LOAD[START - timedelta(days) :]).leads) == learns


@pytest.mark.filterwarnings("error")
def test_gaps_and_hours_that_the_forecast_is_sure_of_teach_nothing():
    gappy = LOAD.mask(np.random.default_rng(0).random(len(TIMES)) < 0.6)
    is_night = TIMES.hour < 6
    forecast = issued(USUAL[START:], 6.4 * ~is_night[TIMES >= START])

    def width(load, rows=None, lead=4):
        band = updated(USUAL + 5, fade_of(load, rows, hindcasts_of(load))).values
        return (band["p90"] - band["p10"])[NOW + lead * STEP]

    assert width(gappy, lead=0) < 1.5 * width(LOAD, lead=0)
    assert width(LOAD.mask(is_night, 9 * LOAD - 8 * USUAL), forecast) < 1.1 * width(LOAD)
    assert width(LOAD.where(is_night, USUAL), forecast) < 0.1 * width(LOAD)


def test_huge_weights_survive_as_text():
    fade = Fade.from_text(replace(FADE, weights=1e9 * FADE.weights).to_text())
    assert np.isfinite(fade.weights).all()


@pytest.mark.parametrize(
    "place", [Place("UTC", "DE"), Place("UTC", closures=((TIMES[0].date(),) * 2,))]
)
def test_a_holiday_or_a_closed_day_is_like_a_weekend(place):
    load = USUAL.mask(TIMES.day_of_week > 4, 10)[: 21 * 96]
    like = like_day_hindcasts(Task(load, pd.DataFrame(), TIMES[21 * 96 :], STEP, place), 96, 1)
    assert like.median[0].mean() < 20


def test_a_forecast_of_one_interval_stays():
    assert updated(forecast=issued()[:1]).values.equals(issued()[:1])


def test_a_night_that_is_as_forecast_stays_although_the_evening_was_not():
    forecast, dusk = issued(), NOW - STEP
    forecast[dusk : dusk + 8 * STEP] = 0.0
    fade = replace(FADE, limits=FADE.limits._replace(low=-200.0, max_jump=999))
    assert not updated((USUAL + 8).mask(dusk <= TIMES, 0), fade, forecast).values[:8].any(axis=None)


@pytest.mark.parametrize(
    ("step", "since_start", "far_off", "is_change"),
    [
        ("15min", 40, 4, True),
        ("15min", 40, 2, False),
        ("1h", 9, 2, True),
        ("1h", 9, 1, False),
        ("1h", 1, 1, False),
    ],
)
def test_an_error_is_a_change_after_an_hour_and_two_readings(step, since_start, far_off, is_change):
    load, usual = (each.asfreq(step) for each in (load_with(0), USUAL))
    forecast, now = issued(usual[START:]), START + since_start * pd.Timedelta(step)
    fade = fade_of(load, forecast)
    fade = replace(fade, limits=fade.limits._replace(max_jump=999))
    load = usual + 60 * (usual.index >= now - far_off * pd.Timedelta(step))
    shift = updated(load, fade, forecast, now).values["p50"][now] - usual[now]
    assert (shift > 30) == is_change


def test_a_change_is_carried_at_least_as_far_as_this_load_s_errors_are():
    load = USUAL + np.random.default_rng(0).normal(0, 5, 60).repeat(96) + (load_with(0) - USUAL) / 9
    shift = updated(USUAL + 25, fade_of(load, hindcasts=hindcasts_of(load))).values["p50"] - USUAL
    assert shift[NOW + timedelta(hours=7)] > 15


def test_a_band_keeps_some_width_however_well_the_errors_were_foreseen():
    sure = replace(FADE, sides=((0, 0),) * len(FADE.sides))
    low, median, high = updated(fade=sure).values[["p10", "p50", "p90"]].iloc[0]
    assert low < median < high


def test_each_side_of_the_band_is_narrowed_or_pushed_out_by_itself():
    before = issued()[:1].assign(value=0, p10=-4, p50=0, p90=4)
    draws = np.linspace(-5, 5, 100)
    paths = Paths(times=before.index, step=STEP, values=draws[:, None])

    def moved(low, high):
        return update_paths(paths, before, before.assign(p10=low, p90=high), CONFIG).values[
            [0, -1], 0
        ]

    assert moved(-2, 1) == pytest.approx([-2.5, 1.25])
    assert moved(-5, 6) == pytest.approx([-6, 7])


@pytest.mark.parametrize(
    ("lowest_path", "median", "bounds", "expected"),
    [
        (0, 4, {}, [0, 9]),
        (-1, 4, {}, [-2, 9]),
        (0, 2, {}, [-3, 7]),
        (0, 4, {"minimum": 1, "maximum": 8}, [1, 8]),
    ],
)
def test_paths_move_within_the_bounds_and_below_zero_only_if_they_may(
    lowest_path, median, bounds, expected
):
    before, config = issued(pd.Series(5.0, TIMES[-2:]), 3), replace(CONFIG, **bounds)
    paths = Paths(times=before.index, step=STEP, values=np.array([[lowest_path] * 2, [10.0] * 2]))
    moved = update_paths(paths, before, before[1:] + median - 5, config).values
    assert moved.T.tolist() == [[lowest_path, 10], expected]


@pytest.mark.parametrize(
    ("as_issued", "shift", "bounds", "expected"),
    [
        ([5, 2, 5, 8], -4, {}, [1, 0, 1, 4]),
        ([5, 2, 5, 8], -6, {}, [-1, -4, -1, 2]),
        ([2, -1, 2, 5], -1, {}, [1, -2, 1, 4]),
        ([12, 7, 10, 10], -4, {"maximum": 10}, [8, 5, 8, 8]),
        ([1, 3, 3, 6], 4, {"minimum": 3}, [5, 5, 5, 8]),
        ([5, 2, 5, 8], 6, {"maximum": 10}, [11, 8, 10, 10]),
    ],
)
def test_a_total_s_band_moves_with_its_sum_and_keeps_to_its_bounds(
    as_issued, shift, bounds, expected
):
    rows = pd.DataFrame([as_issued], TIMES[:1], issued().columns, float)
    assert (
        shift_total(rows, np.array([shift]), replace(CONFIG, **bounds)).iloc[0].tolist() == expected
    )


def test_a_total_s_sum_is_updated_beyond_its_maximum_and_a_site_s_mean_is_not():
    config = replace(CONFIG, maximum=90)
    forecast = issued(USUAL[START:].clip(upper=90), 0.0).assign(value=USUAL, p10=80.0)
    forecast = forecast[NOW - 8 * STEP : NOW + 8 * STEP]
    total, site = (
        update_forecast(forecast, USUAL + 5, FADE, config, NOW, is_total).values.iloc[0]
        for is_total in (True, False)
    )
    assert total["value"] == pytest.approx(USUAL[NOW] + 5, abs=2)
    assert (total["p50"], site["value"]) == (90, 90)


@pytest.mark.parametrize(("shift", "as_issued", "chance"), [(20, 0.9, 1), (-20, 0.1, 0)])
def test_the_chance_of_a_month_s_peak_follows_and_stays_a_chance(shift, as_issued, chance):
    rows = issued()[:1].assign(p_exceed=as_issued, limit=USUAL[START])
    moved = shift_total(rows, np.array([shift]), replace(CONFIG, limit="monthly_peak"))
    assert moved[["p_exceed", "limit"]].iloc[0].tolist() == [chance, USUAL[START]]


def test_only_the_chances_that_were_issued_and_still_have_a_limit_are_updated():
    forecast = issued().assign(p_below=0.5)
    rows = updated(USUAL - 12, forecast=forecast, lower_limit=USUAL[NOW], limit=200).values
    assert rows["p_below"][NOW] > 0.9
    assert rows.columns.equals(forecast.columns)
    assert updated(forecast=forecast).values["p_below"][NOW] == 0.5


@pytest.mark.parametrize("error", [50, -50])
def test_a_large_error_at_dawn_grows_only_so_far_and_two_predictors_see_its_small_part(error):
    actual, width = np.array([[np.nan], [0], [error], [0]]), np.array([[900], [0], [0], [900.0]])
    paths = ErrorPaths(actual, np.zeros((4, 1)), width, np.zeros((2, 4, 1)), per_hour=4)
    last, *grown, small, noise = paths.of_error(np.array([2]), np.array([3]), 1)[0, :6, 0] / error
    assert grown == [MAX_GROWTH * last, MAX_GROWTH * last / 2, MAX_GROWTH * last / 2]
    assert 0 < noise < 0.1 < small < 0.5


@pytest.mark.filterwarnings("error")
def test_a_forecast_without_a_band_is_updated_too():
    assert updated(USUAL + 5, forecast=issued(reach=0)).values["p50"][NOW] > USUAL[NOW] + 3
