"""Against a real `dask scheduler` and real `dask worker` processes."""

import asyncio
import os
import ssl
import time
import tomllib
from contextlib import contextmanager
from unittest.mock import patch

import pandas as pd
import psutil
import pytest
import trustme

pytest.importorskip("distributed")

from morrowatt.errors import UserError
from morrowatt.executors.choice import start_executors
from morrowatt.executors.cluster_worker import ClusterError, Payload, pack, run_payload, unpack
from morrowatt.executors.protocol import WorkerLostError
from morrowatt.scheduler.scheduler import run_once
from morrowatt.scheduler.state import ServiceState
from morrowatt.settings.root import Settings
from morrowatt.settings.store import StoreSettings
from tests.support import cluster_jobs as jobs
from tests.support.cluster import Cluster
from tests.support.fleets import fleet, total, write_meters
from tests.support.manual import blocks, commands
from tests.support.nights import NIGHT, berlin, cheap_site, logged, table, threads_for_workers
from tests.support.proxy import Proxy
from tests.support.servers import Influx, free_port, wait_for
from tests.support.source_servers import PASSWORD
from tests.support.sources import KINDS, NOW


@pytest.fixture(autouse=True)
def _check_often():
    with patch("morrowatt.executors.cluster.CHECK_SECONDS", 0.5):
        yield


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("dask")) as started:
        started.start_scheduler()
        started.start_worker()
        started.start_worker("--no-nanny")
        yield started


def settings(store, sites=None, **execution):
    return Settings(store=store, sites=sites or {"home": fleet()}, execution=execution)


@contextmanager
def executor_for(store, **execution):
    state = ServiceState()
    main, _ = start_executors(settings(store, workers=1, **execution), state.set_cluster_up)
    try:
        yield main, state
    finally:
        main.close()


def night(store, sites=None, **execution):
    now = berlin(NIGHT).to_pydatetime()
    return run_once(settings(store, sites, **execution), lambda: now, ServiceState())


def runs_here(executor):
    return asyncio.run(executor.run(60, jobs.parent)) == os.getpid()


def test_results_equal_the_local_ones_and_the_workers_read(cluster, influx, tmp_path, caplog):
    sites = {"home": fleet(overrides={"a": {"model": "emd-boost"}}), "all": total("home")}
    with Influx(tmp_path / "other") as other:
        for server in influx, other:
            write_meters(server.store(), *"abc")
        with patch("morrowatt.executors.local.LocalPool.run", side_effect=AssertionError):
            asyncio.run(night(influx.settings(), sites, scheduler=cluster.address))
        with threads_for_workers():
            asyncio.run(night(other.settings(), sites))
        for name in "home-a", "home-b", "home-c", "all":
            there, here = (table(server, where=f"site = '{name}'") for server in (influx, other))
            assert len(here) == 26
            pd.testing.assert_frame_equal(there, here, check_exact=True)
    assert not logged(caplog, "ERROR")


def test_workers_read_every_type_of_source(cluster, source_servers, influx, tmp_path):
    sites, sources = {}, {}
    for kind in KINDS:
        server = source_servers[kind]
        sites[kind] = cheap_site(load=server.load(id="7") | {"source": kind})
        sources[kind] = dict(server.settings)
        for key in sources[kind].keys() & {"password", "token"}:
            (tmp_path / kind).write_text(sources[kind].pop(key))
            sources[kind][f"{key}_file"] = tmp_path / kind
    execution = {"scheduler": cluster.address}
    given = Settings(store=influx.settings(), sources=sources, sites=sites, execution=execution)
    with patch("morrowatt.executors.local.LocalPool.run", side_effect=AssertionError):
        asyncio.run(run_once(given, NOW.to_pydatetime, ServiceState()))
    first, *others = (table(influx, where=f"site = '{kind}'")["value"] for kind in KINDS)
    assert len(first) == 26
    assert all(other.equals(first) for other in others)
    assert PASSWORD not in cluster.logs


