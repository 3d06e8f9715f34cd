"""Settings, readings and the installed service, for tests from end to end."""

import json
import os
import subprocess
from contextlib import contextmanager

from prometheus_client.parser import text_string_to_metric_families

from forecasters import simulate
from morrowatt.stores.protocol import Points
from tests.support.programs import MORROWATT
from tests.support.servers import free_port, get, wait_for

METER = {"measurement": "meter", "field": "power", "kind": "power", "unit": "kW"}
WEATHER = {"temperature": {"measurement": "weather", "field": "temperature"}}


def site(meter="7", **changes):
    """The settings of an hourly site in Berlin that reads what `write_meter` writes."""
    load = METER | {"tags": {"id": meter}}
    return {"timezone": "Europe/Berlin", "unit": "kW", "step": "1h", "load": load} | changes


def write_meter(store, meter="7", data=None):
    """By default 120 simulated days from 2024-01-01, which are also returned."""
    data = simulate() if data is None else data
    store.write([Points("meter", {"id": meter}, data[["load"]].rename(columns={"load": "power"}))])
    return data


def write_weather(store, data):
    store.write([Points("weather", {}, data[["temperature"]])])


def write_settings(folder, store_settings, sites, **sections):
    store = store_settings.model_dump(mode="json", exclude_defaults=True)
    if store_settings.password:
        store["password"] = store_settings.password.get_secret_value()
    content = {"store": store, "sites": sites} | sections
    path = folder / "morrowatt.toml"
    path.write_text("".join(f"{key} = {_toml(value)}\n" for key, value in content.items()))
    return path


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(k)} = {_toml(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False)


class RunningService:
    def __init__(self, process, address, log_file):
        self.process, self.address, self._log_file = process, address, log_file

    @property
    def log(self):
        return self._log_file.read_text()

    def get(self, path):
        return get(f"http://{self.address}{path}")

    def metric(self, name, **labels):
        """The value of the first sample with these labels, or None. Leave out `morrowatt_`."""
        for family in text_string_to_metric_families(self.get("/metrics")[1]):
            for sample in family.samples:
                if sample.name == f"morrowatt_{name}" and labels.items() <= sample.labels.items():
                    return sample.value
        return None

    def stop(self):
        self.process.terminate()
        return self.process.wait(30)


@contextmanager
def running(folder, *arguments, port=None, env=None):
    """`morrowatt ARGUMENTS` in the folder, once it answers HTTP."""
    address = f"127.0.0.1:{port or free_port()}"
    log_file = folder / f"service-{free_port()}.log"
    with log_file.open("w") as log:
        process = subprocess.Popen(
            [MORROWATT, *map(str, arguments)],
            cwd=folder,
            env={**os.environ, "MORROWATT_HTTP__LISTEN": address, **(env or {})},
            stdout=log,
            stderr=log,
        )
    service = RunningService(process, address, log_file)
    try:
        wait_for(lambda: process.poll() is not None or service.get("/healthz")[0] == 200, 240)
        assert process.poll() is None
        yield service
    finally:
        process.kill()
        process.wait()
        print(service.log)
