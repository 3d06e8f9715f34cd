"""Adjustments, `ignore_above` and calendars, as keywords and as flags."""

import pandas as pd
import pytest

import morrowatt
from tests.support.calendars import all_day, ics
from tests.support.in_process import BERLIN, meter, read_output, refusal, succeed, write_meter

CHEAP = {"timezone": "Europe/Berlin", "model": "last-week"}
TEST_RUN = {"start": "2024-04-10T10:00", "end": "2024-04-10T14:00", "add": 300, "note": "Test run"}


def test_a_coming_adjustment_is_exact_and_a_part_with_its_note(tmp_path):
    plain = morrowatt.explain(meter(), timezone="Europe/Berlin")
    why = morrowatt.explain(meter(), timezone="Europe/Berlin", adjustments=[TEST_RUN], unit="kW")
    added = [0] * 10 + [300] * 4 + [0] * 10
    assert (why.parts["value"] - plain.parts["value"]).tolist() == pytest.approx(added)
    assert why.parts["adjustment"].tolist() == pytest.approx(added)
    assert why.energy["adjustment"] == pytest.approx(1200)
    assert "adjustment" not in plain.parts
    assert list(plain.events)[:5] == ["start", "end", "kind", "size", "stated"]
    (event,) = why.events.query("stated").to_dict("records")
    assert (event["start"], event["kind"]) == (pd.Timestamp("2024-04-10 08:00Z"), "add")
    assert (event["size"], event["note"]) == (300, "Test run")
    assert "300 kW higher on 10 April from 10:00 to 14:00; as stated (Test run)" in repr(why)
    assert "adjustments +1200" in [line.get_label() for line in why.plot().axes[1].lines]

    flag = '{ start = 2024-04-10T10:00:00, end = 2024-04-10T14:00:00, add = 300, note = "Test" }'
    arguments = write_meter(tmp_path), *BERLIN, "--model", "last-week", "--adjustment", flag
    result = succeed("explain", *arguments, "--output", "-")
    assert read_output(result)["adjustment"].tolist() == pytest.approx(added)
    assert "Adjustments" in result.stderr
    assert "(Test)" in succeed("forecast", *arguments).stdout


def test_intervals_above_ignore_above_are_neither_learnt_nor_scored():
    load = meter()["load"].dropna()
    top, is_charging = load.max(), load.index.hour.isin([20, 21]) & (load.index.day_of_week == 2)
    load = load + top * is_charging
    assert morrowatt.forecast(load, **CHEAP)["value"].max() > top
    assert morrowatt.forecast(load, **CHEAP, ignore_above=top)["value"].max() <= top
    result = morrowatt.backtest(
        load, start="2024-04-03", end="2024-04-03", **CHEAP, ignore_above=top, update_every="1h"
    )
    assert result.forecasts["actual"].count() == 22
    assert any("2 above ignore_above" in note for note in result.notes)


def test_a_calendar_file_is_a_keyword_and_a_flag(tmp_path):
    (tmp_path / "sub").mkdir()
    (path := tmp_path / "sub/../shut.ics").write_text(
        ics(f"{all_day('2024-03-13')} RRULE:FREQ=WEEKLY;INTERVAL=4")
    )
    load = meter()["load"]
    stated = morrowatt.forecast(load, **CHEAP, closures=["2024-03-13", "2024-04-10"])["value"]
    assert not stated.equals(morrowatt.forecast(load, **CHEAP)["value"])
    for closures in path, str(path), (str(path), str(path)):
        assert morrowatt.forecast(load, **CHEAP, closures=closures)["value"].equals(stated)
    flags = write_meter(tmp_path, load.to_frame()), *BERLIN[:2], "--model", "last-week"
    from_flag = read_output(succeed("forecast", *flags, "--closure", path, "--output", "-"))
    assert from_flag["value"].tolist() == pytest.approx(stated.tolist(), rel=1e-4)
    assert "gone.ics cannot be read" in refusal("forecast", *flags, "--closure", "gone.ics")


@pytest.mark.parametrize(
    ("adjustment", "message"),
    [
        ({"start": "2024-04-10"}, "one of add, scale and set"),
        ({"start": "2024-04-10", "add": 1, "set": 2}, "one of add, scale and set"),
        ({"start": "2024-04-10", "end": "2024-04-09", "add": 1}, "must end after it starts"),
        ({"start": "2024-04-10", "scale": -0.4}, "negative scale"),
        ({"start": "2024-04-10", "add": float("nan")}, "finite"),
        ({"start": "2024-04-10", "add": 1e308}, "no finite number up to"),
        ({"start": "2024-04-10", "add": "5 kW"}, "without a unit"),
        ({"start": "2024-04-10", "scale": True}, "write it like 300 or 1.4"),
        ({"add": 1}, "add the key 'start'"),
        ("2024-04-10", "write an adjustment like"),
    ],
)
def test_a_wrong_adjustment_is_refused(adjustment, message):
    with pytest.raises(morrowatt.ForecastError, match=message):
        morrowatt.forecast(meter(), **CHEAP, adjustments=[adjustment])
