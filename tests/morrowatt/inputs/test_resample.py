import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from morrowatt.inputs.resample import mean_power, site_grid
from tests.support.meters import DAY, HOUR, MINUTE, QUARTER, T0, at_minutes, daily_shape, regular

quick = settings(
    derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow], max_examples=60
)
SEEDS = st.integers(0, 2**32)


def resample(points, kind="power", step=QUARTER, **options):
    unit = "kW" if kind == "power" else "kWh"
    return mean_power(points, kind=kind, step=step, **{"unit": unit, "timezone": "UTC"} | options)


def test_regular_readings_come_through_to_the_last_bit():
    points = daily_shape(3)
    readings = resample(points)
    assert readings.load.equals(points)
    assert not readings.filled.any()
    assert readings.notes == []


@pytest.mark.parametrize(
    ("kind", "unit", "to_unit", "expected"),
    [
        ("power", "W", None, (293, "W")),
        ("power", "W", "kW", (0.293, "kW")),
        ("power", "GW", "MW", (293_000, "MW")),
        ("power", None, None, (293, None)),
        ("energy", "kWh", None, (1172, "kW")),
        ("energy", "Wh", "kW", (1.172, "kW")),
    ],
)
def test_units(kind, unit, to_unit, expected):
    readings = resample(regular([293] * 4), kind, unit=unit, to_unit=to_unit)
    assert (readings.load.iloc[0], readings.unit) == expected


@pytest.mark.parametrize("kind", ["power", "energy"])
@pytest.mark.parametrize("step", [5 * MINUTE, QUARTER, HOUR])
def test_end_labels_mean_the_interval_before(kind, step):
    points = daily_shape(1).drop(T0 + 5 * HOUR)
    ended = resample(points.shift(freq=QUARTER), kind, step, label="end")
    pd.testing.assert_series_equal(ended.load, resample(points, kind, step).load)


@pytest.mark.parametrize(
    "busy_minute", [{14: 3000}, {14 + second / 60: 3000 for second in range(60)}]
)
def test_change_only_points_are_weighted_by_time(busy_minute):
    pattern = {0: 100} | busy_minute
    points = at_minutes({15 * n + at: value for n in range(8) for at, value in pattern.items()})
    readings = resample(points)
    assert readings.measured.tolist() == pytest.approx([4400 / 15] * 8)


def test_a_value_holds_only_so_long():
    points = at_minutes({0: 1, 7: 2, 9: 3, 30: 4, 301: 5, 304: 6, 313: 7})
    readings = resample(points)
    assert readings.load[T0 + 75 * MINUTE] == 4
    assert readings.load[T0 + 90 * MINUTE : T0 + 285 * MINUTE].isna().all()
    assert "max_hold" in readings.notes[0]
    assert resample(points, max_hold=5 * HOUR).load[T0 + 285 * MINUTE] == 4


@pytest.mark.parametrize("spacing", [MINUTE / 6, MINUTE, 5 * MINUTE, QUARTER])
def test_an_outage_of_a_regular_meter_is_not_held_over(spacing):
    points = daily_shape(1, spacing)
    silent = (points.index >= T0 + 6 * HOUR) & (points.index < T0 + 6 * HOUR + 2 * QUARTER)
    load = resample(points[~silent]).load
    assert list(load.index[load.isna()]) == [T0 + 6 * HOUR, T0 + 6 * HOUR + QUARTER]


@pytest.mark.parametrize("spacing", [MINUTE / 6, MINUTE])
def test_the_zero_of_a_sensor_that_writes_on_change_holds_through_the_night(spacing):
    solar = (daily_shape(3, spacing) - 110).clip(lower=0)
    found = resample(solar[solar.diff() != 0]).measured
    np.testing.assert_allclose(found[:-1], resample(solar).load[found.index[:-1]], atol=1e-9)
    # A meter that repeats its zeros has failed if it is silent.
    silent = solar.drop(solar[T0 + 15 * HOUR : T0 + 20 * HOUR].index)
    assert resample(silent).load[T0 + 15 * HOUR : T0 + 19 * HOUR].isna().all()


