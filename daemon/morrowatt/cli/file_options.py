"""The options that say how to read a file, which all file commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from morrowatt.cli.options import Command, with_flags
from morrowatt.files import options
from morrowatt.files.options import FileOptions

SITE = "The site"
LOAD = "The load in the file"
FORMAT = "Only if the file leaves it open"


def _flag(name: str, metavar: str, panel: str, text: str) -> Any:
    return typer.Option(
        name,
        metavar=metavar,
        help=text,
        rich_help_panel=panel,
        show_default=False,
        case_sensitive=False,
    )


FILES_HELP = (
    "A CSV, workbook, JSON, Parquet or Green Button file, an archive, a folder, or several."
)
Files = Annotated[list[Path], typer.Argument(metavar="FILE", help=FILES_HELP, show_default=False)]
OptionalFiles = Annotated[
    list[Path] | None, typer.Argument(metavar="FILE", help=FILES_HELP, show_default=False)
]
Timezone = Annotated[
    str | None, _flag("--timezone", "ZONE", SITE, "Its time zone, such as Europe/Berlin.")
]
Country = Annotated[
    str | None, _flag("--country", "CC", SITE, "For public holidays, such as DE or DE-BY.")
]
Latitude = Annotated[float | None, _flag("--latitude", "DEGREES", SITE, "North is positive.")]
Longitude = Annotated[float | None, _flag("--longitude", "DEGREES", SITE, "East is positive.")]
Weekend = Annotated[
    list[str] | None, _flag("--weekend", "DAYS", SITE, "Such as Fri,Sat; else the country's.")
]
Closures = Annotated[
    list[str] | None,
    _flag("--closure", "START..END", SITE, "Days on which it is shut, both included. May repeat."),
]
Minimum = Annotated[float | None, _flag("--minimum", "POWER", SITE, "The least it can draw.")]
Maximum = Annotated[float | None, _flag("--maximum", "POWER", SITE, "The most it can draw.")]
Column = Annotated[
    str | None, _flag("--column", "NAME", LOAD, "The load's column: its name, a part, or number.")
]
Kind = Annotated[
    options.Kind | None,
    _flag("--kind", "KIND", LOAD, "power, energy (per interval) or counter (a rising total)."),
]
Unit = Annotated[str | None, _flag("--unit", "UNIT", LOAD, "W to GW, or Wh to GWh.")]
Label = Annotated[
    options.Label | None,
    _flag("--label", "EDGE", LOAD, "start or end: the edge of its interval that a time marks."),
]
Step = Annotated[
    str | None, _flag("--step", "STEP", LOAD, "Average to this step, such as 15min or 1h.")
]
Covariates = Annotated[
    list[str] | None, _flag("--covariate", "NAME", LOAD, "A further input column. May repeat.")
]
Where = Annotated[
    list[str] | None, _flag("--where", "COLUMN=TEXT", LOAD, "Read only these rows. May repeat.")
]
Plus = Annotated[
    list[str] | None,
    _flag("--plus", "NAME", LOAD, "Add this column, or the rows with COLUMN=TEXT. May repeat."),
]
Minus = Annotated[list[str] | None, _flag("--minus", "NAME", LOAD, "Subtract it, likewise.")]
TimeColumns = Annotated[
    list[str] | None,
    _flag("--time-column", "NAME", FORMAT, "The time's column; repeat if the date is apart."),
]
FileTimezone = Annotated[
    str | None,
    _flag("--file-timezone", "ZONE", FORMAT, "Its zone if not the site's: UTC, +10:00, ..."),
]
DateOrder = Annotated[
    options.DateOrder | None, _flag("--date-order", "ORDER", FORMAT, "dmy, mdy or ymd.")
]
Decimal = Annotated[options.Decimal | None, _flag("--decimal", "MARK", FORMAT, "point or comma.")]
Encoding = Annotated[str | None, _flag("--encoding", "NAME", FORMAT, "Such as cp1250.")]
Sheet = Annotated[str | None, _flag("--sheet", "NAME", FORMAT, "The workbook's sheet.")]

FLAGS: dict[str, Any] = {
    "timezone": Timezone,
    "country": Country,
    "latitude": Latitude,
    "longitude": Longitude,
    "weekend": Weekend,
    "closures": Closures,
    "minimum": Minimum,
    "maximum": Maximum,
    "column": Column,
    "kind": Kind,
    "unit": Unit,
    "label": Label,
    "step": Step,
    "covariates": Covariates,
    "where": Where,
    "plus": Plus,
    "minus": Minus,
    "time_columns": TimeColumns,
    "file_timezone": FileTimezone,
    "date_order": DateOrder,
    "decimal": Decimal,
    "encoding": Encoding,
    "sheet": Sheet,
}


def takes_file_options(command: Command) -> Command:
    """Replace the command's parameter `options: FileOptions` with all of FLAGS, for typer."""
    return with_flags(command, "options", FLAGS, _collect)


def _collect(**flags: Any) -> FileOptions:
    given: dict[str, Any] = {
        name: tuple(value) if isinstance(value, list) else value for name, value in flags.items()
    }
    return FileOptions(**given)
