import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from morrowatt.inputs.resample import mean_power
from tests.support.meters import DAY, HOUR, MINUTE, QUARTER, T0, daily_shape, regular

quick = settings(
    derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow], max_examples=100
)
NAN = np.nan
GLITCHES = ("zero", "back", "high", "lost")
NEW_METERS = ("reset", "lower", "higher")


def read(points, step=QUARTER, **options):
    return mean_power(points, kind="counter", unit="kWh", step=step, timezone="UTC", **options)


def counted(power, start=5000.0):
    step = power.index[1] - power.index[0]
    return regular(start + np.r_[0, np.cumsum(power * (step / HOUR))], step)


@pytest.mark.parametrize(
    ("values", "energy", "filled", "words"),
    [
        ([5000, 5000.4, 0, 0, 5001.6], [0.4] * 4, "-fff", "fell to zero"),
        ([5000.4, 5000.3, 5000.8], [0.2] * 2, "ff", "stepped back"),
        (
            [5000, 5000.4, 5000.1, 5000.3, 5000.7, 5001.1],
            [0.4, 0.1, 0.1, 0.1, 0.4],
            "-fff-",
            "back",
        ),
        ([5000, 5000.4, 2500, 5001.2, 5001.6], [0.4] * 4, "-ff-", "stepped back"),
        ([5000, 5000.4, 99999, 5001.2, 5001.6], [0.4] * 4, "-ff-", "jumped ahead"),
        ([5000, 5000.4, 5010, 5001.2, 5001.6], [0.4] * 4, "-ff-", "jumped ahead"),
        ([5000, 5000.4, 5000.8, 0.3, 0.7], [0.4, 0.4, 0.3, 0.4], "--f-", "resets"),
        ([5000, 5000.4, 0, 0.4, 0.8], [0.4, NAN, 0.4, 0.4], "----", "resets"),
        ([99999, 99999.4, 99999.8, 0.2, 0.6], [0.4] * 4, "----", "rollovers"),
        ([65535, 65535.4, 65535.8, 0.2, 0.6], [0.4] * 4, "----", "rollovers"),
        ([5000, 5000.4, 120, 120.4, 120.8], [0.4, NAN, 0.4, 0.4], "----", "new meter"),
        ([5000, 5000.4, 7000, 7000.4, 7000.8], [0.4, NAN, 0.4, 0.4], "----", "new meter"),
        ([5000, 5000.4, 0, 0, 70, 70.4], [0.4, NAN, NAN, NAN, 0.4], "-----", "stood still"),
        ([0, 0, 5000, 5000.4, 5000.8], [0.4] * 2, "--", "fell to zero"),
        ([5000, 5000.4, 5000.8, 0, 0], [0.4] * 2, "--", "stood still"),
        ([5000, 5000.4, 5000.4, 5000.4, 5001.6, 5002], [0.4] * 5, "-fff-", "froze"),
        ([5000, 5000.4, NAN, 5001.2, 5001.6], [0.4] * 4, "-ff-", "spread"),
    ],
)
def test_faults_are_told_apart(values, energy, filled, words):
    readings = read(regular(values))
    np.testing.assert_allclose(readings.load / 4, energy)
    assert "".join("f" if flag else "-" for flag in readings.filled) == filled
    assert words in readings.notes[0]


def test_a_stated_rollover():
    readings = read(regular([4320, 4320.4, 4320.8, 0.2, 0.6]), rollover=4321)
    np.testing.assert_allclose(readings.measured, 1.6)


def test_true_zeros_and_real_peaks_stay():
    power = regular(np.tile([0.2] * 40 + [0] * 30 + [11] * 3 + [0] * 23, 3))
    power[:96] = np.minimum(power[:96], 0.5)
    readings = read(counted(power))
    np.testing.assert_allclose(readings.measured, power, atol=1e-9)
    assert readings.notes == []


@pytest.mark.parametrize("surplus", [90, 200])
def test_a_net_meter_runs_backwards(surplus):
    power = daily_shape(3) - surplus
    total = counted(power, 500_000)
    total.iloc[[70, 71, 160]] = 0, 0, 4e9
    readings = read(total)
    assert list(np.flatnonzero(readings.filled)) == [69, 70, 71, 159, 160]
    np.testing.assert_allclose(readings.measured.fillna(power), power, atol=1e-6)
    assert readings.load.sum() == pytest.approx(power.sum())


def test_a_counter_that_starts_anew_each_day():
    power = daily_shape(5, MINUTE)
    total = counted(power)
    readings = read(total - total.groupby(total.index.date).transform("first"))
    np.testing.assert_allclose(readings.measured, power.resample(QUARTER).mean(), rtol=0.02)


def test_a_fault_within_one_interval_costs_nothing():
    total = counted(daily_shape(1, MINUTE))
    faulty = total.mask((total.index > T0 + 62 * MINUTE) & (total.index < T0 + 70 * MINUTE), 0)
    np.testing.assert_allclose(read(faulty).measured, read(total).load)


def test_a_change_only_counter_may_idle_all_night():
    hours = regular(np.zeros(3 * 1440), MINUTE).index.hour
    power = regular(np.where((hours >= 9) & (hours < 16), 3.0, 0.0), MINUTE)
    total = counted(power).round(2)
    measured = read(total[total.diff() != 0]).measured
    np.testing.assert_allclose(measured, power.resample(QUARTER).mean()[measured.index], atol=0.25)
    assert measured.index[-1] > T0 + 2 * DAY


