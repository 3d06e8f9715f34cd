"""What `morrowatt check` says of many sites: a summary, and then only the exceptions."""

from collections import Counter
from collections.abc import Iterator, Mapping
from statistics import median

from forecasters import quality
from morrowatt.cli.site_check import MAX_SILENCE, Report
from morrowatt.inputs.selecting import listed
from morrowatt.inputs.summary import number
from morrowatt.reports.formats import counted

Reports = Mapping[str, Report]

# Up to this many sites are all shown in full. Of a larger fleet, this many exceptions are shown.
MAX_SHOWN = 5
# A load this far from the median of its fleet is probably in another unit.
ODD_LEVEL_FACTOR = 200
MAX_SILENT_SHARE = 0.1
MENDING, ODD_LEVEL = "needs mending", "far from the others' level; check the unit"
DEAD_METER = {quality.STALE_METER, quality.UNUSUAL_LOAD}
WORDS = {
    quality.STALE_METER: "stale_meter, no recent readings",
    quality.UNUSUAL_LOAD: "unusual_load, such as only zeros",
}


def concerns(reports: Reports) -> dict[str, list[str]]:
    """Return the sites that have each concern, with the most serious concerns first."""
    found: dict[str, list[str]] = {key: [] for key in (MENDING, *sorted(DEAD_METER), ODD_LEVEL)}
    levels = _levels(reports)
    usual = median(levels.values()) if len(levels) > MAX_SHOWN else None
    for name, report in reports.items():
        own = [MENDING] if report.has_failed else sorted(report.concerns)
        if usual and not 1 / ODD_LEVEL_FACTOR < levels.get(name, usual) / usual < ODD_LEVEL_FACTOR:
            own.append(ODD_LEVEL)
        for concern in own:
            found.setdefault(concern, []).append(name)
    return {concern: names for concern, names in found.items() if names}


def summary(reports: Reports, retired: list[str]) -> Iterator[str]:
    """Yield the lines that count the sites, and name those of each concern."""
    found = concerns(reports)
    failed = len(found.get(MENDING, ()))
    doubted = len({name for names in found.values() for name in names}) - failed
    counts = {"in order": len(reports) - failed - doubted, "to look at": doubted, "to mend": failed}
    told = ", ".join(f"{count:,} {what}" for what, count in counts.items() if count)
    yield f"{counted(len(reports), 'site')}: {told}."
    for concern, names in found.items():
        sites = "all" if len(names) == len(reports) else listed(names)
        yield f"  {WORDS.get(concern, concern)} ({len(names):,}): {sites}"
    if retired:
        yield f"  no site, as silent for `retire_after` ({len(retired):,}): {listed(retired)}"
    if len(levels := _levels(reports)) > 1:
        low, high = (
            f"{number(levels[name] / 1000)} kW ({name})"
            for name in (min(levels, key=levels.__getitem__), max(levels, key=levels.__getitem__))
        )
        yield f"The meters' mean absolute loads run from {low} to {high}."


def worth_showing(reports: Reports) -> list[str]:
    """Return the sites to show in full: all of a few, else the exceptions and one ordinary site."""
    if len(reports) <= MAX_SHOWN:
        return list(reports)
    # What most sites have is no exception; the ordinary site shows it.
    rare = [names for names in concerns(reports).values() if len(names) <= len(reports) / 2]
    turns = Counter[str]()
    for names in rare:  # One site of each concern comes before a second of any.
        turns.update({name: turn for turn, name in enumerate(names) if name not in turns})
    ordinary = [name for name in reports if name not in turns]
    return [*sorted(turns, key=turns.__getitem__)[:MAX_SHOWN], *ordinary[:1]]


def silent_fleets(reports: Reports, fleets: Mapping[str, list[str]]) -> Iterator[str]:
    """Yield a fault for each fleet in which too many of the checked meters are dead."""
    for fleet, names in fleets.items():
        checked = [name for name in names if name in reports]
        silent = [name for name in checked if reports[name].silence]
        if len(silent) > MAX_SILENT_SHARE * len(checked):
            yield (
                f"{fleet}: {len(silent):,} of {counted(len(checked), 'meter')} fell silent over "
                f"{MAX_SILENCE.days} days ago ({listed(silent)}); check them and their writer, or "
                "set `meter_delay` if readings come this late, or `exclude` those that are gone"
            )


def verdict(reports: Reports, retired: list[str], are_all: bool) -> str:
    """Return the last line, for sites of which none needs mending."""
    dead = [name for name, report in reports.items() if report.concerns & DEAD_METER] + retired
    if dead:
        return f"Nothing in the settings needs mending, but look at the readings of {listed(dead)}."
    return "Every site can be forecast." if are_all else "These can be forecast."


def _levels(reports: Reports) -> dict[str, float]:
    return {name: report.watts for name, report in reports.items() if report.watts}
