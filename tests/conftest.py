import os

# Before numpy loads: tests run side by side, and threads would only fight over the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import logging
import subprocess
from pathlib import Path

import pytest

from morrowatt.settings.store import StoreSettings
from morrowatt.stores.factory import open_store
from tests.support.nights import Nights
from tests.support.programs import MORROWATT, require
from tests.support.proxy import Proxy
from tests.support.servers import Influx
from tests.support.sources import Servers


def pytest_sessionstart():
    """Compile changed loops first, or some test of a command's output would see the line on it."""
    for source in (Path(__file__).parents[1] / "forecasters").rglob("*.py"):
        if "\n@compiled" in (text := source.read_text()) or "\n@vectorised" in text:
            kept = source.parent.glob(f"__pycache__/{source.stem}.*.nbi")
            if all(file.stat().st_mtime < source.stat().st_mtime for file in kept):
                subprocess.run([MORROWATT, "compile"], capture_output=True, check=False)
                return


@pytest.fixture
def influx(tmp_path):
    with Influx(tmp_path / "influx") as server:
        yield server


@pytest.fixture
def proxy(influx):
    with Proxy(influx) as started:
        yield started


@pytest.fixture
def nights(influx, caplog):
    caplog.set_level(logging.INFO, "morrowatt")
    with Nights(influx.settings()) as started:
        yield started


@pytest.fixture(params=["sqlite", "influxdb"])
def store_settings(request, tmp_path):
    if request.param == "sqlite":
        return StoreSettings(url=f"sqlite:///{tmp_path}/morrowatt.db")
    return request.getfixturevalue("influx").settings()


@pytest.fixture
def store(store_settings):
    opened = open_store(store_settings)
    yield opened
    opened.close()


@pytest.fixture(scope="session")
def source_servers(tmp_path_factory):
    with Servers(tmp_path_factory.mktemp("sources")) as servers:
        yield servers


@pytest.fixture(scope="module")
def browser():
    """Headless Chromium, kept from calling home."""
    from playwright.sync_api import expect, sync_playwright

    quiet = [
        "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
        "--disable-component-update", "--disable-sync",
    ]  # fmt: skip
    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=require("chromium"), args=quiet)
        yield browser
        browser.close()


def pytest_terminal_summary(terminalreporter):
    reasons = [str(report.longrepr[-1]) for report in terminalreporter.stats.get("skipped", [])]
    for reason in sorted({reason for reason in reasons if "MISSING PROGRAM" in reason}):
        title = f"{reasons.count(reason)} TESTS NOT RUN. {reason.removeprefix('Skipped: ')}"
        terminalreporter.write_sep("!", title, red=True, bold=True)
