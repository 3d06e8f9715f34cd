"""`morrowatt run`, `backfill` and `demo`, which run the service."""

import logging
import signal
import sys
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from morrowatt.cli.options import Config, Now, Sites, parse_now
from morrowatt.errors import UserError


def run(
    config: Config = None,
    once: Annotated[bool, typer.Option("--once", help="Do what is due, then exit.")] = False,
    now: Now = None,
    reissue: Annotated[
        bool, typer.Option("--reissue", help="With --once: publish a new revision.")
    ] = False,
    site: Sites = None,
) -> None:
    """Run the service: forecast each night, score, and serve HTTP.

    \b
    Examples:
      morrowatt run --config morrowatt.toml
      morrowatt run --once --reissue --site plant
    """
    if (reissue or site) and not once:
        raise UserError("--reissue and --site are for a single run; add --once")
    start = parse_now(now)
    if not once:
        # Until the service has its own handlers, a stop is clean and a reload has nothing to do.
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
        signal.signal(signal.SIGHUP, signal.SIG_IGN)

    import asyncio

    from morrowatt.clock import start_clock
    from morrowatt.service.logs import configure_logs
    from morrowatt.settings.loading import load_settings

    settings = load_settings(config)
    configure_logs(settings.log)
    if not once:
        from morrowatt.service.service import Service

        asyncio.run(Service(settings, lambda: load_settings(config), start_clock(start)).run())
        return

    from morrowatt.reports.terminal import progress_bar
    from morrowatt.scheduler.scheduler import run_once
    from morrowatt.scheduler.state import ServiceState

    state, clock = ServiceState(), start_clock(start)
    sending: AbstractContextManager[None] = nullcontext()
    if settings.outputs:
        from morrowatt.outputs.runner import sending_afterwards

        sending = sending_afterwards(settings, clock, state)
    with sending, progress_bar("Publishing") as show:

        def on_progress() -> None:
            waiting = sum(s.pending and not s.error for s in state.sites.values())
            show(len(state.sites) - waiting, len(state.sites))

        asyncio.run(run_once(settings, clock, state, site, reissue, on_progress))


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
    from morrowatt.reports.service_tables import accuracy_table
    from morrowatt.reports.terminal import Terminal, progress_bar
    from morrowatt.scheduler import backfill as replay
    from morrowatt.service.logs import configure_logs
    from morrowatt.settings.loading import load_settings

    settings = load_settings(config)
    configure_logs(settings.log)
    with progress_bar("Replaying nights", logging.getLogger(__name__).info) as show:
        state = asyncio.run(replay.backfill(settings, start_clock(start)(), days, site, show))
    terminal = Terminal()
    terminal.table(accuracy_table("Accuracy of the replayed nights", state.sites, replayed=True))
    terminal.say("Where no old weather forecasts are stored, a replay sees the weather observed.")


def demo(
    once: Annotated[bool, typer.Option("--once", help="Exit instead of serving.")] = False,
    use_store: Annotated[
        bool,
        typer.Option(
            "--use-store", help="Write to the store in MORROWATT_STORE__*, not a temporary one."
        ),
    ] = False,
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help="Of the status page, if not 9877. 0 takes a free one."),
    ] = None,
    now: Now = None,
) -> None:
    """Run the real service on simulated readings. Needs nothing.

    \b
    Examples:
      morrowatt demo
      morrowatt demo --port 8080
    """
    start = parse_now(now)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))

    import asyncio

    from morrowatt.clock import start_clock
    from morrowatt.records.forecasts import read_archive
    from morrowatt.records.schedule import day_start
    from morrowatt.reports.service_tables import accuracy_table, hourly_forecast_table
    from morrowatt.reports.terminal import Terminal, progress_bar
    from morrowatt.service.demo import for_serving, run_past_nights, serve, simulated_sites
    from morrowatt.service.logs import configure_logs
    from morrowatt.service.service import Service
    from morrowatt.settings.loading import settings_for
    from morrowatt.stores.factory import open_store

    terminal, clock = Terminal(), start_clock(start)
    with TemporaryDirectory(prefix="morrowatt-demo-") as folder:
        settings = settings_for(simulated_sites(), None if use_store else Path(folder) / "demo.db")
        served = None if once else for_serving(settings, port)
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
        terminal.table(hourly_forecast_table(title, forecast.loc[tomorrow:], zone))
        terminal.table(accuracy_table("Recent accuracy, on simulated readings", state.sites))
        if served:
            service = Service(served, lambda: served, clock, simulated=True)
            terminal.line(f"\nStatus page: {service.address}/  (Ctrl-C stops it)")
            configure_logs(settings.log)
            asyncio.run(serve(service, store, clock))
