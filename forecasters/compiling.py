"""Compiles loops with Numba, and keeps the machine code on disk where that is possible."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile a function on its first call."""
    return _compile(function, fastmath=False)


def vectorised(function: Function) -> Function:
    """Compile a function whose sums may be taken in any order, so that they run in parallel.

    Its rounding then depends on the processor, as that of NumPy's matrix products does.
    """
    return _compile(function, fastmath={"reassoc", "contract"})


def _compile(function: Function, **options: Any) -> Function:
    try:
        return cast(Function, numba.njit(cache=True, error_model="numpy", **options)(function))
    except RuntimeError:  # Nowhere to write: a read-only install without NUMBA_CACHE_DIR.
        return cast(Function, numba.njit(error_model="numpy", **options)(function))
