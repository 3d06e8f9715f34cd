"""A file once it is read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import pandas as pd

from morrowatt.files.points import Points
from morrowatt.inputs.series import Readings
from morrowatt.units import convert_power


@dataclass(frozen=True)
class LoadFile:
    readings: Readings
    covariates: pd.DataFrame
    """By UTC time, on their own spacing; weather is in the models' units."""
    notes: list[str]
    """How the file was read. What was dropped or assumed is in `readings.notes`."""
    terms: Sequence[Points] = ()
    """What the load is the signed sum of."""

    def load_known_at(self, moment: pd.Timestamp) -> pd.Series:
        """The measured load of the intervals ended by `moment`, from nothing stamped later."""
        readings = self.readings
        if not all(term.are_intervals for term in self.terms):
            readings = signed_sum(self.terms, moment)
        count = readings.load.index.searchsorted(moment - readings.step, "right")
        return readings.load.iloc[:count].mask(readings.filled.to_numpy()[:count])


def signed_sum(terms: Sequence[Points], until: pd.Timestamp | None = None) -> Readings:
    """Missing wherever a term is."""
    total, *others = (
        term.as_intervals()
        if term.are_intervals
        else (term if until is None else term.until(until)).resampled()
        for term in terms
    )
    for term, other in zip(terms[1:], others, strict=True):
        load = other.load.reindex(total.load.index)
        if total.unit and other.unit:
            load = convert_power(load, other.unit, total.unit)
        load = total.load + term.sign * load
        filled = total.filled | other.filled.reindex(load.index, fill_value=False)
        notes = [*total.notes, *other.notes]
        total = replace(total, load=load, filled=filled & load.notna(), notes=notes)
    return total
