"""Finds the meters that differ only in a tag's value, and so may be one fleet with `each`."""

from collections import Counter
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

from morrowatt.cli.discovery.survey import Meter, Series, Survey
from morrowatt.errors import UserError
from morrowatt.inputs.diagnosis import suggest

# Among this many meters the first would be an arbitrary choice, so the whole fleet is taken.
MIN_TO_TAKE = 10
RETIRED_AFTER = timedelta(days=14)
# These tell apart the parts of one site, or unlike sensors.
PART_TAGS = {"phase", "tariff", "direction", "entity_id", "friendly_name", "loadpoint", "vehicle"}
LIKELY_TAGS = ("id", "meter", "meter_id", "name")


@dataclass(frozen=True)
class LikeMeters:
    tag: str
    series: list[Series]
    typical: Meter
    """The one whose kind, unit and step are written."""
    shared: dict[str, str]
    """The tags that the fleet's settings keep."""
    is_plain: bool
    """Whether the tag alone tells all series of the field apart."""

    @property
    def is_default(self) -> bool:
        return self.is_plain and len(self.series) >= MIN_TO_TAKE

    def widened(self, load: dict[str, Any]) -> dict[str, Any]:
        """Return a meter's `load` table as that of the fleet."""
        return load | {"tags": self.shared or None, "each": self.tag}

    def matched(self, weather: dict[str, Any], survey: Survey) -> dict[str, Any]:
        """Return a weather table with `match`, if the meters name several of its series."""
        name = weather.get("measurement", ""), weather.get("field")
        others = [found for found in survey.weather if _field_of(found) == name]
        for key in weather.get("tags", {}):
            if len(_values(self.series, key) & _values(others, key)) > 1:
                changes = {"tags": _without(weather["tags"], key), "match": key}
                if forecast := weather.get("forecast"):
                    changes["forecast"] = _table(forecast, _without(forecast.get("tags", {}), key))
                return weather | changes
        return weather


def like_meters(survey: Survey, chosen: Meter, tag: str | None) -> LikeMeters | None:
    """Return the fleet that the meter is in, by the given tag or else by the likeliest."""
    own = chosen.found.source.get("tags", {})
    siblings = [
        found
        for found in survey.meter_series
        if _field_of(found) == _field_of(chosen.found)
        and found.last > chosen.found.last - RETIRED_AFTER
    ]
    if tag and not own.get(tag):
        remedy = suggest(tag, own) if own else "it has no tags, so leave out --each"
        raise UserError(f"the meter taken has no tag {tag!r}; {remedy}")
    if not tag:
        keys = [key for key in own if own[key] and key not in PART_TAGS]
        tag = max(keys, key=lambda k: (len(_values(siblings, k)), k in LIKELY_TAGS), default="")
        if "entity_id" in own or len(_values(siblings, tag)) < 2:
            return None

    siblings = [found for found in siblings if tag in found.names.tags]
    count = len(_values(siblings, tag))
    # A tag that varies within one meter, as a phase does, must stay. A meter's region must not.
    shared = {
        key: value
        for key, value in own.items()
        if key != tag
        and len({(s.names.tags[tag], s.names.tags.get(key)) for s in siblings}) > count
    }
    series = [s for s in siblings if all(s.names.tags.get(k, "") == shared[k] for k in shared)]
    sampled = [meter for meter in survey.meters if meter.found in series]
    usual = Counter(map(_manner, sampled)).most_common(1)[0][0]
    typical = next(meter for meter in (chosen, *sampled) if _manner(meter) == usual)
    spacings = sorted(meter.spacing for meter in sampled)
    typical = replace(typical, spacing=spacings[len(spacings) // 2])
    return LikeMeters(tag, series, typical, shared, is_plain=not shared)


def _manner(meter: Meter) -> tuple[str, str, bool]:
    return meter.kind, meter.unit, meter.writes_on_change


def _field_of(found: Series) -> tuple[str, str | None]:
    return found.source.get("measurement", ""), found.source.get("field")


def _values(series: list[Series], key: str) -> set[str]:
    return {found.names.tags[key] for found in series if key in found.names.tags}


def _without(tags: dict[str, str], key: str) -> dict[str, str] | None:
    return {other: value for other, value in tags.items() if other != key} or None


def _table(table: dict[str, Any], tags: dict[str, str] | None) -> dict[str, Any]:
    return {key: value for key, value in (table | {"tags": tags}).items() if value is not None}