def test_an_outage_of_a_fast_counter_is_filled_in():
    total = counted(daily_shape(1, MINUTE))
    readings = read(total.drop(total[T0 + 61 * MINUTE : T0 + 179 * MINUTE].index))
    assert list(np.flatnonzero(readings.filled)) == list(range(4, 12))


def assert_no_false_energy(seed, faults):
    power = daily_shape(3, seed=seed)
    values = counted(power, 500_000).to_numpy(copy=True)
    for number, (fault, length) in enumerate(faults):
        at = 20 + 30 * number
        if fault == "back":
            values[at] = values[at - 1] - length / 10
        elif fault in ("zero", "high", "lost"):
            values[at : at + length] = {"zero": 0, "high": 4e9, "lost": NAN}[fault]
        else:
            new = {"reset": 5, "lower": values[at] / 3, "higher": values[at] + 123_456}[fault]
            values[at:] += new - values[at]
    readings = read(regular(values))
    measured = readings.measured.dropna()
    np.testing.assert_allclose(measured, power[measured.index])
    assert len(measured) >= len(power) - sum(length + 1 for _, length in faults)
    if all(fault in GLITCHES for fault, _ in faults):
        assert readings.load.sum() == pytest.approx(power.sum())


def test_no_fault_books_false_energy():
    # Not Hypothesis: even when derandomized, its examples vary with the modules that are loaded.
    rng = np.random.default_rng(0)
    for seed in range(100):
        kinds = rng.choice(GLITCHES + NEW_METERS, rng.integers(9))
        assert_no_false_energy(seed, [(kind, rng.integers(1, 9)) for kind in kinds])


@pytest.mark.parametrize(
    "kinds", [("zero", "lower", "reset"), ("lower", "lower", "higher", "lower")]
)
def test_several_new_meters_in_one_day_book_no_false_energy(kinds):
    assert_no_false_energy(0, [(kind, 1) for kind in kinds])


@quick
@given(st.lists(st.sampled_from([0, 0.1, 1, 2, 5, 999.9, 1000, 1e9, -3, NAN]), max_size=30))
def test_any_readings_give_finite_energy_that_is_negative_only_as_export(values):
    readings = read(regular(values))
    assert not np.isinf(readings.load).any()
    assert not (readings.load < 0).any() or "export" in readings.notes[0]


@pytest.mark.parametrize("factor", [0.001, 0.1, 10, 1000])
def test_hours_in_another_unit_are_a_glitch_and_no_new_meter(factor):
    power = daily_shape(3)
    total = counted(power, 500_000)
    total.iloc[100:130] *= factor
    readings = read(total)
    assert list(np.flatnonzero(readings.filled)) == list(range(99, 130))
    assert readings.load.sum() == pytest.approx(power.sum())


@pytest.mark.parametrize("step", [QUARTER, HOUR])
@pytest.mark.parametrize(("night", "last_hour"), [(6, 22), (6, 3), (14, 3), (14, 22)])
@pytest.mark.parametrize("start", [500, 500_000])
def test_zeros_every_night_are_dropouts_even_at_both_ends(start, step, night, last_hour):
    power = daily_shape(8, step)
    total = counted(power, start)[: T0 + 7 * DAY + last_hour * HOUR]
    readings = read(total.mask(total.index.hour < night, 0), step)
    measured, true = readings.measured.dropna(), power[readings.load.index]
    np.testing.assert_allclose(measured, power[measured.index])
    assert len(measured) >= 7 * ((24 - night) * HOUR // step - 1)
    assert readings.load.sum() == pytest.approx(true.sum())


def test_a_daily_total_that_restarts_near_yesterdays_is_no_dropout():
    day = np.zeros(96)
    power = regular(
        np.concatenate(
            [np.r_[day[:72], on, day[72 + len(on) :]] for on in ([11] * 8, [8], [11] * 8, [11] * 4)]
        )
    )
    total = counted(power)
    measured = read(total - total.groupby(total.index.date).transform("first")).measured.dropna()
    np.testing.assert_allclose(measured, power[measured.index])
    assert measured.sum() == power.sum()


@pytest.mark.parametrize("first_hour", [0, 2, 15])
@pytest.mark.parametrize("polled", [True, False])
def test_a_counter_that_moves_once_a_day_gives_each_days_mean(polled, first_hour):
    energy = [240, 264, 216, 288, 0, 0, 240, 252, 228, 240] if polled else [240, 264, 216, 288, 240]
    total = regular(5000 + np.r_[0, np.cumsum(energy)], DAY)
    if polled:
        total = total.reindex(regular([0] * (96 * len(energy) + 88)).index, method="ffill")
    readings = read(total[T0 + first_hour * HOUR :], max_hold=2 * DAY)
    expected = regular(np.repeat(energy, 96) / 24)[
        T0 + (first_hour * HOUR if polled else DAY * min(first_hour, 1)) :
    ]
    np.testing.assert_allclose(readings.measured, expected)
    assert readings.load.index.equals(expected.index)


def test_a_daily_move_that_makes_up_for_a_missed_one_is_spread_over_both():
    total = regular(5000 + 24.0 * np.array([0, 1, 2, 3, 3, 5, 6, 7]), DAY)
    np.testing.assert_allclose(read(total.resample(QUARTER).ffill()).measured, 1)


def test_a_tick_a_day_is_standby_and_leaves_the_last_hours_measured():
    total = regular(5000 + 0.1 * (np.arange(96 * 6 + 80) // 96))
    assert read(total).measured.index[-1] == total.index[-2]
