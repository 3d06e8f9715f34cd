"""Picks the executors that the settings ask for."""

from collections.abc import Callable
from importlib.util import find_spec

from morrowatt.errors import UserError
from morrowatt.executors.local import LocalPool, affordable_workers, collect_garbage_less_often
from morrowatt.executors.protocol import Executor
from morrowatt.settings.root import Settings

LOWEST_PRIORITY = 19


def start_executors(
    settings: Settings, on_cluster_status: Callable[[bool | None], None]
) -> tuple[Executor, Executor]:
    """Return an executor for publishing and scoring, and another for challengers.

    They are apart so that a challenger cannot delay a publication.
    """
    collect_garbage_less_often()
    workers = settings.execution.workers or affordable_workers()
    if not any(site.each for site in settings.sites.values()):
        workers = settings.execution.workers or min(workers, len(settings.sites))
    main, for_challengers = LocalPool(workers), LocalPool(max(1, workers // 2), LOWEST_PRIORITY)
    if not settings.execution.scheduler:
        return main, for_challengers

    check_dask_installed()
    from morrowatt.executors.cluster import ChallengerExecutor, ClusterExecutor, DaskConnection

    connection = DaskConnection(settings, on_cluster_status)
    return ClusterExecutor(connection, main), ChallengerExecutor(connection, for_challengers)


def check_dask_installed() -> None:
    if not find_spec("distributed"):
        raise UserError(
            "execution.scheduler needs Dask, which is not installed; "
            "run `pip install 'morrowatt[dask]'`, or remove that setting"
        )
