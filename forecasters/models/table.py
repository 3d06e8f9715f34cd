"""Every model by name."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import TYPE_CHECKING, Any

from forecasters.errors import InvalidRequestError

if TYPE_CHECKING:
    from forecasters.contract import ModelParameters, Prediction, Task

DEFAULT_MODEL = "emd-boost"
BASELINE = "last-week"
EXTRA_MODULES = {"gru": ("jax", "optax")}


@dataclass(frozen=True)
class ModelSpec:
    """Where a model's code is, and how it is listed."""

    module: str
    """Under `forecasters.models`."""
    summary: str
    preset: Mapping[str, Any] = field(default_factory=dict)
    """Parameters that make this model out of the module's."""
    extra: str | None = None
    compared_with: str | None = None
    """For a paper's comparator: the model that the paper proposes."""

    @property
    def installed(self) -> bool:
        return self.extra is None or all(map(find_spec, EXTRA_MODULES[self.extra]))


MODELS: dict[str, ModelSpec] = {
    "emd-boost": ModelSpec(
        "emd_boost", "Ridge regressions and boosted trees, with EMD bands as inputs"
    ),
    "boost": ModelSpec("emd_boost", "The same without EMD", {"emd": False}),
    "last-week": ModelSpec("last_week", "The load at the same local time a week earlier"),
    "emd-mrmr-foa-grnn": ModelSpec(
        "published.liang",
        "Liang 2019: per EMD component, mRMR inputs and a GRNN tuned by fruit flies",
    ),
    "ddh": ModelSpec(
        "published.ddh", "DDH 2016: daily profile, EMD-denoised trend and two GA-GRNNs"
    ),
    "mafoa-grnn": ModelSpec(
        "published.jiang", "Jiang 2022: a GRNN on two days of load and on weather and day codes"
    ),
    "emd-mrmr-wgrp-svr": ModelSpec(
        "published.dai",
        "Dai: per EMD component, mRMR inputs, similar holidays and a swarm-tuned SVR",
    ),
    "fs-emd-gru": ModelSpec(
        "published.gao", "Gao 2019: a GRU on the load and the EMD components like it", extra="gru"
    ),
}


def _comparators(proposed: str, lines: Mapping[str, tuple[str, Mapping[str, Any]]]) -> None:
    """Add a paper's comparators, each the proposed model with other parameters."""
    entry = MODELS[proposed]
    for name, (summary, preset) in lines.items():
        extra = entry.extra if preset.get("learner", "gru") == "gru" else None
        MODELS[name] = ModelSpec(entry.module, summary, preset, extra, compared_with=proposed)


_NO_EMD = {"emd": False}
_FIXED_INPUTS = {"emd": False, "mrmr": False}
_RAW = {"emd": False, "cycle": False}
_DENOISED = {"cycle": False}
_SUMMED = {"pearson": False}

_comparators(
    "emd-mrmr-foa-grnn",
    {
        "mrmr-foa-grnn": ("Without EMD, and with lags from 1 hour", _NO_EMD | {"shortest_lag": 1}),
        "liang-foa-grnn": ("FOA-GRNN on 11 fixed inputs", _FIXED_INPUTS),
        "liang-grnn": ("GRNN on 11 fixed inputs", _FIXED_INPUTS | {"learner": "grnn"}),
        "liang-svr": ("SVR on 11 fixed inputs", _FIXED_INPUTS | {"learner": "svr"}),
    },
)
_comparators(
    "ddh",
    {
        "emd-ga-grnn": ("GA-GRNN on the denoised load", _DENOISED),
        "emd-ga-wnn": ("GA-WNN on the denoised load", _DENOISED | {"learner": "ga-wnn"}),
        "ga-grnn": ("GA-GRNN on the last 4 values", _RAW),
        "ddh-grnn": ("GRNN on the last 4 values", _RAW | {"learner": "grnn"}),
        "wnn": ("Wavelet network on the last 4 values", _RAW | {"learner": "wnn"}),
        "double-smoothing": ("Double exponential smoothing", _RAW | {"learner": "smoothing"}),
        "arima": ("ARIMA without seasons", _RAW | {"learner": "arima"}),
    },
)
_comparators(
    "mafoa-grnn",
    {
        "dsfoa-grnn": ("The flies' step falls along a sigmoid", {"tuner": "dsfoa"}),
        "jiang-foa-grnn": ("The flies' step is fixed", {"tuner": "foa"}),
        "pso-grnn": ("Tuned by a particle swarm", {"tuner": "pso"}),
        "jiang-grnn": ("Untuned GRNN on the 16 inputs", {"tuner": "none"}),
        "jiang-svr": ("SVR on the 16 inputs", {"learner": "svr"}),
        "jiang-bpnn": ("Back-propagation network on the 16 inputs", {"learner": "bpnn"}),
    },
)
_comparators(
    "emd-mrmr-wgrp-svr",
    {
        "mrmr-wgrp-svr": ("Without EMD", _NO_EMD),
        "emd-mrmr-wgrp-ga-svr": ("Tuned by a genetic algorithm", {"learner": "ga-svr"}),
        "mrmr-wgrp-ga-svr": ("GA-tuned, without EMD", _NO_EMD | {"learner": "ga-svr"}),
        "emd-mrmr-wgrp-bpnn": ("With back-propagation networks", {"learner": "bpnn"}),
        "mrmr-wgrp-bpnn": ("Back-propagation, without EMD", _NO_EMD | {"learner": "bpnn"}),
    },
)
_comparators(
    "fs-emd-gru",
    {
        "gru": ("GRU on the load alone", _NO_EMD),
        "gao-svr": ("SVR on the load alone", _NO_EMD | {"learner": "svr"}),
        "random-forest": ("Random forest on the load alone", _NO_EMD | {"learner": "forest"}),
        "emd-gru": ("A GRU per EMD component", _SUMMED),
        "emd-svr": ("An SVR per EMD component", _SUMMED | {"learner": "svr"}),
        "emd-random-forest": ("A forest per EMD component", _SUMMED | {"learner": "forest"}),
    },
)


def check_model(name: str, parameters: Mapping[str, Any] | None = None) -> str:
    """Refuse an unknown or uninstalled model, or wrong parameters, before any work is done."""
    if name not in MODELS:
        hint = "".join(f"did you mean {m!r}? " for m in get_close_matches(name, MODELS, n=1))
        raise InvalidRequestError(f"unknown model {name!r}; {hint}`morrowatt models` lists them")
    entry = MODELS[name]
    if not entry.installed:
        raise InvalidRequestError(
            f"the model {name} needs the extra {entry.extra!r}; "
            f"in morrowatt's folder run: pip install '.[{entry.extra}]'"
        )
    if parameters:
        _parse_parameters(name, parameters)
    return name


def predict(name: str, task: "Task", parameters: Mapping[str, Any] | None = None) -> "Prediction":
    """Run the model of that name."""
    prediction: Prediction = _module(name).predict(task, _parse_parameters(name, parameters or {}))
    return prediction


def _module(name: str) -> ModuleType:
    return import_module(f"forecasters.models.{MODELS[name].module}")


def _parse_parameters(name: str, given: Mapping[str, Any]) -> "ModelParameters":
    from pydantic import ValidationError

    schema: type[ModelParameters] = _module(name).Parameters
    try:
        return schema(**{**MODELS[name].preset, **given})
    except ValidationError as error:
        first = error.errors()[0]
        raise InvalidRequestError(
            f"parameter {'.'.join(map(str, first['loc']))!r} of {name}: {first['msg']}; "
            f"it takes {', '.join(schema.model_fields) or 'no parameters'}"
        ) from None
