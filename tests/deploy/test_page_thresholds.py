"""The status page warns where the alerts do: both are asked on either side of each threshold."""

from datetime import timedelta
from types import SimpleNamespace

import pytest

from morrowatt.scheduler.state import SiteStatus
from morrowatt.web import health
from tests.deploy.rule_cases import (
    COVERAGE,
    DAY,
    HOUR,
    LIMIT,
    LOWER,
    MINUTE,
    READING,
    SKILL,
    check,
    site,
)
from tests.support.web import moment

NOW = moment("2024-06-10T12:00Z")
HAIR = 1e-6


def warnings(metrics, site_count=1, silent=0, overdue=None, delay=0):
    """The page's, for a site with a week of scores and these values of its metrics."""
    score = SimpleNamespace(model="published", role="published", sums=SimpleNamespace(intervals=1))
    status = SiteStatus(
        site=SimpleNamespace(
            limit=1,
            lower_limit=0,
            sum_of=(),
            timezone="UTC",
            longest_delay=timedelta(seconds=delay),
        ),
        due_at=NOW - timedelta(seconds=overdue or 0),
        next_run=NOW,
        today=NOW.date(),
        pending=overdue is not None,
        issue=SimpleNamespace(
            end=NOW + timedelta(1),
            quality="ok",
            p_exceed=metrics.get(LIMIT),
            p_below=metrics.get(LOWER),
        ),
        last_reading=NOW - timedelta(seconds=silent),
        scores=(score,) * health.MIN_SCORED_DAYS,
        live={
            ("published", "7d"): {"skill": metrics.get(SKILL, 0.4)},
            ("published", "30d"): {"coverage": metrics.get(COVERAGE, 0.8)},
        },
    )
    return [found.title for found in health.health_of("plant", status, NOW, site_count).findings]


def test_scores_and_the_limit(tmp_path):
    narrow, wide = health.COVERAGE_RANGE
    sites, alerts = {}, []
    for metric, edge, beyond, alert, title in [
        (SKILL, -health.CLEARLY_WORSE, -HAIR, "WorseThanLastWeek", "Worse than last week's values"),
        (COVERAGE, narrow, -HAIR, "IntervalsMiscalibrated", "Band too narrow"),
        (COVERAGE, wide, HAIR, "IntervalsMiscalibrated", "Band too wide"),
        (LIMIT, health.LIKELY, HAIR, "LimitLikelyExceeded", "Likely over the limit"),
        (LOWER, health.LIKELY, HAIR, "LowerLimitLikelyPassed", "Likely under the lower limit"),
    ]:
        assert warnings({metric: edge}) == []
        assert warnings({metric: edge + beyond}) == [title]
        sites[f"at-{len(alerts)}"] = site(**{metric: edge})
        sites[name := f"beyond-{len(alerts)}"] = site(**{metric: edge + beyond})
        alerts.append(f"{alert} {name}")
    # The first score appears when the first day has ended.
    judged = (health.MIN_SCORED_DAYS - 1) * DAY
    expected = {judged - 3 * HOUR: alerts[-2:], judged + 18 * HOUR: alerts}
    check(tmp_path, sites, expected, step=3 * HOUR)


@pytest.mark.parametrize(
    ("site_count", "delay", "hours"),
    [(2, 0, 6), (2, 36 * HOUR, 42), (1800, 0, 10), (100_000, 0, 26)],
)
def test_a_silent_meter(tmp_path, site_count, delay, hours):
    max_silence = hours * HOUR
    assert warnings({}, site_count, silent=max_silence - 1, delay=delay) == []
    assert warnings({}, site_count, silent=max_silence + 1, delay=delay) == ["Meter is silent"]
    sites = {
        "within": site(
            **{READING: lambda t: t - max_silence + 1}, meter_delay_seconds=delay or None
        ),
        "beyond": site(
            **{READING: lambda t: t - max_silence - 1}, meter_delay_seconds=delay or None
        ),
    }
    check(tmp_path, sites, {HOUR: ["MeterStale beyond"]}, sites=site_count)


def test_a_late_forecast(tmp_path):
    due, late = 6 * HOUR, int(health.LATE.total_seconds())
    assert warnings({}, overdue=late - MINUTE) == []
    assert warnings({}, overdue=late + 1) == ["Forecast is late"]
    expected = {due + late - MINUTE: [], due + late: ["ForecastMissing plant"]}
    check(tmp_path, {"plant": site(due, stops=HOUR)}, expected, start=due - MINUTE, step=MINUTE)
