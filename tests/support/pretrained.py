"""Tasks and forecasts for the tests of the pretrained models."""

import pandas as pd

from forecasters import simulate
from forecasters.config import ForecastConfig
from forecasters.pipeline import issue_forecast
from forecasters.place import Place
from forecasters.task import Inputs, build_task

BERLIN = Place("Europe/Berlin", "DE")
MIDNIGHT = pd.Timestamp("2024-05-01", tz=BERLIN.timezone)
"""The start of a holiday, on a Wednesday."""


def office(step="1h", days=42, until=MIDNIGHT):
    """So many days before `until`, and nine after it."""
    return simulate(
        until.tz_localize(None).normalize() - pd.Timedelta(days=days), days + 9, step=step
    )


def task_of(data, at=MIDNIGHT, hours=24, archive=None, **options):
    inputs = Inputs(data["load"], data.drop(columns="load"), archive)
    return build_task(inputs, ForecastConfig(BERLIN, **options), at, at + pd.Timedelta(hours=hours))


def issue(model, data, **parameters):
    inputs = Inputs(data["load"], data.drop(columns="load"))
    config = ForecastConfig(BERLIN, model, parameters)
    return issue_forecast(inputs, config, MIDNIGHT, MIDNIGHT + pd.Timedelta(days=1))
