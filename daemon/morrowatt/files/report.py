"""Describes what a file holds, and lays it out as a table for writing."""

import numpy as np
import pandas as pd

from forecasters.screening import screen
from morrowatt.files import limits
from morrowatt.files.load_file import LoadFile
from morrowatt.files.notes import counted, quoted
from morrowatt.inputs.series import describe_period
from morrowatt.inputs.summary import describe_runs, describe_suspects

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def findings(content: LoadFile, timezone: str) -> list[tuple[str, str]]:
    """Return pairs of heading and text, for `morrowatt inspect`."""
    readings = content.readings
    load, step, unit = readings.load, readings.step, readings.unit or "(no unit)"
    period = describe_period((load.index[0], load.index[-1] + step), timezone)
    suspects = screen(readings.measured)
    return [
        ("Period", f"{period} ({timezone})"),
        ("Step", f"{step.total_seconds() / 60:g} min"),
        ("Readings", f"{readings.measured.count():,} of {counted(len(load), 'interval')}"),
        ("Power", f"mean {load.mean():,.6g} {unit}, from {load.min():,.6g} to {load.max():,.6g}"),
        ("Missing", describe_runs(load.index[load.isna()], step, timezone)),
        ("Filled in", describe_runs(load.index[readings.filled], step, timezone)),
        *(("Suspect", text) for text in describe_suspects(suspects, step, timezone) or ["none"]),
        *(
            _describe_covariate(name, values, timezone)
            for name, values in content.covariates.items()
        ),
    ]


def _describe_covariate(name: str, values: pd.Series, timezone: str) -> tuple[str, str]:
    known = values.dropna()
    if known.empty:
        return "Covariate", f"{quoted(name)}: no values"
    period = describe_period(known.index[[0, -1]], timezone)
    return "Covariate", (
        f"{quoted(name)}: {counted(len(known), 'value')} {period}, "
        f"between {known.min():,.4g} and {known.max():,.4g}"
    )


def as_table(content: LoadFile) -> pd.DataFrame:
    """Return `time`, `load`, the covariates as far as they reach, and `filled` if anything is."""
    load, step = content.readings.load, content.readings.step
    known = content.covariates.dropna(how="all")
    slots = np.asarray((known.index - load.index[0]) // step)
    count = min(max(len(load), slots.max(initial=0) + 1), limits.MAX_INTERVALS + 1)
    grid = pd.date_range(load.index[0], periods=count, freq=step, unit="ns")
    parts = [
        pd.DataFrame({"time": grid, "load": load.reindex(grid).to_numpy()}),
        known.groupby(slots).mean().reindex(range(count)).rename(columns=_as_text),
    ]
    if content.readings.filled.any():
        filled = content.readings.filled.reindex(grid, fill_value=False)
        parts.append(pd.DataFrame({"filled": filled.to_numpy(int)}))
    return pd.concat(parts, axis=1)


def _as_text(name: str) -> str:
    """Escape a name such as =SUM(A1), which a spreadsheet would run as a formula."""
    return f"'{name}" if name.startswith(FORMULA_STARTS) else name
