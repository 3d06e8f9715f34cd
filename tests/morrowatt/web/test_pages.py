import html
import re
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from forecasters import quality
from forecasters.evaluation.sums import ErrorSums
from morrowatt.jobs.outlook import NO_LOAD
from morrowatt.records.accuracy import PUBLISHED, DayScore
from morrowatt.records.daily import issued_days
from morrowatt.records.issue import Scale
from morrowatt.records.outlook import Outlook, RiskProfile
from morrowatt.web.health import QUALITY_FLAG_TEXTS
from morrowatt.web.pages.week import read_past
from tests.support.web import Web, moment


def words(web, path="/sites/plant"):
    response = web.get(path)
    assert response.status_code == 200
    assert not re.search(r"(?<![a-z])(nan|inf|None)(?![a-z])", response.text)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", response.text)).split())


def listed(web, path="/"):
    return re.findall(r'<a href="sites/[^"]*">([^<]*)</a>', web.get(path).text)


def score(web, name, error, role="published", models=(PUBLISHED, "emd-boost"), days=2, covered=8):
    """Days on which the load was 1000 in all, and last week's values were off by 100."""
    status = web.state.sites[name]
    sums = ErrorSums(
        intervals=10, covered_intervals=covered, sum_load=1000, sum_error=error,
        sum_bias=-error / 2, sum_last_week_error=100, sum_error_beside_last_week=error,
    )  # fmt: skip
    days, scale = [date(2024, 6, 9 - n) for n in range(days)], Scale.of(status.site)
    new = (DayScore(day, model, role, scale, sums) for day in days for model in models)
    web.state.update(name, scores=(*status.scores, *new))


def test_sites_are_listed_worst_first(web):
    for name in "good", "rough", "degraded", "broken":
        web.add(name).publish(name, quality="no_weather" if name == "degraded" else "ok")
    web.add("new").state.update("broken", error="it broke")
    score(web, "good", 20)
    score(web, "rough", 60)
    order = ["broken", "new", "degraded", "rough", "good"]
    assert listed(web) == [site["site"] for site in web.get("/api/v1/sites").json["sites"]] == order
    assert "good OK 2676 kWh 123 kW – 2.0% 80% better today 22:05 tomorrow 22:00" in words(web, "/")


def test_a_large_fleet_is_listed_and_searched_without_the_store(web, monkeypatch):
    status = web.add().publish().state.sites.pop("plant")
    web.state.sites.update({f"Meter-{number:04}": status for number in range(1001)})
    web.view.store = None
    # The page looks for newer issues, but does not depend on that.
    monkeypatch.setattr("morrowatt.scheduler.new_issues.read_issues", lambda *_, **__: [])
    assert (len(listed(web)), listed(web, "/?page=2")) == (1000, ["Meter-1000"])
    assert listed(web, "/?q=0999+meter&page=nonsense") == ["Meter-0999"]
    assert "No site's name contains “<b>”" in words(web, "/?q=<b>")


def test_the_list_shows_tomorrow_and_sorts_by_any_column(web):
    web.add("f-10", limit=110).publish("f-10").add("f-2", unit="MW", limit=15).publish(
        "f-2", scale=0.01
    )
    web.add("f-1", unit="W").publish("f-1", scale=50).add("new")
    score(web, "f-10", 20)
    score(web, "f-2", 60, "replayed")
    page = words(web, "/")
    assert "f-10 Likely over the limit 2676 kWh 123 kW >99% 2.0% 80% better" in page
    assert "f-2 OK 26.76 MWh 1.23 MW <1% 6.0% replayed 40% better" in page
    assert 'points="0,25 1,24 2,23' in web.get("/").text
    orders = {
        "name": "f-1 f-2 f-10 new", "-name": "new f-10 f-2 f-1", "-state": "new f-10 f-2 f-1",
        "energy": "f-1 f-10 f-2 new", "-energy": "f-2 f-10 f-1 new", "-peak": "f-2 f-10 f-1 new",
        "-risk": "f-10 f-2 new f-1", "error": "f-10 f-2 new f-1", "skill": "f-2 f-10 new f-1",
        "made": "f-10 f-2 f-1 new", "next": "new f-10 f-2 f-1", "nonsense": "new f-10 f-2 f-1",
    }  # fmt: skip
    assert {sort: " ".join(listed(web, f"/?sort={sort}")) for sort in orders} == orders
    sorted_page = web.get("/?sort=-energy&q=f").text
    assert 'aria-sort="descending"><a href="?q=f&amp;sort=energy">' in sorted_page

    web.now += timedelta(hours=3)
    web.state.update("f-10", today=date(2024, 6, 11))
    assert "f-10 Likely over the limit 2676 kWh today 123 kW" in words(web, "/")


