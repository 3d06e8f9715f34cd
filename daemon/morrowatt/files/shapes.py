"""Groups cells by shape, so that a pattern is matched once per shape and not once per cell.

A cell's shape is its text with every digit replaced by 0.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Cells = NDArray[np.object_]
Rows = NDArray[np.intp]
Mask = NDArray[np.bool_]
Floats = NDArray[np.float64]

ZEROS = str.maketrans("123456789", "000000000")
MAX_CELL_LENGTH = 100
# A shape's characters, weighted by these, add up to a hash of 64 bits.
_WEIGHTS = np.random.default_rng(0).integers(2**64, size=MAX_CELL_LENGTH, dtype=np.uint64)


def shape_of(text: str) -> str:
    """Return the text with each digit as 0, or "?" if it is too long for a time or a number."""
    return text.translate(ZEROS) if len(text) <= MAX_CELL_LENGTH else "?"


class Group(NamedTuple):
    """The cells that have one shape."""

    shape: str
    rows: Rows
    characters: NDArray[np.unsignedinteger]
    """Their code points, shaped (rows, length of the shape)."""

    def number_at(self, places: Sequence[int]) -> Floats:
        """Return the whole number that each cell's digits in these places make."""
        number = np.zeros(len(self.rows))
        for place in places:
            number *= 10
            number += self.characters[:, place] - ord("0")
        return number


def by_shape(cells: Cells) -> list[Group]:
    """Return the groups in the order of their first cells. Cells must hold no line break."""
    text = "\n".join([*cells.tolist(), ""])
    encoding, kind = ("ascii", "u1") if text.isascii() else ("utf-32-le", "<u4")
    characters = np.frombuffer(text.encode(encoding, errors="replace"), kind)
    ends = np.flatnonzero(characters == ord("\n"))
    lengths, groups = np.diff(ends, prepend=-1) - 1, []
    for rows in _alike(np.minimum(lengths, MAX_CELL_LENGTH + 1)):
        if (length := int(lengths[rows[0]])) > MAX_CELL_LENGTH:
            groups.append(Group("?", rows, np.full((len(rows), 1), ord("?"), kind)))
            continue
        own = sliding_window_view(characters, length)[ends[rows] - length]
        shapes = own * (own - ord("0") > 9)  # Unsigned, so that only the digits fall below 10.
        if (shapes == shapes[0]).all():
            groups.append(Group(shape_of(cells[rows[0]]), rows, own))
            continue
        for alike in _alike(np.einsum("ij,j", shapes, _WEIGHTS[:length])):
            groups.append(Group(shape_of(cells[rows[alike[0]]]), rows[alike], own[alike]))
    return sorted(groups, key=lambda group: group.rows[0])


def _alike(keys: NDArray[np.integer]) -> list[Rows]:
    """Return the positions of each distinct key."""
    codes, distinct = pd.factorize(keys)
    order = np.argsort(codes.astype(np.min_scalar_type(len(distinct))), kind="stable")
    ends = np.cumsum(np.bincount(codes)).tolist()
    return [order[first:last] for first, last in pairwise([0, *ends])]


def sample_of(cells: Cells, size: int = 300) -> Cells:
    """Return up to `size` cells that are not empty, from all over the column."""
    sample = _drawn(cells, size)
    return sample if all(sample) else _drawn(cells[cells.astype(bool)], size)


def _drawn(cells: Cells, size: int) -> Cells:
    """Draw at random, since a fixed stride could fall in step with a day's rows."""
    if len(cells) <= size:
        return cells
    return cells[np.sort(np.random.default_rng(0).integers(len(cells), size=size))]
