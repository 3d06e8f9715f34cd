from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from forecasters import simulate
from forecasters.config import ForecastConfig
from forecasters.contract import Hindcasts
from forecasters.events import Adjustment
from forecasters.exceedance import LEVELS
from forecasters.intraday import update_paths
from forecasters.paths import COUNT, Paths, daily_figures, departure, draw_paths, span_figures
from forecasters.pipeline import issue_forecast
from forecasters.place import Place
from forecasters.task import Inputs

HOUR = timedelta(hours=1)
TIMES = pd.date_range("2024-05-01", periods=24, freq="1h", tz="UTC", unit="ns", name="time")
ROWS = pd.DataFrame({"value": 100.0, "p10": 87.18, "p50": 100.0, "p90": 112.82}, TIMES)
BERLIN = Place("Europe/Berlin", "DE")
LOAD = simulate("2024-02-01", 75)["load"]


def drawn(errors):
    """Paths of a load of 100 with errors of size 10, which hang together as `errors` do."""
    quantiles = np.tile(100 + 10 * norm.ppf(LEVELS), (24, 1))
    return draw_paths(TIMES, HOUR, quantiles, LEVELS, Hindcasts(errors, 0 * errors, 0 * errors + 1))


def noise(seed, hours=24):
    return np.random.default_rng(seed).standard_normal((120, hours)) + np.zeros(24)


def issue(load=LOAD, at="2024-04-10 22:00", days=1, model="last-week", **options):
    issued_at = pd.Timestamp(at, tz=BERLIN.timezone)
    end = BERLIN.moment(issued_at.date() + timedelta(days + 1))
    return issue_forecast(Inputs(load), ForecastConfig(BERLIN, model, **options), issued_at, end)


def test_errors_that_last_all_day_spread_the_energy_and_brief_ones_raise_the_peak():
    lasting, brief = (span_figures(ROWS, drawn(noise(0, hours))) for hours in (1, 24))
    assert lasting["energy"] == brief["energy"] == 2400
    assert lasting["energy_p90"] == pytest.approx(2400 + 1.28 * 240, abs=5)
    assert brief["energy_p90"] == pytest.approx(2400 + 1.28 * 49, abs=25)
    assert lasting["peak"] == pytest.approx(100, abs=0.1)
    # The largest of 24 standard normal numbers is 1.95 on average.
    assert (brief["peak"], brief["low"]) == pytest.approx((119.5, 80.5), abs=1)


def test_a_days_chance_is_that_of_any_interval():
    figures = span_figures(ROWS, drawn(noise(1)), limit=120, lower_limit=75)
    assert figures["p_exceed"] == pytest.approx(1 - norm.cdf(2) ** 24, abs=0.07)
    assert figures["p_below"] == pytest.approx(1 - norm.cdf(2.5) ** 24, abs=0.05)


def test_a_spike_at_an_unknown_hour_is_in_the_peak_although_no_median_has_it():
    random, times = (
        np.random.default_rng(2),
        pd.date_range("2024-01-01", periods=2400, freq="1h", tz="UTC"),
    )
    days = random.normal(1, 0.05, (100, 24))
    days[np.arange(100), random.integers(8, 16, 100)] += random.normal(4, 0.3, 100)
    forecast = issue(pd.Series(days.ravel(), times), "2024-04-08 22:00", model="emd-boost")
    day = daily_figures(forecast.values, forecast.paths, BERLIN).iloc[0]
    assert forecast.values["value"].max() < 2.2
    assert day["peak_p50"] == pytest.approx(5, rel=0.25)
    assert 8 <= day["peak_time"].hour < 16


@pytest.mark.parametrize(("other_seed", "spread"), [(3, 20), (4, 14.1)])
def test_a_sum_of_paths_keeps_the_members_correlation(other_seed, spread):
    total = drawn(noise(3)).values + drawn(noise(other_seed)).values
    assert total.std(axis=0).mean() == pytest.approx(spread, rel=0.04)


def test_a_member_with_gaps_still_repeats_the_same_days():
    gappy = noise(5)
    gappy[5::12] = np.nan
    assert np.corrcoef(drawn(gappy).values[:, 0], drawn(noise(5)).values[:, 0])[0, 1] > 0.85


@pytest.mark.parametrize("model", ["emd-boost", "last-week"])
@pytest.mark.parametrize("history_days", [2, 60])
def test_scenarios_have_the_published_quantiles(model, history_days):
    forecast = issue(
        LOAD["2024-04-10":].iloc[:20].combine_first(LOAD[:"2024-04-09"][-24 * history_days :]),
        model=model,
        days=2,
    )
    band = forecast.values[["p10", "p50", "p90"]]
    width = (band["p90"] - band["p10"]).to_numpy()[:, None]
    for count in (50, COUNT, 700):
        scenarios = forecast.paths.scenarios(count)
        found = np.quantile(scenarios, [0.1, 0.5, 0.9], axis=1, method="hazen").T
        assert (np.abs(found - band) <= 0.03 * width).all(axis=None)
        assert len(scenarios.T.drop_duplicates()) == count
        assert scenarios.equals(forecast.paths.scenarios(count))


