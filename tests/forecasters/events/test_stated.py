"""Adjustments and `ignore_above`: exact ahead, and taken out of what is learnt."""

import tomllib
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from forecasters import simulate
from forecasters.config import ForecastConfig
from forecasters.errors import InvalidRequestError, NoReadingsError
from forecasters.events import Adjustment, Event, Kind
from forecasters.pipeline import issue_forecast
from forecasters.place import Place
from forecasters.task import Inputs, build_task

PLACE = Place("Europe/Berlin")
LOAD = simulate("2024-01-01", 45)["load"]
NOW = pd.Timestamp("2024-02-13", tz=PLACE.timezone)


def at(hours):
    return NOW + timedelta(hours=hours)


def issue(load=LOAD, model="last-week", **options):
    return issue_forecast(Inputs(load), ForecastConfig(PLACE, model, **options), NOW, at(24))


def learnt(load, **options):
    return build_task(Inputs(load), ForecastConfig(PLACE, **options), NOW, at(24))


@pytest.mark.parametrize("model", ["emd-boost", "last-week"])
def test_coming_adjustments_are_exact_and_a_part_of_the_explanation(model):
    stated = (
        Adjustment(at(2), at(4.5), add=-3000, note="Export test"),
        Adjustment(at(10), scale=1.4),
        Adjustment(at(12), at(13), add=50),
        Adjustment(at(20), at(22), set=7),
    )
    plain, told = issue(model=model), issue(model=model, adjustments=stated)
    expected = plain.values.copy()
    expected.iloc[2:5] -= np.array([[3000], [3000], [1500]])
    expected.iloc[10:] *= 1.4
    expected.iloc[12] += 50
    expected.iloc[20:22] = 7
    pd.testing.assert_frame_equal(told.values, expected)
    np.testing.assert_allclose(told.parts["adjustment"], (expected - plain.values)["value"])
    np.testing.assert_allclose(told.parts.sum(axis=1), told.values["value"])
    assert [event.note for event in told.events if event.stated] == ["Export test", "", "", ""]
    assert told.quality == "ok"


@pytest.mark.parametrize("amount", [{"add": 300}, {"scale": 1.4}])
def test_a_past_adjustment_is_taken_out_of_what_is_learnt(amount):
    during = (LOAD.index >= at(-200)) & (LOAD.index < at(-80))
    load = LOAD.mask(during, LOAD * amount.get("scale", 1) + amount.get("add", 0))
    task = learnt(load, adjustments=(Adjustment(at(-200), at(-80), **amount),))
    np.testing.assert_allclose(task.load, learnt(LOAD).load)


@pytest.mark.parametrize(
    "options", [{"ignore_above": 900}, {"adjustments": (Adjustment(at(-6), at(2), set=950),)}]
)
def test_readings_that_the_user_sets_aside_are_not_learnt_and_not_late(options):
    task = learnt(LOAD.mask(LOAD.index >= at(-6), 950 + LOAD), **options)
    assert task.load.index[-1] == at(-7)
    assert not task.flags


@pytest.mark.parametrize(
    "given",
    [{}, {"add": 1, "set": 2}, {"add": np.nan}, {"scale": -0.4}, {"add": 1, "end": NOW}],
)
def test_an_adjustment_that_says_nothing_clear_is_refused(given):
    with pytest.raises(InvalidRequestError, match="the adjustment from 2024-02-13 00:00"):
        Adjustment(NOW, **given)


def test_an_event_says_itself_and_how_to_confirm_or_overrule_it():
    episode = Event(at(-48), at(72), Kind.SCALE, 1.4004)
    assert episode.describe(PLACE) == "40% higher from 11 to 15 February; left out"
    assert episode.confirmation.line(PLACE) == (
        "adjustments = [{ start = 2024-02-11, end = 2024-02-15, scale = 1.4 }]"
    )
    spike = Event(at(10), at(11), Kind.SPIKE, 12345)
    assert spike.describe(PLACE, "kW") == (
        "a spike of 12,300 kW on 13 February from 10:00 to 11:00; left out"
    )
    assert tomllib.loads(spike.overruling.line(PLACE)) == {
        "adjustments": [
            {"start": at(10).tz_localize(None), "end": at(11).tz_localize(None), "scale": 1}
        ]
    }
    run = Adjustment(NOW, add=-300, note="Feeder 7").event
    assert run.describe(PLACE, "kW") == "300 kW lower from 13 February on; as stated (Feeder 7)"
    assert run.confirmation is run.overruling is None


