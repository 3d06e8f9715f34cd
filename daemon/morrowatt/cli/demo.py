"""`morrowatt demo`"""

import signal
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from morrowatt.cli.site_options import Now, parse_now


def demo(
    once: Annotated[bool, typer.Option("--once", help="Exit instead of serving.")] = False,
    use_store: Annotated[
        bool,
        typer.Option(
            "--use-store", help="Write to the store in MORROWATT_STORE__*, not a temporary one."
        ),
    ] = False,
    now: Now = None,
) -> None:
    """Run the real service on simulated readings. Needs nothing.

    \b
    Example:
      morrowatt demo
    """
    start = parse_now(now)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))

    import asyncio

    from morrowatt.clock import start_clock
    from morrowatt.records.forecasts import read_archive
    from morrowatt.records.schedule import day_start
    from morrowatt.reports.board_tables import accuracy_table, day_table
    from morrowatt.reports.progress import progress_bar
    from morrowatt.reports.terminal import Terminal
    from morrowatt.service.demo import run_past_nights, serve, simulated_sites
    from morrowatt.service.logs import configure_logs
    from morrowatt.service.service import Service
    from morrowatt.settings.loading import settings_for
    from morrowatt.stores.factory import open_store

    terminal, clock = Terminal(), start_clock(start)
    with TemporaryDirectory(prefix="morrowatt-demo-") as folder:
        settings = settings_for(simulated_sites(), None if use_store else Path(folder) / "demo.db")
        configure_logs(settings.log.model_copy(update={"level": "warning"}))
        store, moment = open_store(settings.store), clock().replace(microsecond=0)
        terminal.say("All readings here are SIMULATED. Running the last week's nights on them ...")
        with progress_bar("Forecasting") as show:
            state = asyncio.run(run_past_nights(settings, store, moment, show))

        name, status = next(iter(state.sites.items()))
        assert status.issue
        tomorrow = day_start(status.site, moment, 1)
        forecast = read_archive(store, [status.issue], status.issue.columns)[status.issue]
        day, zone = status.site.place.date_of(tomorrow), status.site.timezone
        title = f"Forecast for tomorrow, {day:%A %Y-%m-%d}: {name}, in {status.site.unit}, {zone}"
        terminal.table(day_table(title, forecast.loc[tomorrow:], zone))
        terminal.table(accuracy_table("Recent accuracy, on simulated readings", state.sites))
        if not once:
            service = Service(settings, lambda: settings, clock, simulated=True)
            terminal.line(f"\nStatus page: {service.address}/  (Ctrl-C stops it)")
            configure_logs(settings.log)
            asyncio.run(serve(service, store, clock))
