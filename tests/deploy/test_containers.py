"""What can be known of the image and the compose stack without a container engine."""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from urllib.parse import urlencode, urlsplit
from urllib.request import Request

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from morrowatt.settings.loading import load_settings
from tests.support.programs import ROOT, require
from tests.support.servers import Influx, free_port, get, wait_for
from tests.support.service import running

DEPLOY = ROOT / "deploy"
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()
SERVICES = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
PROVISIONED = yaml.safe_load(
    (DEPLOY / "grafana/provisioning/datasources/morrowatt.yml").read_text()
)
DATA_SOURCES = {source["type"]: source for source in PROVISIONED["datasources"]}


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
    assert ports.keys() == {"morrowatt", "grafana"}
    assert all(port.startswith("127.0.0.1:") for published in ports.values() for port in published)


def environment_of(service, passwords):
    """As compose fills it in. A password that has a default is left as it is."""
    return {
        name: re.sub(r"\$\{(\w+):\?.+\}", lambda asked: passwords[asked[1]], value)
        for name, value in SERVICES[service]["environment"].items()
    }


def generated_passwords(folder):
    subprocess.run([shutil.copy(DEPLOY / "make-passwords.sh", folder)], check=True)
    return dict(line.split("=") for line in (folder / ".env").read_text().splitlines())


def test_grafana_needs_a_generated_password(tmp_path):
    (tmp_path / ".env").write_text("OTHER=kept")
    passwords = generated_passwords(tmp_path)
    assert passwords == generated_passwords(tmp_path) and passwords.pop("OTHER") == "kept"
    assert (tmp_path / ".env").stat().st_mode & 0o077 == 0
    assert len({text for text in passwords.values() if len(text) == 32}) == 4
    grafana = environment_of("grafana", passwords)
    assert grafana["GF_SECURITY_ADMIN_PASSWORD"] == passwords["GRAFANA_ADMIN_PASSWORD"]
    assert grafana["GF_AUTH_ANONYMOUS_ENABLED"] == "false"


def test_grafanas_login_only_reads_also_on_a_volume_from_before_the_logins(tmp_path):
    passwords = generated_passwords(tmp_path)
    with Influx(tmp_path / "influx") as influx:
        influx.write(["meter kw=1 0"])
        influx.stop()
        is_required = SERVICES["influxdb"]["environment"]["INFLUXDB_HTTP_AUTH_ENABLED"] == "true"
        influx = Influx(tmp_path / "influx", auth=is_required)
        influx.start()
        try:
            for changed in {}, {"INFLUXDB_GRAFANA_PASSWORD": "it's \\ new"}:
                passwords |= changed
                given = environment_of("influxdb-logins", passwords) | {"INFLUXDB_URL": influx.url}
                script = DEPLOY / "influxdb/create_logins.py"
                subprocess.run([sys.executable, script], env=given, check=True)
            check_rights(influx.url, passwords)
        finally:
            influx.stop()


def check_rights(url, passwords):
    def ask(statement, user="", password=""):
        return get(
            f"{url}/query?{urlencode({'db': 'energy', 'q': statement, 'u': user, 'p': password})}"
        )

    variable = DATA_SOURCES["influxdb"]["secureJsonData"]["password"].removeprefix("$")
    grafana = DATA_SOURCES["influxdb"]["user"], environment_of("grafana", passwords)[variable]
    assert ask("SELECT kw FROM meter")[0] == 401
    for statement in "DROP DATABASE energy", "DELETE FROM meter", "SELECT kw INTO a FROM meter":
        assert ask(statement, *grafana)[0] == 403
    assert '"1970-01-01T00:00:00Z",1' in ask("SELECT kw FROM meter", *grafana)[1]
    own = environment_of("morrowatt", passwords)
    login = own["MORROWATT_STORE__USERNAME"], own["MORROWATT_STORE__PASSWORD"]
    assert ask("SELECT kw INTO a FROM meter", *login)[0] == ask("DELETE FROM a", *login)[0] == 200


def test_the_services_find_each_other_and_their_files():
    mounts = [v.split(":")[0] for s in SERVICES.values() for v in s.get("volumes", ())]
    assert all((DEPLOY / source).exists() for source in mounts if source.startswith("."))
    assert all(urlsplit(source["url"]).hostname in SERVICES for source in DATA_SOURCES.values())
    environment, influx = SERVICES["morrowatt"]["environment"], DATA_SOURCES["influxdb"]
    assert environment["MORROWATT_STORE__URL"] == influx["url"]
    assert environment["MORROWATT_STORE__DATABASE"] == influx["jsonData"]["dbName"]
    assert (
        environment["MORROWATT_STORE__DATABASE"]
        == SERVICES["influxdb-logins"]["environment"]["INFLUXDB_DATABASE"]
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
        (job,) = yaml.safe_load((DEPLOY / "prometheus/prometheus.compose.yml").read_text())[
            "scrape_configs"
        ]
        scrape = Request(
            f"http://127.0.0.1:{port}/metrics",
            headers={"Host": job["static_configs"][0]["targets"][0]},
        )
        assert get(scrape)[0] == 200
        wait_for(lambda: service.get("/readyz")[0] == 200)


def test_every_dependency_is_pinned_within_its_range():
    lines = (DEPLOY / "constraints.txt").read_text().splitlines()
    assert all(re.fullmatch(r"[\w.-]+==[\w.]+", line) for line in lines)
    pins = {canonicalize_name(name): pin for name, pin in (line.split("==") for line in lines)}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for group in project["dependencies"], *project["optional-dependencies"].values():
        for wanted in map(Requirement, group):
            assert pins[canonicalize_name(wanted.name)] in wanted.specifier, wanted
