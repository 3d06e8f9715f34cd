"""Between pandas and the plain values that both stores hold."""

import math
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd


def nanoseconds(moment: datetime) -> int:
    """Clamped to what 64 bits hold, so that a wide span is no error."""
    stamp = pd.Timestamp(moment)
    if not 1700 < stamp.year < 2250:
        return (2**63 - 2**10) * (1 if stamp.year > 1970 else -1)
    return int(stamp.value)


def to_frame(times: Sequence[int], columns: Mapping[str, Sequence[Any]]) -> pd.DataFrame:
    stamps = np.array(times, dtype=np.int64).view("datetime64[ns]")
    index = pd.DatetimeIndex(stamps, tz="UTC", name="time")
    arrays = {name: _typed(values) for name, values in columns.items()}
    return pd.DataFrame(arrays, index=index, copy=False)


def to_rows(fields: pd.DataFrame) -> Iterator[tuple[int, dict[str, float | str]]]:
    """Numbers become floats, so that a field's type never changes; missing ones are left out."""
    names = fields.columns.tolist()
    times = fields.index.as_unit("ns").asi8.tolist()
    for time, values in zip(times, fields.to_numpy(object).tolist(), strict=True):
        row = {
            name: value if isinstance(value, str) else float(value)
            for name, value in zip(names, values, strict=True)
            if isinstance(value, str) or (value is not None and math.isfinite(value))
        }
        if row:
            yield time, row


def _typed(values: Sequence[Any]) -> np.ndarray:
    return np.array(values, dtype=object if str in set(map(type, values)) else float)
