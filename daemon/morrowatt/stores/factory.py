"""Opens the store that the settings name."""

from morrowatt.settings.store import StoreSettings
from morrowatt.stores.protocol import Store


def open_store(settings: StoreSettings) -> Store:
    """Return the store. It connects on first use, so this succeeds while it is down."""
    if settings.sqlite_path:
        from morrowatt.stores.sqlite import SqliteStore

        return SqliteStore(settings.sqlite_path)
    from morrowatt.stores.influx import InfluxStore

    return InfluxStore(settings)
