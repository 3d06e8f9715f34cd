"""Chooses the rows of one series, so that no row replaces another that means something else.

Rows with one time are told apart by their other cells, or else by the block in which they stand.
Only what remains is taken for a correction.

A block is picked as `block=2`, or as `stacked-block=2` if the file has a column `block` itself.
"""

import numpy as np
import pandas as pd

from forecasters.durations import DAY_SECONDS, HOUR_SECONDS
from morrowatt.errors import UserError
from morrowatt.files import words
from morrowatt.files.notes import Notes, counted, listed, quoted
from morrowatt.files.shapes import Cells, Floats, Mask, Rows
from morrowatt.files.tables.table import Table
from morrowatt.files.values.numbers import is_numeric
from morrowatt.files.values.quantity import other_unit_in, unit_of_cell
from morrowatt.spelling import option

MINOR_SHARE = 0.05
"""A series with a smaller share of the rows is a stray, and is left out without a flag."""
MAX_CORRECTED_SHARE = 0.3
"""If a larger share of the times repeats, the rows are several series and not corrections."""
MIN_BLOCK_ROWS = 8
BLOCKS = -1
"""In place of a column, for a condition on the blocks."""
LATEST = "latest"


def where(table: Table, conditions: tuple[str, ...], without: tuple[str, ...] = ()) -> Table:
    """Return the rows that meet every condition and, if that leaves some, none of `without`."""
    for condition in conditions:
        column, wanted = split_condition(table, condition)
        if column != BLOCKS:
            if not (fits := _fitting(table.columns[column], wanted)).any():
                raise UserError(
                    f"no row has {quoted(wanted)} in {table.title(column)}; "
                    f"use one of {listed(pd.unique(table.columns[column]))}"
                )
            table = table.take(fits)
    for condition in without:
        column, wanted = split_condition(table, condition)
        if column != BLOCKS and not any(split_condition(table, c)[0] == column for c in conditions):
            fits = _fitting(table.columns[column], wanted)
            table = table if fits.all() else table.take(~fits)
    return table


def _fitting(cells: Cells, wanted: str) -> Mask:
    codes, texts = pd.factorize(cells)
    fits = [text.casefold() == wanted.casefold() for text in texts]
    if not any(fits):
        fits = [wanted.casefold() in text.casefold() for text in texts]
    return np.array(fits, dtype=bool)[codes]  # type: ignore[no-any-return]


def split_condition(table: Table, condition: str) -> tuple[int, str]:
    name, equals, wanted = condition.partition("=")
    if not equals:
        raise UserError(
            f"{option('where', quoted(condition))} has no '='; write it like "
            f"{option('where', 'meter=7')}"
        )
    is_block = name.strip().casefold() == _block_name(table)
    return BLOCKS if is_block else table.find(name, option("where")), wanted.strip()


def latest_block(table: Table) -> str:
    """Return the condition that lets later rows correct earlier ones."""
    return f"{_block_name(table)}={LATEST}"


def _block_name(table: Table) -> str:
    return "stacked-block" if "block" in map(words.plain, table.names) else "block"


def one_series(table: Table, times: Floats, values: Floats, free: list[int], notes: Notes) -> Mask:
    """Flag the rows of the load's series, or raise `UserError` if the user must choose one.

    `times` is NaN where a repeat says nothing, as when the clock goes back. `free` are the columns
    that can name a series.
    """
    kept = np.ones(len(table), dtype=bool)
    while (key := _series_column(table.take(kept), times[kept], values[kept], free)) is not None:
        codes, texts = pd.factorize(table.columns[key][kept])
        is_load = _load_among(list(texts), np.bincount(codes) / len(codes))
        if is_load is None:
            first, second = (quoted(f"{table.flag(key)}={text[:40]}") for text in texts[:2])
            raise UserError(
                f"{table.title(key)} tells several series apart: {listed(texts)}; choose one, as "
                f"with {option('where', first)}; if another is a separate part of the load, add it "
                f"with {option('plus', second)}"
            )
        others = list(texts[~is_load])
        shared = (w for w in others[0].split() if (_fitting(texts, w) != is_load).all())
        condition = (
            f"{table.flag(key)}={(next(shared, others[0]) if others[1:] else others[0])[:40]}"
        )
        # Gas, reactive energy or a forecast must not be offered for subtracting.
        is_fed_in = all(words.FED_IN.occur_in(text) for text in others)
        example = f", as in {option('minus', quoted(condition))}" * is_fed_in
        notes.cautions.append(
            f"The load is the rows with {listed(texts[is_load])} in {table.title(key)}. Those "
            f"with {listed(others)} are not in it unless {option('minus')} or {option('plus')} "
            f"names them{example}."
        )
        kept[kept] = is_load[codes]
    return kept


