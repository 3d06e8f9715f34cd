"""Lets the jobs of a fleet's night share the answers that are the same for all sites."""

from collections.abc import Callable, Hashable
from contextvars import ContextVar
from functools import lru_cache
from typing import Any, TypeVar

Result = TypeVar("Result")

_current: ContextVar[dict[Hashable, Any] | None] = ContextVar("batch", default=None)


def run_in_batch(batch: Hashable, job: Callable[..., Result], *arguments: Any) -> Result:
    """Run a job with the answers that this process has got for others of the same batch."""
    token = _current.set(_answers_of(batch))
    try:
        return job(*arguments)
    finally:
        _current.reset(token)


def shared_answers() -> dict[Hashable, Any] | None:
    """Return the batch's answers by question, to use and add to; None outside a batch."""
    return _current.get()


@lru_cache(maxsize=8)
def _answers_of(batch: Hashable) -> dict[Hashable, Any]:
    return {}