def test_the_deadline_ends_a_job_but_not_its_dask_worker(cluster, influx, tmp_path):
    with executor_for(influx.settings(), scheduler=cluster.address) as (executor, state):
        assert not runs_here(executor)
        (file := tmp_path / "pid").touch()
        for deadline in 1, 4, 16, 64:  # On a busy machine, it may end before the job has begun.
            with pytest.raises(WorkerLostError, match="deadline"):
                asyncio.run(executor.run(deadline, jobs.spin, file))
            if file.read_text():
                break
        wait_for(lambda: not psutil.pid_exists(int(file.read_text())))
        assert not runs_here(executor)
        assert state.cluster_up
        assert executor.capacity == 2


def test_a_secret_reaches_the_workers_but_none_of_dasks_logs(cluster, tmp_path):
    with Influx(tmp_path / "influx", auth=True) as influx:
        (file := tmp_path / "password").write_text(secret := influx.admin[1])
        store = influx.settings(password=None, password_file=file)
        with executor_for(store, scheduler=cluster.address) as (executor, _):
            assert not runs_here(executor)
            with pytest.raises(ValueError, match=f"refused {secret}"):
                asyncio.run(executor.run(60, jobs.leak_secret, store))
    assert "leak_secret-" in cluster.logs
    assert "logging in with ***" in cluster.logs
    assert secret not in cluster.logs


def test_a_packed_job_needs_none_of_the_services_files(influx, tmp_path):
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(ca := tmp_path / "ca.pem")
    (token := tmp_path / "token").write_text("a-long-token")
    with Proxy(influx, context) as proxy:
        payload = pack(jobs.probe, influx.settings(url=proxy.url, ca_file=ca, token_file=token))
        ca.unlink()
        token.unlink()
        assert unpack(jobs.as_a_worker(payload)) == "a-long-token"
    assert "a-long-token" not in repr(payload)


def test_a_worker_refuses_another_sqlite_file_and_another_release(tmp_path):
    (file := tmp_path / "morrowatt.db").touch()
    payload = pack(jobs.probe, StoreSettings(url=f"sqlite:///{file}"))
    assert unpack(jobs.as_a_worker(payload)) is None
    file.rename(tmp_path / "elsewhere.db")
    file.touch()
    with pytest.raises(ClusterError, match="does not see the SQLite file"):
        unpack(jobs.as_a_worker(payload))
    with pytest.raises(ClusterError, match=r"install 0\.0\.1"):
        unpack(asyncio.run(run_payload(Payload(payload.content, "0.0.1"), 60)))


def test_workers_that_cannot_use_the_store_are_named_and_done_without(
    cluster, influx, proxy, caplog
):
    def hang_up(call):
        raise OSError

    proxy.fault = hang_up
    with executor_for(influx.settings(url=proxy.url), scheduler=cluster.address) as (main, state):
        assert runs_here(main)
        assert state.cluster_up is False
        (message,) = logged(caplog, "ERROR")
        assert "the worker tcp://127.0.0.1" in message
        proxy.fault = None
        wait_for(lambda: state.cluster_up)


def test_a_worker_killed_mid_night_loses_no_site(cluster, influx, proxy, caplog):
    write_meters(influx.store(), *"abcdefgh")
    victim = psutil.Process(cluster.workers[1].pid)
    killed = []

    def kill_during_its_read(call):
        if '"meter"' in call.text and "last(" not in call.text and not killed:
            ports = {c.laddr.port for p in victim.children() for c in p.net_connections()}
            if any(c.raddr.port in ports for c in psutil.Process().net_connections() if c.raddr):
                killed.append(call.text)
                victim.kill()
                time.sleep(0.5)

    proxy.fault = kill_during_its_read
    with patch("morrowatt.executors.local.LocalPool.run", side_effect=AssertionError):
        asyncio.run(night(influx.settings(url=proxy.url), scheduler=cluster.address))
    assert killed
    rows = table(influx, where="time > 0")
    assert rows.groupby("site").size().to_dict() == {f"home-{name}": 26 for name in "abcdefgh"}
    assert set(rows["quality"]) == {"ok"}
    assert not logged(caplog, "ERROR")


