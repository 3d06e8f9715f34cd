"""Chooses the rows of one series, in a table that has several below one another."""

import numpy as np
import pandas as pd

from morrowatt.errors import UserError
from morrowatt.files import words
from morrowatt.files.notes import Notes, listed, quoted
from morrowatt.files.shapes import Floats, Mask
from morrowatt.files.tables.table import Table
from morrowatt.files.values.numbers import is_numeric

MAX_REPEAT_SHARE = 0.05
"""The share of rows that may repeat a time without being a series of their own."""


def where(table: Table, conditions: tuple[str, ...]) -> Table:
    """Return the rows that meet every --where condition."""
    for condition in conditions:
        column, wanted = split_condition(table, condition)
        codes, texts = pd.factorize(table.columns[column])
        fits = [text.casefold() == wanted.casefold() for text in texts]
        if not any(fits):
            fits = [wanted.casefold() in text.casefold() for text in texts]
        if not any(fits):
            raise UserError(
                f"no row has {quoted(wanted)} in {quoted(table.names[column])}; "
                f"use one of {listed(texts)}"
            )
        table = table.take(np.array(fits)[codes])
    return table


def split_condition(table: Table, condition: str) -> tuple[int, str]:
    name, equals, wanted = condition.partition("=")
    if not equals:
        raise UserError(f"--where {quoted(condition)} has no '='; write it like --where meter=7")
    return table.find(name, "--where"), wanted.strip()


def one_series(
    table: Table, times: Floats, used_columns: frozenset[int], terms: tuple[str, ...], notes: Notes
) -> Mask:
    """Flag the rows of the load's series, or raise `UserError` if the user must choose one.

    `used_columns` are those of the time and the load, which cannot name a series. `terms` are those
    of --plus and --minus.
    """
    named = [term.partition("=")[2].strip().casefold() for term in terms if "=" in term]
    kept = np.ones(len(table), dtype=bool)
    free = [column for column in range(len(table.columns)) if column not in used_columns]
    while (key := _series_column(table.take(kept), times[kept], free)) is not None:
        codes, texts = pd.factorize(table.columns[key][kept])
        is_load = np.array([not _is_other(text) for text in texts])
        if is_load.all() or not is_load.any() or not _all_name_load(texts[is_load]):
            raise UserError(
                f"{quoted(table.names[key])} tells several series apart: {listed(texts)}; choose "
                f"one, as with --where {quoted(f'{table.names[key]}={texts[0]}')}"
            )
        note = f"The load is the rows with {listed(texts[is_load])} in {quoted(table.names[key])}."
        if left := [t for t in texts[~is_load] if not any(part in t.casefold() for part in named)]:
            note += f" Those with {listed(left)} are not in it unless --minus or --plus names them."
        (notes.cautions if left else notes.how).append(note)
        kept[kept] = is_load[codes]
    return kept


def _is_other(text: str) -> bool:
    return words.FED_IN.occur_in(text) or words.NOT_THE_LOAD.occur_in(text)


def _all_name_load(texts: list[str]) -> bool:
    return all(words.LOAD.occur_in(text) for text in texts)


def _series_column(table: Table, times: Floats, free: list[int]) -> int | None:
    """Return the column that best tells apart rows with one time, or names interleaved meters."""
    moments, distinct = pd.factorize(times)
    repeats = len(table) - len(distinct)
    repeating = repeats > MAX_REPEAT_SHARE * len(table) + 4
    best, best_rank = None, (0.0, False)
    for column in free:
        name, cells = table.names[column], table.columns[column]
        is_named = words.SERIES_NAME.occur_in(name)
        if not repeating and not is_named:
            continue
        codes, texts = pd.factorize(cells)
        is_text = not is_numeric(cells)
        if not 1 < len(texts) <= len(table) / 2 or (not is_text and not _are_ids(name, texts)):
            continue
        resolved = len(pd.unique(moments * len(texts) + codes)) - len(distinct)
        if repeating and resolved > repeats / 4:
            rank = (round(resolved / repeats, 1), any(map(_is_other, texts[:50])))
        elif is_named and is_text and _name_series(name) and _overlap(times, codes):
            rank = (0.1, False)
        else:
            continue
        if rank > best_rank or (rank == best_rank and is_named):
            best, best_rank = column, rank
    return best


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
