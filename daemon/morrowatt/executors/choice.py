"""Picks the executors that the settings ask for."""

from collections.abc import Callable
from importlib.util import find_spec

from forecasters.models.table import MODELS, WORKER_BYTES
from morrowatt.errors import UserError
from morrowatt.executors.local import LocalPool, affordable_workers, collect_garbage_less_often
from morrowatt.executors.protocol import Executor
from morrowatt.settings.root import Settings
from morrowatt.settings.site import AUTO

LOWEST_PRIORITY = 19


def start_executors(
    settings: Settings, on_cluster_status: Callable[[bool | None], None]
) -> tuple[Executor, Executor]:
    """Return an executor for publishing and scoring, and another for challengers.

    They are apart so that a challenger cannot delay a publication.
    """
    collect_garbage_less_often()
    workers = settings.execution.workers or affordable_workers(worker_bytes=_worker_bytes(settings))
    if not any(site.each for site in settings.sites.values()):
        workers = settings.execution.workers or min(workers, len(settings.sites))
    main, for_challengers = LocalPool(workers), LocalPool(max(1, workers // 2), LOWEST_PRIORITY)
    if not settings.execution.scheduler:
        return main, for_challengers

    check_dask_installed()
    from morrowatt.executors.cluster import ChallengerExecutor, ClusterExecutor, DaskConnection

    connection = DaskConnection(settings, on_cluster_status)
    return ClusterExecutor(connection, main), ChallengerExecutor(connection, for_challengers)


def _worker_bytes(settings: Settings) -> int:
    """Return the memory to allow for each worker, by the largest model that it may have to run."""
    published, challenger = WORKER_BYTES, WORKER_BYTES
    for site in (variant for each in settings.sites.values() for variant in each.variants):
        needs = [MODELS[name].worker_bytes for name in site.models]
        if site.model == AUTO:  # Any of its models may come to have either role.
            needs = [max(needs)] * 2
        published, challenger = max(published, needs[0]), max([challenger, *needs[1:]])
    # There is a challengers' worker for every two. Ordinary ones fit into the others' margin.
    return published + (challenger // 2 if challenger > WORKER_BYTES else 0)


def check_dask_installed() -> None:
    if not find_spec("distributed"):
        raise UserError(
            "execution.scheduler needs Dask, which is not installed; "
            "run `pip install 'morrowatt[dask]'`, or remove that setting"
        )
