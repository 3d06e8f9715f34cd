"""Every model by name."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import partial
from importlib import import_module
from importlib.metadata import EntryPoint, entry_points
from importlib.util import find_spec
from inspect import signature
from typing import TYPE_CHECKING, Any, NamedTuple

from forecasters.errors import InvalidRequestError

if TYPE_CHECKING:
    from forecasters.contract import ModelParameters, Prediction, Task

DEFAULT_MODEL = "emd-boost"
BASELINE = "last-week"
EXTRA_MODULES = {
    "gru": ("jax", "optax"),
    "papers": ("statsmodels",),
    "pretrained": ("chronos", "torch"),
}
LEARNER_EXTRAS = {"gru": "gru", "arima": "papers", "smoothing": "papers"}
ENTRY_POINTS = "morrowatt.models"
"""The group under which other packages name their models."""
REGRESSORS = ("regressor", None)
"""The types that scikit-learn gives a regressor. One without its mixin has none."""
WORKER_BYTES = 500 * 2**20
PRETRAINED_WORKER_BYTES = 1500 * 2**20


class ModelCode(NamedTuple):
    """What a model's module offers, for a model that was registered from Python."""

    Parameters: "type[ModelParameters]"
    predict: "Callable[[Task, Any], Prediction]"


@dataclass(frozen=True)
class ModelSpec:
    """Where a model's code is, and how it is listed."""

    module: str
    """Under `forecasters.models`."""
    summary: str
    preset: Mapping[str, Any] = field(default_factory=dict)
    """Parameters that make this model out of the module's."""
    extra: str | None = None
    learns_closures: bool = False
    """Whether the covariate `CLOSED` is enough for it to follow a closure after one workday."""
    compared_with: str | None = None
    """For a paper's comparator: the model that the paper proposes."""
    code: ModelCode | None = None
    """For a registered model, in place of `module`."""
    entry_point: EntryPoint | None = None
    """For another package's model, in place of `module`."""

    @property
    def installed(self) -> bool:
        return self.extra is None or all(map(find_spec, EXTRA_MODULES[self.extra]))

    @property
    def worker_bytes(self) -> int:
        """The memory to allow for a process that runs this model."""
        return PRETRAINED_WORKER_BYTES if self.extra == "pretrained" else WORKER_BYTES


