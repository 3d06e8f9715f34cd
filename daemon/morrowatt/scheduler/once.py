"""Does what is due, then ends."""

from collections.abc import Callable

from morrowatt.clock import Clock
from morrowatt.errors import RunError, UserError
from morrowatt.scheduler.scheduler import Scheduler
from morrowatt.scheduler.state import ServiceState
from morrowatt.settings.root import Settings
from morrowatt.stores.protocol import StoreError

MAX_FAILURES_SHOWN = 20


async def run_once(
    settings: Settings,
    clock: Clock,
    state: ServiceState,
    only: list[str] | None = None,
    reissue: bool = False,
    on_progress: Callable[[], None] = lambda: None,
) -> None:
    """Raises if any of it failed."""
    cycle = Scheduler(settings, clock, state, once=True, only=only)
    try:
        if await cycle.prepare():
            cycle.publication.reissue = set(state.sites) if reissue else set()
            await cycle.settle(on_progress)
    finally:
        await cycle.close()
    failures = {name: error for duty in cycle.duties[::-1] for name, error in duty.failures.items()}
    raise_failures(cycle, failures)


def raise_failures(cycle: Scheduler, failures: dict[str, Exception]) -> None:
    """One message for all that went wrong."""
    if error := cycle.shop.watch.error:
        raise error
    lines = [f"{fleet}: {why}" for fleet, why in cycle.roster.empty_fleets.items()]
    lines += dict.fromkeys(
        str(error)
        if isinstance(error, StoreError)
        else f"{name}: {str(error).removeprefix(f'{name}: ')}"
        for name, error in failures.items()
    )
    if len(lines) > MAX_FAILURES_SHOWN:
        lines[MAX_FAILURES_SHOWN:] = [f"and {len(lines) - MAX_FAILURES_SHOWN} more"]
    if lines:
        settings_at_fault = all(isinstance(error, UserError) for error in failures.values())
        raise (UserError if settings_at_fault else RunError)("\n".join(lines))
