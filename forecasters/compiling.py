"""Compiles loops with Numba, and keeps the machine code on disk where that is possible."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile a function on its first call."""
    try:
        return cast(Function, numba.njit(cache=True, error_model="numpy")(function))
    except RuntimeError:  # Nowhere to write: a read-only install without NUMBA_CACHE_DIR.
        return cast(Function, numba.njit(error_model="numpy")(function))
