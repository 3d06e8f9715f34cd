"""Turns tables with a row per day into tables with a row per interval."""

import re
from dataclasses import replace
from itertools import groupby

import numpy as np

from morrowatt.files import limits, words
from morrowatt.files.notes import Notes
from morrowatt.files.tables.table import Table
from morrowatt.files.values.quantity import unit_in

CLOCK = re.compile(
    r"(?<![\d:])\d\d?:\d\d(?::00)?(?: ?[ap]m)?|\b\d\d? ?[ap]m\b|^\d\d? ?[-–] ?\d\d?$", re.IGNORECASE
)
NUMBERED = re.compile(r"(\D*?)(\d{1,4})[a-z*]?(?: ?[(\[].*)?", re.IGNORECASE)
MIN_SLOTS = 23
MAX_OTHER_COLUMNS = 15


def one_row_per_interval(table: Table, notes: Notes) -> Table:
    """Unpivot a table that has a column per interval. Any other table is returned as it is."""
    slots, name, labels = _clock_slots(table.names) or _numbered_slots(table.names) or ([], "", [])
    if not slots:
        return table
    kept = [column for column, own in enumerate(table.names) if not CLOCK.search(own)]
    kept = [column for column in kept if column not in slots][:MAX_OTHER_COLUMNS]
    flags = [c for c, own in enumerate(table.names) if CLOCK.search(own) and c not in slots]
    by_slot = {"status": flags} if len(flags) == len(slots) else {}
    limits.check_shape(len(table) * len(slots), len(kept) + 2)
    notes.how.append(f"Each row is a day, with {len(slots)} columns of readings.")
    unit = set(map(unit_in, table.names)) - {None}
    return replace(
        table,
        names=[
            *(table.names[column] for column in kept),
            name,
            f"load ({unit.pop()})" if len(unit) == 1 else "load",
            *by_slot,
        ],
        columns=[
            *(np.repeat(table.columns[column], len(slots)) for column in kept),
            np.tile(np.array(labels, dtype=object), len(table)),
            *(
                np.stack([table.columns[column] for column in own], axis=1).ravel()
                for own in (slots, *by_slot.values())
            ),
        ],
        lines=np.repeat(table.lines, len(slots)),
        parts=None if table.parts is None else np.repeat(table.parts, len(slots)),
    )


def _clock_slots(names: list[str]) -> tuple[list[int], str, list[str]] | None:
    """Return the columns named by a clock time, a name for the new column, and their labels."""
    clocks = {column: CLOCK.findall(name) for column, name in enumerate(names)}
    slots = [column for column, found in clocks.items() if found]
    if len(slots) < MIN_SLOTS:
        return None
    slots = [column for column in slots if not words.IDENTIFIER.occur_in(names[column])]
    if not slots:
        return None
    ending = len(clocks[slots[0]]) == 1 and words.END.occur_in(names[slots[0]])
    return slots, "end time" if ending else "time", [" - ".join(clocks[c]) for c in slots]


def _numbered_slots(names: list[str]) -> tuple[list[int], str, list[str]] | None:
    """Return the same for a run of names such as h1 ... h24, but not Meter 1 ... Meter 24."""
    matches = [NUMBERED.fullmatch(name[:60]) for name in names]
    stems = [words.bare(match[1]) if match else None for match in matches]
    for stem, run in groupby(range(len(names)), stems.__getitem__):
        slots = list(run)
        if stem is None or len(slots) < MIN_SLOTS:
            continue
        if len(stem) <= 2 or words.PERIOD.occur_in(stem) or words.VALUE.occur_in(stem):
            labels = [match[2] for column in slots if (match := matches[column])]
            if int(labels[0]) <= 1 or int(labels[-1]) >= 2300:
                return slots, "time" if int(labels[-1]) >= 2300 else "period", labels
    return None
