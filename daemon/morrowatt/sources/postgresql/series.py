"""Finds from the data which columns tell apart several series that share a table.

Such a column has values that report side by side. A status, a tariff or a second reading also
changes from row to row, but the rows then remain one series with one rhythm.
"""

import numpy as np
from numpy.typing import NDArray

from forecasters.durations import HOUR_NS, SECOND_NS
from morrowatt.sources.postgresql.queries import Batch

Codes = NDArray[np.intp]
Flags = NDArray[np.bool_]

MIN_ROWS = 12
"""Fewer rows than this are strays or corrections, not a series."""
MIN_SHARE = 0.7
"""The share of a value's rows that must look like a series of their own."""
JUMP = 3
"""How many times further a reading lies from the row before it than from its own last one."""
# A column such as the number of the day's quarter-hour has each value once a day.
MAX_CADENCE_NS = 20 * HOUR_NS
MAX_FRACTIONAL_VALUES = 8
MAX_ALIKE = 12
"""Series of like size are told from a running number or a second reading only up to this many."""
MIN_DEVIATIONS = 5
"""How far beyond chance a finding must lie, as every week of every column is tried."""


def separating_columns(batch: Batch) -> list[int]:
    """Return the watched column that tells series apart, or the columns that do so together."""
    varying = np.flatnonzero((batch.watched != batch.watched[0]).any(axis=0))
    codes = {int(n): np.unique(batch.watched[:, n], return_inverse=True)[1] for n in varying}
    for column in sorted(codes, key=lambda column: codes[column].max()):
        if _are_side_by_side(batch, codes[column]):
            return [column]
    few = [column for column in codes if codes[column].max() < len(batch.times) / MIN_ROWS]
    if few[1:]:
        together = np.unique(batch.watched[:, few], axis=0, return_inverse=True)[1]
        return few if _are_side_by_side(batch, together.ravel()) else []
    return []


def worth_watching(sample: Batch) -> list[int]:
    """Return the watched columns but for those that a sample shows to be readings or states.

    A column that is constant in the sample stays, since a second series may begin later.
    """
    found, gaps = separating_columns(sample), np.diff(sample.times)
    is_one_series = len(gaps) > 2 * MIN_ROWS and _even_share(gaps) > 0.9

    def may_separate(values: NDArray[np.float64]) -> bool:
        count, changes = len(np.unique(values)), np.count_nonzero(values[1:] != values[:-1])
        if count > MAX_FRACTIONAL_VALUES and (values != np.floor(values)).any():
            return False
        return not is_one_series or bool(changes < min(count, MIN_ROWS))

    return [n for n, values in enumerate(sample.watched.T) if n in found or may_separate(values)]


