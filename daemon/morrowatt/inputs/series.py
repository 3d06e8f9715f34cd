"""A load as the rest of the program sees it."""

from dataclasses import dataclass, field

import pandas as pd


@dataclass(frozen=True)
class Readings:
    load: pd.Series
    """Mean power by UTC interval start, on a gapless grid; missing is NaN."""
    filled: pd.Series
    """True where the value was spread over a gap rather than measured."""
    step: pd.Timedelta
    unit: str | None
    """W, kW, MW or GW; None for a file that names none."""
    notes: list[str] = field(default_factory=list)
    """What was dropped, filled in or assumed, in plain words."""

    @property
    def measured(self) -> pd.Series:
        return self.load.mask(self.filled)

    @property
    def to_learn_from(self) -> pd.Series:
        return self.measured