def test_the_list_says_so_if_the_risk_is_todays(web):
    issue = web.add(limit=200).publish().state.sites["plant"].issue
    chances = np.append(0.9, np.zeros(issue.intervals - 1))
    risks = {"p_exceed": RiskProfile(chances, chances)}
    web.state.set_outlook("plant", Outlook(issue, issued_days(issue), {}, NO_LOAD.measured, risks))
    assert "Likely over the limit 2676 kWh 123 kW <1% 90% today" in words(web, "/")


def test_any_past_day_can_be_shown(web):
    web.add().publish(at="2023-03-01T22:05+01:00", role="replayed", scale=3)
    web.publish(at="2024-06-07T09:00+02:00").publish(at="2024-06-08T22:05+02:00", scale=2)
    web.publish(at="2024-06-09T08:00+02:00", scale=5).publish().measure(value=220.0)

    def day(text):
        return words(web, f"/sites/plant?day={text}")

    page = day("2024-06-09")
    assert "Forecast by emd-boost, made Sat 8 Jun 22:05. Forecast energy 5352 kWh" in page
    assert "Measured energy 5280 kWh Forecast peak 246 kW" in page
    assert "Measured peak 220 kW" in page and "Error on this day 5.5% 46% inside" in page
    assert "00:00 · measured 220, forecast 200 (190 to 210) kW" in page
    assert "00:00 200.0 190.0 200.0 210.0 220.0" in page
    assert "Forecast 5352 kWh" in page
    text = web.get("/sites/plant?day=2024-06-09").text
    assert re.findall(r'day=(\S+)" rel="(\w+)', text) == [
        ("2024-06-08", "prev"), ("2024-06-10", "next"),
    ]  # fmt: skip
    download = html.unescape(re.search(r'href="\.\.(\S+\.csv\S+)"', text)[1])
    assert len(web.get(download).text.splitlines()) == 25
    assert "after the day had begun, and is not scored" in day("2024-06-07")
    assert "Replayed afterwards" in day("2023-03-02")
    assert "no readings of this day" in day("2023-03-02")
    assert "No forecast of this day is stored" in day("2020-02-29")
    assert day("yesterday") == page


def test_a_day_or_a_state_that_cannot_be_shown_is_not_replaced_by_another(web):
    web.add().publish()
    for odd in "0001-01-01", "9999-12-31", "2024-02-30", "10.6.2024", "<b>":
        for path in "/sites/plant?", "/day.csv?site=plant&":
            refused = web.get(f"{path}day={odd}")
            assert refused.status_code == 400 and f"“{html.escape(odd)}” is not" in refused.text
    page = words(web, "/sites/plant?day=2024-06-12")
    assert "Wednesday 12 June" in page and "does not reach this day" in page
    assert web.get("/day.csv?site=plant&day=2024-06-12").status_code == 404
    assert "one of failing, waiting, warning, ok" in web.get("/?state=bad").text
    assert (listed(web, "/?state=ok"), listed(web, "/?state=failing")) == (["plant"], [])


def test_a_forecast_keeps_its_limit_until_it_is_revised(web):
    issue = web.add(limit=200).publish().state.sites["plant"].issue
    assert "have changed" not in words(web)
    web.add(limit=50).state.update("plant", issue=issue)
    page = words(web)
    assert "Chance above 200 kW <1%" in page and "limits in the settings have changed" in page


def test_today_says_when_the_limit_was_passed(web):
    page = words(web.add(limit=200).publish().measure(value=220.0), "/sites/plant?day=today")
    assert "Chance above 200 kW >99% passed at 00:00 <1% from now on" in page


def test_the_worst_finding_leads_with_its_remedy(web):
    web.add().publish(quality="daily_readings,stale_meter")
    web.state.update("plant", last_reading=web.now - timedelta(days=2))
    problems = web.get("/api/v1/sites").json["sites"][0]["problems"]
    assert problems == "Meter is silent; Readings were behind; One reading a day"
    assert re.search(r"\+2 more Meter is silent\. .* Check the meter .* Tomorrow,", words(web))
    assert "Nothing was lacking" in words(web.publish(revision=1))
    web.state.update("plant", error="it broke")
    assert "Nothing was lacking" not in words(web)


