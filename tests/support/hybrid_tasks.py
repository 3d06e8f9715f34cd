"""Tasks and histories for the tests of the published models."""

import pandas as pd

from forecasters.config import ForecastConfig
from forecasters.models.published.history import build_history
from forecasters.place import Place
from forecasters.task import Inputs, build_task

BERLIN = Place("Europe/Berlin", "DE")


def task_at(frame, issued="2024-02-21", hours=24, place=BERLIN):
    moment = pd.Timestamp(issued)
    issued_at = (moment if moment.tz else moment.tz_localize(place.timezone)).tz_convert("UTC")
    inputs = Inputs(frame.load, frame.drop(columns="load"))
    return build_task(
        inputs, ForecastConfig(place), issued_at, issued_at + pd.Timedelta(hours=hours)
    )


def history_of(task):
    return build_history(task, task.load.dropna(), pd.Timedelta(hours=1))[0]
