import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st

from tests.support.load_files import (
    assert_reads_as,
    cautions,
    clean,
    known_load,
    read,
    refusal,
    written,
)

START = pd.Timestamp("2024-01-15", tz="UTC")


def points(name, minutes, values):
    times = START + pd.to_timedelta(list(minutes), "min")
    return f"time,{name}\n" + "".join(f"{t},{v}\n" for t, v in zip(times, values, strict=True))


def test_gaps_stay_gaps():
    load = known_load(step="15min")
    kept = load.drop(load.index[[5, 7, *range(40, 90)]])
    assert_reads_as(kept.reindex(load.index), written(kept, "time,kWh", "{utc},{kwh}"))


def test_empty_rows_are_missing_even_if_every_other_one_is():
    load = known_load(step="30min")
    load.iloc[21:60:2] = np.nan
    assert_reads_as(load, clean(load))


@pytest.mark.parametrize("row", ["{start},{kwh}", "{end},{kwh}"])
@pytest.mark.parametrize("coarse_first", [True, False])
def test_a_step_that_changes_midway(row, coarse_first):
    load = known_load(step="15min")
    parts = [load[:96], load[96:]]
    parts[not coarse_first] = hourly = parts[not coarse_first][::4]
    text = "time,kWh\n" + "".join(written(part, "", row) for part in parts)
    spread = hourly.reindex(load.index, method="ffill", limit=3).fillna(load)
    assert_reads_as(spread, text, label="start" if "start" in row else "end")


@pytest.mark.parametrize(
    ("header", "row"),
    [("from,to,kWh", "{start},{end},{kwh}"), ("time,kWh", "{start:%F %R} - {end:%F %R},{kwh}")],
)
def test_a_stated_end_tells_one_long_interval_from_a_gap(header, row):
    load = known_load(step="15min", zone="UTC")
    load.iloc[8:12], load.iloc[21:24] = 2, np.nan
    hour = written(load[8:13:4], "", row).splitlines()[0]
    lines = written(load, header, row).splitlines()
    text = "\n".join([*lines[:9], hour, *lines[13:22], *lines[25:]])
    assert_reads_as(load, text, timezone="UTC")


def test_readings_missing_at_random_are_not_a_wider_step():
    load = known_load(step="15min", days=30)
    kept = load[np.random.default_rng(0).random(len(load)) > 0.4]
    expected = kept.reindex(load[kept.index[0] : kept.index[-1]].index)
    assert_reads_as(expected, "time,kWh\n" + (kept / 4).to_csv(header=False))


def test_a_coarser_step_averages():
    load = known_load(step="15min")
    assert_reads_as(load.resample("1h").mean(), clean(load), step="1h")
    for step in "7min", "2h", "soon":
        assert "--step" in refusal(clean(load), step=step)


def test_change_only_power_is_weighted_by_time():
    minutes = [quarter + late for quarter in range(0, 120, 15) for late in (0, 14)]
    result = read(points("W", [*minutes, 120], [100, 3000] * 8 + [100]))
    assert result.readings.load.iloc[:8].tolist() == pytest.approx([293.333] * 8, abs=0.001)


def test_jitter_does_not_hide_the_step():
    minutes = np.arange(100) * 10 + np.random.default_rng(0).uniform(0, 0.05, 100)
    assert read(points("W", minutes, [5] * 100)).readings.step == pd.Timedelta("10min")


@pytest.mark.parametrize("name", ["kWh", "state"])
def test_a_counter_is_recognised(name):
    load = known_load()
    totals = 5000 + np.r_[0, load.cumsum()]
    result = read(points(name, np.arange(len(totals)) * 60, totals))
    assert result.readings.load.tolist() == pytest.approx(load.tolist())
    assert "counter" in cautions(result)


def test_a_counter_that_drops_out_books_no_false_energy():
    text = points("kWh", range(0, 300, 60), [5000.0, 5000.4, 0, 0, 5001.6])
    readings = read(text, kind="counter").readings
    assert readings.load.sum() == pytest.approx(1.6)
    assert readings.filled.tolist() == [False, True, True, True]


@pytest.mark.parametrize(
    ("name", "values"), [("load", range(1, 97)), ("kWh", [10 + hour % 24 for hour in range(96)])]
)
def test_a_rising_load_is_not_a_counter(name, values):
    assert read(points(name, range(0, 96 * 60, 60), values)).readings.load.tolist() == list(values)


@settings(
    derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow], max_examples=25
)
@given(
    gaps=st.lists(st.integers(1, 50), min_size=20, max_size=60),
    kind=st.sampled_from(["power", "counter"]),
    share=st.floats(0.3, 0.9),
)
def test_what_was_known_does_not_depend_on_later_rows(gaps, kind, share):
    assume(sum(gaps[1:]) > 45)  # or the file may cover no interval
    minutes = np.cumsum(gaps)
    values = 100.0 + np.cumsum(np.roll(gaps, 1))
    cut = minutes[-1] * share // 15 * 15
    moment = START + pd.Timedelta(minutes=cut)
    known = [
        read(points("value", minutes, own), kind=kind, step="15min").known_at(moment).measured
        for own in (values, np.where(minutes > cut, values + 40, values))
    ]
    pd.testing.assert_series_equal(*known)
    assert (known[0].index + pd.Timedelta("15min") <= moment).all()


@pytest.mark.parametrize("step", [None, "1h"])
def test_all_ended_intervals_of_a_regular_file_are_known(step):
    result = read(clean(known_load(step="15min")), step=step)
    expected = result.readings.load[: START - result.readings.step]
    pd.testing.assert_series_equal(result.known_at(START).measured, expected)


@settings(
    derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow], max_examples=25
)
@given(
    energies=st.lists(st.integers(0, 5000), min_size=24, max_size=24),
    own=st.sampled_from([5, 10, 15, 30, 60]),
    step=st.sampled_from(["5min", "15min", "30min", "1h"]),
    label=st.sampled_from(["start", "end"]),
)
def test_energy_is_conserved_on_any_step(energies, own, step, label):
    minutes = (np.arange(24) + (label == "end")) * own
    readings = read(points("Wh", minutes, energies), kind="energy", label=label, step=step).readings
    hours = readings.step / pd.Timedelta("1h")
    assert readings.load.sum() * hours == pytest.approx(sum(energies))


def test_a_wider_step_fills_no_gap():
    load = known_load(step="15min", days=1)
    result = read(clean(load.drop(load.index[5])), step="1h")
    expected = load.resample("1h").mean()
    expected.iloc[1] = np.nan
    np.testing.assert_allclose(result.readings.load, expected)
    assert "Left empty: 1 interval" in cautions(result)
