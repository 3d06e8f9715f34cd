"""Puts a message into a few sentences for a person."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any

from morrowatt.outputs.protocol import Message, SiteWarning
from morrowatt.reports.formats import clock_time, counted, number_format

# So that a fleet's message still fits a chat or a phone.
MAX_SITES_DESCRIBED, MAX_SITES_NAMED = 3, 10


def in_words(message: Message) -> tuple[str, str]:
    """Return the title and the body, both as plain text."""
    if message.warnings:
        title, lines = _title(message.warnings), list(_paragraphs(message.warnings))
    else:
        title = f"{message.site}: forecast {message.event}"
        lines = list(_days(message.forecast or {})) or ["It covers no whole day."]
    return f"morrowatt: {title}", "\n".join([*lines, f"(id {message.id})"])


def _title(warnings: Sequence[SiteWarning]) -> str:
    first, sites = warnings[0], {warning.site for warning in warnings}
    where = f"{counted(len(sites), 'site')}: " if len(sites) > 1 else _named(first)
    if len({(warning.title, warning.has_ended) for warning in warnings}) == 1:
        return where + (f"“{first.title}” has ended" if first.has_ended else first.title)
    ended = sum(warning.has_ended for warning in warnings)
    counts = (len(warnings) - ended, "began"), (ended, "ended")
    return where + " and ".join(f"{counted(n, 'warning')} {verb}" for n, verb in counts if n)


def _paragraphs(warnings: Sequence[SiteWarning]) -> Iterator[str]:
    alike: dict[tuple[bool, str], list[SiteWarning]] = defaultdict(list)
    for warning in sorted(warnings, key=lambda warning: warning.has_ended):
        alike[warning.has_ended, warning.title].append(warning)
    for (has_ended, title), group in alike.items():
        first, names = group[0], ", ".join(warning.site for warning in group[:MAX_SITES_NAMED])
        if (more := len(group) - MAX_SITES_NAMED) > 0:
            names += f" and {more:,} more"
        if has_ended:
            yield f"The warning “{title}” has ended{f' for {names}' if names else ''}."
        elif len(group) > MAX_SITES_DESCRIBED:
            yield f"{title} at {len(group):,} sites: {names}. {_named(first)}{first.detail}"
        else:
            yield from (f"{_named(warning)}{title}. {warning.detail}" for warning in group)


def _named(warning: SiteWarning) -> str:
    return f"{warning.site}: " if warning.site else ""


def _days(forecast: Mapping[str, Any]) -> Iterator[str]:
    for day in forecast.get("days", ()):
        energy, peak = (number_format([day[key]])(day[key]) for key in ("energy", "peak"))
        when = clock_time(datetime.fromisoformat(str(day["peak_time"])), forecast["timezone"])
        unit = forecast["unit"]
        yield f"{day['date']}: {energy} {unit}h, with a peak of {peak} {unit} around {when}."
