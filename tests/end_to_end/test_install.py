"""The package as a user gets it: built, installed, and run outside the checkout."""

import importlib.metadata
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest

from tests.support.programs import ROOT, require

SHIPPED = "daemon", "forecasters", "pyproject.toml", "README.md", "LICENSE", ".gitignore"
RELEASED = "84d9e52"
PIP = sys.executable, "-m", "pip"
BOTH_WORK = "from daemon import DaemonContext; from morrowatt import forecast"


def run(*command, cwd):
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"}
    result = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def build(url, folder):
    run(*PIP, "wheel", "--no-deps", "--no-build-isolation", url, cwd=folder)
    (built,) = folder.glob("morrowatt-*.whl")
    return built


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    source = tmp_path_factory.mktemp("source")
    for name in SHIPPED:
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, source / name)
    git = require("git"), "-c", "user.name=test", "-c", "user.email=test@example.org"
    for arguments in ["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Test"]:
        run(*git, *arguments, cwd=source)
    return build(f"git+{source.as_uri()}", tmp_path_factory.mktemp("wheel"))


@pytest.fixture
def released_wheel(tmp_path):
    archive = tmp_path / "released.tar.gz"
    command = [require("git"), "archive", "--prefix=released/", "--output", archive, RELEASED]
    if subprocess.run(command, cwd=ROOT, capture_output=True).returncode:
        pytest.skip(f"this checkout's history does not reach back to {RELEASED}")
    return build(archive, tmp_path)


@pytest.fixture
def python_daemon(tmp_path):
    """Its wheel, packed again from the installed files so that no index is needed."""
    installed = importlib.metadata.distribution("python-daemon")
    path = tmp_path / f"python_daemon-{installed.version}-py3-none-any.whl"
    with zipfile.ZipFile(path, "w") as packed:
        for file in installed.files:
            if file.suffix != ".pyc":
                packed.write(file.locate(), file)
    return path


class Environment:
    """A new one that borrows this one's dependencies, but not its editable install."""

    def __init__(self, folder):
        venv.create(folder / "venv")
        self.python, self.cwd = folder / "venv/bin/python", folder / "empty"
        self.cwd.mkdir()
        self.packages = next((folder / "venv").glob("lib/*/site-packages"))
        self.borrowed = sysconfig.get_path("purelib")

    def pip(self, *arguments):
        run(*PIP, "--python", self.python, *arguments, cwd=self.cwd)

    def install(self, *arguments):
        self.pip("install", "--no-deps", "--no-index", "--no-compile", *arguments)

    def run(self, program, *arguments):
        # pip must not see the borrowed packages, or it would take them for installed.
        (link := self.packages / "borrowed.pth").write_text(self.borrowed)
        try:
            return run(self.python.with_name(program), *arguments, cwd=self.cwd)
        finally:
            link.unlink()

    def has_python_daemon(self):
        start = self.packages / "daemon/__init__.py"
        return start.exists() and "DaemonContext" in start.read_text()


def test_a_wheel_built_from_a_git_url_runs_the_demo_in_an_empty_folder(wheel, tmp_path):
    environment = Environment(tmp_path)
    environment.install(wheel)
    found = environment.run("python", "-c", "import morrowatt; print(morrowatt.__file__)")
    assert Path(found.strip()).is_relative_to(environment.packages)

    # The number of days scored depends on the hour.
    output = environment.run("morrowatt", "demo", "--once", "--now", "2025-03-12T12:00:00Z")
    assert "SIMULATED" in output
    assert "Forecast for tomorrow" in output
    accuracy = [line.split() for line in output.splitlines() if line.startswith("simulated-")]
    assert [(row[1], float(row[2].rstrip("%")) < 15) for row in accuracy] == [("7", True)] * 2
    assert list(environment.cwd.iterdir()) == []
    # Templates and styles are not Python, so a wheel can lack them unnoticed.
    for package in ROOT / "daemon/morrowatt", ROOT / "forecasters":
        for file in package.rglob("*.*"):
            installed = environment.packages / file.relative_to(package.parent)
            assert "__pycache__" in file.parts or installed.exists(), file


def test_python_daemon_survives_the_install_and_the_uninstall(wheel, python_daemon, tmp_path):
    environment = Environment(tmp_path)
    environment.install(python_daemon)
    environment.install(wheel)
    assert environment.has_python_daemon()
    environment.run("python", "-c", BOTH_WORK)
    environment.pip("uninstall", "--yes", "morrowatt")
    assert environment.has_python_daemon()


def test_the_upgrade_leaves_nothing_behind_and_the_manuals_remedy_works(
    wheel, released_wheel, python_daemon, tmp_path
):
    environment = Environment(tmp_path)
    environment.install(python_daemon)
    environment.install(released_wheel)
    environment.install(wheel)
    assert not list(environment.packages.glob("daemon/*/*.py"))
    assert not environment.has_python_daemon()
    assert environment.run("morrowatt", "--version").split()[1] == wheel.name.split("-")[1]

    remedy = "pip install --force-reinstall --no-deps python-daemon"
    assert remedy in (ROOT / "CHANGELOG.md").read_text()
    environment.install("--force-reinstall", python_daemon)
    assert environment.has_python_daemon()
    released_names = "from forecasters import *; from forecasters.contract import Task, Prediction"
    environment.run("python", "-c", f"{BOTH_WORK}; {released_names}")
