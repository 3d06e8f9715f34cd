"""`morrowatt check`."""

from contextlib import closing
from datetime import UTC, datetime
from typing import Annotated

import typer

from morrowatt.cli.options import Config, Now, Sites, parse_now
from morrowatt.errors import UserError

Every = Annotated[bool, typer.Option("--all", help="Show every site, not only the exceptions.")]


def check(
    config: Config = None, now: Now = None, names: Sites = None, every: Every = False
) -> None:
    """Test the settings, and say what each site's queries find.

    Exits with 0 only if the store takes writes, the outputs answer, and every site can be
    forecast. It fails if a meter, or over a tenth of a fleet, has been silent for three days
    beyond `meter_delay`.

    \b
    Example:
      morrowatt check --config morrowatt.toml
    """
    from morrowatt.cli.check_outputs import check_outputs
    from morrowatt.cli.check_size import describe_size
    from morrowatt.cli.check_summary import silent_fleets, summary, verdict, worth_showing
    from morrowatt.cli.site_check import Checker, Report
    from morrowatt.executors.choice import check_dask_installed
    from morrowatt.inputs.selecting import listed
    from morrowatt.reports.terminal import Terminal, progress_bar, warn
    from morrowatt.settings.loading import load_settings
    from morrowatt.settings.secrets import without_secrets
    from morrowatt.sites.open_sources import open_sources
    from morrowatt.stores.factory import open_store
    from morrowatt.stores.protocol import StoreError, TellsSize
    from morrowatt.stores.write_check import check_writing

    moment = parse_now(now) or datetime.now(UTC)
    settings = load_settings(config)
    if settings.execution.scheduler:
        check_dask_installed()
    say, faults = Terminal().line, []
    with (
        closing(open_store(settings.store)) as store,
        open_sources(settings.sources_in_use, store) as sources,
    ):
        store.probe()
        say(f"The settings are valid, and the store at {settings.store.url} answers.")
        try:
            check_writing(store)
        except StoreError as error:  # What the sites' queries find is still worth seeing.
            faults.append(f"no forecast can be stored: {error}")
        checker = Checker(store, sources, settings, moment)
        variants = [variant for site in settings.sites.values() for variant in site.variants]
        with_calendars = {calendar.source for site in variants for calendar in site.calendars}
        for name, source in settings.sources.items():
            state = "fails" if name in checker.down else "answers"
            idle = "has a calendar" if name in with_calendars else "is unused"
            say(f"The source {name} at {source.url} {state if name in sources else idle}.")
        resolved = checker.resolved
        if isinstance(store, TellsSize):
            say(describe_size(store, resolved.sites.values()))
        faults += check_outputs(settings, resolved.sites, say)
        chosen = [*resolved.empty_fleets(names), *resolved.choose(names)]
        reports: dict[str, Report] = {}
        with progress_bar("Checking") as show:
            for name in chosen:
                show(len(reports), len(chosen))
                reports[name] = checker.check(name)
        fleets = [name for name in resolved.fleets if not names or name in names]
        broken = checker.broken_files(chosen)
        retired = [name for fleet in fleets for name in checker.retired(fleet)]

    if len(reports) > 1 or retired:
        say("\n".join(["", *summary(reports, retired)]))
    named = [name for name in names or () if name in reports]
    shown = list(reports) if every else list(dict.fromkeys([*named, *worth_showing(reports)]))
    for name in shown:
        say(f"\n{name}")
        for heading, text in reports[name].lines:
            say(f"  {heading:<10} {without_secrets(text)}")
    if hidden := len(reports) - len(shown):
        say(f"\n--all shows the other {hidden:,} too, and --site NAME any one.")
    for name, report in reports.items():
        faults += [f"{name}: {fault}" for fault in report.faults]
        faults += [fault for fault in report.source_faults if fault not in faults]
    faults += silent_fleets(reports, resolved.fleets)
    warn([*resolved.remarks, *broken])  # Last, where a fleet's reports do not scroll them away.
    if faults:
        raise UserError(listed(faults, "\n  "))
    say()
    say(verdict(reports, retired, are_all=not names))
