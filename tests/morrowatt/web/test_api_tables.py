"""Today's total, spans, the routes for many sites and past days, and their description."""

import csv
import io
import re
from concurrent.futures import ThreadPoolExecutor
from threading import Event
from urllib.parse import urljoin

import pandas as pd
import pytest

from morrowatt.web import api, request_limit
from morrowatt.web.openapi import description
from tests.support.meters import put
from tests.support.openapi import described
from tests.support.servers import get, wait_for
from tests.support.web import ODD_NAMES, Web, moment

PLANT, ALL = "/api/v1/sites/plant", "/api/v1/forecasts"
MORNING = "2024-06-11T09:05+02:00"


def ask(web, path, status=200):
    response = web.get(path)
    assert response.status_code == status, response.text
    return described(response)


def table(text):
    return list(csv.DictReader(io.StringIO(text)))


def meter(web, until, values=None):
    times = pd.date_range(end=moment(until), periods=72, freq="h", unit="ns")
    load = pd.Series(50.0 + times.hour % 2, times)
    put(web.store, load.mask(times == times[-1], values) if values else load, id="7")


def forecast_from(hour):
    return sum(range(100 + hour, 124))


def test_after_a_daytime_run_today_is_the_readings_and_the_forecast(tmp_path):
    web = Web(tmp_path, MORNING).add(limit=120).publish()
    meter(web, "2024-06-11T08:00+02:00")
    answer = ask(web, f"{PLANT}/forecast?unit=W&start=tomorrow")
    assert [day["date"] for day in answer["days"]] == ["2024-06-12"]
    expected = {
        "date": "2024-06-11", "energy": 1000 * (9 * 50 + 4 + forecast_from(9)), "peak": 123_000,
        "peak_time": "2024-06-11T21:00:00Z", "p_exceed": 0.7, "low_p90": 50_000,
    }  # fmt: skip
    assert {name: answer["today"][name] for name in expected} == pytest.approx(expected)
    page = web.get("/sites/plant?day=2024-06-11").text
    assert "454 kWh measured" in page
    assert "part of" not in page
    web.state.store_up, web.now = False, moment("2024-06-11T09:30+02:00")
    assert ask(web, f"{PLANT}/forecast?unit=W")["today"] == answer["today"]


def test_where_readings_are_late_or_absurd_the_earlier_forecast_stands_in(web):
    web.add().publish().now = moment(MORNING)
    meter(web, "2024-06-11T05:00+02:00", 1e9)
    energy = ask(web.publish(scale=2), f"{PLANT}/forecast")["today"]["energy"]
    assert energy == 5 * 50 + 2 + sum(range(105, 109)) + 2 * forecast_from(9)


def test_today_is_null_rather_than_a_part_of_the_day(web):
    assert ask(web.add().publish(), f"{PLANT}/forecast")["today"] is None
    web.now = moment("2024-06-12T03:00+02:00")
    assert ask(web, f"{PLANT}/forecast")["today"] is None


def test_today_has_25_hours_when_the_clocks_go_back(tmp_path):
    web = Web(tmp_path, "2024-10-27T09:05+01:00").add().publish().measure(value=10)
    assert ask(web, f"{PLANT}/forecast")["today"]["energy"] == 10 * 10 + forecast_from(9)


@pytest.mark.parametrize(
    ("query", "first", "count", "days"),
    [
        ("start=now&end=+24h", "10T20", 25, [11]),
        ("start=now&end=%2B90min", "10T20", 2, []),
        ("start=+2h&end=+4h", "10T22", 3, [11]),
        ("start=tomorrow&end=+1d", "10T22", 24, [11]),
        ("start=tomorrow+30h", "12T04", 18, [12]),
        ("start=tomorrow&end=now+3h", "10T22", 2, [11]),
        ("start=-1d", "10T20", 50, [11, 12]),
    ],
)
def test_a_span_may_be_relative_and_selects_the_days_too(web, query, first, count, days):
    answer = ask(web.add(horizon_days=2).publish(), f"{PLANT}/forecast?{query}")
    assert (answer["points"][0]["time"][8:13], len(answer["points"])) == (first, count)
    assert [(int(day["date"][-2:]), day["energy"]) for day in answer["days"]] == [
        (day, forecast_from(0)) for day in days
    ]


def test_all_sites_come_in_pages_each_as_its_own_route_gives_it(web):
    names = ODD_NAMES[::2]
    for name in names:
        web.add(name).publish(name)
    web.add(unit="MW", limit=120).publish().add("new")
    path, found, missing = f"{ALL}?limit=3&unit=kW&start=tomorrow", {}, []
    for _ in range(3):
        page = ask(web, path)
        found |= {forecast["site"]: forecast for forecast in page["forecasts"]}
        missing += [site["site"] for site in page["missing"]]
        path = page["next"] and urljoin(path, page["next"])
    assert (path, list(found), missing) == (None, sorted([*names, "plant"]), ["new"])
    assert found["plant"].items() <= ask(web, f"{PLANT}/forecast?unit=kW&start=tomorrow").items()


