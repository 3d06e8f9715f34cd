"""Changes of the load: found, dated, left out when they are over, and followed when they last."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from forecasters.config import ForecastConfig
from forecasters.events import Adjustment, Kind
from forecasters.pipeline import issue_forecast
from forecasters.place import Place
from forecasters.simulation import simulate
from forecasters.task import Inputs, build_task

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

PLACE = Place("Europe/Berlin", "DE")
DATA = simulate("2023-10-01", 160)
LOAD, WEATHER = DATA["load"], DATA[["temperature"]]
CLOCK = LOAD.index.tz_convert(PLACE.timezone)
NOW = pd.Timestamp("2024-03-05", tz=PLACE.timezone)  # A Tuesday.
NOISE = np.random.default_rng(0).normal(1, 0.03, len(LOAD))
IDLE = pd.Series(LOAD.quantile(0.2) * NOISE, LOAD.index)
CHANGES = {
    "larger": lambda load: 1.4 * load,
    "smaller": lambda load: 0.6 * load,
    "a machine more": lambda load: load + 60,
    "now feeding in": lambda load: load - 150,
}


def ago(days=0, hours=0):
    return NOW - timedelta(days, hours=hours)


def between(start, end=NOW + timedelta(9)):
    return (LOAD.index >= start) & (LOAD.index < end)


def task_of(load, weather=WEATHER, now=NOW, **options):
    config = ForecastConfig(PLACE, **options)
    return build_task(Inputs(load, weather), config, now, now + timedelta(1))


def issue(load, weather=WEATHER, model="emd-boost"):
    config = ForecastConfig(PLACE, model)
    return issue_forecast(Inputs(load, weather), config, NOW, NOW + timedelta(1))


def spans(task):
    return [(event.start, event.end) for event in task.events if not event.stated]


def distance(task, load):
    """Return how far the history that is learnt lies from `load`, as a share of that."""
    return (task.load - load).abs().mean() / load.abs().mean()


@pytest.mark.parametrize("name", CHANGES)
def test_after_a_jump_the_history_is_as_if_the_load_had_always_been_so(name):
    always = CHANGES[name](LOAD)
    task = task_of(LOAD.mask(between(ago(5, 10)), always))
    assert spans(task) == [(ago(5, 10), None)]
    assert (task.load - always).abs().mean() < 0.04 * LOAD.mean()


def test_a_factor_is_told_from_an_amount():
    found = [task_of(LOAD.mask(between(ago(5)), CHANGES[name](LOAD))).events[0] for name in CHANGES]
    assert [event.kind for event in found] == [Kind.SCALE, Kind.SCALE, Kind.ADD, Kind.ADD]
    assert [event.size for event in found] == pytest.approx([1.4, 0.6, 60, -150], rel=0.1)


@pytest.mark.parametrize(
    ("factor", "days", "found"), [(1.3, 24, 0), (3, 20, 1), (3, 50, 0), (20, 50, 1)]
)
def test_the_older_a_jump_is_the_larger_it_must_be(factor, days, found):
    assert len(task_of(LOAD.mask(between(ago(days)), factor * LOAD)).events) == found


@pytest.mark.parametrize("model", ["emd-boost", "last-week"])
@pytest.mark.parametrize("hours", [9, 48])
def test_an_episode_that_is_over_does_not_come_back(model, hours):
    start, end = ago(8), ago(hours=hours)
    result = issue(LOAD.mask(between(start, end), 1.4 * LOAD), model=model)
    assert spans(result) == [(start, end)]
    assert result.values["value"].sum() == pytest.approx(LOAD[result.values.index].sum(), rel=0.1)
    assert result.quality == "ok"


def test_a_weekend_does_not_end_a_closure_and_adds_nothing_to_its_age():
    monday = ago(1)
    week, friday = (task_of(LOAD.mask(between(ago(n)), IDLE), now=monday) for n in (8, 4))
    assert [event.end for event in week.events] == [None]
    assert [event.note for event in friday.events] == ["in part so far"]


def test_a_return_from_a_long_episode_leaves_the_history_before_it_alone():
    task = task_of(LOAD.mask(between(ago(45), ago(5)), 0.5 * LOAD))
    assert spans(task) == [(ago(45), ago(5))]
    assert distance(task, LOAD) < 0.01
    assert (task.load[: ago(46)] == LOAD[: ago(46)]).all()


def test_months_between_two_closures_are_no_episode():
    task = task_of(LOAD.where(between(ago(130), ago(10)), IDLE / 20))
    assert task.load.count() > 120 * 24


def test_a_young_change_is_followed_in_part_and_the_band_spans_both_levels():
    result = issue(LOAD.mask(between(ago(1)), 2.5 * LOAD))
    shares = result.values.sum() / LOAD[result.values.index].sum()
    assert shares["p10"] < 1.1 < 1.4 < shares["value"] < 2.3 < 2.4 < shares["p90"]
    assert result.quality == "unusual_load"


def test_new_panels_are_learnt_as_a_response_to_the_sun():
    clear = np.maximum(np.sin((CLOCK.hour - 6) * np.pi / 12), 0)
    sun = 800 * clear * np.repeat(np.random.default_rng(1).uniform(0.2, 1, 161), 24)[: len(LOAD)]
    always = LOAD - 0.4 * sun
    task = task_of(LOAD.mask(between(ago(11)), always), WEATHER.assign(irradiance=sun))
    assert (task.load - always).abs().mean() < 0.05 * LOAD.mean()
    assert abs(np.polyfit(sun[: len(task.load)], task.load - always[task.load.index], 1)[0]) < 0.02


@pytest.mark.parametrize("factor", [1000, 0.001])
@pytest.mark.parametrize("days", [3, 100])
def test_a_new_unit_is_exact(factor, days):
    task = task_of(LOAD.mask(between(ago(days)), factor * LOAD))
    assert distance(task, factor * LOAD) < 1e-9


@pytest.mark.parametrize("days", [2, 40])
def test_a_reversed_meter_is_repaired_and_flagged_until_it_is_put_right(days):
    wrong = LOAD.mask(between(ago(days)), -LOAD)
    for load, flags in (wrong, {"unusual_load"}), (-wrong, set()):
        task = task_of(load)
        assert distance(task, LOAD) == 0
        assert task.flags == flags


@pytest.mark.parametrize(
    ("hours", "change"), [(4, lambda x: x + 150), (1, lambda x: x + 90), (6, lambda x: 0.3 * x)]
)
def test_a_spike_or_dip_just_before_the_issue_is_left_out(hours, change):
    task = task_of(LOAD.mask(between(ago(hours=hours)), change(LOAD)))
    assert spans(task) == [(ago(hours=hours), NOW)]
    assert task.load.index[-1] == ago(hours=hours + 1)
    assert "stale_meter" not in task.flags


def test_the_last_reading_alone_is_left_out_too():
    load = simulate("2024-01-01", 70, step="15min")["load"]
    load[NOW - timedelta(minutes=15)] += 70
    assert spans(task_of(load, None)) == [(NOW - timedelta(minutes=15), NOW)]


def test_what_three_days_in_a_row_have_done_is_learnt():
    assert not task_of(LOAD + 70 * (between(ago(3)) & (CLOCK.hour == 22))).events


def test_noise_growth_and_a_load_that_often_rests_have_no_changes():
    ordinary = [simulate("2023-10-01", 160, seed=seed) for seed in range(6)]
    tasks = [task_of(data["load"], data[["temperature"]]) for data in ordinary]
    tasks.append(task_of(LOAD * np.linspace(1, 2, len(LOAD)) ** 2))
    for seed in range(4):
        charges = np.repeat(np.random.default_rng(seed).random(len(LOAD) // 4 + 1) < 0.1, 4)
        tasks.append(task_of(pd.Series(11 * NOISE * charges[: len(LOAD)], LOAD.index)))
    assert [task.events for task in tasks] == [()] * len(tasks)


def test_a_load_that_comes_back_from_a_long_rest_has_no_new_unit():
    task = task_of(LOAD.mask(between(ago(90), ago(10)), LOAD / 30 * NOISE**10))
    assert task.load.max() < 1.5 * LOAD.max()


@pytest.mark.parametrize(
    "load",
    [
        LOAD.mask(between(ago(8), ago(3)), 1.4 * LOAD),
        LOAD.mask(between(ago(5)), 1.4 * LOAD),
        LOAD.mask(between(ago(5)), -LOAD),
        LOAD.mask(between(ago(2, 3), ago(2, 2)), 50 * LOAD),
        LOAD.mask(between(ago(hours=2)), LOAD + 150),
    ],
)
def test_an_event_that_is_overruled_is_learnt_as_it_is(load):
    (event,) = task_of(load).events
    told = event.overruling
    task = task_of(load, adjustments=(Adjustment(told.start, told.end, **told.amount),))
    assert not spans(task)
    pd.testing.assert_series_equal(
        task.load, load[: ago(hours=1)], check_names=False, check_index=False
    )


@pytest.mark.parametrize("end", [ago(3), NOW + timedelta(9)])
def test_an_event_that_is_confirmed_is_not_found_again(end):
    load = LOAD.mask(between(ago(8), end), 1.4 * LOAD)
    told = task_of(load).events[0].confirmation
    task = task_of(load, adjustments=(Adjustment(told.start, told.end, **told.amount),))
    assert not spans(task)
    assert distance(task, LOAD) < 0.01


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    days=st.sampled_from([1, 8, 9, 16, 40]),
    pieces=st.lists(
        st.tuples(st.sampled_from([0, 1, 1, -1, 0.5, 3, 1e3, 1e-3, np.nan]), st.integers(1, 250)),
        max_size=5,
    ),
    closed=st.integers(0, 12),
)
def test_any_history_gives_a_forecast_that_scales_with_it(days, pieces, closed):
    factors = np.concatenate([np.ones(24 * days), *(np.full(n, factor) for factor, n in pieces)])
    load = LOAD[: ago(hours=1)].iloc[-len(factors) :] * factors
    closures = ((ago(closed).date(), NOW.date()),) if closed else ()
    config = ForecastConfig(Place(PLACE.timezone, closures=closures), "last-week")
    plain, scaled = (
        issue_forecast(Inputs(k * load, WEATHER), config, NOW, NOW + timedelta(1))
        for k in (1, 1024)
    )
    assert plain.failure is None
    np.testing.assert_allclose(scaled.values, 1024 * plain.values, rtol=1e-6, atol=1e-6)


def test_a_small_change_is_left_to_the_model_until_it_has_lasted_but_widens_the_band():
    load = LOAD.mask(between(ago(1)), 1.3 * LOAD)
    young, lasting = task_of(load), task_of(LOAD.mask(between(ago(4)), 1.3 * LOAD))
    assert distance(young, load) == 0
    assert young.outlooks[0].high.sum() > 1.25 * LOAD[young.targets].sum()
    assert distance(lasting, 1.3 * LOAD) < 0.04


def test_a_first_export_that_nothing_explains_is_flagged_for_four_weeks():
    charges = np.repeat(np.random.default_rng(0).random(len(LOAD) // 4 + 1) < 0.1, 4)
    charger = pd.Series(11 * NOISE * charges[: len(LOAD)], LOAD.index)

    def fed(days, power=2, known_days=160, **options):
        load = charger - power * NOISE * (between(ago(days)) & (CLOCK.hour == 12))
        return task_of(load[ago(known_days) :], **options)

    assert [event.kind for event in fed(20).events] == [Kind.EXPORT]
    assert (fed(20).flags, fed(20).outlooks[0].widening) == ({"unusual_load"}, 2)
    told = Adjustment(ago(20), ago(19), scale=1)
    for task in fed(35), fed(20, power=0.05), fed(20, known_days=40), fed(20, adjustments=(told,)):
        assert not task.flags


@pytest.mark.parametrize(
    ("change", "is_undone"),
    [
        (2 * LOAD, True),
        (0.5 * LOAD, True),
        (5 * LOAD, False),
        (0.2 * LOAD, False),
        (LOAD + 90, False),
    ],
)
def test_an_episode_of_a_modest_factor_is_undone_and_any_other_is_dropped(change, is_undone):
    task = task_of(LOAD.mask(between(ago(9), ago(4)), change))
    assert task.load.isna().sum() == (0 if is_undone else 5 * 24)
    assert distance(task, LOAD) < 0.003


@pytest.mark.parametrize("known_days", [45, 150])
def test_an_episode_of_three_weeks_is_not_absorbed_by_the_expected_load(known_days):
    load = LOAD.mask(between(ago(21), ago(1)), 0.6 * LOAD)[ago(known_days) :]
    assert spans(task_of(load)) == [(ago(21), ago(1))]


def test_an_episode_before_a_new_level_is_found_too():
    load = LOAD.mask(between(ago(20), ago(16)), 1.5 * LOAD).mask(between(ago(8)), 3 * LOAD)
    assert spans(task_of(load)) == [(ago(20), ago(16)), (ago(8), None)]


@pytest.mark.parametrize(
    ("factor", "days", "back_hours", "is_flagged", "spans_both"),
    [
        (2, 1, 0, True, True),
        (1.5, 1, 0, False, True),
        (2, 5, 0, False, False),
        (2, 5, 3, True, True),
        (20, 5, 0, True, False),
        (20, 16, 0, False, False),
        (0, 16, 0, True, False),
    ],
)
def test_a_change_is_in_doubt_while_it_may_end_or_be_a_fault(
    factor, days, back_hours, is_flagged, spans_both
):
    task = task_of(LOAD.mask(between(ago(days), ago(hours=back_hours)), factor * LOAD))
    assert ("unusual_load" in task.flags) == is_flagged
    lows = [outlook.low.mean() / LOAD[task.targets].mean() for outlook in task.outlooks]
    assert len(lows) == (days < 14)
    assert any(low < 1.1 for low in lows) == spans_both
    assert task.events[0].note == ("in part so far" if days == 1 else "")


def test_a_load_that_was_never_negative_is_not_restated_below_zero():
    task = task_of(LOAD.mask(between(ago(5)), (LOAD - 85).clip(lower=1)))
    assert task.load.min() == 0


@pytest.mark.parametrize(("sign", "last"), [(1, ago(10)), (1, None), (-1, ago(10))])
def test_a_reversal_of_months_is_repaired_and_dated(sign, last):
    task = task_of(sign * LOAD.mask(between(ago(90), last or NOW), -LOAD))
    assert spans(task) == [(ago(90), last)]
    assert distance(task, sign * LOAD) == 0


@pytest.mark.parametrize(
    "load",
    [LOAD - 110, LOAD.mask(CLOCK.hour.isin(range(9, 17)), -2 * LOAD)],
    ids=["mean above 0", "median above 0"],
)
def test_a_net_load_was_right_before_it_was_reversed(load):
    assert distance(task_of(load.mask(between(ago(6)), -load)), load) < 0.01


def test_a_spike_on_a_day_that_is_high_throughout_is_left_out():
    load = LOAD.mask(between(ago(hours=20)), LOAD + 35).mask(between(ago(0, 5), ago(0, 2)), 600)
    assert task_of(load).load.max() < 300


@pytest.mark.parametrize(
    ("added", "hours_ago", "is_flagged"), [(700, 0, True), (700, 2, False), (150, 0, False)]
)
def test_a_spike_is_flagged_if_it_is_large_and_goes_on(added, hours_ago, is_flagged):
    spike = between(ago(hours=hours_ago + 4), ago(hours=hours_ago))
    task = task_of(LOAD + added * spike)
    assert [event.kind for event in task.events] == [Kind.ADD]
    assert ("unusual_load" in task.flags) == is_flagged


def test_hours_that_are_each_credible_are_a_spike_together():
    kettles = 150 * (np.random.default_rng(0).random(len(LOAD)) < 0.03) * ~between(ago(3))
    assert not spans(task_of(LOAD + kettles + 150 * between(ago(hours=1))))
    assert spans(task_of(LOAD + kettles + 150 * between(ago(hours=4)))) == [(ago(hours=4), NOW)]


def test_a_load_that_has_always_been_zero_has_no_usual_range_to_leave():
    assert not spans(task_of(70 * LOAD.where(between(ago(hours=2)), 0)))


def test_a_stated_closure_is_neither_a_change_nor_a_dip():
    place = Place(PLACE.timezone, "DE", closures=((ago(4).date(), ago(1).date()),))
    dipped = LOAD.mask(between(ago(4)) & CLOCK.hour.isin(range(9, 15)), 40 * NOISE)
    for load in dipped, dipped.mask(between(ago(20), ago(16)), 2 * LOAD):
        task = build_task(Inputs(load, WEATHER), ForecastConfig(place), NOW, NOW + timedelta(1))
        assert all(end <= ago(16) for _, end in spans(task))


def test_an_episode_after_a_new_unit_is_found_in_that_unit():
    load = LOAD.mask(between(ago(9), ago(4)), 1.4 * LOAD) * np.where(between(ago(40)), 1000, 1)
    assert distance(task_of(load), 1000 * LOAD) < 0.002


def test_a_pause_in_an_old_change_is_not_flagged():
    task = task_of(LOAD.mask(between(ago(20), ago(hours=3)), 3 * LOAD))
    assert task.events[0].is_new_level
    assert "unusual_load" not in task.flags
