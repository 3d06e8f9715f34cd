"""A real Dask scheduler and workers on loopback."""

import os
import signal
import subprocess
from contextlib import suppress

from tests.support.programs import ROOT, require
from tests.support.servers import free_port, wait_for


class Cluster:
    def __init__(self, folder, protocol="tcp"):
        self._folder, self._port = folder, free_port()
        self.address = f"{protocol}://127.0.0.1:{self._port}"
        self.scheduler, self.workers, self._processes = None, [], []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._processes:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()

    @property
    def logs(self):
        return "".join(file.read_text() for file in self._folder.glob("dask-*.log"))

    def start_scheduler(self, *options):
        self.scheduler = self._start("Scheduler at", "scheduler", *options, "--port", self._port)

    def start_worker(self, *options):
        arguments = self.address, "--nthreads", 1, "--local-directory", self._folder, *options
        self.workers.append(self._start("Registered to", "worker", *arguments))

    def _start(self, ready, *arguments):
        local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        log = self._folder / f"dask-{len(self._processes)}.log"
        with log.open("w") as output:
            process = subprocess.Popen(
                [require("dask"), *map(str, (*arguments, *local))],
                cwd=self._folder,
                env=os.environ
                | {"PYTHONPATH": str(ROOT), "DASK_LOGGING__DISTRIBUTED": "debug"}
                | {"DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "false"},
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        self._processes.append(process)
        wait_for(lambda: process.poll() is not None or ready in log.read_text())
        assert process.poll() is None, log.read_text()
        return process
