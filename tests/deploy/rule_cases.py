"""Plays a story of metrics to `promtool test rules`, and compares ALL alerts that fire."""

import subprocess

import yaml

from tests.support.programs import ROOT, require

ALERTS = ROOT / "deploy/prometheus/alerts.yml"
MINUTE, HOUR, DAY = 60, 3600, 86400
TARGET = {"job": "morrowatt", "instance": "host:9877"}
DUE = "forecast_due_timestamp_seconds"
PUBLISHED = "forecast_last_success_timestamp_seconds"
END = "forecast_end_timestamp_seconds"
READING = "last_reading_timestamp_seconds"
LIMIT, LOWER = "limit_exceedance_probability_ratio", "lower_limit_probability_ratio"
SKILL, COVERAGE = "forecast_skill_ratio", "forecast_coverage_ratio"
LABELS = {
    "source_up": {"source": "meters"},
    "output_up": {"output": "home"},
    "output_delay_seconds": {"output": "home"},
    "site_source_info": {"source": "meters"},
    SKILL: {"model": "published", "window": "7d"},
    COVERAGE: {"model": "published", "window": "30d"},
}


def site(run_at=22 * HOUR, stops=float("inf"), **changes):
    """A well site in UTC, as functions of the time. It publishes nothing from `stops` on."""

    def due(t):
        return t - (t - run_at) % DAY

    def published(t):
        # A minute's work, so that every night has a scrape that finds the issue waiting.
        return due(min(t, stops) - MINUTE) + 5

    return {
        DUE: due,
        PUBLISHED: published,
        END: lambda t: published(t) // DAY * DAY + 2 * DAY,
        READING: lambda t: t - 15 * MINUTE,
        "forecast_degraded_nights": 0,
        SKILL: 0.4,
        COVERAGE: 0.8,
    } | changes


def check(folder, sites, expected, /, *, start=0, step=5 * MINUTE, up=1, **service):
    """`expected` maps a time to the alerts then: "Name" or, for one site, "Name site".

    After 36 hours promtool compacts its storage in the background, which can drop the first sample
    of a new series. An alert that starts so late needs a step to spare for each rule it builds on.
    """
    times = range(start, max(expected) + step, step)

    def series(name, value, labels):
        def sample(t):
            if (name != "up" and not _at(up, t)) or _at(value, t) is None:
                return "stale"
            # promtool's clock always starts at 0.
            return str(_at(value, t) - start * name.endswith("_timestamp_seconds"))

        selector = ",".join(f'{key}="{text}"' for key, text in (TARGET | labels).items())
        return {"series": f"{name}{{{selector}}}", "values": " ".join(map(sample, times))}

    service = {"store_up": 1, "settings_reload_successful": 1, "sites": len(sites)} | service
    inputs = [series("up", up, {})]
    inputs += [
        series(f"morrowatt_{name}", value, LABELS.get(name, {})) for name, value in service.items()
    ]
    inputs += [
        series(f"morrowatt_{name}", value, {"site": site_name} | LABELS.get(name, {}))
        for site_name, metrics in sites.items()
        for name, value in metrics.items()
    ]
    firing = 'count by (alertname, site) (ALERTS{alertstate="firing"})'
    checks = [
        {"expr": firing, "eval_time": f"{t - start}s", "exp_samples": list(map(_sample, alerts))}
        for t, alerts in expected.items()
    ]
    run(folder, step, {"input_series": inputs, "promql_expr_test": checks})


def run(folder, step, test):
    interval = f"{step}s"
    content = {"rule_files": [str(ALERTS)], "evaluation_interval": interval}
    path = folder / "case.yml"
    path.write_text(yaml.safe_dump(content | {"tests": [{"interval": interval, **test}]}))
    command = [require("promtool"), "test", "rules", path]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def _at(value, t):
    return value(t) if callable(value) else value


def _sample(alert):
    name, _, site_name = alert.partition(" ")
    site_label = f', site="{site_name}"' if site_name else ""
    return {"labels": f'{{alertname="Morrowatt{name}"{site_label}}}', "value": 1}
