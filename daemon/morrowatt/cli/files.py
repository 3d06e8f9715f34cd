"""`morrowatt inspect` and `morrowatt import`, which read a file without forecasting it."""

from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from morrowatt.cli.file_options import Files, takes_file_options
from morrowatt.cli.options import Config
from morrowatt.cli.output import STANDARD_OUTPUT, check_destinations, write_table
from morrowatt.errors import UserError
from morrowatt.files.options import FileOptions

ReadingsOutput = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Write time,load,... as read; - is standard output."),
]


@takes_file_options
def inspect(files: Files, options: FileOptions, output: ReadingsOutput = None) -> None:
    """Say how a file is read, and what it holds.

    \b
    Example:
      morrowatt inspect meter.csv --timezone Europe/Berlin --output as-read.csv
    """
    from morrowatt.files import report
    from morrowatt.files.reader import read_file
    from morrowatt.files.tables.unpacking import files_in
    from morrowatt.reports.terminal import Terminal

    check_destinations({"--output": output}, files_in(files))
    content = read_file(files, options)
    if output:
        write_table(output, report.as_table(content))
    terminal = Terminal(stderr=output == STANDARD_OUTPUT)
    for line in content.notes:
        terminal.line(line)
    terminal.line()
    for label, text in report.findings(content, options.timezone or "UTC"):
        terminal.line(f"{label:<11}{text}")
    for note in content.readings.notes:
        terminal.line(f"{'Note':<11}{note}")


ImportSite = Annotated[
    str | None, typer.Option("--site", metavar="NAME", help="Needed if there are several.")
]


@takes_file_options
def import_(
    files: Files, options: FileOptions, config: Config = None, site: ImportSite = None
) -> None:
    """Store a file's load, weather and covariates as a site's history.

    It is used wherever the site's own sources have no readings. A file replaces only its own rows
    and columns, so it may hold a few corrections or next week's plan.

    \b
    Example:
      morrowatt import meter.csv --config morrowatt.toml --site plant --unit kW
    """
    from morrowatt.files.notes import counted
    from morrowatt.files.reader import read_file
    from morrowatt.inputs.history import MEASUREMENT
    from morrowatt.inputs.importing import EarlierImports, write_history
    from morrowatt.inputs.series import describe_period
    from morrowatt.reports.terminal import Terminal, warn
    from morrowatt.settings.loading import load_settings
    from morrowatt.settings.site import single_site
    from morrowatt.sites.resolve import resolve_sites
    from morrowatt.stores.factory import open_store

    settings = load_settings(config)
    name, chosen = single_site(settings.sites, site)
    options = replace(options, timezone=options.timezone or chosen.timezone)
    now = datetime.now(UTC)
    with closing(open_store(settings.store)) as store:
        content = read_file(files, options, EarlierImports(store, name, chosen))
        readings, covariates = content.readings, content.covariates.dropna(how="all")
        load = readings.load.dropna()
        if len(load) and readings.unit is None:
            if load.index[len(load) // 2] > now and not options.column:
                raise UserError(
                    f"most of {files[0]} lies in the future, so it is no measured load; "
                    "name a plan's column with --covariate, or the load's with --column"
                )
            unit = f"It is stored as {chosen.unit}, the site's unit"
            readings.notes.append(f"{unit}; if that is wrong, import it again.")
        warn(readings.notes)
        emptied = write_history(store, name, chosen, readings, covariates, content.rows)
        if chosen.each and name not in resolve_sites(settings, store, now):
            warn([f"The fleet has no meter {name} now; this is used once that meter reports."])
    terminal = Terminal()
    if len(load) or len(covariates):
        times = load.index if len(load) else covariates.index
        end = times[-1] + readings.step if len(load) else times[-1]
        written = ", ".join([counted(len(load), "reading")] * bool(len(load)) + list(covariates))
        period = describe_period((times[0], end), chosen.timezone)
        terminal.line(f"{name}: wrote {written} to {MEASUREMENT}, {period}.")
    elif not emptied:
        raise UserError(f"{files[0]} has no value to store; check it with `morrowatt inspect`")
    for column, count in emptied.items():
        what = counted(count, "reading" if column == "load" else "value")
        terminal.line(f"{name}: emptied {what} of {column} that the file leaves empty or null.")
