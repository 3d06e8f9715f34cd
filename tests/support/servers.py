"""Real servers on loopback."""

import json
import random
import socket
import subprocess
import time
from base64 import b64encode
from contextlib import contextmanager, suppress
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import Request, urlopen

from morrowatt.settings.store import StoreSettings
from morrowatt.stores.factory import open_store
from tests.support.programs import require

PORTS = random.SystemRandom()


def free_port():
    """From below the ephemeral range, so that no connection takes it while a server is down."""
    while True:
        port = PORTS.randrange(12000, 32000)
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port


def wait_for(condition, seconds=90, pause=0.05):
    """The first true result. A server that is not listening yet counts as false."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with suppress(OSError):
            if result := condition():
                return result
        time.sleep(pause)
    raise TimeoutError(f"still false after {seconds} s: {condition}")


def get(url):
    """The status and the text."""
    try:
        with urlopen(url, timeout=90) as response:
            return response.status, response.read().decode()
    except HTTPError as error:
        return error.code, error.read().decode()


class Influx:
    """An influxd with the database `energy`. It can be stopped and started again."""

    database = "energy"
    admin = "admin", "admin-secret"

    def __init__(self, folder, auth=False, http=""):
        folder.mkdir(parents=True, exist_ok=True)
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.auth = auth
        self.process = None
        self._config = folder / "influxdb.conf"
        self._config.write_text(
            # Debian's build and upstream's spell the telemetry switch differently.
            "reporting-disabled = true\nreporting-enabled = false\n"
            f'bind-address = "127.0.0.1:{free_port()}"\n'
            f'[meta]\ndir = "{folder}/meta"\n'
            f'[data]\ndir = "{folder}/data"\nwal-dir = "{folder}/wal"\nquery-log-enabled = false\n'
            "[monitor]\nstore-enabled = false\n"
            f'[http]\nbind-address = "127.0.0.1:{self.port}"\nlog-enabled = false\n'
            f"auth-enabled = {json.dumps(auth)}\n{http}\n"
        )

    def __enter__(self):
        self.start()
        if self.auth:
            self.query("CREATE USER {} WITH PASSWORD '{}' WITH ALL PRIVILEGES".format(*self.admin))
        self.query(f"CREATE DATABASE {self.database}")
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    def start(self):
        command = [require("influxd"), "run", "-config", self._config]
        self.process = subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        wait_for(lambda: get(f"{self.url}/ping")[0] == 204)

    def stop(self):
        self.process.terminate()
        self.process.wait()

    def query(self, statement):
        """Plain InfluxQL, without the product. One dict per row; `time` in Unix seconds."""
        form = urlencode({"db": self.database, "epoch": "s", "q": statement})
        (result,) = json.loads(self._post("/query", form))["results"]
        assert "error" not in result, result
        return [
            series.get("tags", {}) | dict(zip(series["columns"], row, strict=True))
            for series in result.get("series", [])
            for row in series.get("values", [])
        ]

    def write(self, lines, precision="s"):
        """Plain line protocol, by default with times in Unix seconds."""
        self._post(f"/write?db={self.database}&precision={precision}", "\n".join(lines))

    def settings(self, **changes):
        login = dict(zip(("username", "password"), self.admin, strict=True)) if self.auth else {}
        return StoreSettings(**{"url": self.url, "database": self.database, **login, **changes})

    def store(self, **changes):
        return open_store(self.settings(**changes))

    def _post(self, path, body):
        login = b64encode(":".join(self.admin).encode()).decode()
        request = Request(self.url + path, body.encode(), {"Authorization": f"Basic {login}"})
        with urlopen(request, timeout=120) as response:
            return response.read()


class Prometheus:
    def __init__(self, port):
        self.url = f"http://127.0.0.1:{port}"

    def query(self, expression):
        """Each sample's labels and value."""
        status, text = get(f"{self.url}/api/v1/query?{urlencode({'query': expression})}")
        if status == 503:
            return []
        assert status == 200, text
        return [(s["metric"], float(s["value"][1])) for s in json.loads(text)["data"]["result"]]


@contextmanager
def prometheus(folder, target, extra=""):
    """A Prometheus that scrapes `target` (host:port) each second as the job `morrowatt`."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "prometheus.yml").write_text(
        "global: {scrape_interval: 1s, evaluation_interval: 1s}\n"
        f"scrape_configs: [{{job_name: morrowatt, static_configs: [{{targets: ['{target}']}}]}}]\n"
        + extra
    )
    port = free_port()
    command = [require("prometheus"), "--config.file=prometheus.yml", "--storage.tsdb.path=data"]
    command.append(f"--web.listen-address=127.0.0.1:{port}")
    process = subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)
    try:
        server = Prometheus(port)
        wait_for(lambda: get(f"{server.url}/-/ready")[0] == 200)
        yield server
    finally:
        process.kill()
        process.wait()