def test_paths_come_back_from_text_unchanged():
    paths = drawn(noise(6))
    read = Paths.from_text(paths.to_text(), TIMES[0], HOUR)
    assert read.times.equals(paths.times)
    np.testing.assert_array_equal(read.values, paths.values)


def test_paths_keep_the_bounds_and_follow_an_adjustment():
    start = pd.Timestamp("2024-04-11 10:00", tz=BERLIN.timezone)
    plain, held = issue(), issue(minimum=90, maximum=150)
    assert (held.paths.values.min(), held.paths.values.max()) == (90, 150)
    raised = issue(adjustments=(Adjustment(start, start + 2 * HOUR, add=300),))
    before, after = (daily_figures(f.values, f.paths, BERLIN).iloc[0] for f in (plain, raised))
    assert after["energy_p10"] - before["energy_p10"] == pytest.approx(600)
    assert after["peak_p10"] > before["peak_p90"] + 200
    assert start <= after["peak_time"] < start + 2 * HOUR


def test_only_whole_local_days_get_figures_also_across_a_clock_change():
    forecast = issue(at="2024-03-29 22:00", days=2)
    days = daily_figures(forecast.values, forecast.paths, BERLIN)
    assert days.index.tolist() == [date(2024, 3, 30), date(2024, 3, 31)]
    assert days["energy"].iloc[1] == pytest.approx(forecast.values["value"].iloc[-23:].sum())


def test_readings_so_far_are_certain():
    so_far = pd.Series([500.0, 100.0, 100.0], pd.date_range(TIMES[0] - HOUR, TIMES[1], freq="1h"))
    paths = drawn(noise(7)).with_known(so_far)
    figures = span_figures(so_far.combine_first(ROWS["value"]).to_frame("value"), paths, limit=400)
    assert figures["peak_p10"] == figures["peak_p90"] == 500
    assert (figures["peak_time"], figures["p_exceed"]) == (so_far.index[0], 1)


@pytest.mark.parametrize("minutes", [15, 90, 240])
def test_another_step_keeps_each_paths_energy(minutes):
    paths, step = drawn(noise(8)), timedelta(minutes=minutes)
    times = pd.date_range(TIMES[0], periods=24 * 60 // minutes, freq=step)
    np.testing.assert_allclose(paths.at_step(times, step).values.mean(1), paths.values.mean(1))


def test_paths_follow_an_update():
    paths, update = drawn(noise(9)), ROWS.iloc[10:].copy()
    update.iloc[:2] = [[150, 147, 150, 153], [5, 0, 5, 30]]
    moved = update_paths(paths, ROWS, update, ForecastConfig(BERLIN))
    np.testing.assert_allclose(moved.quantiles([0.1, 0.5, 0.9])[10:], update.iloc[:, 1:], atol=0.4)
    np.testing.assert_array_equal(moved.values[:, 12:], paths.values[:, 12:])
    assert moved.values.min() == 0


def test_the_monthly_peak_is_that_of_the_targets_month_before_the_issue():
    load = LOAD.copy()
    load["2024-03-12 10:00"], load["2024-03-20 10:00"], load["2024-03-31 10:00"] = 262, 65535, 290
    forecast = issue(load, "2024-03-30 22:00", days=2, limit="monthly_peak")
    limits = forecast.values["limit"].tz_convert(BERLIN.timezone)
    assert set(limits[:"2024-03-31"]) == {262}
    assert limits["2024-04-01":].isna().all()
    chances = daily_figures(forecast.values, forecast.paths, BERLIN)["p_exceed"]
    assert chances.tolist() == pytest.approx([0, 1], abs=0.01)


def test_back_feed_is_watched_by_the_lower_limit():
    values = issue(LOAD - 150, lower_limit=-40).values
    assert (values["p_below"] > 0.9).equals(values["p90"] < -40)
    assert (values["p_below"] < 0.1).equals(values["p10"] > -40)
    assert values["p_below"].max() > 0.9 > 0.1 > values["p_below"].min()


@pytest.mark.parametrize(("change", "is_abnormal"), [(60, True), (-60, True), (15, False)])
def test_hours_far_outside_the_paths_are_abnormal(change, is_abnormal):
    load = pd.Series(100.0, TIMES[:16])
    load.iloc[-6:] += change
    found = departure(drawn(noise(10)), load)
    assert found == (TIMES[10], TIMES[16], pytest.approx(6 * change, abs=1), is_abnormal)


def test_too_few_readings_give_no_verdict():
    assert departure(drawn(noise(11)), pd.Series(900.0, TIMES[:2])) is None


def test_a_doubt_about_the_level_is_one_for_the_whole_day():
    # Its own errors last no longer than an hour.
    usual = 100 + 30 * np.sin(LOAD.index.hour.to_numpy() / 24 * 2 * np.pi)
    load = pd.Series(np.random.default_rng(0).normal(usual, 5), LOAD.index)
    stopped = load.mask(load.index >= "2024-04-09 10:00Z", 0.0)
    forecast = issue(stopped, model="emd-boost")
    (day,) = daily_figures(forecast.values, forecast.paths, BERLIN).itertuples()
    assert forecast.values["p10"].max() == 0
    assert day.energy_p10 < 0.1 * day.energy
    assert day.energy < day.energy_p90
