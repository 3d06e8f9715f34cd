from functools import cache

import pytest
from pydantic import SecretStr

from forecasters.contract import WEATHER
from morrowatt.inputs.open_meteo_fetch import WeatherSpan, fetch_missing
from morrowatt.inputs.site_weather import read_weather
from morrowatt.settings.sources import OpenMeteoSettings
from morrowatt.settings.store import StoreSettings
from morrowatt.sources import open_meteo
from morrowatt.sources.open_meteo_calls import CallBudget
from morrowatt.stores import http
from morrowatt.stores.factory import open_store
from tests.support.meters import DAY, HOUR, T0, make_site, put, regular
from tests.support.open_meteo import open_meteo_server
from tests.support.proxy import Answer
from tests.support.servers import free_port

SITE = make_site(open_meteo=True, latitude=48.137, longitude=11.575)
ISSUE = T0 + 20 * DAY - 2 * HOUR


@pytest.fixture
def service(monkeypatch):
    monkeypatch.setattr(http, "RETRY_PAUSES", ())
    with open_meteo_server() as server:
        yield server


@pytest.fixture
def embedded(tmp_path):
    store = open_store(StoreSettings(url=f"sqlite:///{tmp_path}/weather.db"))
    yield store
    store.close()


budget_of = cache(CallBudget)


def night(store, settings, number=0, site=SITE, start=T0, fetch=True):
    issue = ISSUE + number * DAY
    span = WeatherSpan(start + number * DAY, issue, issue + 26 * HOUR)
    fetched = fetch_missing(store, settings, budget_of(store), site, span) if fetch else None
    return read_weather(store, site, fetched, *span, fetch)


def test_it_backfills_once_and_then_fetches_once_a_night(store, service):
    covariates = night(store, service.settings).covariates[T0 : ISSUE + 26 * HOUR]
    assert (tuple(covariates), len(covariates.dropna())) == (WEATHER, 21 * 24 + 1)
    assert (covariates["temperature"] == covariates.index.hour).all()
    # Radiation is the mean of the hour before its stamp.
    assert (covariates["irradiance"] == (covariates.index.hour + 1) % 24).all()
    assert service.requests[0][1] == {
        "latitude": "48.14",
        "longitude": "11.57",
        "hourly": "temperature_2m,relative_humidity_2m,wind_speed_10m,"
        "shortwave_radiation,precipitation",
        "start_date": "2024-01-13",
        "end_date": "2024-01-24",
        "timezone": "GMT",
        "timeformat": "unixtime",
        "wind_speed_unit": "ms",
    }
    for number in 0, 1, 1, 2:
        assert night(store, service.settings, number).notes == []
    paths = [path.removeprefix("/v1/") for path, _ in service.requests]
    assert paths == ["forecast", "archive", "forecast", "forecast"]


def test_a_past_issue_sees_only_the_weather_known_then(embedded, service):
    for number in range(3):
        service.offset = 100 * number
        latest = night(embedded, service.settings, number)
    noon = ISSUE + 14 * HOUR
    assert latest.covariates["temperature"][noon] == 212
    assert latest.past_forecasts["temperature"][noon] == 12
    assert night(embedded, service.settings, fetch=False).covariates["temperature"][noon] == 12
    before = night(embedded, service.settings, -5, fetch=False)
    assert "observed weather stands in" in before.notes[0]
    assert before.covariates["temperature"].last_valid_index() >= ISSUE - 4 * DAY


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        ((429, {"error": True, "reason": "Daily API request limit exceeded."}), "429 (Daily"),
        ((500, b"oops"), "answered 500"),
        ((200, b'{"hourly": {"time": [1'), "cut short"),
        ((200, {"hourly": {"time": [0], "temperature_2m": ["warm"]}}), "cut short"),
    ],
)
def test_after_a_failure_the_last_forecast_serves_and_all_pause(embedded, service, answer, words):
    night(embedded, service.settings)
    service.answer = answer
    weather = night(embedded, service.settings, 1)
    assert words in weather.notes[0]
    assert weather.quality_flags == {"stale_weather"}
    assert weather.covariates[ISSUE + DAY : ISSUE + 2 * DAY + 2 * HOUR].count().min() == 27
    before = len(service.requests)
    elsewhere = night(embedded, service.settings, site=SITE.model_copy(update={"latitude": 3}))
    assert "not asking" in elsewhere.notes[0]
    assert len(service.requests) == before


def test_without_the_service_the_columns_are_empty_and_the_key_is_not_shown(embedded, service):
    url = f"http://127.0.0.1:{free_port()}/"
    settings = OpenMeteoSettings(forecast_url=url, archive_url=url, api_key=SecretStr("key-1234"))
    weather = night(embedded, settings)
    assert (tuple(weather.covariates), len(weather.covariates)) == (WEATHER, 0)
    assert "cannot reach" in weather.notes[0]
    assert "key-1234" not in weather.notes[0]


