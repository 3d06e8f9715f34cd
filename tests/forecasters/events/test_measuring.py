"""The stages of the search for changes, on timelines whose expected load is known exactly."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from forecasters.contract import Task
from forecasters.events import Kind
from forecasters.events.changes import matters
from forecasters.events.expected import Hours
from forecasters.events.measuring import measure
from forecasters.events.shift import Shift
from forecasters.events.spans import Span, clearest_span, departures, next_huge_step
from forecasters.place import Place

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

TODAY = 140  # A Monday, as is the first day.
TIMES = pd.date_range("2024-05-06", periods=24 * (TODAY + 1), freq="1h", tz="UTC", unit="ns")
DAY, HOUR = np.mgrid[: TODAY + 1, :24]
RANDOM = np.random.default_rng(0)
NOISE = np.where(DAY < TODAY, RANDOM.normal(1, 0.03, DAY.shape), np.nan)
CLEAR_SKY = np.maximum(np.sin((HOUR - 6) * np.pi / 12), 0)
SUN = CLEAR_SKY * RANDOM.choice([0.05, 0.1, 1], (TODAY + 1, 1))
IS_WORKED = (DAY % 7 < 5) & (HOUR >= 6) & (HOUR < 17)
OFFICE = 40.0 + 100 * IS_WORKED + 20 * (HOUR > 18)
NET = 30.0 - 95 * CLEAR_SKY  # Its energy is about nothing.
CHARGER = 11 * NOISE * np.repeat(RANDOM.random((TODAY + 1, 6)) < 0.1, 4, axis=1)


def hours_with(**covariates):
    frame = pd.DataFrame({name: values.ravel() for name, values in covariates.items()}, TIMES)
    load = pd.Series(1.0, TIMES[:-24])
    return Hours.of(Task(load, frame, TIMES[-24:], pd.Timedelta(timedelta(hours=1)), Place("UTC")))


PLAIN, SUNNY = hours_with(), hours_with(irradiance=SUN)


def days(first, stop=0):
    """Tell which hours lie from so many days ago to so many days ago."""
    clock = DAY + HOUR / 24
    return (clock >= TODAY - first) & (clock < TODAY - stop)


def scaled(factor, first, stop=0, load=OFFICE):
    return load * NOISE * np.where(days(first, stop), factor, 1)


def ago(span):
    return span and (TODAY - span.start, TODAY - span.stop)


def scan(load, expected=OFFICE, hours=PLAIN, tried=()):
    return clearest_span(hours, load, expected, list(tried))


def span(first, stop=0, score=10.0, is_habit=False):
    return Span(TODAY - first, TODAY - stop, score, is_habit)


def test_departures_pass_over_gaps_and_are_small_on_a_day_of_hardly_any_load():
    load = np.where(HOUR < 12, 2 * OFFICE, np.nan)
    np.testing.assert_allclose(departures(load, OFFICE)[0], 1 / 3)
    np.testing.assert_allclose(
        *(departures(load, np.where(HOUR < 12, OFFICE, x)) for x in (1, 1e4))
    )
    quiet = np.where(DAY == 9, 0.01, OFFICE)
    assert np.abs(departures(np.where(DAY == 9, 0.1, quiet), quiet)).max() < 0.02


@pytest.mark.parametrize(
    ("first", "stop", "is_found"),
    [(9, 2, True), (10, 9, True), (13, 12, False), (40, 25, True), (50, 32, False), (70, 5, False)],
)
def test_a_span_matters_the_longer_the_longer_it_was_but_not_for_months(first, stop, is_found):
    assert (ago(scan(scaled(1.6, first, stop))) == (first, stop)) == is_found


def test_a_span_needs_a_week_before_it():
    assert not scan(np.where(days(5), scaled(2, 2, 1), np.nan))
    assert not scan(np.where(days(15), scaled(2, 12, 11), np.nan))


def test_a_load_without_noise_has_a_finite_score():
    load = np.where(DAY < TODAY, OFFICE * np.where(days(3), 2, 1), np.nan)
    assert ago(found := scan(load)) == (3, 0)
    assert found.score < 1000


def test_a_factor_on_a_net_load_shows_in_its_size():
    assert ago(scan(scaled(1.6, 9, 2, NET), NET)) == (9, 2)


def test_an_amount_on_a_net_load_shows_in_its_energy():
    square = np.where(HOUR % 2, 50.0, -50.0)
    assert ago(scan(square * NOISE + 20 * days(9, 2), square)) == (9, 2)


def test_only_what_takes_from_sunny_days_and_goes_on_is_looked_for_as_panels():
    def found(output, first, stop=0):
        sun = CLEAR_SKY * np.where(DAY % 4 == 0, 1, 0.02)
        load = OFFICE * NOISE - output * sun * days(first, stop)
        return ago(scan(load, hours=hours_with(irradiance=sun)))

    assert found(80, 20)[1] == 0
    assert found(-80, 20)[1] > 0


def test_panels_that_were_tried_do_not_come_again():
    first = scan(load := OFFICE * NOISE - 80 * SUN * days(20), hours=SUNNY)
    assert getattr(scan(load, hours=SUNNY, tried=[first]), "start", None) != first.start


def test_a_long_span_needs_more_than_two_ends_and_a_short_one_no_less():
    scores = [scan(scaled(1.6, 10 + length, 10)).score for length in (2, 7, 50)]
    assert scores[0] < scores[1] > scores[2]


def test_a_span_that_was_tried_neither_comes_again_nor_hides_a_later_one():
    load = scaled(3, 20, 12) * np.where(days(5, 2), 1.5, 1)
    assert ago(scan(load, tried=[span(20, 12)])) == (5, 2)


@pytest.mark.parametrize(("length", "is_habit"), [(1, True), (5, False)])
def test_a_step_is_a_habit_if_the_load_has_often_made_it_for_as_long(length, is_habit):
    earlier = np.where((DAY % 21 == 1) & ~days(30), 0.3, 1)
    assert scan(scaled(0.5, 6, 6 - length) * earlier).is_habit == is_habit


@pytest.mark.parametrize(
    "load",
    [scaled(0, 50), scaled(-1, 50, load=NET), np.where(days(50), 1000, 1) * CHARGER],
    ids=["gone", "reversed", "a charger in another unit"],
)
def test_a_huge_step_is_found_at_any_age(load):
    found = next_huge_step(load, 0)
    assert ago(found)[0] == pytest.approx(50, abs=4)


def test_a_huge_step_is_found_once():
    assert not next_huge_step(scaled(0, 50), TODAY - 46)


def test_a_load_that_often_rests_for_weeks_or_never_runs_makes_no_huge_step():
    assert not next_huge_step(OFFICE * NOISE * np.where(DAY % 28 >= 20, 0.05, 1), 0)
    assert not next_huge_step(0 * NOISE, 0)


def shift_of(load, old=OFFICE, hours=PLAIN, shown=None):
    return Shift.fit(
        np.where(days(7) if shown is None else shown, load * NOISE, np.nan), old, hours
    )


@pytest.mark.parametrize(
    ("load", "gain", "kind", "is_factor"),
    [
        (2 * OFFICE, 2, Kind.SCALE, True),
        (OFFICE + 60, 1, Kind.ADD, False),
        (OFFICE + 60 * IS_WORKED, 1, Kind.ADD, False),
        (0.3 * OFFICE + 40, 0.3, Kind.SCALE, False),
        (0 * OFFICE, 0, Kind.SCALE, False),
        (1400 * OFFICE, 1000, Kind.SCALE, False),
        (300 * OFFICE, 300, Kind.SCALE, True),
        (3000 * OFFICE, 3000, Kind.SCALE, True),
        (1000 * OFFICE.mean() + OFFICE, 1, Kind.ADD, False),
        (-0.8 * OFFICE - 10, -1, Kind.REVERSED, False),
        (-3 * OFFICE, -3, Kind.ADD, False),
        (-0.2 * OFFICE, -0.2, Kind.ADD, False),
        (OFFICE - 200, 1, Kind.ADD, False),
    ],
)
def test_a_shift_takes_the_simplest_form_that_fits(load, gain, kind, is_factor):
    shift = shift_of(load)
    assert (shift.gain, shift.kind, shift.is_factor) == (pytest.approx(gain, 0.1), kind, is_factor)


def test_a_weekend_does_not_tell_that_a_workday_is_flat_too():
    shift = shift_of(0 * OFFICE + 25, shown=days(2))
    assert shift.of(OFFICE)[TODAY, 12] > 50


@pytest.mark.parametrize(("slope", "amount"), [(-200, 0), (-200, 50), (200, 0)])
def test_only_a_load_that_falls_with_the_sun_has_new_panels(slope, amount):
    load = OFFICE + slope * SUN + amount
    shift = shift_of(load, hours=SUNNY, shown=days(21))
    assert np.abs(shift.of(OFFICE) - load).max() < 10
    assert shift.follows_sun == (slope < 0)


def test_a_fall_that_ignores_the_sun_is_no_sign_of_panels():
    assert not shift_of(OFFICE - 30, hours=SUNNY).follows_sun


def test_a_shift_learns_a_new_shape_for_workdays_and_for_days_off():
    load = OFFICE + 40 * np.where(DAY % 7 < 5, HOUR < 5, HOUR > 18)
    errors = np.abs(shift_of(load, shown=days(70)).of(OFFICE) - load)
    assert max(errors[TODAY, 2], errors[TODAY - 1, 21]) < 12


def hours_ago(change):
    return 24 * TODAY - change.first, 24 * TODAY - change.stop, change.is_over


def test_a_change_is_dated_to_the_hour():
    assert hours_ago(measure(PLAIN, scaled(2, 12.5, 5.25), span(12, 5))) == (300, 126, True)


def test_a_span_without_readings_is_no_change():
    assert not measure(PLAIN, scaled(np.nan, 30, 5), span(20, 16))


def test_a_change_of_a_few_hours_is_none():
    assert not measure(PLAIN, scaled(6, 4.5, 4.3), span(5, 4))


def test_an_episode_ends_where_its_days_did_even_if_the_load_only_came_halfway_back():
    load = scaled(4, 13, 6) * np.where(days(6), 2.3, 1)
    assert hours_ago(measure(PLAIN, load, span(13, 6))) == (312, pytest.approx(144, abs=24), True)


@pytest.mark.parametrize("found", [span(12, 7), span(9, 5, np.inf)], ids=["scanned", "huge"])
def test_a_change_goes_on_if_the_days_after_its_span_are_still_changed(found):
    assert hours_ago(measure(PLAIN, scaled(20, 12), found)) == (288, 0, False)


def test_the_end_of_a_huge_step_is_looked_for_and_its_size_is_that_of_its_first_weeks():
    assert hours_ago(measure(PLAIN, scaled(20, 30, 23), span(30, 26, np.inf))) == (720, 552, True)
    grown = scaled(20, 60) * np.where(days(40), 1.5, 1)
    assert measure(PLAIN, grown, span(60, 56, np.inf)).shift.size == pytest.approx(20, rel=0.05)


def test_one_evening_back_at_the_old_level_does_not_end_a_change_that_pauses_as_long():
    pauses = (DAY % 3 == 1) & (HOUR >= 16)
    assert not measure(PLAIN, scaled(np.where(pauses, 1, 2), 12), span(12)).is_over


def test_a_day_back_ends_a_change_although_it_once_paused_as_long():
    pauses = days(9, 8)
    assert measure(PLAIN, scaled(np.where(pauses, 1, 2), 13, 1), span(13, 1)).is_over


def test_hours_in_which_both_levels_nearly_agree_do_not_end_a_change():
    load = np.where(days(13, 2), OFFICE - 100 * IS_WORKED - 3, OFFICE) * NOISE
    assert not measure(PLAIN, load, span(13, 2)).is_over


def test_days_off_do_not_end_a_closure():
    load = np.where(days(5), 40 + 20 * (HOUR > 18), OFFICE) * NOISE
    long_weekend = replace(PLAIN, is_off=PLAIN.is_off | days(3))
    assert not measure(long_weekend, load, span(5, 3)).is_over


@pytest.mark.parametrize("is_idle_again", [False, True])
def test_a_chargers_idle_weeks_do_not_go_on_through_its_later_charges(is_idle_again):
    load = np.where(days(62, 40) | is_idle_again & days(7), 0, CHARGER)
    assert not measure(PLAIN, load, span(60))


RISEN = scaled(2, 5)
CHANGE = measure(PLAIN, RISEN, span(5))


@pytest.mark.parametrize(
    ("found", "days_long", "size", "ending", "does"),
    [
        # It goes on. To be followed it must be clear, unusual, and larger the older it is.
        (span(5), 5, 0.1, 0, True),
        (span(5, score=4), 5, 0.3, 0, False),
        (span(5, is_habit=True), 5, 0.3, 0, False),
        (span(5), 3, 0.06, 0, False),
        (span(5), 21, 0.2, 0, False),
        (span(5), 42, 0.7, 0, False),
        (span(5, score=np.inf), 5, 0.7, 0, False),
        # It is over. To be left out it need only be clear or unusual.
        (span(5, score=4), 5, 0.1, 2, True),
        (span(5, is_habit=True), 5, 0.1, 2, True),
        (span(5, score=4, is_habit=True), 5, 0.1, 2, False),
        (span(5), 5, 0.06, 2, False),
        (span(5), 70, 0.3, 2, False),
    ],
)
def test_which_changes_matter(found, days_long, size, ending, does):
    change = replace(CHANGE, stop=CHANGE.first + 24 * days_long, size=size, ending=ending)
    assert matters(change, found, RISEN) == does


def test_panels_matter_for_months_and_a_load_far_above_all_before_however_weak_its_score():
    panels = replace(CHANGE.shift, follows_sun=True)
    assert matters(replace(CHANGE, stop=CHANGE.first + 24 * 50, shift=panels), span(5), RISEN)
    assert matters(CHANGE, span(5, score=4), scaled(20, 5))


def test_the_expected_load_follows_each_input_and_bends_with_the_temperature():
    temperature = np.repeat(RANDOM.uniform(-5, 30, (TODAY + 1) // 3), 72).reshape(DAY.shape)
    plan = RANDOM.random(DAY.shape)
    load = OFFICE + 5 * np.maximum(5 - temperature, 0) + 5 * np.maximum(temperature - 20, 0)
    load += 40 * plan
    gaps = np.where(DAY % 30 == 0, np.nan, plan)
    hours = hours_with(temperature=temperature, plan=gaps, never=np.nan * plan, fixed=0 * plan)
    assert np.abs(hours.expected(load * NOISE) - load).mean() < 4


def test_growth_is_expected_but_not_extended():
    expected = PLAIN.expected(np.where(days(14), np.nan, (OFFICE + DAY) * NOISE))
    early, last, today = expected[[7, TODAY - 14, TODAY]].mean(axis=1)
    assert early + 40 < last == pytest.approx(today, abs=1)


def test_only_irradiance_stands_for_the_sun():
    np.testing.assert_array_equal(hours_with(irradiance=SUN, humidity=NOISE).sun, SUN)


def test_a_few_days_in_another_unit_do_not_move_the_expected_load():
    load = scaled(1000, 60, 40) * np.where(days(20, 15), 3, 1)
    assert np.abs(PLAIN.expected(load) - OFFICE).mean() < 3
