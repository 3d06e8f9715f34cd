"""The interface of an executor, which runs jobs on workers."""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

from morrowatt.errors import RunError

Result = TypeVar("Result")


class WorkerLostError(RunError):
    """The job overran its deadline, or its worker died."""


class Executor(Protocol):
    @property
    def capacity(self) -> int:
        """How many jobs can run at once."""

    async def run(self, deadline: float, job: Callable[..., Result], *arguments: Any) -> Result:
        """Run the job. The deadline is in seconds, and counts from when a worker takes it."""

    def close(self) -> None:
        """Stop all work at once. A later job starts workers again."""
