"""What one night of hourly data costs in a fresh process, imports included."""

import time
from concurrent.futures import ProcessPoolExecutor
from datetime import date, timedelta
from datetime import time as clock
from multiprocessing import get_context
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.papers.studies import ZONES
from forecasters.config import ForecastConfig
from forecasters.pipeline import issue_forecast
from forecasters.task import Inputs

EVENING = date(2006, 6, 13)


def measure(name: str, folder: Path) -> pd.DataFrame:
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        return pd.DataFrame([fresh.submit(_one_night, name, folder).result()])


def _one_night(name: str, folder: Path) -> dict[str, float]:
    frame, place = ZONES[0].read(folder), ZONES[0].place
    issued_at, end = place.moment(EVENING, clock(22)), place.moment(EVENING + timedelta(days=2))
    with threadpool_limits(1):
        inputs = Inputs(frame.load, frame[["temperature"]])
        forecast = issue_forecast(inputs, ForecastConfig(place, name), issued_at, end)
    if forecast.failure:
        raise RuntimeError(forecast.failure)
    # Unlike getrusage's figure, this one is not inherited from the parent.
    status = Path("/proc/self/status").read_text()
    peak_kb = int(status.partition("VmHWM:")[2].split()[0])
    return {"seconds": time.process_time(), "megabytes": peak_kb / 1024}
