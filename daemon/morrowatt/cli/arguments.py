"""Turns the options of `forecast`, `backtest` and `explain` into the arguments of `api`."""

import json
import os
from collections.abc import Mapping, Sequence
from datetime import UTC, date, datetime, time
from pathlib import Path
from typing import Any

from morrowatt.api.datasets import Dataset, open_file, open_sites
from morrowatt.api.forecast import ModelOptions, Parameter
from morrowatt.cli.options import RunOptions
from morrowatt.errors import UserError
from morrowatt.files.options import FileOptions
from morrowatt.reports.terminal import warn


def open_dataset(
    files: list[Path] | None,
    options: FileOptions,
    described: Mapping[str, Any],
    run: RunOptions,
    as_of: date | datetime | None,
) -> Dataset:
    """Open the file or the one site that the options name."""
    return open_datasets(files, options, described, run, as_of, allow_fleet=False)[0]


def open_datasets(
    files: list[Path] | None,
    options: FileOptions,
    described: Mapping[str, Any],
    run: RunOptions,
    as_of: date | datetime | None,
    allow_fleet: bool = True,
    first_day: date | None = None,
) -> Sequence[Dataset]:
    """Open the file, the site or the fleet's sites that the options name.

    `described` holds the site's options that were given as flags, which go before its settings.
    `as_of` is the day or time of interest, if that is not the present. A backtest has its last
    day there, and gives its `first_day` too.
    """
    if files:
        if run.site or run.config not in (None, Path(os.environ.get("MORROWATT_CONFIG", ""))):
            raise UserError("a FILE and --config or --site exclude each other; give one of them")
        return _with_notes_shown([open_file(files, options, described)])
    if not (run.config or run.site):
        raise UserError("name a FILE, or a site with --config and --site")
    if options != FileOptions():
        raise UserError(
            "flags such as --timezone and --unit describe a FILE; for a site, change its settings"
        )

    now = datetime.now(UTC)
    moment = as_of if isinstance(as_of, datetime | None) else datetime.combine(as_of, time(), UTC)
    moment = min(moment or now, now)
    return _with_notes_shown(
        open_sites(run.config, run.site, described, moment, allow_fleet, first_day)
    )


def _with_notes_shown(datasets: Sequence[Dataset]) -> Sequence[Dataset]:
    warn(dict.fromkeys(note for dataset in datasets for note in dataset.notes))
    return datasets


def model_options(models: Sequence[str], run: RunOptions) -> ModelOptions:
    parameters = _parse_parameters(run.parameters or [])
    return ModelOptions(models, parameters)


def _parse_parameters(flags: Sequence[str]) -> list[Parameter]:
    """Parse each `NAME=VALUE` or `MODEL.NAME=VALUE`. A value is JSON, or else text."""
    parameters = []
    for flag in flags:
        key, equals, text = flag.partition("=")
        model, _, name = key.strip().rpartition(".")
        if not (name and equals):
            raise UserError(f"cannot read --parameter {flag!r}; write NAME=VALUE")
        parameters.append(Parameter(model or None, name, _value(text)))
    return parameters


def _value(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text
