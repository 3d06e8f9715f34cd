"""`morrowatt run`"""

import signal
import sys
from typing import Annotated

import typer

from morrowatt.cli.site_options import Config, Now, Sites, parse_now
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

    from morrowatt.reports.progress import progress_bar
    from morrowatt.scheduler.scheduler import run_once
    from morrowatt.scheduler.state import ServiceState

    state = ServiceState()
    with progress_bar("Publishing") as show:

        def on_progress() -> None:
            waiting = sum(s.pending and not s.error for s in state.sites.values())
            show(len(state.sites) - waiting, len(state.sites))

        asyncio.run(run_once(settings, start_clock(start), state, site, reissue, on_progress))
