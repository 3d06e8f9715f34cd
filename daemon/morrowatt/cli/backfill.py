"""`morrowatt backfill`"""

from typing import Annotated

import typer

from morrowatt.cli.site_options import Config, Now, Sites, parse_now


def backfill(
    config: Config = None,
    days: Annotated[int, typer.Option(min=1, max=366, help="How many nights to replay.")] = 30,
    site: Sites = None,
    now: Now = None,
) -> None:
    """Replay past nights, to see a new installation's accuracy at once.

    The replays are archived and scored apart. They change neither the forecast nor the gauges.

    \b
    Example:
      morrowatt backfill --days 30
    """
    start = parse_now(now)

    import asyncio

    from morrowatt.clock import start_clock
    from morrowatt.reports.board_tables import accuracy_table
    from morrowatt.reports.progress import progress_bar
    from morrowatt.reports.terminal import Terminal
    from morrowatt.scheduler import backfill as replay
    from morrowatt.service.logs import configure_logs
    from morrowatt.settings.loading import load_settings

    settings = load_settings(config)
    configure_logs(settings.log)
    with progress_bar("Replaying") as show:
        state = asyncio.run(replay.backfill(settings, start_clock(start)(), days, site, show))
    terminal = Terminal()
    terminal.table(accuracy_table("Accuracy of the replayed nights", state.sites, replayed=True))
    terminal.say("Where no old weather forecasts are stored, a replay sees the weather observed.")
