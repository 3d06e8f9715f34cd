import os
import subprocess
import sys

from tests.support.programs import MORROWATT

OTHER_FORECASTS = """
import logging
from forecasters import compiling, forecast, simulate
compiling.announce_compiling(logging.Formatter())
for days, step, late, horizon in (10, "1h", 0, 1), (60, "15min", 7, 3):
    table = simulate(days=days + 5, step=step)
    at = table.index[len(table) * days // (days + 5) + late]
    for weather in None, table[["temperature"]]:
        forecast(table.load, weather, timezone="UTC", issued_at=at, horizon_days=horizon)
"""


def run(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, check=True, **options)


def test_one_compilation_says_so_and_serves_all_forecasts(tmp_path):
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert run(MORROWATT, "compile", env=env).stderr.count("compiling the model") == 1
    assert run(sys.executable, "-c", OTHER_FORECASTS, env=env).stderr == ""


def test_the_resident_process_imports_no_model():
    code = "import sys, morrowatt.cli.main, morrowatt.service.service; print(*sys.modules)"
    heavy = "numba", "scipy.special", "scipy.linalg", "sklearn", "matplotlib"
    loaded = set(run(sys.executable, "-c", code).stdout.split())
    assert not loaded & {*heavy, "forecasters.models.emd_boost"}