def test_a_total_lists_its_members_and_names_those_at_fault(web):
    web.add("big", limit=1).publish("big", scale=3).add("a/b").publish("a/b").add("other")
    web.add("street", load=[], sum_of=["a/b"]).add(load=[], sum_of=["big", "street", "gone"])
    web.publish().state.update("a/b", last_reading=web.now - timedelta(days=2))
    page = words(web)
    assert "All is well" not in page
    assert "its members: gone (no site tonight), a/b (meter is silent) Tomorrow" in page
    assert "Difference -8028 kWh Total 2676 kWh" in page
    assert "a/b Meter is silent 2676 kWh 123 kW – 25.0% – big Likely over" in page
    assert 'href="../sites/a%2Fb?day=2024-06-11"' in web.get("/sites/plant").text
    assert listed(web, "/?total=plant&sort=name") == ["plant", "a/b", "big"]
    assert web.get("/?total=nothing").status_code == 404


def test_empty_states_say_what_to_do(web):
    assert "The sites of fleet appear here" in words(web, "/")
    page = words(web.add())
    assert "No forecast yet" in page
    assert "morrowatt backfill" in page


def test_tomorrow_in_local_time_and_the_sites_unit(web):
    page = words(web.add(unit="MW", limit=120.5).publish())
    assert "Tomorrow, Tuesday 11 June" in page
    assert "Energy 2676 MWh likely 2436 to 2916 Peak 123 MW likely 113 to 133 around 23:00" in page
    assert "Low 100 MW likely 90 to 110 around 00:00" in page
    assert "Chance above 120.5 MW 70% highest at 21:00" in page
    assert "Likely over the limit" in page
    assert "Next run tomorrow 22:00" in page
    assert "Energy, part of the day 245.0 MWh" in words(web, "/sites/plant?day=2024-06-10")


def test_after_midnight_it_is_today_and_later_it_has_run_out(web):
    web.add().publish().now = moment("2024-06-11T00:30+02:00")
    page = words(web)
    assert "Today, Tuesday 11 June" in page
    assert re.search("yesterday today . Show Energy 2676 kWh", page)
    assert "made yesterday 22:05 · Next run today 22:00" in page
    web.now += timedelta(days=3)
    page = words(web)
    assert "Forecast has run out" in page
    assert re.search("Tuesday 11 June .* Show This day is over", page)
    assert "Meter is silent" in page


@pytest.mark.parametrize(
    ("zone", "now", "hours", "rows"),
    [
        ("Europe/Berlin", "2024-03-30T21:05Z", 23, ["01:00", "03:00", "04:00"]),
        ("Europe/Berlin", "2024-10-26T20:05Z", 25, ["01:00", "02:00 CEST", "02:00 CET"]),
        ("America/Santiago", "2024-09-08T02:05Z", 23, ["02:00", "03:00", "04:00"]),
    ],
)
def test_days_on_which_the_clocks_change(tmp_path, zone, now, hours, rows):
    web = Web(tmp_path, now).add(timezone=zone).publish()
    assert f"this day has {hours} hours" in words(web)
    times = re.findall(r'<th scope="row">(\d\d:[^<]*)', web.get("/sites/plant").text)
    assert (len(times), times[1:4]) == (hours, rows)
    web.now += timedelta(hours=12)
    assert "Measured" in words(web.measure())


@pytest.mark.parametrize("scale", [0.37, -1e7, 0, 1e-6])
def test_the_parts_add_up_as_shown(web, scale):
    page = words(web.add().publish(scale=scale))
    labels = "A usual day", "Weather", "Calendar", "Recent level", "Forecast"
    *parts, total = re.search(" ".join(rf"{label} (\S+) kWh" for label in labels), page).groups()
    assert sum(map(float, parts)) == pytest.approx(float(total), rel=1e-12)
    assert float(parts[1]) == pytest.approx(0.1234 * 2676 * scale, rel=0.01)
    assert f"Energy {total} kWh" in page
    assert "Daily : the daily cycle; it spans 23.0 kW" in page


@pytest.mark.parametrize("change", [{"step": "15min"}, {"timezone": "Asia/Kathmandu"}])
def test_a_forecast_from_before_the_settings_changed_is_still_shown(web, change):
    issue = web.add().publish().state.sites["plant"].issue
    web.add(**change).state.update("plant", issue=issue)
    assert "Peak 123 kW" in words(web)


