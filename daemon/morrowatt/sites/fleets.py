"""Finds a fleet's meters, and makes a site of each."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from fnmatch import fnmatchcase

from morrowatt.inputs.diagnosis import explain_source, suggest
from morrowatt.inputs.selecting import listed, selection_of
from morrowatt.settings.fields import check_name
from morrowatt.settings.site import Site
from morrowatt.settings.sources import CovariateSource, LoadSource
from morrowatt.stores.protocol import Store, Tags


@dataclass(frozen=True)
class Fleet:
    sites: dict[str, Site]
    remarks: list[str]
    """Meters that are left out, and settings that apply to none."""


def discover(store: Store, name: str, fleet: Site, now: datetime) -> Fleet:
    """A site for each value of the tag that has had a reading lately."""
    source, tag = _source_and_tag(fleet)
    sites, meters, remarks = {}, {}, []
    for tags in _live_series(store, source, now):
        value = tags.get(tag)
        if not value or not _matches(value, source.include) or _matches(value, source.exclude):
            continue
        try:
            sites[check_name(f"{name}-{value}")] = _member(fleet, value, tags)
            meters[value] = tags
        except ValueError as error:
            remarks.append(f"a meter is left out: {error}")
    if meters:
        remarks += _idle_settings(fleet, tag, meters)
    return Fleet(dict(sorted(sites.items())), [f"{name}: {remark}" for remark in remarks])


def explain_no_meters(store: Store, fleet: Site, now: datetime) -> str:
    """The cause and the remedy, for a fleet in which `discover` finds nothing."""
    source, tag = _source_and_tag(fleet)
    if cause := explain_source(store, source, now - source.retire_after, now, fleet.timezone):
        return cause
    series = _live_series(store, source, now)
    if values := sorted({tags[tag] for tags in series if tags.get(tag)}):
        return (
            f"no value of the tag {tag!r} ({listed(map(repr, values))}) is left; "
            "change `include` or `exclude`, which go by these values"
        )
    keys = {key for tags in series for key in tags}
    remedy = suggest(tag, keys) if keys else "they have no tags, so remove `each`"
    return f"no series with the tag {tag!r} has had a reading lately; {remedy}"


def _source_and_tag(fleet: Site) -> tuple[LoadSource, str]:
    return next((source, source.each) for source in fleet.load if source.each)


def _live_series(store: Store, source: LoadSource, now: datetime) -> list[Tags]:
    """The one that reported last comes last."""
    span = now - source.retire_after, now + timedelta(seconds=1)
    series = store.latest(selection_of(source), *span)
    return [points.tags for points in sorted(series, key=lambda points: points.fields.index[0])]


def _idle_settings(fleet: Site, tag: str, meters: dict[str, Tags]) -> Iterator[str]:
    if unused := sorted(fleet.overrides.keys() - meters.keys()):
        yield (
            f"the overrides for {listed(map(repr, unused))} apply to no meter; "
            f"they go by the value of {tag!r}: {suggest(unused[0], meters)}"
        )
    keys = {key for tags in meters.values() for key in tags}
    for name, source in (fleet.weather | fleet.covariates).items():
        if source.match and source.match not in keys:
            remedy = suggest(source.match, keys)
            yield f"{name}: no meter has the tag {source.match!r} to `match`; {remedy}"


def _matches(value: str, patterns: tuple[str, ...]) -> bool:
    return any(value == pattern or fnmatchcase(value, pattern) for pattern in patterns)


def _member(fleet: Site, value: str, meter_tags: Tags) -> Site:
    site = fleet.overridden(value)
    load = tuple(
        source.model_copy(update={"tags": source.tags | {source.each: value}, "each": None})
        if source.each
        else source
        for source in site.load
    )
    weather, covariates = (
        {name: _matched(source, meter_tags) for name, source in sources.items()}
        for sources in (site.weather, site.covariates)
    )
    changes = {"load": load, "weather": weather, "covariates": covariates, "overrides": {}}
    return site.model_copy(update=changes)


def _matched(source: CovariateSource, meter_tags: Tags) -> CovariateSource:
    if not source.match:
        return source
    tag = {source.match: meter_tags.get(source.match, "")}
    forecast = source.forecast and source.forecast.model_copy(
        update={"tags": source.forecast.tags | tag}
    )
    return source.model_copy(
        update={"tags": source.tags | tag, "forecast": forecast, "match": None}
    )
