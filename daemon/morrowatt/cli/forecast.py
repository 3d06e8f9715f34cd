"""`morrowatt forecast` and `morrowatt explain`, which make one forecast."""

from pathlib import Path
from typing import Annotated, Any

import typer

from morrowatt.cli import options as flags
from morrowatt.cli.file_options import OptionalFiles, takes_file_options, takes_site_options
from morrowatt.cli.options import RunOptions, parse_now, takes_run_options
from morrowatt.cli.output import STANDARD_OUTPUT, check_destinations, write_file, write_table
from morrowatt.files.options import FileOptions

IssueTime = Annotated[
    str | None,
    typer.Option(metavar="HH:MM", help="Issue it at this local time on the day before."),
]
Days = Annotated[
    Path | None,
    typer.Option(metavar="F.csv", help="Write each day's energy, peak, low and risks."),
]
Scenarios = Annotated[
    Path | None, typer.Option(metavar="F.csv", help="Write equally likely paths, a column each.")
]
Count = Annotated[int, typer.Option(metavar="N", min=1, max=1000, help="How many paths.")]


@takes_file_options
@takes_site_options()
@takes_run_options
def forecast(
    options: FileOptions,
    described: dict[str, Any],
    run: RunOptions,
    files: OptionalFiles = None,
    day: flags.Day = None,
    issue_time: IssueTime = None,
    now: flags.IssuedAt = None,
    output: flags.Output = None,
    days: Days = None,
    scenarios: Scenarios = None,
    count: Count = 200,
    plot: flags.Plot = None,
    model: flags.Model = None,
) -> None:
    """Forecast the day after a file's last reading.

    \b
    Example:
      morrowatt forecast meter.csv --timezone Europe/Berlin --country DE
    """
    asked_day = None if day is None else flags.parse_day("--day", day)
    clock_time = None if issue_time is None else flags.parse_issue_time(issue_time)
    moment = parse_now(now)

    from morrowatt.api.forecast import ForecastRequest
    from morrowatt.cli.arguments import model_options, open_dataset
    from morrowatt.reports import forecast as report
    from morrowatt.reports.terminal import Terminal, tell_tracebacks, warn

    dataset = open_dataset(files, options, described, run, moment or asked_day)
    tables = {"--output": output, "--days": days, "--scenarios": scenarios}
    check_destinations({**tables, "--plot": plot}, dataset.files)
    chosen = model_options([model] if model else [], run)
    result = ForecastRequest(chosen, asked_day, moment, clock_time).run(dataset)

    if result.forecast.failure:
        warn([f"{result.forecast.model} stands in, because {result.forecast.failure}"])
    tell_tracebacks([result.forecast.traceback], run.traceback)
    if output:
        write_table(output, result.forecast.table().reset_index())
    if days:
        write_table(days, result.days().reset_index())
    if scenarios:
        paths = result.forecast.paths.scenarios(count)
        write_table(scenarios, paths.rename(columns=str).reset_index())
    if plot:
        from morrowatt.reports.pictures import draw_forecast

        write_file(plot, draw_forecast(result, plot.suffix[1:].lower()))
    terminal = Terminal(stderr=STANDARD_OUTPUT in tables.values())
    report.print_heading(result, terminal)
    report.print_days(result, terminal)
    report.print_stated(result, terminal)
    if not any(tables.values()):
        terminal.table(report.intervals_table(result))


@takes_file_options
@takes_site_options(without=("horizon_days", "quantiles"))
@takes_run_options
def explain(
    options: FileOptions,
    described: dict[str, Any],
    run: RunOptions,
    files: OptionalFiles = None,
    day: flags.Day = None,
    now: flags.IssuedAt = None,
    output: flags.Output = None,
    plot: flags.Plot = None,
    model: flags.Model = None,
) -> None:
    """Say why tomorrow differs from a usual day.

    Splits the difference into weather, calendar, recent level and adjustments. It also lists the
    stated and detected events, and draws the EMD components. A published method tells its modes,
    its chosen inputs and its tuned parameters instead.

    \b
    Examples:
      morrowatt explain meter.csv --timezone Europe/Berlin --country DE
      morrowatt explain --config morrowatt.toml --site plant --plot why.png
    """
    asked_day = None if day is None else flags.parse_day("--day", day)
    moment = parse_now(now)

    from morrowatt.api.forecast import ForecastRequest
    from morrowatt.cli.arguments import model_options, open_dataset
    from morrowatt.reports import forecast as report
    from morrowatt.reports.events import as_flag, as_setting
    from morrowatt.reports.terminal import Terminal, tell_tracebacks
    from morrowatt.settings.loading import load_settings

    dataset = open_dataset(files, options, described, run, moment or asked_day)
    check_destinations({"--output": output, "--plot": plot}, dataset.files)
    chosen = model_options([model] if model else [], run)
    result = ForecastRequest(chosen, asked_day, moment).run(dataset)
    tell_tracebacks([result.forecast.traceback], run.traceback)
    parts = report.parts_of(result)

    if output:
        written = result.method.modes if result.method else parts
        write_table(output, written.tz_convert("UTC").reset_index())
    if plot:
        from morrowatt.reports.pictures import draw_explanation

        write_file(plot, draw_explanation(result, plot.suffix[1:].lower()))
    terminal = Terminal(stderr=output == STANDARD_OUTPUT)
    report.print_heading(result, terminal)
    paste = as_flag if files else as_setting(load_settings(run.config), dataset.name)
    report.print_explanation(result, terminal, paste)