def test_nulls_stay_missing_and_are_not_asked_for_again(embedded, service):
    service.nulls = ["precipitation"]
    for _ in range(2):
        assert not night(embedded, service.settings).covariates["precipitation"].count()
    assert len(service.requests) == 2


def test_a_sensor_of_ones_own_goes_first(embedded, service):
    put(embedded, regular([-5] * 24 * 10, HOUR, ISSUE - 10 * DAY + HOUR), "weather", "t")
    own = {"temperature": {"measurement": "weather", "field": "t"}}
    site = make_site(open_meteo=True, latitude=0, longitude=0, weather=own)
    temperature = night(embedded, service.settings, site=site).covariates["temperature"]
    assert temperature[[T0 + HOUR, ISSUE, ISSUE + HOUR]].tolist() == [1, -5, 23]


def at(latitude):
    return SITE.model_copy(update={"latitude": latitude})


def refusal(status, reason):
    return status, {"error": True, "reason": reason}


def asked(service):
    return [path.removeprefix("/v1/") for path, _ in service.requests]


def with_previous_runs(service):
    url = service.settings.archive_url.replace("archive", "previous")
    return service.settings.model_copy(update={"previous_runs_url": url})


def test_on_the_standard_plan_every_place_gets_its_forecast_and_three_months(embedded, service):
    service.fault = lambda path, _: path != "/v1/forecast" and refusal(403, "Not in your plan")
    settings = with_previous_runs(service)
    places = [night(embedded, settings, site=at(n), start=ISSUE - 200 * DAY) for n in range(3)]
    for weather in places:
        assert weather.covariates[ISSUE - 90 * DAY : ISSUE + 26 * HOUR].count().min() == 91 * 24 + 3
    assert "Professional plan" in places[0].notes[0]
    assert (asked(service).count("archive"), asked(service).count("previous")) == (1, 1)


@pytest.mark.parametrize("status", [400, 403, 429, 500])
def test_a_refusal_of_past_forecasts_costs_nothing_else(embedded, service, status):
    service.fault = lambda path, _: path == "/v1/previous" and refusal(status, "Daily limit")
    for latitude in 1, 2:
        weather = night(embedded, with_previous_runs(service), site=at(latitude))
        assert len(weather.covariates[T0 : ISSUE + 26 * HOUR].dropna()) == 21 * 24 + 1
        assert (weather.past_forecasts, weather.quality_flags) == (None, set())
        (note,) = weather.notes
        assert "past forecasts" in note


def test_past_forecasts_fill_the_window_once_and_give_way_to_our_own(store, service):
    settings = with_previous_runs(service)
    first = night(store, settings)
    past = first.past_forecasts[T0:]
    assert (tuple(past), len(past.dropna())) == (WEATHER, 20 * 24 - 2)
    assert (past["temperature"] == past.index.hour + 50).all()
    assert (past["irradiance"] == (past.index.hour + 1) % 24 + 50).all()
    assert first.covariates["temperature"].max() == 23

    for number in 1, 2:
        past = night(store, settings, number).past_forecasts["temperature"]
    assert past[[ISSUE - 10 * HOUR, ISSUE + 14 * HOUR]].tolist() == [62, 12]
    assert asked(service) == ["forecast", "archive", "previous", "forecast", "forecast"]

    replay = night(store, settings, -5, fetch=False)
    assert replay.past_forecasts.index[-1] == ISSUE - 5 * DAY - HOUR
    assert replay.covariates["temperature"].max() == 23


def test_an_issue_older_than_the_forecast_reaches_takes_the_archive(embedded, service):
    service.fault = lambda path, _: path == "/v1/forecast" and refusal(400, "out of allowed range")
    weather = night(embedded, service.settings)
    assert len(weather.covariates[T0 : ISSUE + 26 * HOUR].dropna()) == 21 * 24 + 1
    (note,) = weather.notes
    assert "observed weather stands in" in note


def test_too_many_concurrent_requests_are_tried_again_and_pause_nobody(
    embedded, service, monkeypatch
):
    monkeypatch.setattr(open_meteo, "CROWDED_PAUSES", (0.0, 0.0))
    crowded = refusal(429, "Too many concurrent requests")
    service.fault = lambda *_: len(service.requests) <= 5 and crowded
    assert "concurrent" in night(embedded, service.settings).notes[0]
    assert night(embedded, service.settings, site=at(3)).notes == []


def test_weather_that_the_store_does_not_show_yet_is_used(influx, proxy, service):
    proxy.fault = lambda call: Answer(204) if "\nopen_meteo," in call.text else None
    weather = night(influx.store(url=proxy.url), service.settings)
    assert len(weather.covariates[T0 : ISSUE + 26 * HOUR].dropna()) == 21 * 24 + 1
