"""What the user says about a file. Whatever is None is taken from the file, if it tells.

Each field is a flag of the commands and a keyword of `morrowatt.read_file`.
"""

from dataclasses import dataclass
from typing import Annotated, Literal

from morrowatt.settings.describing import Metavar

# As in the settings, which are too slow to import for `--help`.
Kind = Literal["power", "energy", "counter"]
Label = Literal["start", "end"]
DateOrder = Literal["dmy", "mdy", "ymd"]
Decimal = Literal["point", "comma"]

Name = Annotated[str | None, Metavar("NAME")]
Names = Annotated[tuple[str, ...], Metavar("NAME")]
Zone = Annotated[str | None, Metavar("ZONE")]


@dataclass(frozen=True)
class FileOptions:
    timezone: Zone = None
    """The site's zone. It is needed if the file's times have no offset."""
    column: Name = None
    """The load's column: its name, a part of that, or its number from 1."""
    kind: Annotated[Kind | None, Metavar("KIND")] = None
    """`power`, `energy` (per interval) or `counter` (a rising total)."""
    unit: Annotated[str | None, Metavar("UNIT")] = None
    """The file's unit: `W` to `GW`, or `Wh` to `GWh`."""
    label: Annotated[Label | None, Metavar("EDGE")] = None
    """`start` or `end`: the edge of its interval that a time marks."""
    step: Annotated[str | None, Metavar("STEP")] = None
    """Average to this step, such as `15min` or `1h`."""
    covariates: Names = ()
    """Further columns to read as inputs, beside the weather."""
    outside_forecasts: Names = ()
    """A column that holds another's forecast of the load, to use as an input and to score."""
    where: Annotated[tuple[str, ...], Metavar("COLUMN=TEXT")] = ()
    """Read only the rows with `COLUMN=TEXT`."""
    plus: Names = ()
    """Add this column, or the rows with `COLUMN=TEXT`, to the load."""
    minus: Names = ()
    """Subtract it, likewise."""
    time_columns: Names = ()
    """The time's column, or the date's and the hour's."""
    file_timezone: Zone = None
    """The zone of the file's times if it is not the site's, such as `UTC` or `+10:00`."""
    date_order: Annotated[DateOrder | None, Metavar("ORDER")] = None
    """`dmy`, `mdy` or `ymd`."""
    decimal: Annotated[Decimal | None, Metavar("MARK")] = None
    """`point` or `comma`."""
    encoding: Name = None
    """Such as `cp1250`."""
    sheet: Name = None
    """The workbook's sheet, by name or number."""
