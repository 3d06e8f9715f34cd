import csv
import io
from dataclasses import replace
from urllib.parse import quote

import pytest

from morrowatt.records.current import CURRENT
from morrowatt.stores.protocol import Selection
from tests.support.web import ODD_NAMES, Web, moment

FORECAST = "/api/v1/sites/plant/forecast"


def table(response):
    assert response.mimetype == "text/csv"
    return list(csv.DictReader(io.StringIO(response.text)))


def test_the_forecast_has_the_columns_of_the_csv(web):
    answer = web.add().publish().get(FORECAST).json
    assert (answer["site"], answer["unit"]) == ("plant", "kW")
    assert (answer["issued_at"], answer["end"]) == ("2024-06-10T20:05:00Z", "2024-06-11T22:00:00Z")
    assert len(answer["points"]) == 2 + 24
    assert list(answer["points"][0].items()) == [
        ("time", "2024-06-10T20:00:00Z"), ("model", "emd-boost"), ("value", 122), ("p10", 112),
        ("p50", 122), ("p90", 132), ("quality", "ok"),
    ]  # fmt: skip
    (day,) = answer["days"]
    assert day == pytest.approx({
        "date": "2024-06-11", "p_exceed": None, "p_below": None,
        "energy": 2676, "energy_p10": 2676 - 240, "energy_p50": 2676, "energy_p90": 2676 + 240,
        "peak": 123, "peak_p10": 113, "peak_p50": 123, "peak_p90": 133,
        "low": 100, "low_p10": 90, "low_p50": 100, "low_p90": 110,
        "peak_time": "2024-06-11T21:00:00Z", "low_time": "2024-06-10T22:00:00Z",
    }, abs=1)  # fmt: skip


@pytest.mark.parametrize(
    ("ending", "accept"), [(".csv", "*/*"), ("?format=csv", "application/json"), ("", "text/csv")]
)
def test_csv_has_the_same_numbers(web, ending, accept):
    web.add(limit=120).publish(scale=1 / 3, quality="no_weather,stale_meter")
    points = web.get(FORECAST, headers={"Accept": "text/html,*/*;q=0.8"}).json["points"]
    rows = table(web.get(FORECAST + ending, headers={"Accept": accept}))
    assert list(rows[0]) == [*points[0], "unit"]
    assert (rows[0]["value"], rows[0]["quality"]) == ("40.6667", "no_weather,stale_meter")
    assert [(row["time"], row["unit"]) for row in rows] == [(p["time"], "kW") for p in points]
    assert [float(row["p90"]) for row in rows] == pytest.approx([p["p90"] for p in points], 1e-5)
    assert table(web.get("/api/v1/sites" + ending, headers={"Accept": accept}))[0]["unit"] == "kW"


def test_the_latest_revision_is_served_whatever_the_current_forecast_holds(web):
    assert web.add().publish().get(FORECAST).json["points"][0]["value"] == 122
    web.publish(at="2024-06-10T22:30+02:00", revision=1, scale=2)
    web.store.delete(Selection(CURRENT), moment("2024-01-01T00Z"), moment("2025-01-01T00Z"))
    assert web.get(FORECAST).json["points"][0]["value"] == 244


def test_units_convert_powers_and_leave_probabilities(web):
    answer = web.add(limit=120, step="15min").publish().get(FORECAST + "?unit=W").json
    point, (day,) = answer["points"][0], answer["days"]
    assert (answer["unit"], point["p10"], point["p_exceed"]) == ("W", 112_000, 0.7)
    assert (day["energy"], day["p_exceed"]) == (2_676_000, 0.7)


def test_a_forecast_from_before_a_change_of_unit_comes_in_the_new_unit(web):
    status = web.add().publish().state.sites["plant"]
    web.state.sites["plant"] = replace(status, site=status.site.model_copy(update={"unit": "MW"}))
    answer = web.get(FORECAST).json
    assert (answer["unit"], answer["points"][0]["value"]) == ("MW", 0.122)


@pytest.mark.parametrize(
    ("query", "first", "count"),
    [
        ("start=now", "2024-06-10T21:00:00Z", 25),
        ("start=tomorrow", "2024-06-10T22:00:00Z", 24),
        ("start=today&end=2024-06-11", "2024-06-10T20:00:00Z", 2),
        ("start=2024-06-11T12:00+02:00&end=2024-06-11T13:00", "2024-06-11T10:00:00Z", 1),
        ("start=2024-06-11 12:00Z", "2024-06-11T12:00:00Z", 10),
    ],
)
def test_start_and_end_choose_intervals(web, query, first, count):
    web.add().publish().now = moment("2024-06-10T23:59+02:00")
    points = web.get(f"{FORECAST}?{query}").json["points"]
    assert (points[0]["time"], len(points)) == (first, count)


@pytest.mark.parametrize(("evening", "energy"), [("03-30", 2676 - 102), ("10-26", 2676 + 102)])
def test_the_energy_of_a_day_on_which_the_clocks_change(tmp_path, evening, energy):
    web = Web(tmp_path, f"2024-{evening}T21:05Z").add().publish()
    assert [day["energy"] for day in web.get(FORECAST).json["days"]] == [energy]


@pytest.mark.parametrize(
    "query",
    [
        "unit=kJ",
        "step=7min",
        "step=5h",
        "step=30s",
        "timezone=Mars",
        "units=W",
        "format=xml",
        "start=soon",
        "start=",
        "end=0001-01-01",
        "end=9999-12-31",
    ],
)
def test_a_wrong_parameter_is_refused_with_a_remedy(web, query):
    response = web.add().publish().get(f"{FORECAST}?{query}")
    assert response.status_code == 400
    assert "; use " in response.json["error"]


def test_what_is_unknown_is_404_and_nothing_can_be_changed(web):
    web.add()
    for path in "/api/v1/sites/other/forecast", "/api/v1/sites/plant", "/api/v2/sites":
        assert (web.get(path).status_code, list(web.get(path).json)) == (404, ["error"])
    assert "use /api/v1/sites or" in web.get("/api/v1/sites/plant").json["error"]
    assert "no site named" in web.get("/api/v1/sites/other/forecast").json["error"]
    for path in "/nothing", "/sites/other", "/sites/", "/static/status.css":
        assert (web.get(path).status_code, web.get(path).mimetype) == (404, "text/html")
    assert web.app.test_client().post(FORECAST).status_code == 405


def test_a_site_without_a_forecast_says_why(web):
    web.add().state.update("plant", error="no readings at http://me:hunter22@influx:8086")
    response = web.get(FORECAST)
    assert (response.status_code, response.headers["Retry-After"]) == (503, "30")
    assert "no forecast yet: no readings" in response.json["error"]
    for path in FORECAST, "/", "/sites/plant", "/api/v1/sites":
        assert "hunter22" not in web.get(path).text
    (listed,) = web.get("/api/v1/sites").json["sites"]
    assert (listed["status"], listed["issued_at"], listed["wape_7d"]) == ("failing", None, None)


def test_odd_names_are_found_and_never_become_formulas(web):
    for name in ODD_NAMES:
        path = f"/api/v1/sites/{quote(name, safe='')}/forecast"
        assert web.add(name).publish(name).get(path).json["site"] == name
        assert len(table(web.get(path + ".csv"))) == 26
    guarded = {"=1+2": "'=1+2", "a;=1": "a;'=1"}
    names = {row["site"] for row in table(web.get("/api/v1/sites.csv"))}
    assert names == {guarded.get(name, name) for name in ODD_NAMES}
    assert {site["site"] for site in web.get("/api/v1/sites").json["sites"]} == set(ODD_NAMES)
