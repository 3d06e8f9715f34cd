"""Each alert fires when it should, alone, and is quiet otherwise. Time 0 is a midnight."""

import re

import pytest
import yaml

from tests.deploy.rule_cases import (
    ALERTS,
    COVERAGE,
    DAY,
    DUE,
    END,
    HOUR,
    LIMIT,
    LOWER,
    MINUTE,
    PUBLISHED,
    READING,
    SKILL,
    check,
    run,
    site,
)
from tests.support.programs import ROOT

PLANT = {"plant": site()}
WELL = {"well": site()}
COARSE = 5 * MINUTE


def quiet(until, every, since=0):
    return {t: [] for t in range(since, until + 1, every)}


def fleet(size, **changes):
    return {f"plant-{number}": site(**changes) for number in range(size)}


def down(since, until=float("inf")):
    return lambda t: int(not since <= t < until)


def frozen(since, until=float("inf")):
    return lambda t: since if since <= t < until else t


def test_well_sites_are_quiet_whatever_their_run_at(tmp_path):
    times = 0, 6 * HOUR, 22 * HOUR, 23 * HOUR + 30 * MINUTE, DAY - MINUTE
    sites = {f"at-{run_at}": site(run_at) for run_at in times}
    evening = 21 * HOUR + 50 * MINUTE
    check(tmp_path, sites, quiet(DAY + 20 * MINUTE, MINUTE, evening), start=evening, step=MINUTE)


@pytest.mark.parametrize(
    ("alert", "metric"),
    [
        ("ServiceGone", "up"),
        ("StoreDown", "store_up"),
        ("SourceDown", "source_up"),
        ("OutputDown", "output_up"),
        ("SettingsRefused", "settings_reload_successful"),
        ("ClusterLost", "cluster_up"),
        ("NoSites", "sites"),
    ],
)
def test_a_fault_of_the_service_fires_unless_it_is_brief(tmp_path, alert, metric):
    def value(t):
        return down(10 * MINUTE, 13 * MINUTE)(t) * down(30 * MINUTE, HOUR)(t)

    expected = quiet(30 * MINUTE, MINUTE) | {46 * MINUTE: [alert], 65 * MINUTE: []}
    check(tmp_path, PLANT, expected, step=MINUTE, **{metric: value})


def test_an_output_that_answers_but_falls_behind_fires_once(tmp_path):
    expected = {30 * MINUTE: [], 45 * MINUTE: ["OutputDown"], 90 * MINUTE: ["OutputDown"]}
    check(tmp_path, PLANT, expected, output_up=down(HOUR), output_delay_seconds=lambda t: t)


def test_a_service_that_keeps_crashing_or_is_not_scraped_is_gone(tmp_path):
    check(
        tmp_path, PLANT, {20 * MINUTE: ["ServiceGone"]}, step=MINUTE, up=lambda t: int(t % 240 == 0)
    )
    check(tmp_path, PLANT, {20 * MINUTE: ["ServiceGone"]}, up=None)


def test_a_missing_forecast_turns_into_one_that_runs_out_without_a_gap(tmp_path):
    expected = {22 * HOUR + 29 * MINUTE: []}
    expected |= {22 * HOUR + m * MINUTE: ["ForecastMissing plant"] for m in range(30, 71)}
    expected |= {22 * HOUR + m * MINUTE: ["ForecastRunningOut plant"] for m in range(71, 125)}
    check(tmp_path, {"plant": site(stops=HOUR)}, expected, start=22 * HOUR, step=MINUTE)


def test_an_early_run_at_is_missed_long_before_the_forecast_ends(tmp_path):
    expected = {6 * HOUR: [], 7 * HOUR: ["ForecastMissing plant"]}
    check(tmp_path, {"plant": site(6 * HOUR, stops=HOUR)}, expected, start=5 * HOUR)


def test_a_site_that_never_published_is_missing(tmp_path):
    new = site(**dict.fromkeys((PUBLISHED, END, READING)))
    check(tmp_path, {"plant": new}, {25 * MINUTE: [], 30 * MINUTE: ["ForecastMissing plant"]})


def test_a_hung_scheduler_is_noticed_though_nothing_falls_due(tmp_path):
    hung = site(6 * HOUR, stops=HOUR, **{DUE: -18 * HOUR})
    check(
        tmp_path,
        {"plant": hung},
        {7 * HOUR: [], 8 * HOUR: ["ForecastMissing plant"]},
        start=6 * HOUR,
    )


