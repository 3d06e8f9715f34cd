"""The dashboards, the rules and the docs against the real service, InfluxDB and Prometheus.

It is one test, so that parallel runs start the servers once.
"""

import re
from datetime import UTC, datetime, timedelta

import pandas as pd

from forecasters import simulate
from tests.deploy.grafana import DASHBOARDS, panel_rows, variable_values
from tests.deploy.rule_cases import ALERTS
from tests.support.programs import ROOT, morrowatt
from tests.support.servers import prometheus, wait_for
from tests.support.service import running, site, write_meter, write_settings

ODD = """O'Brien's "A\\B"/<b>é (1.5+) $site|x"""
# What ODD would also select if it were read as a pattern, or without anchors.
DECOYS = "x", f"{ODD}2"
SHOWN_ONLY_WITH_A_CLUSTER = {"morrowatt_cluster_up"}


def test_every_panel_gets_data_and_every_metric_is_known(tmp_path, influx):
    now = datetime.now(UTC).replace(microsecond=0)
    data = simulate(f"{now - timedelta(40):%Y-%m-%d}", 42).loc[: now - timedelta(hours=1)]
    write_meter(influx.store(), "7", data)
    write_meter(influx.store(), "silent", data.loc[: now - timedelta(hours=8)] * 1000)
    # Far from midnight and from run_at, whenever the test runs.
    zone = f"Etc/GMT{now.hour - 12:+d}"
    quick = {"model": "last-week", "timezone": zone}
    sites = {name: site("silent", **quick) for name in DECOYS} | {
        ODD: site(limit=150, lower_limit=90, horizon_days=2, **quick)
    }
    write_settings(tmp_path, influx.settings(), sites, execution={"workers": 1})
    earlier = morrowatt("run", "--once", "--now", (now - timedelta(2)).isoformat(), cwd=tmp_path)
    assert earlier.returncode == 0, earlier.stderr

    with running(tmp_path, "run") as service:
        for name in sites:
            wait_for(lambda: service.metric("forecast_skill_ratio", site=name) is not None)  # noqa: B023
        wait_for(lambda: service.metric("sites_pending") == 0)
        wait_for(lambda: service.metric("load_abnormal", site=ODD) is not None)
        metrics = service.get("/metrics")[1]
        assert len(re.findall(r'^morrowatt_day_.*"tomorrow",site="x"', metrics, re.MULTILINE)) == 14
        check_names(re.sub(r"(?m)^morrowatt_day_.*\n", "", metrics))
        rules = f"rule_files: ['{ALERTS}']\n"
        with prometheus(tmp_path / "prometheus", service.address, rules) as scraper:
            wait_for(lambda: scraper.query("count_over_time(site:morrowatt_fault[1m]) > 2"))
            check_panels(influx, scraper, set(sites), now)
            stale = scraper.query('ALERTS{alertname="MorrowattMeterStale"}')
            assert {labels["site"] for labels, _ in stale} == set(DECOYS)


def check_panels(influx, scraper, sites, now):
    drawn = {}
    for name, dashboard in DASHBOARDS.items():
        for panel in dashboard["panels"]:
            for target in panel["targets"]:
                rows = pd.DataFrame(panel_rows(dashboard, panel, target, ODD, influx, scraper))
                assert len(rows) and rows.notna().any().all(), (panel["title"], target)
                if name == "site" and "site" in rows:
                    assert set(rows["site"]) == {ODD}
                drawn[name, panel["title"], target["refId"]] = rows

    forecast, actual = (drawn["site", "Forecast and actual load, in $unit", ref] for ref in "AB")
    assert forecast["time"].max() > (now + timedelta(hours=33)).timestamp()
    assert forecast["time"].is_unique and actual["time"].is_unique
    assert max(forecast["p90"].max(), actual["actual"].max()) < 1000
    assert variable_values(DASHBOARDS["site"], "site", "", scraper) == sites
    assert variable_values(DASHBOARDS["site"], "unit", ODD, scraper) == {"kW"}


def check_names(metrics):
    assert metrics.count('site="x"') == 69
    shown = set(re.findall(r"^# TYPE (morrowatt_\w+)", metrics, re.MULTILINE))
    manual = (ROOT / "docs/monitoring.md").read_text()
    first_cells = " ".join(re.findall(r"^\| (`morrowatt_.*?) \|", manual, re.MULTILINE))
    assert "makes 69 by default" in manual
    documented = set(re.findall(r"morrowatt_\w+", first_cells))
    assert documented == shown | SHOWN_ONLY_WITH_A_CLUSTER
    assert set(re.findall(r"(?<![:\w])morrowatt_\w+", ALERTS.read_text())) <= documented


def test_the_dashboard_leaves_out_deleted_versions(influx):
    minute = int(datetime.now(UTC).timestamp()) // 900 * 900
    tags, fields = "site=a,model=published,role=published", "value p_exceed wape skill coverage mae"
    values = ",".join(f"{name}=1" for name in fields.split())
    for name in "load_forecast", "load_actual", "load_forecast_accuracy":
        series = f"{name}_versions,{tags}"
        influx.write(f"{series} {values},is_deleted=0 {minute - ago}" for ago in (900, 1800))
        influx.write([f"{series} is_deleted=1 {minute - 899}"])
    site = DASHBOARDS["site"]
    times = [
        [row["time"] for row in panel_rows(site, panel, target, "a", influx, None)]
        for panel in site["panels"]
        for target in panel["targets"]
        if ":regex}$/ WHERE" in target.get("query", "")
    ]
    assert times == [[minute - 1800]] * 7
