"""Readings and weather that are late, wrong or absent."""

import numpy as np
import pytest

from tests.support.nights import NIGHT, berlin, cheap_site, logged, on_day, readings, table, wape
from tests.support.service import WEATHER, write_meter, write_weather


def until(moment):
    return readings()[readings().index < berlin(moment)]


def history(nights):
    return [(issue.revision, issue.quality) for issue in nights.issues()]


def test_a_late_meter_is_labelled_and_revised_when_it_catches_up(influx, nights):
    write_meter(nights.store, data=until("2024-02-05 08:00"))
    nights.start().at(NIGHT)
    nights.after(60)
    assert history(nights) == [(0, "stale_meter")]
    assert set(table(influx)["quality"]) == {"stale_meter"}
    assert nights.metric("forecast_degraded_nights", site="plant") == 1

    write_meter(nights.store, data=readings())
    nights.after(60)
    nights.after(60)
    assert history(nights) == [(0, "stale_meter"), (1, "ok")]
    assert set(table(influx)["quality"]) == {"ok"}
    assert nights.metric("forecast_degraded_nights", site="plant") == 0
    assert table(influx, "load_forecast_archive").groupby("revision").size().tolist() == [26, 26]


def test_nothing_is_revised_once_the_day_has_begun(nights):
    write_meter(nights.store, data=until("2024-02-05 08:00"))
    nights.start().at(NIGHT)
    write_meter(nights.store, data=readings())
    nights.at("2024-02-06 00:01")
    assert history(nights) == [(0, "stale_meter")]


def test_a_silent_meter_is_forecast_each_night_and_never_scored(nights):
    write_meter(nights.store, data=until("2024-02-05 08:00"))
    nights.start()
    for day in 5, 6, 7:
        nights.at(f"2024-02-0{day} 22:00")
    assert history(nights) == [(0, "stale_meter")] * 3
    assert nights.metric("forecast_degraded_nights", site="plant") == 3
    last = nights.metric("last_reading_timestamp_seconds", site="plant")
    assert last == berlin("2024-02-05 08:00").timestamp()
    assert nights.score() is None


def test_a_stuck_meter_counts_as_silent(influx, nights):
    data = readings().copy()
    data.loc[berlin("2024-02-03 12:00") :, "load"] = 123.4
    write_meter(nights.store, data=data)
    nights.start().at(NIGHT)
    assert history(nights) == [(0, "stale_meter")]
    assert any("stuck" in note for note in nights.status.load_notes)
    assert 123.4 not in set(table(influx, "load_actual")["value"])


def test_missing_weather_is_labelled_and_revised_also_after_a_restart(nights, meter):
    write_weather(nights.store, until(NIGHT))
    nights.start(weather=WEATHER).at(NIGHT)
    write_weather(nights.store, meter)
    nights.start(weather=WEATHER).after(60)
    assert history(nights) == [(0, "no_weather"), (1, "ok")]


def test_a_weather_filter_that_matches_two_series_reaches_the_log_and_the_notes(
    influx, nights, meter, caplog
):
    seconds = meter.index.as_unit("s").asi8
    influx.write(f"weather,town={town} temperature=5 {t}" for town in "ab" for t in seconds)
    nights.start(weather=WEATHER).at(NIGHT)
    nights.after(60)
    assert history(nights) == [(0, "no_weather")]
    (note,) = nights.status.weather_notes
    assert note.startswith("temperature: ")
    assert "town" in note
    assert logged(caplog, "WARNING").count(f"plant: {note}") == 1


def test_one_day_of_history_is_enough(influx, nights):
    write_meter(nights.store, data=until(NIGHT).tail(24))
    nights.start().at(NIGHT)
    assert history(nights) == [(0, "short_history")]
    assert np.isfinite(table(influx)[["value", "p10", "p50", "p90"]]).all(axis=None)


def test_no_readings_is_one_error_a_night_and_no_forecast(influx, nights, meter, caplog):
    nights.start({"plant": cheap_site("8"), "other": cheap_site()}).at(NIGHT)
    nights.after(60)
    assert table(influx).empty
    assert len(nights.issues(site="other")) == 1
    assert nights.metric("runs_total", site="plant", outcome="failure") == 2
    assert logged(caplog, "ERROR") == [f"plant: {nights.status.error}"]
    nights.at("2024-02-06 22:00")
    assert len(logged(caplog, "ERROR")) == 2

    write_meter(nights.store, "8", meter)
    nights.after(60)
    assert history(nights) == [(0, "ok")]


def test_scores_follow_late_corrected_and_withdrawn_actuals(influx, nights):
    write_meter(nights.store, data=until(NIGHT))
    nights.start().at(NIGHT)
    forecast = on_day(table(influx), "2024-02-06")

    def check(actual):
        nights.after(3600)
        expected = pytest.approx(wape(forecast, actual["load"]))
        stored = table(influx, "load_forecast_accuracy", "model = 'published'")
        assert nights.score() == stored["wape"].item() == expected
        shown = on_day(table(influx, "load_actual"), "2024-02-06")["value"]
        assert shown.to_dict() == pytest.approx(on_day(actual, "2024-02-06")["load"].to_dict())

    nights.at("2024-02-07 01:00")
    assert nights.score() is None
    check(write_meter(nights.store, data=until("2024-02-06 12:00")))
    check(write_meter(nights.store, data=readings()))
    corrected = write_meter(nights.store, data=readings() * 1.05)
    check(corrected)
    gap = berlin("2024-02-06 06:00"), berlin("2024-02-06 18:00")
    influx.query(f"DELETE FROM meter WHERE time >= {gap[0].value} AND time <= {gap[1].value}")
    check(corrected.drop(corrected.loc[gap[0] : gap[1]].index))
