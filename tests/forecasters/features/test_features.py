from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from forecasters.config import ForecastConfig
from forecasters.features.calendar import calendar_of
from forecasters.features.history import history_inputs, on_like_days
from forecasters.features.layout import Layout, once_known
from forecasters.features.smoothing import running_mean, running_median
from forecasters.features.weather import bridge_gaps, fill_with_usual
from forecasters.place import Place
from forecasters.simulation import simulate
from forecasters.task import Inputs, build_task

BERLIN = Place("Europe/Berlin", "DE", 52.5, 13.4)
gappy = st.lists(st.integers(-5, 5).map(float) | st.just(np.nan), min_size=1, max_size=40)


def laid_out(issued, step="1h", days=20):
    now = pd.Timestamp(issued).tz_convert("UTC")
    load = simulate(now - timedelta(days), days, step=step)["load"]
    task = build_task(Inputs(load), ForecastConfig(BERLIN), now, now + timedelta(3))
    return task, Layout.of(task)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(gappy, st.integers(1, 9))
def test_running_summaries_match_pandas(values, count):
    series = pd.Series(values)
    medians = series.dropna().rolling(count, min_periods=1).median().reindex(series.index).ffill()
    means = series.ewm(alpha=1 / count, ignore_na=True).mean()
    np.testing.assert_allclose(running_median(series.to_numpy(), count), medians)
    np.testing.assert_allclose(running_mean(series.to_numpy(), count), means, atol=1e-12)


@pytest.mark.parametrize(
    "issued", ["2024-03-30 21:15+01:00", "2024-10-26 09:00+02:00", "2024-11-02 00:00+01:00"]
)
def test_every_interval_sits_at_its_local_clock_time(issued):
    task, layout = laid_out(issued, "15min")
    local = task.load.index.append(task.targets).tz_convert(BERLIN.timezone)
    hours, quarters = np.divmod(layout.slots, 4)
    np.testing.assert_array_equal(layout.clock_hours.ravel()[hours] % 24, local.hour)
    np.testing.assert_array_equal(15 * quarters, local.minute)
    assert layout.slots[len(task.load)] == layout.origin_slot + layout.head_start


@pytest.mark.parametrize("issued", ["2024-10-27 02:45+02:00", "2024-10-27 02:15+01:00"])
def test_in_the_repeated_hour_readings_stay_before_the_origin_and_targets_after(issued):
    task, layout = laid_out(issued, "15min")
    known = len(task.load)
    assert layout.slots[:known].max() < layout.slots[known:].min()


def test_no_input_of_an_origin_depends_on_what_follows_it():
    _, layout = laid_out("2024-05-06 22:00+02:00")
    calendar, leads = calendar_of(layout, BERLIN), np.arange(60)
    load = np.random.default_rng(0).normal(size=(layout.days, 24))
    load[8, 3:9] = np.nan
    changed = load.copy()
    changed[12:] += 100
    latest = np.full(layout.origins, np.nan)
    before, after = (history_inputs(layout, v, latest, calendar, leads) for v in (load, changed))
    for name in before:
        np.testing.assert_array_equal(before[name][..., :13], after[name][..., :13], name)
        assert not np.array_equal(before[name], after[name]), name


@pytest.mark.parametrize("median", [False, True])
def test_like_days_are_the_earlier_days_of_the_targets_kind(median):
    _, layout = laid_out("2024-05-06 22:00+02:00")
    random, leads = np.random.default_rng(0), np.arange(20, 60)
    kinds = random.integers(3, size=(layout.days, 24))
    load = random.choice([0, 1, 2.5, 7, np.nan], kinds.shape)
    table = on_like_days(layout, load, kinds, leads, 3, median)
    for (row, origin), found in np.ndenumerate(table[:, 1:]):
        hour, wanted = leads[row] % 24, kinds.ravel()[24 * (origin + 1) + leads[row]]
        past = load[: origin + 1, hour]
        past = past[(kinds[: origin + 1, hour] == wanted) & np.isfinite(past)]
        if not len(past):
            assert np.isnan(found)
        elif median:
            assert found == np.median(past[-3:])
        else:
            weights = (2 / 3) ** np.arange(len(past))[::-1]
            assert found == pytest.approx(np.average(past, weights=weights))


def test_an_outcome_is_known_only_once_its_hour_has_passed():
    made_at = np.tile(np.arange(5.0), (2, 1))
    assert once_known(made_at, np.array([23, 24]))[:, -1].tolist() == [3, 2]


def test_the_calendar_knows_holidays_bridge_days_and_the_sun():
    _, layout = laid_out("2024-05-12 00:00+02:00", days=8)
    calendar = calendar_of(layout, BERLIN)
    dates = (layout.clock_hours[:, 0] // 24).astype("datetime64[D]").astype(str)
    assert list(dates[calendar.special["holiday"][:, 0] > 0]) == ["2024-05-09"]
    assert list(dates[calendar.special["bridge"][:, 0] > 0]) == ["2024-05-10"]
    # In Berlin in May the sun is up from about 05:20 to 20:45.
    assert np.flatnonzero(calendar.season["sun"][5]).tolist() == list(range(5, 21))


def test_a_lunar_holiday_finds_last_years_by_name():
    now = pd.Timestamp("2024-09-18", tz="UTC")
    load = simulate(now - timedelta(400), 400)["load"]
    task = build_task(Inputs(load), ForecastConfig(Place("UTC", "KR")), now, now + timedelta(1))
    anniversary = calendar_of(Layout.of(task), task.place).anniversary[:, 0]
    # Chuseok fell on 29 September 2023 and on 17 September 2024.
    assert anniversary[-2] == 354


def test_missing_weather_is_bridged_or_usual_but_never_zero():
    weather = np.tile(20 + np.arange(24.0), (10, 1))
    gappy = weather.copy()
    gappy[3, 5:8] = gappy[7:] = np.nan
    bridged = bridge_gaps(gappy)
    np.testing.assert_allclose(bridged[3], weather[3])
    assert np.isnan(bridged[8:]).all()
    np.testing.assert_allclose(fill_with_usual(gappy), weather)
