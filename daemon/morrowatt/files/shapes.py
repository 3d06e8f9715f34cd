"""Groups cells by shape, so that a pattern is matched once per shape and not once per cell.

A cell's shape is its text with every digit replaced by 0.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Cells = NDArray[np.object_]
Rows = NDArray[np.intp]
Mask = NDArray[np.bool_]
Floats = NDArray[np.float64]

ZEROS = str.maketrans("123456789", "000000000")
MAX_CELL_LENGTH = 100


def shape_of(text: str) -> str:
    """Return the text with each digit as 0, or "?" if it is too long for a time or a number."""
    return text.translate(ZEROS) if len(text) <= MAX_CELL_LENGTH else "?"


def by_shape(cells: Cells) -> Iterator[tuple[str, Rows]]:
    """Yield each shape with the positions of its cells. Cells must hold no line break."""
    if not len(cells):
        return
    joined = "\n".join(cells).encode(errors="replace")
    shapes = joined.translate(bytes.maketrans(b"123456789", b"000000000")).decode()
    first_shape = shapes.partition("\n")[0]
    line = first_shape + "\n"
    if len(shapes) + 1 == len(line) * len(cells) and shapes + "\n" == line * len(cells):
        yield shape_of(first_shape), np.arange(len(cells))  # As for most times.
        return
    codes, distinct = pd.factorize(np.fromiter(shapes.split("\n"), object))
    order = np.argsort(codes.astype(np.min_scalar_type(len(distinct))), kind="stable")
    ends = np.cumsum(np.bincount(codes)).tolist()
    for shape, first, last in zip(distinct, [0, *ends], ends, strict=False):
        yield shape_of(shape), order[first:last]


def sample_of(cells: Cells, size: int = 300) -> Cells:
    """Return up to `size` cells that are not empty, from all over the column."""
    filled: Cells = cells[cells != ""]
    if len(filled) > size:  # at random: a fixed stride could fall in step with a day's rows
        filled = filled[np.sort(np.random.default_rng(0).integers(len(filled), size=size))]
    return filled
