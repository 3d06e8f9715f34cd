import pytest
from pydantic import SecretStr

from forecasters.contract import WEATHER
from morrowatt.inputs.site_weather import read_weather
from morrowatt.settings.sources import OpenMeteoSettings
from morrowatt.settings.store import StoreSettings
from morrowatt.stores.factory import open_store
from tests.support.meters import DAY, HOUR, T0, make_site, put, regular
from tests.support.open_meteo import open_meteo_server
from tests.support.servers import free_port

SITE = make_site(open_meteo=True, latitude=48.137, longitude=11.575)
ISSUE = T0 + 20 * DAY - 2 * HOUR


@pytest.fixture
def service(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with open_meteo_server() as server:
        yield server


@pytest.fixture
def embedded(tmp_path):
    store = open_store(StoreSettings(url=f"sqlite:///{tmp_path}/weather.db"))
    yield store
    store.close()


def night(store, settings, number=0, site=SITE, start=T0, fetch=True):
    issue = ISSUE + number * DAY
    return read_weather(
        store, site, settings, start + number * DAY, issue, issue + 26 * HOUR, fetch
    )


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
    asked = len(service.requests)
    elsewhere = night(embedded, service.settings, site=SITE.model_copy(update={"latitude": 3}))
    assert "not asking" in elsewhere.notes[0]
    assert len(service.requests) == asked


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
