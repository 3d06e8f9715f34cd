"""What the user says about a file. Whatever is None is taken from the file, if it tells."""

from dataclasses import dataclass
from typing import Literal

# As in the settings, which are too slow to import for `--help`.
Kind = Literal["power", "energy", "counter"]
Label = Literal["start", "end"]
DateOrder = Literal["dmy", "mdy", "ymd"]
Decimal = Literal["point", "comma"]


@dataclass(frozen=True)
class FileOptions:
    timezone: str | None = None
    country: str | None = None
    latitude: float | None = None
    longitude: float | None = None
    weekend: tuple[str, ...] = ()
    """Names of days, each alone or several with commas. By default the country's."""
    closures: tuple[str, ...] = ()
    """Each `START..END` or one date."""
    minimum: float | None = None
    maximum: float | None = None
    column: str | None = None
    kind: Kind | None = None
    unit: str | None = None
    label: Label | None = None
    step: str | None = None
    covariates: tuple[str, ...] = ()
    time_columns: tuple[str, ...] = ()
    file_timezone: str | None = None
    """Of the file's times, where that is not the site's zone."""
    date_order: DateOrder | None = None
    decimal: Decimal | None = None
    encoding: str | None = None
    sheet: str | None = None
    where: tuple[str, ...] = ()
    """Row filters, each `COLUMN=TEXT`."""
    plus: tuple[str, ...] = ()
    minus: tuple[str, ...] = ()
    """Added to the load and taken off it: each a column, or rows as `COLUMN=TEXT`."""