def test_a_silent_meter_is_one_alert_from_its_start_to_its_end(tmp_path):
    nights = {"forecast_degraded_nights": lambda t: (t + 2 * HOUR) // DAY % 5}
    silent = site(**{READING: frozen(0, 4 * DAY + 10 * HOUR)}, **nights)
    expected = quiet(6 * HOUR, HOUR) | quiet(5 * DAY, HOUR, since=4 * DAY + 10 * HOUR)
    expected |= {t: ["MeterStale plant"] for t in range(8 * HOUR, 4 * DAY, HOUR)}
    check(tmp_path, WELL | {"plant": silent}, expected, step=HOUR)


def test_a_large_fleet_s_readings_may_be_a_day_old(tmp_path):
    sites = {"plant": site(**{READING: 0})}
    expected = {25 * HOUR: [], 27 * HOUR: ["MeterStale plant"]}
    check(tmp_path, sites, expected, start=DAY, sites=100_000)


def test_three_degraded_nights_fire_and_two_do_not(tmp_path):
    sites = {f"n{nights}": site(forecast_degraded_nights=nights) for nights in (2, 3)}
    check(tmp_path, sites, {HOUR: ["ForecastDegraded n3"]})


def test_scores_are_judged_once_there_is_a_week_of_them(tmp_path):
    sites = {
        "worse": site(**{SKILL: -0.2, COVERAGE: 0.3}),
        "baseline": site(**{SKILL: 0}),
        "narrow": site(**{COVERAGE: 0.55}),
        "wide": site(**{COVERAGE: 0.97}),
        "fair": site(**{COVERAGE: 0.7}),
        "unscored": site(**{SKILL: None, COVERAGE: None}),
    }
    alerts = ["WorseThanLastWeek worse", "IntervalsMiscalibrated narrow"]
    expected = {5 * DAY: [], 7 * DAY: [*alerts, "IntervalsMiscalibrated wide"]}
    check(tmp_path, sites, expected, step=3 * HOUR)


def test_a_likely_excess_fires_even_while_the_store_is_down(tmp_path):
    sites = {"likely": site(**{LIMIT: 0.7}), "unlikely": site(**{LIMIT: 0.3})}
    alert = "LimitLikelyExceeded likely"
    expected = {COARSE: [alert], HOUR: [alert, "StoreDown"]}
    check(tmp_path, sites, expected, store_up=down(10 * MINUTE))


def test_likely_back_feed_fires_even_while_the_store_is_down(tmp_path):
    sites = {"likely": site(**{LOWER: 0.7}), "unlikely": site(**{LOWER: 0.3})}
    alert = "LowerLimitLikelyPassed likely"
    expected = {COARSE: [alert], HOUR: [alert, "StoreDown"]}
    check(tmp_path, sites, expected, store_up=down(10 * MINUTE))


def test_only_an_abnormal_departure_fires_and_it_ends_with_it(tmp_path):
    sites = {
        "high": site(load_departure_kwh=480, load_abnormal=lambda t: int(t < HOUR)),
        "low": site(load_departure_kwh=-3, load_abnormal=1),
        "usual": site(load_departure_kwh=900, load_abnormal=0),
    }
    expected = {COARSE: ["LoadAbnormal high", "LoadAbnormal low"], 2 * HOUR: ["LoadAbnormal low"]}
    check(tmp_path, sites, expected)


@pytest.mark.parametrize(
    ("count", "kwh", "fault", "summary"),
    [
        (1, 480.26, "too_high", "0: the last hours' load is too high, by 480.3 kWh"),
        (1, -3, "too_low", "0: the last hours' load is too low, by 3.0 kWh"),
        (5, -3, "too_low", "5 sites: the last hours' load is too low"),
    ],
)
def test_an_abnormal_load_says_which_way_and_by_how_much(tmp_path, count, kwh, fault, summary):
    inputs = [
        {"series": f'morrowatt_load_{name}{{site="{n}"}}', "values": f"{value}x20"}
        for name, value in (("departure_kwh", kwh), ("abnormal", 1))
        for n in range(count)
    ]
    link = "docs/runbook.md#morrowattloadabnormal"
    alert = {
        "exp_labels": {"severity": "warning", "fault": fault}
        | ({"site": "0"} if count == 1 else {}),
        "exp_annotations": {"summary": summary, "runbook_url": link},
    }
    expected = {"alertname": "MorrowattLoadAbnormal", "eval_time": "20m", "exp_alerts": [alert]}
    run(tmp_path, MINUTE, {"input_series": inputs, "alert_rule_test": [expected]})


def test_a_store_outage_is_one_alert_and_none_follows_it(tmp_path):
    back = DAY + HOUR
    stuck, well = site(stops=HOUR, **{READING: frozen(17 * HOUR)}), site()

    def caught_up_later(name):
        return lambda t: (stuck if t < back + 5 * MINUTE else well)[name](t)

    sites = fleet(5, **{name: caught_up_later(name) for name in (PUBLISHED, END, READING)})
    expected = {t: ["StoreDown"] for t in range(18 * HOUR, back, COARSE)}
    expected |= quiet(back + HOUR, COARSE, since=back + COARSE)
    check(tmp_path, sites, expected, start=16 * HOUR, store_up=down(17 * HOUR, back))


def test_a_source_outage_stands_in_for_its_own_sites_faults_only(tmp_path):
    stuck = {"stops": HOUR, READING: frozen(17 * HOUR)}
    sites = {"held": site(site_source_info=1, **stuck), "other": site(stops=HOUR)} | WELL
    expected = {18 * HOUR: ["SourceDown"]}
    expected[22 * HOUR + 40 * MINUTE] = ["SourceDown", "ForecastMissing other"]
    expected[DAY] = ["SourceDown", "ForecastRunningOut held", "ForecastRunningOut other"]
    check(tmp_path, sites, expected, start=16 * HOUR, source_up=down(17 * HOUR))


def test_a_fleet_that_cannot_be_found_without_the_store_is_one_alert(tmp_path):
    check(tmp_path, {}, {HOUR: ["StoreDown"]}, store_up=0)


@pytest.mark.parametrize(
    ("changes", "alert"),
    [
        ({PUBLISHED: -DAY}, "ForecastMissing"),
        ({PUBLISHED: -DAY, END: 0, READING: -DAY}, "ForecastRunningOut"),
        ({READING: -DAY, "forecast_degraded_nights": 3}, "MeterStale"),
        ({"forecast_degraded_nights": 3}, "ForecastDegraded"),
    ],
)
def test_a_fault_of_many_sites_is_one_alert(tmp_path, changes, alert):
    expected = quiet(COARSE, COARSE) | {30 * MINUTE: [alert]}
    check(tmp_path, WELL | fleet(20, **changes), expected)


def test_few_sites_are_named_unless_they_are_all(tmp_path):
    stale = fleet(3, **{READING: -DAY})
    check(tmp_path, WELL | stale, {HOUR: [f"MeterStale {name}" for name in stale]})
    check(tmp_path, stale, {HOUR: ["MeterStale"]})


@pytest.mark.parametrize(("count", "who", "labels"), [(1, "0", {"site": "0"}), (5, "5 sites", {})])
def test_the_summary_names_the_site_or_counts_them(tmp_path, count, who, labels):
    series = [f'morrowatt_forecast_degraded_nights{{site="{n}"}}' for n in range(count)]
    alert = {
        "exp_labels": {"severity": "warning", "fault": "degraded"} | labels,
        "exp_annotations": {
            "summary": f"{who}: the forecast has lacked something for 3 nights or more",
            "runbook_url": "docs/runbook.md#morrowattforecastdegraded",
        },
    }
    expected = {"alertname": "MorrowattForecastDegraded", "eval_time": "20m", "exp_alerts": [alert]}
    inputs = [{"series": name, "values": "4x20"} for name in series]
    run(tmp_path, MINUTE, {"input_series": inputs, "alert_rule_test": [expected]})


def test_alerts_and_runbook_entries_pair_up():
    (group,) = yaml.safe_load(ALERTS.read_text())["groups"]
    links = {r["alert"]: r["annotations"]["runbook_url"] for r in group["rules"] if "alert" in r}
    headings = re.findall(r"^## (.+)", (ROOT / "docs/runbook.md").read_text(), re.MULTILINE)
    assert links == {heading: f"docs/runbook.md#{heading.lower()}" for heading in headings}