def test_the_week_shows_what_was_forecast_before_each_day_began(web):
    web.add().publish(at="2024-06-06T22:05+02:00", role="replayed", scale=3)
    web.publish(at="2024-06-08T22:05+02:00", role="replayed", scale=3)
    web.publish(at="2024-06-08T22:05+02:00").publish(at="2024-06-09T22:05+02:00", scale=2)
    past = read_past(web.publish().measure().store, "plant", web.state.sites["plant"], web.now)
    assert [(role, len(rows)) for role, rows in past.forecasts] == [
        ("published", 24), ("published", 24), ("replayed", 24),
    ]  # fmt: skip
    page = words(web)
    assert "Sun 23:00 · measured 77, forecast 123 kW" in page
    assert "Mon 00:00 · measured 77, forecast 200 kW" in page
    assert "Fri 01:00 · measured 77, replayed forecast 303 kW" in page
    assert "Sat 01:00 · measured 77 kW" in page


def test_replayed_scores_are_labelled_and_kept_apart(web):
    score(web.add().publish(), "plant", 10, "replayed")
    assert "Replayed error over 2 days 1.0%" in words(web)
    assert "1.0% replayed 90% better" in words(web, "/")
    assert "Published forecasts" not in words(web)
    score(web, "plant", 40)
    score(web, "plant", 150, "challenger", ["boost"])
    page = words(web)
    live, replayed = page.split("Replayed, not live")
    assert "Error over 2 days 4.0% repeating last week would have erred by 10.0%" in live
    assert "Last 7 days 4.0% 10.0% 60% better 80% 4.00 -2.00 2" in live
    assert "boost 15.0% 10.0% 50% worse" in live
    assert "Last 7 days 1.0% 10.0% 90% better" in replayed


@pytest.mark.parametrize(
    ("days", "error", "covered", "problems"),
    [
        (7, 104, 6, ""),
        (6, 200, 1, ""),
        (7, 106, 5, "Band too narrow; Worse than last week's values"),
        (7, 50, 10, "Band too wide"),
    ],
)
def test_poor_scores_are_told_after_a_week(web, days, error, covered, problems):
    score(web.add().publish(), "plant", error, days=days, covered=covered)
    assert web.get("/api/v1/sites").json["sites"][0]["problems"] == problems


def test_every_quality_flag_has_plain_words(web):
    flags = {v for name, v in vars(quality).items() if name.isupper() and isinstance(v, str)}
    assert flags - {quality.OK} == QUALITY_FLAG_TEXTS.keys()
    page = words(web.add().publish(quality="no_weather,short_history"))
    assert "without a weather forecast" in page
    assert "Nothing was lacking" not in page


def test_a_total_points_to_its_members(web):
    page = words(web.add(load=[], sum_of=["a", "b"]).publish(quality="short_history"))
    assert "Short history This holds for members with a tenth" in page
    assert "morrowatt import" not in page


def test_notes_say_which_input_they_are_about(web):
    web.add().publish().state.update("plant", load_notes=("stuck",), weather_notes=("too old",))
    assert "forecast's inputs too old In the last weeks' readings stuck" in words(web)


def test_a_late_forecast_is_told_only_once_it_is_late(web):
    status = web.add().publish(at="2024-06-09T22:05+02:00").state.sites["plant"]
    web.state.sites["plant"] = replace(status, pending=True, last_reading=web.now)
    assert "All is well" in words(web)
    web.now += timedelta(hours=1, minutes=50)
    assert "Forecast is late" in words(web)


def test_open_meteo_is_credited_and_simulated_readings_are_labelled(web):
    web.add().add("fed", open_meteo=True, latitude=48, longitude=11).publish("fed")
    assert '<a href="https://open-meteo.com/">Weather data by' in web.get("/sites/fed").text
    assert "Open-Meteo" in web.get("/api/v1/sites/fed/forecast").json["attribution"]
    assert not re.search("Open-Meteo|Simulated", words(web))
    web.view.simulated = True
    assert all("Simulated readings" in words(web, path) for path in ("/", "/sites/fed"))


def test_parts_that_cover_only_the_rest_of_today_say_so(web):
    web.add().publish()
    assert "cover only the forecast hours, from 22:00" in words(web, "/sites/plant?day=2024-06-10")
    assert "cover only" not in words(web)
