"""Opens the sources that the settings name."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager

from morrowatt.settings.sources import SourceSettings
from morrowatt.sources.copy.comparison import CopyRules
from morrowatt.sources.copy.raw import CopiedSource
from morrowatt.sources.protocol import DataSource, SourceError
from morrowatt.stores.protocol import Store


def open_source(name: str, settings: SourceSettings, store: Store | None = None) -> DataSource:
    """Return the source, with its copy in `store` if it has one. It connects on first use."""
    if settings.type == "files":
        from morrowatt.files.folder.source import FolderSource

        return FolderSource(name, settings, store)
    source = _open(name, settings)
    rules = CopyRules(becomes_hourly=settings.type == "home-assistant")
    return CopiedSource(source, store, rules) if store and settings.is_copied else source


@contextmanager
def open_sources(
    settings: Mapping[str, SourceSettings], store: Store
) -> Iterator[dict[str, DataSource]]:
    with ExitStack() as stack:
        yield {
            name: stack.enter_context(closing(open_source(name, source, store)))
            for name, source in settings.items()
        }


def _open(name: str, settings: SourceSettings) -> DataSource:
    if settings.type == "influxdb":
        from morrowatt.sources.influx import InfluxSource

        return InfluxSource(name, settings)
    if settings.type == "prometheus":
        from morrowatt.sources.prometheus import PrometheusSource

        return PrometheusSource(name, settings)
    if settings.type == "home-assistant":
        from morrowatt.sources.home_assistant import HomeAssistantSource

        return HomeAssistantSource(name, settings)
    try:
        from morrowatt.sources.postgresql.source import PostgresSource
    except ImportError:
        remedy = "install morrowatt with its extra: pip install '.[postgresql]'"
        raise SourceError(name, f"PostgreSQL needs psycopg; {remedy}", "denied") from None
    return PostgresSource(name, settings)
