"""Lists what a survey found."""

from collections.abc import Iterator
from datetime import timedelta

from morrowatt.cli.discovery.survey import Found, Survey
from morrowatt.inputs.selecting import describe_tags
from morrowatt.inputs.summary import number

MAX_WEATHER_LISTED = 20


def describe_survey(found: Survey, chosen: int) -> Iterator[str]:
    yield "These seem to be meters (* is taken; --meter N takes another):"
    for position, meter in enumerate(found.meters, 1):
        unit = meter.unit if meter.unit_is_stated else "(no unit)"
        seconds = meter.spacing / timedelta(seconds=1)
        pace = f"{seconds:g} s" if seconds < 120 else f"{seconds / 60:.0f} min"
        yield (
            f"{'*' if position == chosen else ' '}{position:3} {_name(meter.found)}: "
            f"{meter.kind}, about every {pace}, last {number(meter.last_value)} {unit} "
            f"at {meter.found.last:%Y-%m-%d %H:%M} UTC"
        )
    if found.unsampled:
        yield f"     and {found.unsampled:,} more; `each` makes a site of every tag value"
    yield "These seem to be weather:" if found.weather else "Nothing seems to be weather."
    weather = sorted(found.weather, key=lambda series: not series.names.is_outdoors)
    for series in weather[:MAX_WEATHER_LISTED]:
        until = f"until {series.last:%Y-%m-%d %H:%M} UTC"
        yield f"     {_name(series)}: {series.names.variable}, {until}"


def _name(found: Found) -> str:
    names = found.names
    tags = f" ({describe_tags(names.tags)})" if names.tags else ""
    return f"{names.measurement!r} {names.field!r}{tags}"