def test_sites_are_chosen_by_pattern_and_csv_is_never_cut_short_silently(web, monkeypatch):
    for name in "feeder-1", "feeder-2", "f[1]", "plant":
        web.add(name, limit=120 if name == "feeder-2" else None).publish(name)
    rows = table(ask(web, f"{ALL}.csv?site=feeder-*&site=f[1]&start=now&end=now+1s"))
    assert [(row["site"], row["value"], row["p_exceed"]) for row in rows] == [
        ("f[1]", "122.0", ""), ("feeder-1", "122.0", ""), ("feeder-2", "122.0", "0.7"),
    ]  # fmt: skip
    monkeypatch.setattr(api, "MAX_POINTS", 60)
    assert "several pages" in ask(web, f"{ALL}.csv", 400)["error"]
    page = web.get(f"{ALL}.csv?limit=1000")
    assert len(table(page.text)) == 2 * 26
    assert page.headers["Link"] == '<forecasts.csv?limit=1000&after=feeder-1>; rel="next"'


def test_history_has_what_was_issued_before_each_day_beside_the_actuals(web):
    web.add(limit=120).publish(at="2024-06-07T22:00+02:00", role="replayed", scale=3)
    web.publish(at="2024-06-08T22:00+02:00").publish(at="2024-06-08T22:00+02:00", role="replayed")
    # Too late for the day that had begun.
    web.publish(at="2024-06-09T01:00+02:00", scale=2).measure(days=1)
    points = ask(web, f"{PLANT}/history?unit=W")["points"]
    assert [(p["time"][8:13], p["role"], p["value"], p["actual"]) for p in points[::24]] == [
        ("07T22", "replayed", 300_000, None),
        ("08T22", "published", 100_000, None),
        ("09T22", "published", 200_000, 77_000),
    ]
    assert (len(points), points[0]["p_exceed"]) == (48 + 23, 0.7)
    rows = table(ask(web, f"{PLANT}/history.csv?unit=W"))
    assert rows == [
        {k: "" if v is None else str(v) for k, v in p.items()} | {"unit": "W"} for p in points
    ]
    assert ask(web, f"{PLANT}/history?run_at=09:00")["points"] == []


def test_a_fleets_name_stands_for_its_sites(web):
    for name in "fleet-1", "fleet-a-b", "fleetwood":
        web.add(name).publish(name)
    found = ask(web, f"{ALL}?site=fleet")["forecasts"]
    assert [forecast["site"] for forecast in found] == ["fleet-1", "fleet-a-b"]


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        (f"{PLANT}/forecast?end=+24", 400, "+24h"),
        (f"{PLANT}/forecast?end=+999999d", 400, "not a usable time"),
        (f"{PLANT}/forecast?end=", 400, "not a usable time"),
        (f"{PLANT}/history?start=-2y", 400, "not a usable time"),
        (f"{PLANT}/history?start=2020-01-01", 400, "366 days"),
        (f"{PLANT}/scores?start=today&end=yesterday", 400, "ends before"),
        (f"{PLANT}/history?start=2024-06-01&end=2024-06-01", 400, "end=+1d"),
        (f"{PLANT}/history?run_at=9", 400, "22:00"),
        (f"{PLANT}/scores?model=x", 400, "Unknown parameter"),
        ("/api/v1/sites/nobody/scores", 404, "no site"),
        (f"{ALL}?site=x*", 404, "No site matches"),
        (f"{ALL}?limit=0", 400, "from 1 to 1000"),
        (f"{ALL}?limit=many", 400, "from 1 to 1000"),
        pytest.param(f"{ALL}?" + "&".join(["site=plant"] * 201), 400, "at most 200", id="sites"),
        (f"{PLANT}/forecast?site=plant", 400, "Unknown parameter 'site'"),
    ],
)
def test_what_cannot_be_answered_is_refused_with_a_remedy(web, path, status, words):
    assert words in ask(web.add().publish(), path, status)["error"]


def test_the_description_has_every_route_and_exactly_its_parameters(web):
    served = ask(web.add(quantiles=[0.025]).publish().add("new"), "/api/v1/openapi.json")
    assert served == description()
    rules = {rule.rule.replace("<site:name>", "{site}") for rule in web.app.url_map.iter_rules()}
    assert set(served["paths"]) == {
        r for r in rules if not re.match(r"/($|sites/|static/|day.csv)", r)
    }
    for path, item in served["paths"].items():
        path = path.replace("{site}", "plant")
        ask(web, path)
        if (known := item["get"].get("parameters")) is not None:
            names = {parameter["name"] for parameter in known if parameter["in"] == "query"}
            taken = ask(web, f"{path}?x=1", 400)["error"].split("use ")[1].rstrip(".").split(", ")
            assert names | {"format"} == set(taken)
    web.state.store_up = False
    for path in ALL, f"{PLANT}/history", f"{PLANT}/scores", "/api/v1/sites/new/forecast", "/readyz":
        ask(web, path, 503)


def test_large_requests_take_turns_and_hold_up_nothing_else(web, monkeypatch):
    released, running, read = Event(), [], api.read_past_forecasts
    monkeypatch.setattr(
        api, "read_past_forecasts", lambda *a: (running.append(1), released.wait(60), read(*a))[-1]
    )
    monkeypatch.setattr(request_limit, "QUEUE_SECONDS", 100)
    web.add().publish()
    with web.served() as address, ThreadPoolExecutor(20) as pool:
        answers = [pool.submit(get, f"{address}{PLANT}/history") for _ in range(20)]
        wait_for(lambda: sum(answer.done() for answer in answers) == 12)
        for path in "/metrics", "/healthz", f"{PLANT}/forecast":
            assert get(address + path)[0] == 200
        assert len(running) == 2
        released.set()
        assert sorted(answer.result()[0] for answer in answers) == [200] * 8 + [503] * 12
