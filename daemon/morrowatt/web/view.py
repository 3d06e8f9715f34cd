"""What the HTTP routes may look at."""

from collections.abc import Callable
from dataclasses import dataclass

from morrowatt.clock import Clock
from morrowatt.scheduler.state import ServiceState
from morrowatt.settings.root import Settings
from morrowatt.stores.protocol import Store


@dataclass
class View:
    """`settings` and `store` are replaced when the settings are reloaded."""

    state: ServiceState
    clock: Clock
    settings: Settings
    store: Store
    is_alive: Callable[[], bool]
    simulated: bool = False
    """The demo's readings, which every page must label as such."""
