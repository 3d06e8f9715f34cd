"""The measurements that morrowatt writes, which are never a user's meter or weather."""

OWN_MEASUREMENTS = frozenset(
    {
        "load_actual",
        "load_components",
        "load_forecast",
        "load_forecast_accuracy",
        "load_forecast_archive",
        "load_forecast_issue",
        "load_history",
        "load_rollup",
        "open_meteo",
        "open_meteo_calls",
    }
)
METRICS_PREFIX = "morrowatt"
"""Of our Prometheus metrics, which a collector may copy into the same database."""


def is_own(measurement: str) -> bool:
    return measurement in OWN_MEASUREMENTS or measurement.startswith(METRICS_PREFIX)
