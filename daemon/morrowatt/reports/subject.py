"""What a command forecasts: a file, or a site of the settings."""

from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path
from typing import Protocol

import pandas as pd

from forecasters.errors import NoReadingsError
from forecasters.evaluation.backtest import Known
from forecasters.task import Inputs
from morrowatt.errors import UserError
from morrowatt.files.load_file import LoadFile
from morrowatt.inputs.series import Readings
from morrowatt.settings.site import Site


class Dataset(Protocol):
    """Can be pickled, for the workers of a backtest."""

    @property
    def name(self) -> str: ...

    @property
    def site(self) -> Site:
        """The place, and the choices that hold unless a flag says otherwise."""

    @property
    def unit(self) -> str | None: ...

    @property
    def files(self) -> tuple[Path, ...]:
        """Those it is read from."""

    def known_at(self, issued_at: datetime, end: datetime) -> Known:
        """The inputs of a forecast up to `end`, from no reading later than `issued_at`."""

    def readings(self, start: datetime, end: datetime) -> Readings:
        """As they are known now. They may reach further than was asked."""


@dataclass(frozen=True)
class FileSubject:
    name: str
    site: Site
    content: LoadFile
    files: tuple[Path, ...]

    @property
    def unit(self) -> str | None:
        return self.content.readings.unit

    def known_at(self, issued_at: datetime, end: datetime) -> Known:
        load = self.content.load_known_at(pd.Timestamp(issued_at))
        if len(load) < 2:
            raise NoReadingsError(
                f"{self.name} has no readings before {issued_at:%Y-%m-%d %H:%M %Z}; "
                "choose a later day"
            )
        return Inputs(load, self.content.covariates), frozenset()

    def readings(self, start: datetime, end: datetime) -> Readings:
        return self.content.readings

    def span(self) -> tuple[date, date]:
        """The local days of the first and the last reading."""
        times = self.content.readings.load.dropna().index
        if times.empty:
            raise UserError(f"{self.name} has no readings; see `morrowatt inspect`")
        return self.site.place.date_of(times[0]), self.site.place.date_of(times[-1])