def splitting_column(table: Table, times: Floats, values: Floats, free: list[int]) -> int | None:
    """Return a column that tells series apart, none of which is plainly the load."""
    if (key := _series_column(table, times, values, free)) is None:
        return None
    codes, texts = pd.factorize(table.columns[key])
    return key if _load_among(list(texts), np.bincount(codes) / len(codes)) is None else None


def _load_among(texts: list[str], shares: Floats) -> Mask | None:
    """Flag the texts that name the load, if their words or their shares of the rows show it."""
    is_load = np.array([not _is_other(text) for text in texts])
    if is_load.any() and not is_load.all():
        left = [text for text, fits in zip(texts, is_load, strict=True) if fits]
        if all(words.LOAD.occur_in(text) or unit_of_cell(text) for text in left):
            return is_load
    is_main: Mask = is_load & (shares > 1 - MINOR_SHARE)
    return is_main if is_main.any() else None


def _is_other(text: str) -> bool:
    if words.FED_IN.occur_in(text) or words.NOT_THE_LOAD.occur_in(text):
        return True
    return (
        words.plain(text) == "net"
        or "gas" in words.plain(text).split()
        or bool(other_unit_in(text))
    )


def _series_column(table: Table, times: Floats, values: Floats, free: list[int]) -> int | None:
    """Return the column that best tells apart rows with one time, or names interleaved meters."""
    clashes = _clashing(times, np.nan_to_num(values, nan=np.inf))
    moments, distinct = pd.factorize(times[clashes])
    repeats = len(moments) - len(distinct)
    best, best_rank = None, (0.0, False)
    for column in free:
        name, cells = table.names[column], table.columns[column]
        is_named = words.SERIES_NAME.occur_in(name)
        if not repeats and not is_named:
            continue
        codes, texts = pd.factorize(cells)
        is_text = not is_numeric(cells)
        if not 1 < len(texts) <= len(table) / 2 or (not is_text and not _are_ids(name, texts)):
            continue
        resolved = len(pd.unique(moments * len(texts) + codes[clashes])) - len(distinct)
        has_other = any(map(_is_other, texts[:50]))
        if not has_other and (words.REMARK.occur_in(name) or not (is_text or is_named)):
            # It also differs between a row and its correction, so it must do so for many.
            is_series = resolved > MAX_CORRECTED_SHARE * (len(table) - repeats)
        else:
            # A meter that replaces another shares hardly any of its times with it.
            is_series = has_other or any(np.bincount(codes, clashes) > np.bincount(codes) / 4)
        if is_series and resolved > repeats / 4:
            rank = (round(resolved / repeats, 1), has_other)
        elif is_named and is_text and _name_series(name) and _overlap(times, codes):
            rank = (0.1, False)
        else:
            continue
        if rank > best_rank or (rank == best_rank and is_named):
            best, best_rank = column, rank
    return best


def _clashing(times: Floats, values: Floats) -> Mask:
    """Flag the rows whose time comes with more than one value."""
    clashes = np.zeros(len(times), dtype=bool)
    ordered = np.sort(times)
    rows = np.flatnonzero(pd.Index(times).isin(ordered[1:][ordered[1:] == ordered[:-1]]))
    clashes[rows] = pd.Series(values[rows]).groupby(times[rows]).transform("nunique") > 1
    return clashes


