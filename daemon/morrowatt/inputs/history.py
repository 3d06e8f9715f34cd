"""Reads imported load, weather and covariates from the store's `load_history` measurement.

A store cannot remove one field of a point. So a reading that a later file emptied keeps its
number, and the field `<name>_emptied` beside it is 1.
"""

from dataclasses import dataclass
from datetime import datetime
from typing import cast

import numpy as np
import pandas as pd

from forecasters.durations import DAY_NS
from morrowatt.inputs.resample import duration_ns
from morrowatt.inputs.spans import Flags, Spans, Times, Values, average
from morrowatt.settings.site import Site
from morrowatt.settings.sources import Kind, Label
from morrowatt.stores.protocol import Selection, Store, read_whole, to_frame
from morrowatt.units import WATTS, convert_power

MEASUREMENT = "load_history"
EMPTIED = "_emptied"
# Each reading carries its own unit and step, in seconds, since the site's may change later.
LOAD_FIELDS = ("value", "value_unit", "value_step", "value_filled", "value" + EMPTIED)
FORM_FIELD = "value_form"


@dataclass(frozen=True)
class RowForm:
    """How a file's rows were read, which a correction of a few rows cannot show by itself."""

    step: int
    """Seconds that a row lasts; 86,400 for a row a day."""
    label: Label = "start"
    kind: Kind = "power"
    unit: str | None = None
    """The one that the user gave."""

    def __str__(self) -> str:
        return f"{self.step} {self.label} {self.kind} {self.unit or '-'}"

    @classmethod
    def from_text(cls, text: str) -> "RowForm":
        step, label, kind, unit = text.split()
        return cls(int(step), cast(Label, label), cast(Kind, kind), unit.strip("-") or None)


def read_imported_load(
    store: Store, name: str, site: Site, grid: pd.DatetimeIndex, end: datetime
) -> tuple[Values, Flags]:
    """Return mean power in the site's unit as known at `end`, and where it is filled in.

    Both are shaped like `grid`.
    """
    first, stop = grid[0] - pd.Timedelta(DAY_NS), grid[-1] + site.step
    if (fields := read_fields(store, name, first, stop, LOAD_FIELDS)).empty:  # As for most sites.
        return np.full(len(grid), np.nan), np.zeros(len(grid), bool)
    spans, stated_ends = stored_spans(fields, site)
    spans = spans.where(stated_ends <= pd.Timestamp(end).value)
    return average(spans, grid[0].value, duration_ns(site.step), len(grid))


def read_imported_covariates(
    store: Store, name: str, start: datetime, end: datetime
) -> pd.DataFrame:
    """Return all weather and covariates that were imported for the span."""
    fields = read_fields(store, name, start, end)
    return fields if fields.empty else covariates_in(fields)


def read_fields(
    store: Store, name: str, start: datetime, end: datetime, fields: tuple[str, ...] = ()
) -> pd.DataFrame:
    """Return the site's points as they are stored, with these fields or else all."""
    found = read_whole(store, Selection(MEASUREMENT, fields, {"site": name}), start, end)
    return found[0].fields if found else to_frame([], {})


def is_covariate(field: str) -> bool:
    return field not in (*LOAD_FIELDS, FORM_FIELD, "site", "time") and not field.endswith(EMPTIED)


def covariates_in(fields: pd.DataFrame) -> pd.DataFrame:
    """Return the covariates among the stored fields, without what was emptied."""
    table = fields[list(filter(is_covariate, fields.columns))].astype(float)
    for name in table.columns:
        if name + EMPTIED in fields:
            table[name] = table[name].mask(fields[name + EMPTIED] == 1)
    return table.dropna(how="all").dropna(axis=1, how="all")


def stored_spans(fields: pd.DataFrame, site: Site) -> tuple[Spans, Times]:
    """Return the load among the stored fields, in the site's unit, and each span's stated end.

    A span stops sooner than stated where a finer import, or an emptied reading, begins within it.
    """
    fields = fields.reindex(columns=list(LOAD_FIELDS))
    fields = fields[fields["value"].notna() | (fields["value" + EMPTIED] == 1)]
    power = fields["value"].to_numpy(float, copy=True)
    for unit in WATTS.keys() & set(fields["value_unit"].unique()):
        these = (fields["value_unit"] == unit).to_numpy()
        power[these] = convert_power(power[these], unit, site.unit)
    starts = fields.index.as_unit("ns").asi8
    lengths = (fields["value_step"].astype(float) * 1e9).fillna(duration_ns(site.step)).round()
    stated = starts + lengths.to_numpy(np.int64)
    ends = np.minimum(stated, np.append(starts[1:], stated[-1:]))
    stands = (fields["value" + EMPTIED] != 1).to_numpy()
    spans = Spans(starts, ends, power, (fields["value_filled"] == 1).to_numpy())
    return spans.where(stands), stated[stands]
