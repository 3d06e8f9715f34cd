"""What all commands have in common."""

import subprocess
import sys

import pytest
from typer.testing import CliRunner

from morrowatt.cli.main import COMMANDS, app
from tests.support.programs import morrowatt
from tests.support.servers import Influx, free_port
from tests.support.service import METER, site, write_meter, write_settings

NOW = "--now", "2024-04-10T22:05+02:00"


@pytest.mark.parametrize("command", [[], *([name] for name in COMMANDS)], ids=str)
def test_help_gives_an_example(command):
    result = CliRunner().invoke(app, [*command, "--help"])
    assert result.exit_code == 0
    assert " ".join(["morrowatt", *command]) in result.output.partition("Example")[2]


def test_help_waits_for_no_heavy_library():
    script = "import sys, morrowatt.cli.main; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numpy", "pandas", "pydantic", "influxdb_client", "flask"} & set(loaded)


def assert_one_message(result, code, words):
    assert result.returncode == code, result.stderr
    assert words in result.stderr
    assert len(result.stderr.splitlines()) == 1, result.stderr


def test_wrong_usage_gets_one_message(tmp_path):
    assert_one_message(morrowatt("run", cwd=tmp_path), 2, "morrowatt init")
    assert_one_message(morrowatt("run", "--now", "2024-04-10 22:00"), 2, "offset")
    assert_one_message(morrowatt("run", "--reissue"), 2, "add --once")


def test_a_single_run_tells_what_is_wrong_with_the_store(tmp_path):
    with Influx(tmp_path / "influx", auth=True) as influx:
        write_meter(influx.store())
        for store, plant, code, words in [
            ({"url": f"http://127.0.0.1:{free_port()}"}, site(), 1, "check store.url"),
            ({"password": "not-the-password"}, site(), 2, "password or token"),
            ({"database": "enrgy"}, site(), 2, "database not found"),
            ({}, site(load=METER | {"measurement": "metre"}), 1, "meter"),
            ({}, site(load=METER | {"measurement": "metre", "each": "id"}), 2, "mean 'meter'"),
        ]:
            write_settings(tmp_path, influx.settings(**store), {"plant": plant})
            result = morrowatt("run", "--once", *NOW, cwd=tmp_path)
            assert_one_message(result, code, words)
            assert "not-the-password" not in result.stderr