def _are_ids(name: str, texts: list[str]) -> bool:
    return words.SERIES_NAME.occur_in(name) or all(text.isdigit() for text in texts)


def _name_series(name: str) -> bool:
    """Return whether a column names series: 'Meter' and 'entity_id' do, 'Meter status' does not."""
    rest = words.SERIES_NAME.removed_from(words.plain(name))
    return rest in ("", "id", "name", "code", "number", "serial number")


def _overlap(times: Floats, codes: Floats) -> bool:
    """Return whether series overlap in time. If not, one meter replaced another in one series."""
    spans = pd.Series(times).groupby(codes).agg(["min", "max"]).sort_values("min")
    return bool((spans["min"] < spans["max"].cummax().shift()).any())


def one_block(
    table: Table, times: Floats, values: Floats, is_sure: Mask, conditions: tuple[str, ...]
) -> Mask:
    """Flag the rows of the block that --where names, or all if they are one series.

    `is_sure` flags the rows whose time cannot repeat by a clock change.
    """
    split = (split_condition(table, condition) for condition in conditions)
    wanted = next((text for column, text in split if column == BLOCKS), None)
    everything = np.ones(len(table), dtype=bool)
    clashes = _clashing(np.where(is_sure, times, np.nan), values)
    if wanted == LATEST or (wanted is None and not clashes.any()):
        return everything
    runs, blocks = _blocks(times)
    name = _block_name(table)
    if wanted is not None:
        if wanted not in map(str, np.unique(blocks)):
            raise UserError(
                f"it has {counted(blocks.max(), 'block')} of rows, and no block {quoted(wanted)}; "
                f"pass a number, as in {option('where', f'{name}=1')}"
            )
        return blocks == int(wanted)  # type: ignore[no-any-return]

    first = pd.Series(values).groupby(times).transform("first").to_numpy()
    replaces = clashes & (values != first) & ~np.isnan(values)
    sizes, replacing = np.bincount(runs), np.bincount(runs, replaces)
    is_other_series = (sizes >= MIN_BLOCK_ROWS) & (replacing > 0.75 * sizes)
    if not is_other_series.any() and replaces.sum() <= MAX_CORRECTED_SHARE * len(set(times)) + 1:
        return everything
    later = int(np.argmax(replaces))
    earlier = int(np.argmax(times == times[later]))
    hint = (
        ""
        if (times % DAY_SECONDS >= 13 * HOUR_SECONDS).any()
        else ", or check that times have AM/PM"
    )
    raise UserError(
        f"the same times come in {counted(blocks.max(), 'block')} of rows with different "
        f"readings, as on {table.place(earlier)} and {table.place(later)}, and no column tells "
        f"them apart; choose one with {option('where', f'{name}=1')}, add a separate meter with "
        f"{option('plus', f'{name}=2')}, let later rows correct earlier ones with "
        f"{option('where', f'{name}={LATEST}')}{hint}"
    )


def _blocks(times: Floats) -> tuple[Rows, Rows]:
    """Number the runs of rows in order of time, and the blocks: block 2 has times a second time."""
    steps = np.diff(times, prepend=times[0])
    steps *= 1 if (steps > 0).sum() >= (steps < 0).sum() else -1
    runs = (steps < -HOUR_SECONDS).astype(np.intp).cumsum()
    by_time = pd.Series(times).groupby(times)
    seen, count = by_time.cumcount(), by_time.transform("size")
    full = int(count[count > 1].mode()[0]) if (count > 1).any() else 1
    if (steps == 0).mean() > 0.4:  # The series take turns row by row.
        return runs, (seen % full).to_numpy() + 1
    # A time that some block lacks, or has twice, belongs with the rows beside it.
    beside = seen.where(count == full).groupby(runs).ffill().groupby(runs).bfill()
    return runs, beside.fillna(seen).to_numpy(int) + 1