def test_a_cluster_is_done_without_while_it_is_gone_and_used_when_it_returns(
    influx, tmp_path, caplog, monkeypatch
):
    """Over TLS, with the manual's commands and settings; only the addresses are the test's."""
    monkeypatch.chdir(tmp_path)
    authority = trustme.CA()
    authority.cert_pem.write_to_path("ca.pem")
    for name in "scheduler", "worker", "morrowatt":
        certificate = authority.issue_cert("127.0.0.1")
        certificate.cert_chain_pems[0].write_to_path(f"{name}.pem")
        certificate.private_key_pem.write_to_path(f"{name}.key")
    (_, *for_scheduler), (_, _, *for_worker) = commands("docs/scaling.md", "dask")
    (example,) = [block for block in blocks("docs/scaling.md", "toml") if "tls://" in block]
    tls = tomllib.loads(example)["execution"]

    async def lose(process, marker):
        job = asyncio.create_task(executor.run(300, jobs.stall_once, marker))
        await asyncio.to_thread(wait_for, marker.exists)
        process.kill()
        return await job

    with (
        patch("morrowatt.executors.cluster.CONNECT_SECONDS", 2),
        Cluster(tmp_path, "tls") as cluster,
        executor_for(influx.settings(), **tls | {"scheduler": cluster.address}) as (
            executor,
            state,
        ),
    ):
        assert runs_here(executor)
        assert state.cluster_up is False
        cluster.start_scheduler(*for_scheduler)
        assert runs_here(executor)
        for losses, role in enumerate(("worker", "scheduler"), 1):
            assert len(logged(caplog, "ERROR")) == losses
            cluster.start_worker(*for_worker, "--no-nanny")
            wait_for(lambda: state.cluster_up)
            assert not runs_here(executor)
            process = cluster.workers[-1] if role == "worker" else cluster.scheduler
            assert asyncio.run(lose(process, tmp_path / role)) == os.getpid()
            assert state.cluster_up is False
        cluster.start_scheduler(*for_scheduler)
        cluster.start_worker(*for_worker, "--no-nanny")
        wait_for(lambda: state.cluster_up)
        assert not runs_here(executor)
    unreachable, no_workers, lost = logged(caplog, "ERROR")
    assert "cannot be reached (ConnectionRefusedError" in unreachable
    assert "no workers" in no_workers
    assert "scheduler" in lost


def test_a_refusal_is_named_even_if_dasks_last_try_timed_out(caplog):
    failure = OSError("Timed out trying to connect")
    failure.__cause__ = TimeoutError()
    with (
        patch("morrowatt.executors.cluster.Client", side_effect=failure),
        executor_for(StoreSettings(), scheduler=f"tcp://127.0.0.1:{free_port()}"),
    ):
        (message,) = wait_for(lambda: logged(caplog, "ERROR"))
    assert "cannot be reached (ConnectionRefusedError" in message


@pytest.mark.parametrize(
    ("execution", "remedy"),
    [
        ({"scheduler": "scheduler:8786"}, "write it like"),
        ({"scheduler": "tcp://me:secret@127.0.0.1:8786"}, "write it like"),
        ({"scheduler": "tls://127.0.0.1:8786"}, "needs tls_ca_file"),
        ({"scheduler": "tcp://127.0.0.1:8786", "tls_ca_file": "ca.pem"}, "not encrypted"),
    ],
)
def test_wrong_settings_name_their_remedy(execution, remedy):
    with pytest.raises(ValueError, match=remedy):
        settings(StoreSettings(), **execution)


def test_missing_dask_or_tls_files_are_told_at_start(cluster, tmp_path):
    address, file = cluster.address.replace("tcp", "tls"), tmp_path / "absent.pem"
    wanted = settings(StoreSettings(), scheduler=address, tls_ca_file=file, tls_cert_file=file)
    with pytest.raises(UserError, match="readable PEM files"):
        start_executors(wanted, ServiceState().set_cluster_up)
    absent = patch.dict("sys.modules", distributed=None)
    with absent, pytest.raises(UserError, match=r"morrowatt\[dask\]"):
        start_executors(wanted, ServiceState().set_cluster_up)
