"""A site's state as a few plain figures, and the Home Assistant sensors that show them."""

import re
from array import array
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple, Self

from morrowatt.outputs.protocol import digest
from morrowatt.settings.site import Site
from morrowatt.web.health import Health, Level

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
TITLES = {
    "load": "Forecast load",
    "energy_today": "Energy today",
    "energy_tomorrow": "Energy tomorrow",
    "peak_tomorrow": "Peak tomorrow",
    "p_exceed": "Chance over the limit",
    "status": "Status",
}
# Parallel lists, since Home Assistant records no more than 16 kB of attributes.
CURVE_TEMPLATE = (
    "{% set points = value_json.points %}{{ {"
    "'issued_at': value_json.issued_at, 'updated_at': value_json.updated_at, "
    "'times': points | map(attribute='time') | list, "
    + ", ".join(
        f"'{name}': points | map(attribute='{column}') | map('round', 4) | list"
        for name, column in {"forecast": "value", "p10": "p10", "p90": "p90"}.items()
    )
    + "} | to_json }}"
)


class Curve(NamedTuple):
    """What is kept of a forecast, so that the state can follow the clock without the store."""

    unit: str
    start: datetime
    step: timedelta
    values: Sequence[float]
    energy: Mapping[str, float]
    """Of the day on which it was sent, by its date. The site's status has that only later."""

    @classmethod
    def of(cls, forecast: Mapping[str, Any]) -> Self:
        points, today = forecast["points"], forecast["today"]
        return cls(
            forecast["unit"],
            datetime.fromisoformat(points[0]["time"]),
            timedelta(seconds=forecast["step_seconds"]),
            array("d", [point["value"] for point in points]),
            {today["date"]: today["energy"]} if today else {},
        )


def state_of(health: Health, curve: Curve | None, now: datetime) -> dict[str, Any]:
    """Return the site's state. A figure that the forecast does not cover is None."""
    status, site = health.status, health.status.site
    if curve is None or curve.unit != site.unit:
        curve = Curve(site.unit, EPOCH, site.step, (), {})
    place = (now - curve.start) // curve.step
    days = status.days if status.issue and status.issue.scale.unit == site.unit else {}
    today, tomorrow = days.get(status.today), days.get(status.today + timedelta(1))
    risk = status.risk_ahead(now)
    return {
        "status": health.level.word,
        "problems": "; ".join(finding.title for finding in health.findings),
        "time": curve.start + place * curve.step,
        "unit": site.unit,
        "load": curve.values[place] if 0 <= place < len(curve.values) else None,
        "energy_today": today.energy if today else curve.energy.get(status.today.isoformat()),
        "energy_tomorrow": tomorrow and tomorrow.energy,
        "peak_tomorrow": tomorrow and tomorrow.peak,
        "p_exceed": risk.probability if risk else None,
    }


def device_id(site_topic: str) -> str:
    """Return an id of the characters that discovery allows, which differs for each site."""
    return f"{re.sub(r'[^A-Za-z0-9]+', '_', site_topic)[:40]}_{digest(site_topic)[:8]}"


def sensors_of(
    name: str, site: Site, site_topic: str, status_topic: str
) -> dict[str, dict[str, Any] | None]:
    """Return each sensor's discovery message, or None for one that the site does not have."""
    power = {"device_class": "power", "unit_of_measurement": site.unit}
    energy = {"device_class": "energy", "unit_of_measurement": f"{site.unit}h"}
    curve = {
        "json_attributes_topic": f"{site_topic}/forecast",
        "json_attributes_template": CURVE_TEMPLATE,
    }
    chance = {
        "unit_of_measurement": "%",
        "value_template": "{{ None if value_json.p_exceed is none "
        "else (100 * value_json.p_exceed) | round }}",
    }
    own: dict[str, dict[str, Any] | None] = {
        "load": power | curve,
        "energy_today": energy,
        "energy_tomorrow": energy,
        "peak_tomorrow": power,
        "p_exceed": None if site.limit is None else chance,
        "status": {
            "device_class": "enum",
            "options": [level.word for level in Level],
            "json_attributes_topic": f"{site_topic}/state",
            "json_attributes_template": "{{ {'problems': value_json.problems} | to_json }}",
        },
    }
    device = device_id(site_topic)
    shared = {
        "device": {"identifiers": [device], "name": name, "manufacturer": "morrowatt"},
        "state_topic": f"{site_topic}/state",
        "availability_topic": status_topic,
        # The state is sent for each interval, so a site that nobody sends for shows no old value.
        "expire_after": int(2 * site.step.total_seconds()) + 600,
    }
    return {
        key: changes
        and {
            "name": TITLES[key],
            "unique_id": f"{device}_{key}",
            "value_template": f"{{{{ value_json.{key} }}}}",
            **shared,
            **changes,
        }
        for key, changes in own.items()
    }
