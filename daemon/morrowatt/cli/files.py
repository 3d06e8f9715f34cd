"""`morrowatt inspect` and `morrowatt import`, which read a file without forecasting it."""

from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from morrowatt.cli.file_options import Files, takes_file_options
from morrowatt.cli.options import Config
from morrowatt.cli.output import STANDARD_OUTPUT, check_destinations, write_csv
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
        write_csv(output, report.as_table(content))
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
    """Store a file's load and weather as a site's history.

    It is used wherever the site's own sources have no readings.

    \b
    Example:
      morrowatt import meter.csv --config morrowatt.toml --site plant --unit kW
    """
    from morrowatt.files.reader import read_file
    from morrowatt.inputs.history import MEASUREMENT, write_history
    from morrowatt.inputs.series import describe_period
    from morrowatt.reports.terminal import Terminal, warn
    from morrowatt.settings.loading import load_settings
    from morrowatt.settings.site import single_site
    from morrowatt.sites.resolve import resolve_sites
    from morrowatt.stores.factory import open_store

    settings = load_settings(config)
    name, chosen = single_site(settings.sites, site)
    content = read_file(files, replace(options, timezone=options.timezone or chosen.timezone))
    readings = content.readings
    warn(readings.notes)
    if readings.unit is None:
        warn(
            [f"It is stored as {chosen.unit}, the site's unit; if that is wrong, import it again."]
        )
    measured = readings.measured.dropna()
    if measured.empty:
        raise UserError(f"{files[0]} has no measured interval; check it with `morrowatt inspect`")
    with closing(open_store(settings.store)) as store:
        write_history(store, name, chosen, readings, content.covariates)
        if chosen.each and name not in resolve_sites(settings, store, datetime.now(UTC)):
            warn([f"The fleet has no meter {name} now; this is used once that meter reports."])
    period = describe_period(
        (measured.index[0], measured.index[-1] + readings.step), chosen.timezone
    )
    also = "".join(f", {covariate}" for covariate in content.covariates)
    Terminal().line(f"{name}: wrote {len(measured):,} readings{also} to {MEASUREMENT}, {period}.")
