"""CPU time and memory: beside the peers, beside EMD-signal, and as the data grows."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import pandas as pd

from benchmarks.forecast.series import Series, show
from forecasters.api import forecast
from forecasters.config import ForecastConfig
from forecasters.emd.bands import MODES, SIFTS
from forecasters.emd.engines import decompose
from forecasters.pipeline import issue_forecast
from forecasters.place import Place
from forecasters.task import Inputs

PEERS = ("openstef-lgbm", "mlforecast-lightgbm")
NIGHTS = 5
REPEATS = 3
SIZES = ((365, "1h"), (730, "1h"), (730, "30min"), (730, "15min"), (7300, "15min"))


def cpu_seconds(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def report(folder: Path, all_series: list[Series], peers_python: str | None) -> None:
    # The first series on half-hours, if there is one.
    series = min(all_series, key=lambda s: s.load.index.diff().median() != pd.Timedelta("30min"))
    _beside_peers(folder, series, peers_python)
    _sifter(series)
    _growth()


def _beside_peers(folder: Path, series: Series, peers_python: str | None) -> None:
    series.forecast(series.test_days[0])
    # The models take turns, before and after the peers, since a shared machine's speed drifts.
    turns = _turns(series)
    peers = {} if peers_python is None else _peers(folder, series, peers_python)
    seconds = pd.DataFrame(turns + _turns(series)).median().to_dict() | peers
    if not peers:
        print("\nThe peers were not timed: give --peers-python or set PEERS_PYTHON.")
    table = pd.DataFrame({"CPU s": seconds})
    table["over emd-boost"] = table["CPU s"] / seconds["emd-boost"]
    show(f"One refit and forecast of {series.name}, median of {NIGHTS} nights", table)


def _turns(series: Series) -> list[dict[str, float]]:
    return [
        {m: cpu_seconds(partial(series.forecast, day, m)) for m in ("emd-boost", "boost")}
        for day in series.test_days[:NIGHTS] * REPEATS
    ]


def _peers(folder: Path, series: Series, peers_python: str) -> dict[str, float]:
    """Return each peer's median CPU seconds. OpenSTEF imports MLflow, whose telemetry stays off."""
    seconds, environment = {}, os.environ | {"MLFLOW_DISABLE_TELEMETRY": "true"}
    with tempfile.TemporaryDirectory() as output:
        command = [peers_python, "-B", folder / "run_peers.py", folder / "data", output]
        command += ["--series", series.name, "--peers", ",".join(PEERS), "--days", str(NIGHTS)]
        subprocess.run(command, check=True, stdout=sys.stderr, env=environment)
        for peer in PEERS:
            rows = pd.read_csv(Path(output) / f"{series.name}.{peer}.csv.gz")
            if rows["p50"].isna().all():
                raise SystemExit(f"{peer} made no forecast; see its messages above")
            seconds[peer] = rows["cpu_seconds"].drop_duplicates().median()
    return seconds


def _sifter(series: Series) -> None:
    hourly = series.load.resample("1h").mean().dropna().to_numpy()

    def milliseconds(engine: str, size: int, repeats: int) -> float:
        windows = [hourly[start : start + size] for start in range(0, 20 * 48, 48)] * repeats
        decompose(windows[0], engine, MODES)
        seconds = cpu_seconds(lambda: [decompose(w, engine, MODES, sifts=SIFTS) for w in windows])
        return 1000 * seconds / len(windows)

    table = pd.DataFrame(
        {
            f"{engine} ms": {size: milliseconds(engine, size, repeats) for size in (504, 672)}
            for engine, repeats in (("numba", 50), ("emd-signal", 2))
        }
    )
    table["times faster"] = table["emd-signal ms"] / table["numba ms"]
    show(f"Decomposing a window of so many points: {MODES} modes, {SIFTS} sifts each", table)


def _growth() -> None:
    from forecasters.simulation import simulate  # Its imports are no part of a worker.

    rows = {}
    for days, step in SIZES:
        data = simulate("2004-01-01", days + 1, step=step)
        with ProcessPoolExecutor(1, get_context("spawn")) as worker:
            rows[f"{days} days of {step}"] = worker.submit(_one_night, data).result()
    show("One night in a fresh process, on simulated load", pd.DataFrame(rows).T)


def _one_night(data: pd.DataFrame) -> dict[str, float]:
    end = data.index[-1].to_pydatetime()
    config = ForecastConfig(Place("Europe/Berlin", "DE", 52.5, 13.4), window_days=SIZES[-1][0])
    inputs = Inputs(data["load"], data[["temperature"]])
    forecast(data["load"].iloc[:1000], timezone="Europe/Berlin", country="DE")
    start_up = time.process_time()
    seconds = cpu_seconds(lambda: issue_forecast(inputs, config, end - pd.Timedelta(days=1), end))
    return {"start-up CPU s": start_up, "CPU s": seconds, "peak MB": _peak_megabytes()}


def _peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, getrusage would include the parent's peak.
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
