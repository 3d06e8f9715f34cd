"""Real PostgreSQL, Prometheus and VictoriaMetrics on loopback, to be filled with readings."""

import json
import os
import shutil
import signal
import subprocess
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.request import urlopen

import psycopg

from tests.support.programs import require
from tests.support.servers import free_port, get, wait_for

READER, PASSWORD = "reader", "reader's secret"


@contextmanager
def running(command, stop=signal.SIGKILL, **options):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen(command, **quiet, **options)
    try:
        yield process
    finally:
        process.send_signal(stop)
        process.wait()


def _postgres_program(name):
    """Debian keeps the server's programs off PATH."""
    installed = sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"))
    return installed[-1] if installed else require(name)


@contextmanager
def postgres():
    """Yields the address of the database `energy` for `reader`, and the owner's connection."""
    initdb, server = _postgres_program("initdb"), _postgres_program("postgres")
    # It refuses to run as root, and nobody else may enter pytest's folders.
    user = {"user": "nobody"} if os.geteuid() == 0 else {}
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, **user)
        options = ["--no-sync", "--encoding=UTF8", "--locale=C", "--username=owner", "--auth=trust"]
        subprocess.run(
            [initdb, *options, folder], cwd=folder, check=True, capture_output=True, **user
        )
        Path(folder, "pg_hba.conf").write_text(
            "host all owner 127.0.0.1/32 trust\nhost all all 127.0.0.1/32 scram-sha-256\n"
        )
        port = free_port()
        # A zone far from UTC shows any query that leans on the session's.
        settings = "listen_addresses=127.0.0.1", "unix_socket_directories=", "timezone=Asia/Tokyo"
        command = [server, "-F", "-D", folder, "-p", str(port), *(f"-c{one}" for one in settings)]

        def connect(database):
            with suppress(psycopg.OperationalError):
                address = f"postgresql://owner@127.0.0.1:{port}/{database}"
                return psycopg.connect(address, autocommit=True)

        with running(command, signal.SIGQUIT, cwd=folder, **user):
            with wait_for(lambda: connect("postgres")) as owner:
                owner.execute("CREATE DATABASE energy")
                owner.execute(f"CREATE ROLE {READER} LOGIN PASSWORD $${PASSWORD}$$")
            with connect("energy") as owner:
                owner.execute(f"ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO {READER}")
                yield f"postgresql://{READER}@127.0.0.1:{port}/energy", owner


def insert(owner, table, rows):
    with owner.cursor().copy(f"COPY {table} FROM STDIN") as copy:
        for row in rows:
            copy.write_row(row)


@contextmanager
def prometheus_with(folder, series, *options):
    """Yields the address. `series` has the metric, the labels and the readings of each."""
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "samples").open("w") as samples:
        for metric, labels, values in series:
            pairs = (
                f"{key}={json.dumps(text, ensure_ascii=False)}" for key, text in labels.items()
            )
            name = f"{metric}{{{','.join(pairs)}}}"
            rows = zip(values.tolist(), (_milliseconds(values) / 1000).tolist(), strict=True)
            samples.writelines(f"{name} {value} {time}\n" for value, time in rows)
        samples.write("# EOF\n")
    fill = "tsdb create-blocks-from --max-block-duration=5000h openmetrics samples data"
    subprocess.run(
        [require("promtool"), *fill.split()], cwd=folder, check=True, capture_output=True
    )
    (folder / "prometheus.yml").write_text("")
    address = f"127.0.0.1:{free_port()}"
    command = [require("prometheus"), "--config.file=prometheus.yml", "--storage.tsdb.path=data"]
    command += [f"--web.listen-address={address}", "--storage.tsdb.retention.time=100y", *options]
    with running(command, cwd=folder):
        wait_for(lambda: get(f"http://{address}/-/ready")[0] == 200)
        yield f"http://{address}"


@contextmanager
def victoria_metrics_with(folder, series):
    """Like `prometheus_with`, but it wants `reader` to log in."""
    address = f"127.0.0.1:{free_port()}"
    command = [require("victoria-metrics"), f"-storageDataPath={folder}", "-retentionPeriod=100y"]
    command += [f"-httpListenAddr={address}"]
    with running(command, signal.SIGTERM):
        wait_for(lambda: get(f"http://{address}/health")[0] == 200)
        for metric, labels, values in series:
            for first in range(0, len(values), 100_000):
                part = values.iloc[first : first + 100_000]
                line = {"metric": {"__name__": metric, **labels}, "values": part.tolist()}
                line["timestamps"] = _milliseconds(part).tolist()
                urlopen(f"http://{address}/api/v1/import", json.dumps(line).encode()).close()
    # Stopping has written all to disk, so that nothing is still on its way to being searchable.
    with running([*command, f"-httpAuth.username={READER}", f"-httpAuth.password={PASSWORD}"]):
        wait_for(lambda: get(f"http://{address}/health"))
        yield f"http://{address}"


def _milliseconds(values):
    return values.index.as_unit("ms").asi8
