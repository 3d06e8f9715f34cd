"""Turns a command's flags into configs; what they leave open, the site decides."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import isfinite
from typing import Any

from forecasters.config import ForecastConfig
from forecasters.models.table import BASELINE
from morrowatt.errors import UserError
from morrowatt.settings.site import AUTO, Site


@dataclass(frozen=True)
class Choices:
    models: Sequence[str] = ()
    parameters: Sequence[str] = ()
    """Each `NAME=VALUE` or `MODEL.NAME=VALUE`."""
    quantiles: Sequence[float] = ()
    limit: float | None = None

    def asked(self, site: Site) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.models or [site.model]))

    def candidates(self, site: Site) -> tuple[str, ...]:
        """What `auto` chooses from: the other models asked for take the place of challengers."""
        named = tuple(model for model in self.asked(site) if model != AUTO)
        changes = {"model": AUTO, "challengers": named or site.challengers}
        return site.model_copy(update=changes).models

    def configs(self, site: Site, models: Sequence[str]) -> list[ForecastConfig]:
        if self.limit is not None and not isfinite(self.limit):
            raise UserError(f"--limit {self.limit} is not a load; give a number")
        parameters = _parameters_by_model(self.parameters, models)
        return [self._changed(site.forecast_config(model), parameters[model]) for model in models]

    def single_config(self, site: Site) -> ForecastConfig:
        """For one forecast. With no scores to go by, `auto` is the model it starts with."""
        (model,) = self.asked(site)
        return self.configs(site, [self.candidates(site)[0] if model == AUTO else model])[0]

    def _changed(self, config: ForecastConfig, parameters: dict[str, Any]) -> ForecastConfig:
        return replace(
            config,
            parameters={**config.parameters, **parameters},
            quantiles=tuple(self.quantiles) or config.quantiles,
            limit=config.limit if self.limit is None else self.limit,
        )


def _parameters_by_model(flags: Sequence[str], models: Sequence[str]) -> dict[str, dict[str, Any]]:
    found: dict[str, dict[str, Any]] = {model: {} for model in models}
    everyone = [model for model in models if model != BASELINE] or models
    for flag in flags:
        key, equals, text = flag.partition("=")
        model, _, name = key.strip().rpartition(".")
        if not (name and equals):
            raise UserError(f"cannot read --parameter {flag!r}; write NAME=VALUE")
        if model and model not in found:
            raise UserError(f"--parameter {flag} is for a model that does not run; add --model")
        for target in [model] if model else everyone:
            found[target][name] = _value(text)
    return found


def _value(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text
