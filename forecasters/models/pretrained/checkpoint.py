"""Loads a Chronos-2 checkpoint and runs it. No other file imports torch."""

import os
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from forecasters.contract import Floats
from forecasters.errors import CannotForecastError


def run_checkpoint(name: str, windows: Sequence[Floats], steps: int) -> tuple[Floats, Floats]:
    """Return the checkpoint's levels, and its quantiles shaped (windows, steps, levels).

    A window is shaped (1 + covariates, length), with the load in its first row. Its last `steps`
    columns are the future, where only the covariates are read.
    """
    pipeline = _load(name)
    import torch

    inputs = [
        {
            "target": load[:-steps],
            "past_covariates": {str(n): row[:-steps] for n, row in enumerate(covariates)},
            "future_covariates": {str(n): row[-steps:] for n, row in enumerate(covariates)},
        }
        for load, *covariates in (window.astype(np.float32) for window in windows)
    ]
    # There is a worker for each core already, and more threads would change the rounding.
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        forecasts = pipeline.predict(inputs, prediction_length=steps)
    finally:
        torch.set_num_threads(threads)
    quantiles = np.array([forecast[0].numpy().T for forecast in forecasts], float)
    return np.array(pipeline.quantiles), quantiles


@lru_cache(maxsize=1)
def _load(name: str) -> Any:
    """Return the pipeline from a folder or the hub's cache, or else download it."""
    is_folder = name.startswith(("/", ".", "~")) or Path(name).is_dir()
    location = os.path.expanduser(name)  # noqa: PTH111, since `Path` would drop a leading "./"
    try:
        if is_folder and not Path(location, "config.json").is_file():
            raise FileNotFoundError("there is no such folder, or it has no config.json")
        try:
            return _from_pretrained(location, local_files_only=True)
        except (OSError, ValueError):
            if is_folder:
                raise
            return _from_pretrained(location, local_files_only=False)
    except Exception as error:  # The hub, transformers and safetensors share no error class.
        cause = (str(error).strip() or repr(error)).splitlines()[0].rstrip(".")
        raise CannotForecastError(
            f"the weights of {name} could not be loaded ({cause}); fetch them with "
            "`hf download amazon/chronos-2 --local-dir FOLDER`, "
            "and set the model's parameter `checkpoint` to that folder"
        ) from None


def _from_pretrained(location: str, local_files_only: bool) -> Any:
    # The hub's client reads these when it is imported.
    os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")
    os.environ.setdefault("HF_HUB_DISABLE_PROGRESS_BARS", "1")
    from chronos.chronos2 import Chronos2Model, Chronos2Pipeline

    # Not through the pipeline's own loader, which asks the hub for an adapter every time.
    model, report = Chronos2Model.from_pretrained(
        location, local_files_only=local_files_only, use_safetensors=True, output_loading_info=True
    )
    if report["missing_keys"]:  # They would be left at random values.
        raise ValueError("it is not a whole Chronos-2 checkpoint")
    return Chronos2Pipeline(model)
