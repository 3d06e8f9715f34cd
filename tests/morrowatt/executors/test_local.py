import asyncio
import os
import signal
import subprocess
import sys
import time
from contextlib import closing

import psutil
import pytest

from morrowatt.executors import local
from morrowatt.executors.local import LocalPool, affordable_workers
from morrowatt.executors.protocol import WorkerLostError
from morrowatt.sources import refused_tokens


def test_a_killed_worker_costs_at_most_its_own_job():
    async def work(pool):
        idle = await pool.run(60, os.getpid)
        os.kill(idle, signal.SIGKILL)
        while any(worker.active for worker in pool._idle):  # Until pebble has noticed.
            await asyncio.sleep(0.05)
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


def refuse(token):
    refused_tokens.remember("http://home", token)
    return os.getpid()


def test_an_idle_worker_ends_and_the_next_knows_its_refused_tokens(monkeypatch):
    async def work(pool):
        first = await pool.run(60, refuse, "revoked")
        await pool.run(60, time.sleep, 0.5)  # A busy worker is not idle.
        assert await pool.run(60, os.getpid) == first
        async with asyncio.timeout(30):
            while psutil.pid_exists(first):
                await asyncio.sleep(0.05)
        return await pool.run(60, refused_tokens.known)

    monkeypatch.setattr(local, "IDLE_SECONDS", 0.2)
    with closing(LocalPool(1)) as pool:
        assert ("http://home", "revoked") in asyncio.run(work(pool))


GB = 2**30


@pytest.fixture
def _large_machine(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    monkeypatch.setattr(os, "sysconf", {"SC_PHYS_PAGES": 64 * GB // 4096, "SC_PAGE_SIZE": 4096}.get)


V1 = "4:cpu,cpuacct:/docker/abc\n3:memory:/docker/abc"


@pytest.mark.usefixtures("_large_machine")
@pytest.mark.parametrize(
    ("groups", "files", "workers"),
    [
        (None, {}, 16),
        ("0::/", {"cpu.max": "max 100000", "memory.max": "max"}, 16),
        ("0::/", {"cpu.max": "200000 100000"}, 2),
        ("0::/", {"cpu.max": "50000 100000"}, 1),
        ("0::/", {"memory.max": 2 * GB}, 3),
        ("0::/", {"memory.max": GB // 4}, 1),
        ("0::/a.slice/b.service", {"a.slice/cpu.max": "300000 100000"}, 3),
        ("0::/a.slice/b.service", {"a.slice/b.service/memory.high": 2 * GB}, 3),
        (V1, {"cpu,cpuacct/cpu.cfs_quota_us": 400, "cpu,cpuacct/cpu.cfs_period_us": 100}, 4),
        (V1, {"cpu,cpuacct/cpu.cfs_quota_us": -1, "cpu,cpuacct/cpu.cfs_period_us": 100}, 16),
        (V1, {"memory/memory.limit_in_bytes": 2 * GB}, 3),
        (V1, {"memory/memory.limit_in_bytes": 9223372036854771712}, 16),
    ],
)
def test_the_pool_keeps_to_the_containers_limits(tmp_path, groups, files, workers):
    contents = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (contents | ({"proc/self/cgroup": groups} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert affordable_workers(tmp_path) == workers


def test_ctrl_c_cannot_reach_a_worker_while_it_starts_but_still_reaches_the_caller():
    # In a new process, since multiprocessing changes the mask when it starts its first child.
    program = """
import asyncio, signal
from morrowatt.executors import local
from morrowatt.executors.local import LocalPool
pool = LocalPool(1)
worker = asyncio.run(pool.run(60, signal.pthread_sigmask, signal.SIG_BLOCK, []))
pool.close()
print(signal.SIGINT in worker, signal.SIGINT in signal.pthread_sigmask(signal.SIG_BLOCK, []))
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "True False\n"
