"""Makes one series of points from a table's rows, or says why they are not one."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from morrowatt.errors import UserError
from morrowatt.sources.postgresql import local_times
from morrowatt.sources.postgresql.queries import NULL, Batch, Rows, Span
from morrowatt.sources.postgresql.series import separating_columns
from morrowatt.sources.postgresql.tables import is_remark


def one_series(rows: Rows, batch: Batch, span: Span) -> Batch:
    """Return the rows of a span that count, in UTC and one for each time."""
    _refuse_several_series(rows, batch)
    batch = _without_repeats(rows, _in_utc(rows, batch, span))
    return batch.take(batch.statuses != NULL) if rows.marks else batch


def separating_names(rows: Rows, batch: Batch) -> list[str]:
    """Return the watched columns that tell series apart in these rows, if any do."""
    names = [rows.watched[n] for n in separating_columns(batch)]
    # A correction often has a remark of its own. A second series has repeats nearly throughout.
    is_corrected = 0 < np.mean(np.diff(batch.times) == 0) < 0.4 if names else False
    return [] if is_corrected and all(map(is_remark, names)) else names


def _refuse_several_series(rows: Rows, batch: Batch) -> None:
    if names := separating_names(rows, batch):
        columns = " and ".join(map(repr, names))
        raise UserError(
            f"table {rows.table.name!r} holds several series side by side, as in the week from "
            f"{pd.Timestamp(batch.times[0]):%Y-%m-%d}; choose one by adding {columns} to its "
            "`tags`, or name that column in `ignore_tags` if they are one and the same"
        )


def zone_of(rows: Rows) -> str | None:
    """Return the zone that the settings give to a time column that has none."""
    return rows.selection.time_zone if rows.is_naive else None


def on_own_clock(rows: Rows, span: Span, margin: int = 0) -> Span:
    """Return a span of UTC as the time column has it. Local times are given the margin."""
    if not (zone := zone_of(rows)):
        return span
    first, stop = (edge + local_times.offset_at(edge, zone) for edge in span)
    return first - margin, stop + margin


def _in_utc(rows: Rows, batch: Batch, span: Span) -> Batch:
    if not (zone := zone_of(rows)):
        return batch
    # The last key is the finest: a time of writing may be local too.
    writing = batch.order[:, -1] if rows.order else None
    try:
        batch = local_times.in_utc(batch, zone, writing)
    except local_times.SkippedHourError as error:
        raise UserError(
            f"table {rows.table.name!r} has a row at {error}, a time that {zone} skipped; set "
            '`time_column_zone` to a zone without summer time, such as "UTC", or "Etc/GMT-1" for '
            "an hour east of it"
        ) from None
    return batch.take((batch.times >= span[0]) & (batch.times < span[1]))


def _without_repeats(rows: Rows, batch: Batch) -> Batch:
    """Return the rows in order of time. Of several for one time, the last written counts.

    Where that is not known, a measured reading replaces an estimate.
    """
    if (np.diff(batch.times) > 0).all():
        return batch
    batch = batch.take(np.lexsort((-batch.statuses, *batch.order.T[::-1], batch.times)))
    is_last = np.append(np.diff(batch.times) > 0, True)
    last: NDArray[np.intp] = np.flatnonzero(is_last)[np.cumsum(is_last) - is_last]
    is_tied = (batch.order == batch.order[last]).all(axis=1)
    is_tied &= batch.statuses == batch.statuses[last]
    if len(clashes := np.flatnonzero(is_tied & (batch.values != batch.values[last]))):
        row = clashes[0]
        raise _unordered(rows, batch.times[row], batch.values[[row, last[row]]])
    return batch.take(is_last)


def _unordered(rows: Rows, time: int, values: NDArray[np.float64]) -> UserError:
    remedies = ["delete the wrong rows", "give the table a serial key or a time of writing"]
    if others := rows.table.columns.keys() - {rows.time, *rows.selection.fields, *rows.tags}:
        names = ", ".join(sorted(others))
        remedies.append(f"add the column that tells them apart to `tags` (it has {names})")
    if rows.is_naive and not zone_of(rows):
        remedies.append("set `time_column_zone` if its times are local")
    return UserError(
        f"table {rows.table.name!r} has several rows for the same time, such as {values[0]:g} and "
        f"{values[1]:g} for {pd.Timestamp(time):%Y-%m-%d %H:%M:%S} UTC, and nothing says which is "
        f"the later; {', or '.join(remedies)}"
    )