def test_statements_that_leave_no_reading_are_named():
    with pytest.raises(NoReadingsError, match="each lies above ignore_above"):
        learnt(LOAD, ignore_above=1)


@pytest.mark.parametrize(
    ("start", "end", "words"),
    [
        (0, 24, "on 13 February"),
        (10, 24, "on 13 February from 10:00 to 24:00"),
        (0, 10, "on 13 February from 00:00 to 10:00"),
        (10, 48, "from 13 February 10:00 to 14 February"),
        (0, 34, "from 13 February to 14 February 10:00"),
        (10, 34, "from 13 February 10:00 to 14 February 10:00"),
        (0, 18 * 24, "from 13 February to 1 March"),
        (0, 368 * 24, "from 13 February 2024 to 14 February 2025"),
    ],
)
def test_a_span_is_said_as_briefly_as_is_clear(start, end, words):
    closure = Event(at(start), at(end), Kind.CLOSURE, stated=True)
    assert closure.describe(PLACE) == f"closed {words}; as stated"


@pytest.mark.parametrize("edge", ["start", "end"])
def test_an_adjustment_needs_its_time_zone(edge):
    span = {"start": at(0), "end": at(5)}
    with pytest.raises(InvalidRequestError, match="needs a time zone"):
        Adjustment(**span | {edge: span[edge].tz_localize(None)}, add=1)


@pytest.mark.parametrize(
    ("kind", "size", "words"),
    [
        (Kind.ADD, 30, "30 kW higher {}; followed"),
        (Kind.SCALE, 0.6, "40% lower {}; followed"),
        (Kind.SCALE, 1000, "1,000 times the usual load {}; followed"),
        (Kind.SCALE, 0.001, "0.001 times the usual load {}; followed"),
        (Kind.REVERSED, -1, "the sign turned round {}; repaired"),
        (Kind.DAILY_READINGS, np.nan, "one reading a day {}; the band is widened"),
    ],
)
def test_a_lasting_event_says_its_size_and_what_becomes_of_it(kind, size, words):
    event = Event(NOW, None, kind, size)
    assert event.describe(PLACE, "kW") == words.format("from 13 February on")
    assert event.is_new_level == (kind in (Kind.ADD, Kind.SCALE))
    assert (event.confirmation is None) == (not event.is_new_level)
    assert (event.overruling is None) == (kind == Kind.DAILY_READINGS)


def test_a_switch_an_overruling_and_a_year_have_their_words():
    switch = Event(NOW, None, Kind.SWITCHED, 0, note="below 0", input="price")
    assert switch.describe(PLACE, "kW", with_year=True) == (
        "at 0 kW whenever price is below 0, from 13 February 2024 on; followed"
    )
    nothing = Adjustment(NOW, scale=1).event
    assert nothing.describe(PLACE) == "nothing unusual from 13 February on; as stated"
    assert not nothing.is_new_level
    assert not Event(NOW, at(48), Kind.SCALE, 2).is_new_level


def test_the_lines_to_paste_have_open_ends_and_tell_a_doubled_hour():
    level = Event(NOW, None, Kind.ADD, 30)
    assert level.confirmation.line(PLACE) == "adjustments = [{ start = 2024-02-13, add = 30 }]"
    assert "start = 2024-02-13, end = 2024-02-13, scale = 1" in level.overruling.line(PLACE)
    second = pd.Timestamp("2024-10-27 01:00", tz="UTC")
    spike = Event(second, second + timedelta(hours=1), Kind.SPIKE, 9)
    assert spike.confirmation.line(PLACE) == (
        "exclude = [{ start = 2024-10-27T02:00:00+01:00, end = 2024-10-27T03:00:00 }]"
    )
