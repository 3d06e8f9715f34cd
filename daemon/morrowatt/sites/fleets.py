"""Finds a fleet's meters in its source, and gives each the settings of a site."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from fnmatch import fnmatchcase
from typing import Any

from morrowatt.errors import UserError
from morrowatt.inputs.diagnosis import explain_source, suggest
from morrowatt.inputs.selecting import listed, selection_of, server_of
from morrowatt.settings.contracts import Contract, read_contracts
from morrowatt.settings.fields import check_name
from morrowatt.settings.root import Settings
from morrowatt.settings.site import Site
from morrowatt.settings.sources import CovariateSource, LoadSource
from morrowatt.sources.protocol import NO_SOURCES, SourceError, Sources
from morrowatt.stores.protocol import Readable, Store, Tags


@dataclass(frozen=True)
class Fleet:
    sites: dict[str, Site]
    remarks: list[str]
    """Meters that are left out, and settings that apply to none."""
    failure: Exception | None = None


def belongs_to(name: str, fleet: str) -> bool:
    """Tell whether a name or a pattern stands for the fleet, or for sites of it."""
    return f"{name}-".startswith(f"{fleet}-")


def fleet_of(name: str, configured: Mapping[str, Site]) -> str | None:
    """Return the fleet that has discovered the site, judging by the names alone."""
    fleet = name
    while name not in configured and (fleet := fleet.rpartition("-")[0]):
        if fleet in configured and configured[fleet].each:
            return fleet
    return None


def discover(
    store: Store,
    name: str,
    fleet: Site,
    now: datetime,
    sources: Sources = NO_SOURCES,
    since: datetime | None = None,
) -> Fleet:
    """Return a site for each value of the tag that has had a reading lately, or is under contract.

    With `since`, also those of any night from then on. A source that fails does not raise, since
    the other fleets go on.
    """
    parts, tag = _parts_and_tag(fleet)
    matched = tuple(s.match for s in (fleet.weather | fleet.covariates).values() if s.match)
    since = min(since or now, now)

    def live(part: LoadSource, first: datetime = since) -> list[Tags]:
        return _live_series(server_of(part, store, sources), part, now, matched, first)

    try:
        stated = _stated(fleet, tag)
        series = [tags for part in parts for tags in live(part)]
        series += [
            {**tags, tag: value} for value, part in _moved_meters(fleet) for tags in live(part)
        ]
        found = {tags.get(tag, ""): tags for tags in series}
        unseen = [v for v in stated if v not in found and _is_due(stated[v], fleet, since, now)]
        # Without a recent reading, a meter's other tags are its last ones, or those of its `like`.
        long_ago = now - timedelta(fleet.window_days)
        older = (tags for part in parts if unseen and matched for tags in live(part, long_ago))
        known = {tags.get(tag, ""): tags for tags in older}
    except (SourceError, UserError) as error:
        return Fleet({}, [], error)
    for value in unseen:
        like = stated[value].get("like", "").removeprefix(f"{name}-")
        found[value] = known.get(value) or known.get(like, {})
    sites, meters, remarks = {}, {}, []
    filters = [_filter_of(part) for part in parts]
    for value, tags in found.items():
        if not value or not all(passes(value) for passes in filters):
            continue
        try:
            site = _member(fleet, value, tags, stated.get(value))
            if site.like in found:
                site = site.model_copy(update={"like": f"{name}-{site.like}"})
            sites[check_name(f"{name}-{value}")], meters[value] = site, tags
        except ValueError as error:
            remarks.append(f"a meter is left out: {error}")
    if meters:
        remarks += _unused_settings(fleet, tag, meters, stated)
    return Fleet(
        dict(sorted(sites.items())), [f"{name}: {remark}" for remark in dict.fromkeys(remarks)]
    )


def _stated(fleet: Site, tag: str) -> dict[str, dict[str, Any]]:
    """Return each value's contract, from the fleet's file and, before that, from its overrides."""
    stated = read_contracts(fleet.contracts, tag) if fleet.contracts else {}
    for value, changes in fleet.overrides.items():
        if keys := changes.keys() & {"contract", "like", "annual_energy"}:
            site = fleet.overridden(value)
            stated[value] = stated.get(value, {}) | {key: getattr(site, key) for key in keys}
    return stated


def _is_due(stated: dict[str, Any], fleet: Site, since: datetime, now: datetime) -> bool:
    """Tell whether a contract has a day that a forecast made in this span could cover."""
    contracts: tuple[Contract, ...] = stated.get("contract", ())
    first, last = fleet.place.date_of(since), fleet.place.date_of(now)
    last += timedelta(fleet.horizon_days + 1)  # The fleet is searched once a night.
    return any((each.start or last) <= last and (each.end or first) >= first for each in contracts)


def recall(settings: Settings, name: str, published: Iterable[str]) -> dict[str, Site]:
    """Return the fleet's sites among those that have published, without asking its source.

    Their meters' other tags are not known, so they can be shown but not forecast.
    """
    fleet, prefix = settings.sites[name], f"{name}-"
    filters = [_filter_of(part) for part in _parts_and_tag(fleet)[0]]
    values = (
        site.removeprefix(prefix)
        for site in sorted(published)
        if fleet_of(site, settings.sites) == name
    )
    return {prefix + v: _member(fleet, v, {}) for v in values if all(f(v) for f in filters)}


def explain_no_meters(
    store: Store, fleet: Site, now: datetime, sources: Sources = NO_SOURCES
) -> str:
    """Return the cause and the remedy, for a fleet in which `discover` finds nothing.

    A wrong file of contracts raises `UserError`.
    """
    parts, tag = _parts_and_tag(fleet)
    _stated(fleet, tag)
    source = next((part for part in parts if part.counts_at(now)), None)
    if source is None:
        return "no part of its load with `each` counts now; check their `start` and `end`"
    server = server_of(source, store, sources)
    if cause := explain_source(server, source, now - source.retire_after, now, fleet.timezone):
        return cause
    series = _live_series(server, source, now)
    if values := sorted({tags[tag] for tags in series if tags.get(tag)}):
        return (
            f"no value of the tag {tag!r} ({listed(map(repr, values))}) is left; "
            "change `include` or `exclude`, which go by these values"
        )
    keys = {key for tags in series for key in tags}
    remedy = suggest(tag, keys) if keys else "they have no tags, so remove `each`"
    return f"no series with the tag {tag!r} has had a reading lately; {remedy}"


def _parts_and_tag(fleet: Site) -> tuple[list[LoadSource], str]:
    """Return the parts that name the meters: the first with `each`, or all if it has a span."""
    sources = [part for part in fleet.parts if part.each]
    return sources if sources[0].has_span else sources[:1], fleet.each or ""


def _moved_meters(fleet: Site) -> Iterator[tuple[str, LoadSource]]:
    """Yield the meters that live on in a part which only their override names, and that part."""
    for value, changes in fleet.overrides.items():
        if isinstance(changes.get("load"), list | tuple):
            yield from ((value, part) for part in _member(fleet, value, {}).parts if part.start)


def _live_series(
    server: Readable,
    source: LoadSource,
    now: datetime,
    matched: tuple[str, ...] = (),
    since: datetime | None = None,
) -> list[Tags]:
    """Return the tags of the series with a recent reading, the most recent last."""
    start, end = source.within((since or now) - source.retire_after, now + timedelta(seconds=1))
    if start >= end:
        return []
    selection = selection_of(source)
    selection = replace(selection, group_by=(*selection.group_by, *matched))
    series = server.latest(selection, start, end)
    series += server.latest(replace(selection, as_text=True), start, end)
    return [points.tags for points in sorted(series, key=lambda points: points.fields.index[0])]


def _unused_settings(
    fleet: Site, tag: str, meters: dict[str, Tags], stated: Mapping[str, dict[str, Any]]
) -> Iterator[str]:
    with_contract = {value for value, settings in stated.items() if settings.get("contract")}
    if fleet.contracts and (unlisted := sorted(meters.keys() - with_contract)):
        yield (
            f"{fleet.contracts.name} has no row for {listed(map(repr, unlisted))}; "
            "a meter without a contract counts on every day"
        )
    if unused := sorted(fleet.overrides.keys() - meters.keys() - with_contract):
        yield (
            f"the overrides for {listed(map(repr, unused))} apply to no meter; "
            f"they go by the value of {tag!r}: {suggest(unused[0], meters)}"
        )
    keys = {key for tags in meters.values() for key in tags}
    for name, source in (fleet.weather | fleet.covariates).items():
        if source.match and source.match not in keys:
            remedy = suggest(source.match, keys)
            yield f"{name}: no meter has the tag {source.match!r} to `match`; {remedy}"


def _filter_of(source: LoadSource) -> Callable[[str], bool]:
    """Return the test of whether `include` and `exclude` let a value pass."""
    included, excluded = _matcher(source.include), _matcher(source.exclude)
    return lambda value: included(value) and not excluded(value)


def _matcher(patterns: tuple[str, ...]) -> Callable[[str], bool]:
    """Return a test for the patterns. Plain names are looked up, as a list may have thousands."""
    names, wild = set(patterns), [pattern for pattern in patterns if set(pattern) & set("*?[")]
    return lambda value: value in names or any(fnmatchcase(value, pattern) for pattern in wild)


def _member(
    fleet: Site, value: str, meter_tags: Tags, stated: Mapping[str, Any] | None = None
) -> Site:
    """Return the fleet's settings as they apply to one meter."""
    site = fleet.overridden(value)
    load = tuple(_narrowed(source, value) for source in site.load)
    weather, covariates = (
        {name: _matched(source, meter_tags) for name, source in sources.items()}
        for sources in (site.weather, site.covariates)
    )
    changes = {"load": load, "weather": weather, "covariates": covariates, "overrides": {}}
    changes["outside_forecasts"] = {
        n: _narrowed(s, value) for n, s in site.outside_forecasts.items()
    }
    return site.model_copy(update={**changes, **(stated or {})})


def _narrowed(source: LoadSource, value: str) -> LoadSource:
    """Return the source narrowed to one value of its `each` tag."""
    if not source.each:
        return source
    # The fleet's lists of meters would otherwise travel with each job of each site.
    lists: dict[str, object] = dict.fromkeys(source.model_fields_set & {"include", "exclude"}, ())
    tags = source.tags | {source.each: value}
    return source.model_copy(update={"tags": tags, "each": None, **lists})


def _matched(source: CovariateSource, meter_tags: Tags) -> CovariateSource:
    """Return the source narrowed to the meter's value of its `match` tag."""
    if not source.match:
        return source
    tag = {source.match: meter_tags.get(source.match, "")}
    forecast = source.forecast and source.forecast.model_copy(
        update={"tags": source.forecast.tags | tag}
    )
    return source.model_copy(
        update={"tags": source.tags | tag, "forecast": forecast, "match": None}
    )