def _are_side_by_side(batch: Batch, codes: Codes) -> bool:
    """Tell whether the rows, numbered by a column's value, are series that run at the same time."""
    times, values, count = batch.times, batch.values, len(codes)
    sizes, by_code = np.bincount(codes), np.argsort(codes, kind="stable")

    def mostly(flags: Flags, min_size: int) -> bool:
        hits = np.bincount(codes, flags)
        return bool(hits[(hits >= MIN_SHARE * sizes) & (sizes >= min_size)].sum() >= MIN_ROWS)

    if mostly(_at_one_time(batch, codes), min_size=3):
        return True

    # Each row's neighbours among all rows, and among those of its own code; itself at an end.
    rows = np.arange(count)
    before, after = np.maximum(rows - 1, 0), np.minimum(rows + 1, count - 1)
    own_before, own_after = rows.copy(), rows.copy()
    is_pair = codes[by_code[1:]] == codes[by_code[:-1]]
    earlier, later = by_code[:-1][is_pair], by_code[1:][is_pair]
    own_before[later], own_after[earlier] = earlier, later
    follows_other = own_before < before
    jump, own_jump = np.abs(values - values[before]), np.abs(values - values[own_before])

    # Polled series: each keeps its own cadence, and they bunch together or their levels differ.
    since, until = times - times[own_before], times[own_after] - times
    is_steady = follows_other & (np.abs(since - until) < since / 4) & (since < MAX_CADENCE_NS)
    near, far = np.sort([times - times[before], times[after] - times], axis=0)
    if mostly(is_steady & ((near < 0.6 * far) | (jump > JUMP * own_jump)), MIN_ROWS):
        return True
    # Series that take even turns show only in the column, which must then be no part of the clock.
    may_be_alike = len(sizes) <= MAX_ALIKE and not _is_part_of_clock(batch, since[follows_other])
    if may_be_alike and mostly(is_steady, MIN_ROWS):
        return True
    if _take_turns_in_the_lead(values, codes):
        return True

    # Series that write on change have no cadence. None comes as near its own last reading as it
    # may come to another's.
    if not follows_other.any() or _even_share(np.diff(times)) >= 0.5:
        return False
    too_near = np.bincount(codes, follows_other & (jump < own_jump[own_before < rows].min()))
    if (too_near >= MIN_ROWS).sum() > 1 and (codes[1:] == codes[:-1]).sum() >= MIN_ROWS:
        return True
    # If instead no row comes that near the row before it, all of them are one such series.
    if (follows_other & (own_jump < jump[1:].min())).sum() >= MIN_ROWS:
        return False
    # Otherwise their levels must differ. Their rows mix as if by chance, whereas a state lasts,
    # and each goes on from its own last reading.
    by_chance = count * (1 - np.sum((sizes / count) ** 2))
    if follows_other.sum() < max(4 * MIN_ROWS, 0.85 * by_chance):
        return False
    spread = np.abs(values - (np.bincount(codes, values) / sizes)[codes])
    own, other, usual = (moves[follows_other].mean() for moves in (own_jump, jump, spread))
    return bool(other > 1.5 * own and own < usual)


def _take_turns_in_the_lead(values: NDArray[np.float64], codes: Codes) -> bool:
    """Tell whether one of the two commonest codes reads higher for a while, and then the other.

    Two series of like size do so, however their rows fall. Within one series, a state is always
    the higher or the lower, and any other column is so by chance.
    """
    is_kept = np.isin(codes, np.argsort(np.bincount(codes))[-2:])
    leads = np.sign(np.diff(values[is_kept]) * np.diff(codes[is_kept]))
    leads = leads[np.diff(codes[is_kept]) != 0]
    if len(leads) < 4 * MIN_ROWS:
        return False
    leads -= leads.mean()
    # Three changes of code apart, two share no reading, and a common slope works against them.
    agreement = leads[3:] * leads[:-3]
    return bool(agreement.sum() > MIN_DEVIATIONS * np.sqrt(np.sum(agreement**2)))


def _is_part_of_clock(batch: Batch, recurs_after: NDArray[np.int64]) -> bool:
    """Tell whether a column may number the parts of an hour, or holds the rows' second."""
    second = batch.times // SECOND_NS % 60
    is_second = second.any() and (second == batch.watched.T).all(axis=1).any()
    is_hourly = np.abs(recurs_after - HOUR_NS) < HOUR_NS / 10
    return bool(is_second or 2 * is_hourly.sum() >= len(recurs_after))


def _at_one_time(batch: Batch, codes: Codes) -> Flags:
    """Flag the rows that share their time with another code's row and another reading."""
    starts = np.flatnonzero(np.r_[True, np.diff(batch.times) > 0])
    differ = [
        np.minimum.reduceat(column, starts) < np.maximum.reduceat(column, starts)
        for column in (codes, batch.values)
    ]
    return np.repeat(differ[0] & differ[1], np.diff(starts, append=len(codes)))


def _even_share(gaps: NDArray[np.int64]) -> float:
    """Return the share of the gaps that are about as long as the usual one."""
    usual = np.median(gaps)
    return float(np.mean(np.abs(gaps - usual) < usual / 10))