def test_a_partly_measured_interval_is_marked():
    points = regular([1.0] * 16).drop([T0 + HOUR, *(T0 + 2 * HOUR + n * QUARTER for n in range(3))])
    readings = resample(points, "energy", HOUR)
    np.testing.assert_array_equal(readings.load, [4, 4, np.nan, 4])
    assert readings.filled.tolist() == [False, True, False, False]


def test_a_few_lost_samples_do_not_matter():
    points = daily_shape(1, MINUTE)
    assert resample(points[np.arange(len(points)) % 5 != 2]).measured.notna().all()


@pytest.mark.parametrize("kind", ["power", "energy"])
def test_stamps_may_jitter(kind):
    points = daily_shape(2)
    late = pd.to_timedelta(np.random.default_rng(0).uniform(0, 5, len(points)), unit="s")
    readings = resample(points.set_axis(points.index + late), kind)
    np.testing.assert_allclose(readings.measured, resample(points, kind).load, rtol=0.01)


@pytest.mark.parametrize("label", ["start", "end"])
@pytest.mark.parametrize("steps", [(HOUR, QUARTER), (QUARTER, HOUR), (HOUR, 5 * MINUTE)])
def test_the_step_may_change_midway(steps, label):
    days = [
        regular(
            [8 * (step / HOUR)] * (DAY // step), step, T0 + day * DAY + step * int(label == "end")
        )
        for day, step in enumerate(steps)
    ]
    load = resample(pd.concat(days), "energy", label=label).measured
    assert load.index[0] == T0
    assert load.tolist() == pytest.approx([8] * 192)


def test_readings_coarser_than_an_hour_give_no_shape():
    readings = resample(regular([6.0] * 40, 6 * HOUR), "energy", HOUR)
    assert readings.load.tolist() == pytest.approx([1] * 240)
    assert readings.filled.all()


def test_order_repeats_and_non_numbers():
    points = pd.concat([regular([1, 2, np.inf, 4, 5]).iloc[::-1], regular([9])])
    np.testing.assert_array_equal(resample(points).load, [9, 2, np.nan, 4, 5])


@pytest.mark.parametrize("kind", ["power", "energy", "counter"])
def test_no_points_and_one(kind):
    assert resample(regular([]), kind).load.empty
    assert len(resample(regular([1]), kind).load) == (kind != "counter")


def test_the_grid_follows_the_local_clock():
    grid = site_grid(T0, T0 + 2 * HOUR, HOUR, "Asia/Kolkata")
    assert list(grid) == [T0 + 30 * MINUTE, T0 + 90 * MINUTE]
    assert str(grid.dtype) == "datetime64[ns, UTC]"
    assert site_grid(T0, T0, HOUR, "UTC").empty


@quick
@given(SEEDS, st.sampled_from([1, 5, 10, 15, 30, 60]), st.sampled_from([5, 6, 15, 20, 60]))
def test_energy_is_conserved(seed, spacing, minutes):
    energy = np.random.default_rng(seed).normal(1, 2, 12 * 60 // spacing)
    readings = resample(regular(energy, spacing * MINUTE), "energy", minutes * MINUTE)
    assert readings.measured.sum(skipna=False) * minutes / 60 == pytest.approx(energy.sum())


@quick
@given(SEEDS, st.integers(5, 400))
def test_irregular_power_equals_its_mean_second_by_second(seed, count):
    random = np.random.default_rng(seed)
    seconds = np.r_[0, np.cumsum(random.integers(1, 1200, count))]
    points = pd.Series(random.uniform(-1, 5, len(seconds)), T0 + pd.to_timedelta(seconds, unit="s"))
    expected = points.resample("s").ffill().resample(QUARTER).mean()[:-1]
    np.testing.assert_allclose(resample(points).load[expected.index], expected, atol=1e-9)


@quick
@given(SEEDS, st.sampled_from(["power", "energy"]), st.floats(0, 0.2))
def test_gaps_in_regular_readings_stay_missing(seed, kind, lost):
    points = daily_shape(2, seed=seed)
    points[1:-1] = points[1:-1].mask(np.random.default_rng(seed).random(len(points) - 2) < lost)
    assert resample(points, kind).load.equals(points * (4 if kind == "energy" else 1))
