import asyncio
import os
import signal
import time

import psutil
import pytest

from morrowatt.executors.local import LocalPool
from morrowatt.executors.protocol import WorkerLostError


def test_a_killed_worker_costs_at_most_its_own_job():
    async def work(pool):
        idle = await pool.run(60, os.getpid)
        os.kill(idle, signal.SIGKILL)
        while psutil.pid_exists(idle):
            await asyncio.sleep(0.05)
        await asyncio.sleep(0.5)
        beside = asyncio.create_task(pool.run(60, time.sleep, 1))
        with pytest.raises(WorkerLostError, match="died"):
            await pool.run(60, os._exit, 9)
        await beside
        with pytest.raises(ZeroDivisionError):
            await pool.run(60, divmod, 1, 0)
        return await pool.run(60, os.getpid)

    pool = LocalPool(2)
    last = asyncio.run(work(pool))
    pool.close()
    assert not psutil.pid_exists(last)
