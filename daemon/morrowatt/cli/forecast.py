"""`morrowatt forecast`."""

from datetime import UTC, datetime
from typing import Annotated

import typer

from morrowatt.cli import forecast_options as flags
from morrowatt.cli.file_options import takes_file_options
from morrowatt.cli.site_options import Config, parse_now
from morrowatt.files.options import FileOptions
from morrowatt.reports.destinations import STANDARD_OUTPUT, check_destinations, write_csv

IssueTime = Annotated[
    str | None,
    typer.Option(metavar="HH:MM", help="Issue it at this local time on the day before."),
]


@takes_file_options
def forecast(
    options: FileOptions,
    file: flags.OptionalFile = None,
    day: flags.Day = None,
    issue_time: IssueTime = None,
    now: flags.Now = None,
    horizon_days: flags.HorizonDays = None,
    output: flags.Output = None,
    plot: flags.Plot = None,
    model: flags.Model = None,
    parameters: flags.Parameters = None,
    quantiles: flags.Quantiles = None,
    limit: flags.Limit = None,
    window_days: flags.WindowDays = None,
    config: Config = None,
    site: flags.SiteName = None,
) -> None:
    """Forecast the day after a file's last reading.

    \b
    Example:
      morrowatt forecast meter.csv --timezone Europe/Berlin --country DE
    """
    asked_day = None if day is None else flags.parse_day("--day", day)
    clock_time = None if issue_time is None else flags.parse_issue_time(issue_time)
    moment = parse_now(now)

    from morrowatt.reports import one_forecast
    from morrowatt.reports.choices import Choices
    from morrowatt.reports.opening import open_subject
    from morrowatt.reports.terminal import Terminal, warn
    from morrowatt.reports.timing import day_and_issue

    subject = open_subject(file, options, config, site, window_days, moment or asked_day)
    check_destinations({"--output": output, "--plot": plot}, subject.files)
    choices = Choices([model] if model else [], parameters or [], quantiles or [], limit)
    first_day, issued_at = day_and_issue(subject, asked_day, clock_time, moment, datetime.now(UTC))
    horizon = horizon_days or subject.site.horizon_days
    issued = one_forecast.issue(
        subject, choices.single_config(subject.site), first_day, issued_at, horizon
    )

    if issued.forecast.failure:
        warn([f"{issued.forecast.model} stands in, because {issued.forecast.failure}"])
    if output:
        write_csv(output, issued.forecast.table().reset_index())
    if plot:
        from morrowatt.reports.pictures import draw_forecast

        draw_forecast(issued, plot)
    terminal = Terminal(stderr=output == STANDARD_OUTPUT)
    one_forecast.print_heading(issued, terminal)
    one_forecast.print_days(issued, terminal)
    if not output:
        terminal.table(one_forecast.intervals_table(issued))
