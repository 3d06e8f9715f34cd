"""Opens the store that the settings name."""

from morrowatt.settings.store import StoreSettings
from morrowatt.stores.protocol import Store


def open_store(settings: StoreSettings) -> Store:
    """Connects on first use, so it succeeds while the store is down."""
    if settings.sqlite_path:
        from morrowatt.stores.sqlite import SqliteStore

        return SqliteStore(settings.sqlite_path)
    from morrowatt.stores.influx import InfluxStore

    return InfluxStore(settings)
