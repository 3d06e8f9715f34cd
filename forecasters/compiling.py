"""Compiles loops with Numba, and keeps the machine code on disk where that is possible.

Numba is imported by the first call of a loop, since a process that fits no model can save its
memory. A loop works only on single numbers, in arrays that its caller has allocated: each NumPy
function or array expression in it would take longer to compile than the loop itself. Even `min`
and `max` are compiled anew for each use, and an inner loop of a constant length is unrolled.
"""

import logging
from collections.abc import Callable
from functools import cache, wraps
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

log = logging.getLogger(__name__)
OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
"""`_nrt` would count references to arrays, which loops that allocate none can do without."""

_inner_loops: list[Callable[..., Any]] = []
"""Those that Numba has not been told of yet."""


def compiled(function: Function) -> Function:
    """Compile a function on its first call."""
    return _on_first_call(function, fastmath=False)


def vectorised(function: Function) -> Function:
    """Compile a function whose sums may be taken in any order, so that they run in parallel.

    Its rounding then depends on the processor, as that of NumPy's matrix products does.
    """
    return _on_first_call(function, fastmath={"reassoc", "contract"})


def inner(function: Function) -> Function:
    """Let the compiled functions of the same file call this one. It is compiled as they are."""
    _inner_loops.append(function)
    return function


def announce_compiling(formatter: logging.Formatter) -> None:
    """Have a line written to standard error if this process must compile."""
    log.handlers, log.propagate = [logging.StreamHandler()], False
    log.handlers[0].setFormatter(formatter)
    log.setLevel(logging.INFO)


@cache
def _say_once() -> None:
    log.info("compiling the model, which takes some seconds and is needed once after an install")


@cache
def _watch_compiler() -> None:
    from numba.core import event

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, _: Any) -> None:
            _say_once()

        def on_end(self, _: Any) -> None:
            """Say nothing more."""

    event.register("numba:compile", Listener())


def _on_first_call(function: Function, **options: Any) -> Function:
    @cache
    def machine_code() -> Any:
        import numba.extending

        _watch_compiler()
        for loop in list(_inner_loops):
            numba.extending.register_jitable(**OPTIONS)(loop)
        _inner_loops.clear()
        try:
            return numba.njit(cache=True, **OPTIONS, **options)(function)
        except RuntimeError:  # Nowhere to write: a read-only install without NUMBA_CACHE_DIR.
            return numba.njit(**OPTIONS, **options)(function)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        return machine_code()(*arguments)

    return cast(Function, call)
