"""Jobs that tell where they ran, or misbehave."""

import logging
import os
import time
from unittest.mock import patch

from morrowatt.executors import cluster_worker
from morrowatt.stores.factory import open_store


def parent():
    return os.getppid()


def spin(file):
    """Holds the interpreter's lock for good, so that no thread or signal handler could stop it."""
    file.write_text(str(os.getpid()))
    sum(range(10**15))


def stall_once(file):
    if not file.exists():
        file.write_text(str(os.getppid()))
        time.sleep(600)
    return os.getppid()


def leak_secret(store):
    logging.getLogger("some.library").warning("logging in with %s", store.secret())
    raise ValueError(f"refused {store.secret()}")


def probe(store):
    open_store(store).probe()
    return store.secret()


def as_a_worker(payload):
    """What a Dask worker's child does, without its taking over this process's logging."""
    with patch.object(cluster_worker, "_log_without_secrets"):
        return cluster_worker._unpack_and_run(payload)
