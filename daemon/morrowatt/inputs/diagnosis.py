"""Explains why a source gives no readings, and what to do about it."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from difflib import get_close_matches

import pandas as pd

from morrowatt.inputs import history
from morrowatt.inputs.selecting import describe, describe_tags, listed, selection_of, server_of
from morrowatt.inputs.series import describe_period
from morrowatt.settings.site import Site
from morrowatt.settings.sources import Source
from morrowatt.sources.protocol import NO_SOURCES, UNIT_TAG, DataSource, ReadsFiles, Sources, Terms
from morrowatt.stores.protocol import Points, Readable, Store, search_latest

# From 1970, to find points that were written in seconds where nanoseconds were meant.
EARLIEST = datetime(1970, 1, 1, tzinfo=UTC)
LOOK_AHEAD = timedelta(days=20 * 365)


def explain_no_readings(
    store: Store,
    name: str,
    site: Site,
    start: datetime,
    end: datetime,
    sources: Sources = NO_SOURCES,
) -> str:
    """Return cause and remedy for a site without a usable reading from `start` to `end`."""
    if site.sum_of:
        return f"none of its members ({listed(site.sum_of)}) has readings; check them, and `sum_of`"
    if not site.load:
        imported = Source(measurement=history.MEASUREMENT, field="value", tags={"site": name})
        found, _ = search_latest(store, selection_of(imported), EARLIEST, end + LOOK_AHEAD, end)
        if not found:
            return (
                f"the site has no source and no imported readings; add a [sites.{name}.load] "
                f"table, or run `morrowatt import FILE --site {name}`"
            )
        if explain_source(store, imported, start, end, site.timezone):
            last = found[0].fields.index[-1]
            window = describe_period((start, end), site.timezone)
            latest = describe_period((last, last), site.timezone)
            return (
                f"no imported reading lies in the window {window}; the "
                f"last is {latest}; import readings of that time, or "
                "pass --now to work on theirs"
            )
    spans = [(part, *part.within(start, end)) for part in site.parts]
    if spans and all(first >= stop for _, first, stop in spans):
        window = describe_period((start, end), site.timezone)
        return f"no part of its load counts {window}; check their `start` and `end`"
    for part, first, stop in spans:
        server = server_of(part, store, sources)
        if first < stop and (cause := explain_source(server, part, first, stop, site.timezone)):
            return cause
    suspects = ["`kind` is right", "the meter writes at least once in `max_hold` (1h unless set)"]
    suspects += ["the sources have readings at the same times"] if site.load[1:] else []
    suspects += ["`exclude` leaves some"] if site.exclude else []
    return f"there are points, but no usable interval; check that {', and that '.join(suspects)}"


def explain_source(
    server: Readable, source: Source, start: datetime, end: datetime, timezone: str
) -> str | None:
    """Return why the source has no numbers from `start` to `end`, or None if it has some."""
    span = start, end + timedelta(microseconds=1), end
    found = search_latest(server, selection_of(source), *span).series
    if found := found or search_latest(server, selection_of(source, as_text=True), *span).series:
        value = found[0].fields[source.field].iloc[-1]
        if pd.isna(pd.to_numeric(value, errors="coerce")):
            return (
                f"{describe(source)} holds text, such as {value[:40]!r}; "
                "choose a numeric field, or have the collector write plain numbers"
            )
        return None
    terms = server.terms if isinstance(server, DataSource) else Terms()
    if isinstance(server, ReadsFiles):
        cause = server.explain_empty(selection_of(source))
    else:
        cause = _explain_names(server.schema(), source, terms)
    if cause:
        return cause

    any_tags = replace(selection_of(source), tags={}, group_by=tuple(source.tags))
    every, since = search_latest(server, any_tags, EARLIEST, end + LOOK_AHEAD, end)
    searched = f" (the server limits queries, so only from {since:%Y-%m-%d} on)" if since else ""
    if not every:
        remedy = (
            "check its writer" if source.source else "check store.retention_policy and the writer"
        )
        return f"{describe(source)} has no points{searched}; {remedy}"
    matching = [
        points.fields.index[-1]
        for points in every
        if all(points.tags.get(key, "") == value for key, value in source.tags.items())
    ]
    if not matching:
        return _explain_tags(source, every, searched, terms)
    last = max(matching)
    if start <= last <= end:
        return None  # The first search stopped short of it.
    remedy = "check that it is still written, or pass --now to work on the past"
    if last > end:
        remedy = "they all lie later, so check the clocks and --now"
    elif last.year == 1970:
        remedy = "the writer sends its times in another precision than it declares"
    return (
        f"{describe(source)} has no points {describe_period((start, end), timezone)}; "
        f"its last is {describe_period((last, last), timezone)}; {remedy}"
    )


def _explain_names(schema: dict[str, list[str]], source: Source, terms: Terms) -> str | None:
    """Return the cause and the remedy if the server does not know the measurement or the field."""
    place = f"source {source.source!r}" if source.source else "the database"
    if not schema and source.source:
        return (
            f"{place} holds no numbers at all; check sources.{source.source}.url and its database"
        )
    if not schema:
        return "the database holds no numbers at all; check store.url and store.database"
    if source.measurement not in schema:
        remedy = suggest(source.measurement, schema)
        return f"there is no {terms.measurement} {source.measurement!r} in {place}; {remedy}"
    if terms.field and source.field not in schema[source.measurement]:
        remedy = suggest(source.field, schema[source.measurement])
        where = f"{terms.measurement} {source.measurement!r}"
        return f"{where} has no {terms.field} {source.field!r}; {remedy}"
    return None


def _explain_tags(source: Source, every: list[Points], searched: str, terms: Terms) -> str:
    keys = {key for points in every for key in points.tags} - {UNIT_TAG}
    where = f"{terms.measurement} {source.measurement!r}"
    for key, value in source.tags.items():
        if value and key not in keys:
            remedy = suggest(key, keys) if keys else "it has none, so remove `tags`"
            return f"{where} has no {terms.tag} {key!r}{searched}; {remedy}"
        values = {points.tags.get(key, "") for points in every}
        if value not in values:
            remedy = suggest(value, values)
            return f"{where} has no series with {key}={value!r}{searched}; {remedy}"
    series = listed(sorted(describe_tags(points.tags) for points in every), "; ")
    wanted = describe_tags(source.tags)
    return f"{where} has no series with {wanted} together{searched}; there are: {series}"


def suggest(wrong: str, right: Iterable[str]) -> str:
    """Return the remedy for a wrong name: the closest right one, and the choices."""
    names = sorted(right)
    by_lower = {name.lower(): name for name in names}
    # Home Assistant shows an entity as sensor.name, and stores it as name.
    has_domains = any(name.startswith("sensor.") for name in names)
    wrong = wrong.lower() if has_domains else wrong.lower().removeprefix("sensor.")
    close = get_close_matches(wrong, by_lower, n=1)
    choices = f"choose from {listed(map(repr, names))}"
    return f"did you mean {by_lower[close[0]]!r}? Else {choices}" if close else choices
