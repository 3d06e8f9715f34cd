"""Any InfluxDB as a source: the store's reading code, without its writing."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta

from morrowatt.settings.sources import SourceSettings
from morrowatt.settings.store import StoreSettings
from morrowatt.sources.protocol import SourceError, Terms
from morrowatt.stores.influx import InfluxStore
from morrowatt.stores.protocol import Found, Points, Selection, StoreError

STORE_SETTING = re.compile(rf"\bstore\.(?=({'|'.join(StoreSettings.model_fields)})\b)")


class InfluxSource:
    terms = Terms()

    def __init__(self, name: str, settings: SourceSettings) -> None:
        self.name, self.keep_copy = name, settings.keep_copy
        shared = {key: getattr(settings, key) for key in StoreSettings.model_fields}
        self._server = InfluxStore(StoreSettings.model_construct(**shared))

    def read(self, selection: Selection, start: datetime, end: datetime) -> Iterator[Points]:
        with self._own_errors():
            yield from self._server.read(selection, start, end)

    def latest(self, selection: Selection, start: datetime, end: datetime) -> list[Points]:
        with self._own_errors():
            return self._server.latest(selection, start, end)

    def search(self, selection: Selection, start: datetime, end: datetime, near: datetime) -> Found:
        with self._own_errors():
            return self._server.search(selection, start, end, near)

    def summarise(
        self, selection: Selection, start: datetime, end: datetime, width: timedelta
    ) -> list[Points] | None:
        with self._own_errors():
            return self._server.summarise(selection, start, end, width)

    def schema(self) -> dict[str, list[str]]:
        with self._own_errors():
            return self._server.schema()

    def probe(self) -> None:
        with self._own_errors():
            self._server.probe()

    def ping(self) -> None:
        with self._own_errors():
            self._server.ping()

    def close(self) -> None:
        self._server.close()

    @contextmanager
    def _own_errors(self) -> Iterator[None]:
        """Turn the store's errors into this source's, with remedies that fit a source."""
        try:
            yield
        except StoreError as error:
            text = STORE_SETTING.sub(lambda _: f"sources.{self.name}.", str(error))
            text = text.replace("read and write rights", "the right to read")
            text = text.replace("create it, or correct", "correct")
            if error.cause == "format":
                text = f'{text.partition(";")[0]}; for VictoriaMetrics set type = "prometheus"'
            raise SourceError(self.name, text, error.cause) from None
