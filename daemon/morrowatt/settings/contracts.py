"""A customer's contract, and a fleet's file of them."""

import csv
import io
import re
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, ValidationError, model_validator

from morrowatt.errors import UserError
from morrowatt.settings.fields import Day, Section
from morrowatt.settings.text import read_text
from morrowatt.units import WATT_HOURS

ENERGY_UNITS = {unit.lower(): unit for unit in WATT_HOURS}
COLUMNS = "start", "end", "like", "annual_energy"


class Contract(Section):
    """The local days on which a site counts in totals, both ends included."""

    start: Day | None = None
    """The first day. Without it, the site has always counted."""
    end: Day | None = None
    """The last day. Without it, the contract lasts."""

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.start and self.end and self.end < self.start:
            raise ValueError(
                f"the contract from {self.start} to {self.end} ends before it starts; "
                "swap the dates"
            )
        return self


def parse_energy(given: Any) -> str:
    """Return an amount of energy as a number, a space and a unit."""
    match = re.fullmatch(r"(\d{1,15}(?:\.\d+)?) ?([kmg]?wh)", str(given).strip().lower())
    if not match or not float(match[1]):
        raise ValueError(f'{given!r} is not an energy; write it like "400 MWh" or "3500 kWh"')
    return f"{match[1]} {ENERGY_UNITS[match[2]]}"


Energy = Annotated[str, BeforeValidator(parse_energy)]


def read_contracts(path: Path, tag: str) -> dict[str, dict[str, Any]]:
    """Return the `contract`, `like` and `annual_energy` that a CSV file gives each tag value.

    A value may have several rows. One wrong row refuses the file, since a bid would rest on it.
    """
    text = read_text(path).lstrip()
    delimiter = max(",;\t", key=text.partition("\n")[0].count)
    rows = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    found: dict[str, dict[str, Any]] = {}
    try:
        names, unit = _header(next(rows, []), tag)
        for cells in rows:
            if any(cell.strip() for cell in cells[len(names) :]):
                raise ValueError(f"it has more cells than the header; quote any {delimiter!r}")
            if row := {
                n: cell.strip() for n, cell in zip(names, cells, strict=False) if cell.strip()
            }:
                if not (value := row.get(tag.lower())):
                    raise ValueError(f"its {tag!r} is empty; fill it in, or remove the row")
                _add_row(found.setdefault(value, {"contract": ()}), row, unit)
    except (ValueError, csv.Error) as error:
        reason = error.errors()[0]["msg"] if isinstance(error, ValidationError) else str(error)
        reason = reason.removeprefix("Value error, ")
        raise UserError(f"{path}, line {max(rows.line_num, 1)}: {reason}") from None
    return found


def _header(cells: list[str], tag: str) -> tuple[list[str], str]:
    """Return the columns' names, and the unit of one such as `annual_energy (MWh)`."""
    names, unit = [cell.strip().lower() for cell in cells], ""
    for n, name in enumerate(names):
        if match := re.fullmatch(r"annual[ _]energy[ _(\[]*([kmg]?wh)?[)\]]?", name):
            names[n], unit = "annual_energy", match[1] or ""
    for name in tag.lower(), *COLUMNS:
        if names.count(name) > 1 or (name not in names and name not in COLUMNS[2:]):
            raise ValueError(
                f"it needs one column {name!r}; begin the file with {','.join((tag, *COLUMNS))}"
            )
    return names, unit


def _add_row(settings: dict[str, Any], row: dict[str, str], unit: str) -> None:
    days = {name: row.get(name) for name in ("start", "end")}
    settings["contract"] += (Contract.model_validate(days),)
    if like := row.get("like"):
        settings["like"] = like
    if energy := row.get("annual_energy"):
        settings["annual_energy"] = parse_energy(energy + unit * energy[-1].isdigit())
