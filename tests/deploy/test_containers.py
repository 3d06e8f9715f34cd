"""What can be known of the image and the compose stack without a container engine."""

import json
import os
import re
import subprocess
import sys
import tomllib
from urllib.parse import urlsplit

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from morrowatt.settings.loading import load_settings
from tests.support.programs import ROOT, require
from tests.support.servers import free_port, wait_for
from tests.support.service import running

DEPLOY = ROOT / "deploy"
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()
SERVICES = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]


@pytest.mark.parametrize(
    "command",
    [
        "hadolint Dockerfile",
        "check-jsonschema --builtin-schema vendor.compose-spec compose.yaml",
        "promtool check config prometheus/prometheus.yml prometheus/prometheus.compose.yml",
    ],
)
def test_the_linters_find_nothing(command):
    program, *arguments = command.split()
    subprocess.run([require(program), *arguments], cwd=DEPLOY, check=True)


def test_only_loopback_is_published_and_nothing_that_takes_writes():
    ports = {name: service["ports"] for name, service in SERVICES.items() if "ports" in service}
    assert ports.keys() == {"morrowatt", "prometheus", "grafana"}
    assert all(port.startswith("127.0.0.1:") for published in ports.values() for port in published)
    assert (
        SERVICES["grafana"]["environment"]["GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION"] == "true"
    )


def test_the_services_find_each_other_and_their_files():
    mounts = [v.split(":")[0] for s in SERVICES.values() for v in s.get("volumes", ())]
    assert all((DEPLOY / source).exists() for source in mounts if source.startswith("."))
    provisioned = DEPLOY / "grafana/provisioning/datasources/morrowatt.yml"
    sources = {s["type"]: s for s in yaml.safe_load(provisioned.read_text())["datasources"]}
    assert all(urlsplit(source["url"]).hostname in SERVICES for source in sources.values())
    environment, influx = SERVICES["morrowatt"]["environment"], sources["influxdb"]
    assert environment["MORROWATT_STORE__URL"] == influx["url"]
    assert environment["MORROWATT_STORE__DATABASE"] == influx["jsonData"]["dbName"]
    assert (
        environment["MORROWATT_STORE__DATABASE"]
        == SERVICES["influxdb"]["environment"]["INFLUXDB_DB"]
    )


def test_the_documented_variables_suffice_and_the_health_check_follows(
    tmp_path, monkeypatch, influx
):
    manual = (ROOT / "docs/install.md").read_text()
    variables = dict(re.findall(r"^(MORROWATT_\w+)=(\S+)$", manual, re.MULTILINE))
    monkeypatch.chdir(tmp_path)
    for name, value in (variables | {"MORROWATT_STORE__URL": influx.url}).items():
        monkeypatch.setenv(name, value)
    assert load_settings(None).sites["plant"].load[0].tags == {"id": "7"}

    _, *check = json.loads(re.search(r"HEALTHCHECK .*\n +CMD (.+)", DOCKERFILE)[1])
    environment = {**os.environ, "MORROWATT_HTTP__LISTEN": f"0.0.0.0:{(port := free_port())}"}

    def health():
        return subprocess.run(
            [sys.executable, *check], env=environment, capture_output=True
        ).returncode

    assert health() == 1
    with running(tmp_path, "run", port=port) as service:
        assert health() == 0
        wait_for(lambda: service.get("/readyz")[0] == 200)


def test_every_dependency_is_pinned_within_its_range():
    lines = (DEPLOY / "constraints.txt").read_text().splitlines()
    assert all(re.fullmatch(r"[\w.-]+==[\w.]+", line) for line in lines)
    pins = {canonicalize_name(name): pin for name, pin in (line.split("==") for line in lines)}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for group in project["dependencies"], *project["optional-dependencies"].values():
        for wanted in map(Requirement, group):
            assert pins[canonicalize_name(wanted.name)] in wanted.specifier, wanted
