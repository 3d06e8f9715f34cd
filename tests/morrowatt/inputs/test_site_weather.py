import pickle

import numpy as np
import pytest

from morrowatt.inputs.site_weather import read_weather, weather_key
from tests.support.meters import (
    DAY,
    HOUR,
    MINUTE,
    T0,
    MemoryStore,
    daily_shape,
    make_site,
    put,
    regular,
    source,
)

ISSUE, END = T0 + 3 * DAY - 2 * HOUR, T0 + 4 * DAY
OBSERVED = {"measurement": "weather", "field": "t"}
FORECAST = {"measurement": "ahead", "field": "t"}


def read(store, variable="temperature", **changes):
    site = make_site(weather={variable: OBSERVED | changes})
    return read_weather(store, site, None, T0, ISSUE, END)


def hours(value, start, count):
    return regular([value] * count, HOUR, start)


def test_future_points_of_the_same_series_are_the_forecast(store):
    points = daily_shape(4, HOUR)
    put(store, points, "weather", "t")
    weather = pickle.loads(pickle.dumps(read(store)))
    assert weather.covariates["temperature"].equals(points)
    assert (weather.past_forecasts, weather.quality_flags, weather.notes) == (None, set(), [])


@pytest.mark.parametrize(
    ("variable", "unit", "value", "expected"),
    [
        ("temperature", "°F", 50, 10),
        ("temperature", "K", 283.15, 10),
        ("wind_speed", "km/h", 36, 10),
        ("wind_speed", "kn", 10, 5.144),
        ("humidity", "ratio", 0.4, 40),
        ("precipitation", "in", 1, 25.4),
    ],
)
def test_units(variable, unit, value, expected):
    store = MemoryStore()
    put(store, hours(value, T0, 72), "weather", "t")
    put(store, hours(value, ISSUE, 26), "ahead", "t")
    column = read(store, variable, unit=unit, forecast=FORECAST).covariates[variable]
    np.testing.assert_allclose(column, expected, rtol=1e-3)


def test_with_a_forecast_series_later_observations_are_not_seen(store):
    put(store, hours(1, T0, 96), "weather", "t")
    put(store, hours(41, T0, 96), "ahead", "t")
    weather = read(store, forecast=FORECAST | {"unit": "°F"})
    assert weather.covariates["temperature"].tolist() == pytest.approx([1] * 71 + [5] * 25)
    assert weather.past_forecasts["temperature"].tolist() == pytest.approx([5] * 70)


@pytest.mark.parametrize("changes", [{}, {"lead_tag": "forecast"}])
def test_of_several_lead_times_the_latest_known_is_taken(store, changes):
    put(store, hours(0, T0, 96), "weather", "t", forecast="*", condition_main="Rain")
    for lead in 6, 12, 48:
        put(store, hours(lead, T0, 96), "weather", "t", forecast=f"{lead}h", condition_main="Fog")
    weather = read(store, **changes)
    assert weather.covariates["temperature"].tolist() == [0] * 71 + [6] * 6 + [12] * 6 + [48] * 13
    assert weather.past_forecasts["temperature"][:24].tolist() == [6] * 7 + [12] * 6 + [48] * 11
    assert not weather.quality_flags


def test_runs_may_be_tagged_with_their_issue_time():
    store = MemoryStore()
    put(store, hours(0, T0, 71), "weather", "t")
    for value, run in (1, "2024-01-03T06:00Z"), (2, "2024-01-03T18:00Z"), (3, "2024-01-04T00:00Z"):
        put(store, hours(value, ISSUE + HOUR, 25), "ahead", "t", run=run)
    for named in {}, {"lead_tag": "run"}:
        weather = read(store, forecast=FORECAST | named)
        assert set(weather.covariates["temperature"][ISSUE + HOUR :]) == {2}


def test_bare_numbers_are_lead_times_only_if_the_tag_is_named_so():
    store = MemoryStore()
    for lead in 30, 48:
        put(store, hours(lead, T0, 96), "weather", "t", lead_hours=str(lead))
        put(store, hours(lead, T0, 96), "ahead", "t", station=str(lead))
    assert set(read(store).covariates["temperature"]) == {30}
    (fault,) = read(store, measurement="ahead").faults
    assert "station='30'; station='48'" in fault
    assert "`lead_tag`" in fault


def test_old_observations_and_old_forecasts_are_stale():
    for observed, lead in (24, "26h"), (71, "60h"):
        store = MemoryStore()
        put(store, hours(0, T0, observed), "weather", "t")
        put(store, hours(1, T0, 96), "ahead", "t", lead=lead)
        assert read(store, forecast=FORECAST | {"lead_tag": "lead"}).quality_flags == {
            "stale_weather"
        }


def test_missing_weather_is_an_empty_column(store):
    covariates = read(store).covariates
    assert (list(covariates), len(covariates), str(covariates.index.tz)) == (
        ["temperature"],
        0,
        "UTC",
    )


def test_several_stations_are_a_fault_that_does_not_stop_the_forecast(store):
    for city in "ab":
        put(store, hours(1, T0, 96), "weather", "t", city=city)
    weather = read(store)
    assert weather.covariates["temperature"].empty
    assert "city='a'; city='b'" in weather.faults[0]


def test_a_fast_sensor_is_kept_as_means():
    store = MemoryStore(piece=3000)
    points = daily_shape(4, MINUTE / 6)
    put(store, points, "weather", "t")
    np.testing.assert_allclose(
        read(store).covariates["temperature"], points.resample("5min").mean()
    )


def test_sites_share_weather_whatever_their_meter():
    one, other = (make_site(load=source(field=f), weather={"temperature": OBSERVED}) for f in "ab")
    assert len({weather_key(one), weather_key(other)}) == 1
    assert weather_key(one) != weather_key(make_site(weather={"temperature": FORECAST}))
