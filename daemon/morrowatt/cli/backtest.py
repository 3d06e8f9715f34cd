"""`morrowatt backtest`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from morrowatt.cli import options as flags
from morrowatt.cli.file_options import OptionalFiles, takes_file_options, takes_site_options
from morrowatt.cli.options import RunOptions, takes_run_options
from morrowatt.cli.output import check_destinations
from morrowatt.errors import OptionError, UserError
from morrowatt.files.options import FileOptions

Start = Annotated[str, typer.Option(metavar="DATE", help="The first test day.", show_default=False)]
End = Annotated[str, typer.Option(metavar="DATE", help="The last, included.", show_default=False)]
Every = Annotated[int, typer.Option(metavar="N", min=1, help="Test each Nth day.")]
IssueTimes = Annotated[
    list[str] | None,
    typer.Option(
        "--issue-time",
        metavar="HH:MM",
        help="End the readings at this local time on the day before, not at midnight. May repeat.",
    ),
]
Models = Annotated[
    list[str] | None,
    typer.Option("--model", metavar="NAME", help="See `morrowatt models`. May repeat."),
]
UpdateEvery = Annotated[
    str | None,
    typer.Option(metavar="15min", help="Also score intraday updates, made this often; 0 for none."),
]
Report = Annotated[Path | None, typer.Option(metavar="F.html", help="Write a page of charts.")]
Jobs = Annotated[int, typer.Option(metavar="N", min=1, max=256, help="Use so many processes.")]


@takes_file_options
@takes_site_options()
@takes_run_options
def backtest(
    options: FileOptions,
    described: dict[str, Any],
    run: RunOptions,
    start: Start,
    end: End,
    files: OptionalFiles = None,
    every: Every = 1,
    issue_times: IssueTimes = None,
    update_every: UpdateEvery = None,
    output: flags.Output = None,
    report: Report = None,
    jobs: Jobs = 1,
    models: Models = None,
) -> None:
    """Refit and forecast past days, and score them beside last-week.

    \b
    Examples:
      morrowatt backtest meter.csv --timezone Europe/Berlin --start 2024-04-01 --end 2024-04-28
      morrowatt backtest --site feeder --start 2024-04-01 --end 2024-04-28 --jobs 4
    """
    first, last = flags.parse_day("--start", start), flags.parse_day("--end", end)
    if last < first:
        raise UserError(f"--end {last} is before --start {first}; swap them")
    times = list(dict.fromkeys(map(flags.parse_issue_time, issue_times or []))) or [None]

    from morrowatt.api.backtest import BacktestRequest
    from morrowatt.cli.arguments import model_options, open_datasets
    from morrowatt.cli.backtest_runs import backtest_fleet, backtest_one
    from morrowatt.settings.fields import parse_update_every

    try:
        given_every = None if update_every is None else parse_update_every(update_every)
    except ValueError as error:
        raise OptionError("update_every", str(error)) from None
    datasets = open_datasets(files, options, described, run, last, first_day=first)
    check_destinations({"--output": output, "--report": report}, datasets[0].files)
    chosen = model_options(models or [], run)
    request = BacktestRequest(chosen, first, last, every, times, given_every)
    if run.site and len(datasets) > 1:
        backtest_fleet(run.site, datasets, request, jobs, output, report, run.traceback)
    else:
        backtest_one(datasets[0], request, jobs, output, report, run.traceback)