MODELS: dict[str, ModelSpec] = {
    "emd-boost": ModelSpec(
        "emd_boost",
        "Ridge regressions and boosted trees, with EMD bands as inputs",
        learns_closures=True,
    ),
    "boost": ModelSpec("emd_boost", "The same without EMD", {"emd": False}, learns_closures=True),
    "last-week": ModelSpec("last_week", "The load at the same local time a week earlier"),
    "chronos": ModelSpec(
        "pretrained.chronos", "Chronos-2, a pretrained transformer", extra="pretrained"
    ),
    "emd-boost+chronos": ModelSpec(
        "pretrained.combination",
        "emd-boost and chronos, weighted by their recent errors",
        extra="pretrained",
    ),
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
        extra = LEARNER_EXTRAS.get(preset["learner"]) if "learner" in preset else entry.extra
        MODELS[name] = ModelSpec(entry.module, summary, preset, extra, compared_with=proposed)


_NO_EMD = {"emd": False}
_FIXED_INPUTS = {"emd": False, "mrmr": False}
# DDH's comparators have no profile, so they have no day-ahead form.
_DENOISED = {"cycle": False, "form": "paper"}
_RAW = _DENOISED | _NO_EMD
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


def _add_other_packages() -> None:
    """List the models that installed packages name. Each is imported only when it is used."""
    for point in entry_points(group=ENTRY_POINTS):
        if point.name != "auto":
            package = point.dist.name if point.dist else point.module
            spec = ModelSpec("", f"From the package {package}", entry_point=point)
            MODELS.setdefault(point.name, spec)


_add_other_packages()


def register_model(
    name: str,
    model: Any,
    parameters: "type[ModelParameters] | None" = None,
    *,
    summary: str = "Registered from Python",
) -> None:
    """Add a model of your own, which `forecast`, `backtest` and `explain` then take by name.

    It holds for this process, and for the workers that `jobs` starts. The service and the commands
    know only the models that packages name under the entry point `morrowatt.models`. Registering a
    name again replaces the model.

    Args:
        name: Any name but that of a built-in model.
        model: A scikit-learn regressor. Or a function `predict(task, parameters) -> Prediction`, or
            a module or object that has one, and perhaps a class `Parameters`. See
            `forecasters.contract`.
        parameters: A subclass of `forecasters.contract.ModelParameters`, if it takes any.
        summary: One line for `MODELS`.
    """
    if not isinstance(name, str) or not name.strip():
        raise InvalidRequestError("a model needs a name; write register_model('mine', predict)")
    if name == "auto" or (name in MODELS and MODELS[name].module):
        raise InvalidRequestError(f"{name!r} is a built-in model; choose another name")
    MODELS[name] = ModelSpec("", summary, code=_code_of(name, model, parameters))


def is_estimator(model: Any) -> bool:
    """Tell whether this is a scikit-learn estimator, or the class of one."""
    return all(hasattr(model, method) for method in ("fit", "get_params"))


def _code_of(name: str, model: Any, parameters: Any = None) -> ModelCode:
    """Return a regressor, a function or a module as a model, or say why it is none."""
    from forecasters.contract import ModelParameters

    if is_estimator(model):
        return _regressor_code(name, model)
    function = getattr(model, "predict", model)
    try:
        signature(function).bind("task", "parameters")
    except (TypeError, ValueError):
        raise InvalidRequestError(
            f"the model {name} must be a scikit-learn regressor, a function "
            "predict(task, parameters), or a module or object that has one"
        ) from None
    schema = parameters or getattr(model, "Parameters", ModelParameters)
    if not (isinstance(schema, type) and issubclass(schema, ModelParameters)):
        raise InvalidRequestError(
            f"the parameters of {name} must be a subclass of forecasters.contract.ModelParameters"
        )
    return ModelCode(schema, function)


def _regressor_code(name: str, estimator: Any) -> ModelCode:
    from sklearn.base import clone

    from forecasters.models import regressor

    if isinstance(estimator, type):
        raise InvalidRequestError(f"the model {name} is a class; write {estimator.__name__}()")
    tags = estimator.__sklearn_tags__() if hasattr(estimator, "__sklearn_tags__") else None
    if not hasattr(estimator, "predict") or (tags and tags.estimator_type not in REGRESSORS):
        raise InvalidRequestError(f"the model {name} is no regressor; give one such as Ridge()")
    return ModelCode(regressor.Parameters, partial(regressor.predict, clone(estimator)))


def check_model(name: str, parameters: Mapping[str, Any] | None = None) -> str:
    """Refuse an unknown or uninstalled model, or wrong parameters, before any work is done."""
    if name not in MODELS:
        hint = "".join(f"did you mean {m!r}? " for m in get_close_matches(name, MODELS, n=1))
        raise InvalidRequestError(f"unknown model {name!r}; {hint}`morrowatt models` lists them")
    entry = MODELS[name]
    if entry.module and (extra := LEARNER_EXTRAS.get(str((parameters or {}).get("learner")))):
        entry = replace(entry, extra=extra)
    if not entry.installed:
        raise InvalidRequestError(
            f"the model {name} needs the extra {entry.extra!r}; "
            f"in morrowatt's folder run: pip install '.[{entry.extra}]'"
        )
    if parameters or entry.entry_point:
        _parse_parameters(name, parameters or {})
    return name


def predict(name: str, task: "Task", parameters: Mapping[str, Any] | None = None) -> "Prediction":
    """Run the model of that name, on a copy of the data, since other models get the task next."""
    task = replace(task, load=task.load.copy(), covariates=task.covariates.copy())
    prediction: Prediction = _module(name).predict(task, _parse_parameters(name, parameters or {}))
    return prediction


def _module(name: str) -> Any:
    entry = MODELS[name]
    if entry.entry_point is None:
        return entry.code or import_module(f"forecasters.models.{entry.module}")
    try:
        loaded = entry.entry_point.load()
    except Exception as error:  # Another package's import may raise anything.
        raise InvalidRequestError(
            f"the model {name} cannot be loaded from {entry.entry_point.value}: {error!r}; "
            "mend or reinstall its package"
        ) from error
    return _code_of(name, loaded)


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
