"""`morrowatt check`."""

from contextlib import closing
from datetime import UTC, datetime

from morrowatt.cli.options import Config, Now, Sites, parse_now
from morrowatt.errors import UserError


def check(config: Config = None, now: Now = None, names: Sites = None) -> None:
    """Test the settings, and say what each site's queries find.

    Exits with 0 only if the store takes writes and every site can be forecast.

    \b
    Example:
      morrowatt check --config morrowatt.toml
    """
    from morrowatt.cli.site_check import Checker
    from morrowatt.executors.choice import check_dask_installed
    from morrowatt.inputs.selecting import listed
    from morrowatt.reports.terminal import Terminal, warn
    from morrowatt.settings.loading import load_settings
    from morrowatt.settings.secrets import without_secrets
    from morrowatt.sources.factory import open_sources
    from morrowatt.stores.factory import open_store
    from morrowatt.stores.protocol import StoreError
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
        for name, source in settings.sources.items():
            verdict = "fails" if name in checker.down else "answers"
            say(f"The source {name} at {source.url} {verdict if name in sources else 'is unused'}.")
        resolved = checker.resolved
        for name in *resolved.empty_fleets(names), *resolved.choose(names):
            report = checker.check(name)
            say()
            say(name)
            for heading, text in report.lines:
                say(f"  {heading:<10} {without_secrets(text)}")
            faults += [f"{name}: {fault}" for fault in report.faults]
            faults += [fault for fault in report.source_faults if fault not in faults]
    warn(resolved.remarks)  # Last, where a fleet's reports do not scroll them away.
    if faults:
        raise UserError(listed(faults, "\n  "))
    say()
    say("These can be forecast." if names else "Every site can be forecast.")
