"""`morrowatt inspect`."""

from pathlib import Path
from typing import Annotated

import typer

from morrowatt.cli.file_options import File, takes_file_options
from morrowatt.files.options import FileOptions
from morrowatt.reports.destinations import STANDARD_OUTPUT, check_destinations, write_csv

Output = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Write time,load,... as read; - is standard output."),
]


@takes_file_options
def inspect(file: File, options: FileOptions, output: Output = None) -> None:
    """Say how a file is read, and what it holds.

    \b
    Example:
      morrowatt inspect meter.csv --timezone Europe/Berlin --output as-read.csv
    """
    check_destinations({"--output": output}, [file])

    from morrowatt.files import report
    from morrowatt.files.reader import read_file
    from morrowatt.reports.terminal import Terminal

    content = read_file(file, options)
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
