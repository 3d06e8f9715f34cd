"""Picks the executors that the settings ask for."""

from importlib.util import find_spec

from morrowatt.errors import UserError
from morrowatt.executors.local import LocalPool, collect_garbage_less_often
from morrowatt.executors.protocol import Executor
from morrowatt.executors.resources import affordable_workers
from morrowatt.scheduler.state import ServiceState
from morrowatt.settings.root import Settings

LOWEST_PRIORITY = 19


def start_executors(settings: Settings, state: ServiceState) -> tuple[Executor, Executor]:
    """One for publishing and scoring, and one for challengers, which so can delay neither."""
    collect_garbage_less_often()
    workers = settings.execution.workers or affordable_workers()
    if not any(site.each for site in settings.sites.values()):
        workers = settings.execution.workers or min(workers, len(settings.sites))
    main, aside = LocalPool(workers), LocalPool(max(1, workers // 2), LOWEST_PRIORITY)
    if not settings.execution.scheduler:
        return main, aside

    check_dask_installed()
    from morrowatt.executors.dask.executor import ChallengersShare, ClusterExecutor
    from morrowatt.executors.dask.link import DaskConnection

    link = DaskConnection(settings, state)
    return ClusterExecutor(link, main), ChallengersShare(link, aside)


def check_dask_installed() -> None:
    if not find_spec("distributed"):
        raise UserError(
            "execution.scheduler needs Dask, which is not installed; "
            "run `pip install 'morrowatt[dask]'`, or remove that setting"
        )
