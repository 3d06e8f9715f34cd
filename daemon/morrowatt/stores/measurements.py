"""The measurements that morrowatt writes, which are never a user's meter or weather."""

IMPORTED = "load_history"
REWRITTEN = frozenset(
    {
        "history_copy",
        "load_actual",
        "load_components",
        "load_forecast",
        "load_forecast_accuracy",
        "load_forecast_daily",
        "load_forecast_run_accuracy",
        IMPORTED,
        "open_meteo",
        "output_cursor",
    }
)
"""Those in which a write may change a point. On InfluxDB 3 each has its versions beside it."""
VERSIONS_SUFFIX = "_versions"
OWN_MEASUREMENTS = frozenset(
    {
        "calendar_copy",
        "load_adjustment",
        "load_forecast_archive",
        "load_forecast_bands",
        "load_forecast_issue",
        "load_forecast_paths",
        "morrowatt_check",
        "morrowatt_format",
        "open_meteo_calls",
        *REWRITTEN,
        *(name + VERSIONS_SUFFIX for name in REWRITTEN),
    }
)
FORMER = frozenset({"load_packed", "load_rollup", "source_copy", "source_copy_marks"})
"""Those that format 1 wrote, and that a migrated store may still hold."""
METRICS_PREFIX = "morrowatt"
"""The prefix of our Prometheus metrics, which a collector may copy into the same database."""


def is_own(measurement: str) -> bool:
    return measurement in OWN_MEASUREMENTS | FORMER or measurement.startswith(METRICS_PREFIX)
