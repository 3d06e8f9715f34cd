"""`morrowatt explain`."""

from datetime import UTC, datetime

from morrowatt.cli import forecast_options as flags
from morrowatt.cli.file_options import takes_file_options
from morrowatt.cli.site_options import Config, parse_now
from morrowatt.files.options import FileOptions
from morrowatt.reports.destinations import STANDARD_OUTPUT, check_destinations, write_csv


@takes_file_options
def explain(
    options: FileOptions,
    file: flags.OptionalFile = None,
    day: flags.Day = None,
    now: flags.Now = None,
    output: flags.Output = None,
    plot: flags.Plot = None,
    model: flags.Model = None,
    parameters: flags.Parameters = None,
    window_days: flags.WindowDays = None,
    config: Config = None,
    site: flags.SiteName = None,
) -> None:
    """Say why tomorrow differs from a usual day.

    Splits the difference into weather, calendar and recent level, and draws the EMD components.

    \b
    Examples:
      morrowatt explain meter.csv --timezone Europe/Berlin --country DE
      morrowatt explain --config morrowatt.toml --site plant --plot why.png
    """
    asked_day = None if day is None else flags.parse_day("--day", day)
    moment = parse_now(now)

    from morrowatt.reports import explanation, one_forecast
    from morrowatt.reports.choices import Choices
    from morrowatt.reports.opening import open_subject
    from morrowatt.reports.terminal import Terminal
    from morrowatt.reports.timing import day_and_issue

    subject = open_subject(file, options, config, site, window_days, moment or asked_day)
    check_destinations({"--output": output, "--plot": plot}, subject.files)
    choices = Choices([model] if model else [], parameters or [])
    recipe = choices.single_config(subject.site)
    first_day, issued_at = day_and_issue(subject, asked_day, None, moment, datetime.now(UTC))
    issued = one_forecast.issue(subject, recipe, first_day, issued_at, subject.site.horizon_days)
    parts = explanation.parts_of(issued)

    if output:
        write_csv(output, parts.tz_convert("UTC").reset_index())
    if plot:
        from morrowatt.reports.pictures import draw_explanation

        draw_explanation(issued, plot)
    terminal = Terminal(stderr=output == STANDARD_OUTPUT)
    one_forecast.print_heading(issued, terminal)
    explanation.print_explanation(issued, terminal)
