"""Makes one forecast of a dataset, with the models and options that the caller chose."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta
from typing import Any, NamedTuple

from forecasters.config import ForecastConfig
from forecasters.evaluation.backtest import Origin
from forecasters.models.published.explanation import HybridPrediction
from forecasters.models.table import BASELINE
from forecasters.pipeline import finish_forecast, predict_with_fallback
from morrowatt.api.datasets import Dataset, FileDataset, SiteDataset
from morrowatt.api.parallel import one_thread
from morrowatt.api.totals import ConfigOf, as_total, issue_total
from morrowatt.errors import UserError
from morrowatt.jobs.inputs import with_past_bands
from morrowatt.reports.forecast import ForecastReport
from morrowatt.settings.site import AUTO, Site
from morrowatt.spelling import option

MAX_GAP_AFTER_READINGS = timedelta(days=366)


class Parameter(NamedTuple):
    """A model parameter. Without a `model`, it is for every model but the baseline."""

    model: str | None
    name: str
    value: Any


@dataclass(frozen=True)
class ModelOptions:
    """The caller's choice of models. The site's settings supply the rest."""

    models: Sequence[str] = ()
    parameters: Sequence[Parameter] = ()
    seed: int = 0

    def requested(self, site: Site) -> tuple[str, ...]:
        """Return the models to run, each once."""
        return tuple(dict.fromkeys(self.models or [site.model]))

    def candidates(self, site: Site) -> tuple[str, ...]:
        """Return the models that `auto` chooses from.

        Other requested models replace the site's challengers.
        """
        named = tuple(model for model in self.requested(site) if model != AUTO)
        changes = {"model": AUTO, "challengers": named or site.challengers}
        return site.model_copy(update=changes).models

    def configs(self, site: Site, models: Sequence[str]) -> list[ForecastConfig]:
        """Return the site's config for each model, with these options applied."""
        parameters = _parameters_by_model(self.parameters, models)
        return [self._changed(site.forecast_config(model), parameters[model]) for model in models]

    def single_config(self, site: Site) -> ForecastConfig:
        """Return the config of one forecast. Without scores, `auto` is its first candidate."""
        (model,) = self.requested(site)
        return self.configs(site, [self.candidates(site)[0] if model == AUTO else model])[0]

    def for_members(self, model: str) -> ConfigOf:
        """Return the config of a total's members: with `model` if any was named, else their own."""

        def config_of(site: Site) -> ForecastConfig:
            own = model if self.models else site.models[0]
            unnamed = None if own != BASELINE else own
            parameters = [each for each in self.parameters if each.model in (own, unnamed)]
            return replace(self, parameters=parameters).configs(site, [own])[0]

        return config_of

    def _changed(self, config: ForecastConfig, parameters: dict[str, Any]) -> ForecastConfig:
        return replace(config, parameters={**config.parameters, **parameters}, seed=self.seed)


def _parameters_by_model(
    parameters: Sequence[Parameter], models: Sequence[str]
) -> dict[str, dict[str, Any]]:
    found: dict[str, dict[str, Any]] = {model: {} for model in models}
    default_targets = [model for model in models if model != BASELINE] or models
    for model, name, value in parameters:
        if model and model not in found:
            raise UserError(
                f"{option('parameters', f'{model}.{name}')} is for a model that does not run; add "
                f"{option('model')}"
            )
        for target in [model] if model else default_targets:
            found[target][name] = value
    return found


@dataclass(frozen=True)
class ForecastRequest:
    """One forecast, as the commands and the Python functions ask for it.

    By default it is for the day after a file's last reading, or for a site's tomorrow.
    """

    options: ModelOptions
    day: date | None = None
    issued_at: datetime | None = None
    issue_time: time | None = None
    """The local time on the day before, in place of the day's midnight."""

    def run(self, dataset: Dataset) -> ForecastReport:
        """Forecast the dataset from what was known at the issue time."""
        day, issued_at = self._day_and_issue(dataset, datetime.now(UTC))
        config = self.options.single_config(dataset.site)
        end = config.place.moment(day + timedelta(dataset.site.horizon_days))
        if total := as_total(dataset):
            known = total.portfolio_at(issued_at, end, timedelta())
            members = self.options.for_members(config.model)
            with one_thread():
                forecast = issue_total(total, known, config, members, issued_at, end).forecast
            return ForecastReport(dataset.name, dataset.unit, config, day, known[0][0], forecast)
        inputs, flags = dataset.known_at(issued_at, end)
        if isinstance(dataset, SiteDataset):
            inputs = with_past_bands(inputs, dataset.context, config.model, issued_at)
        with one_thread():
            raw = predict_with_fallback(inputs, config, issued_at, end, flags)
            forecast = finish_forecast(raw, config)
        method = raw.prediction.method if isinstance(raw.prediction, HybridPrediction) else None
        return ForecastReport(dataset.name, dataset.unit, config, day, inputs, forecast, method)

    def _day_and_issue(self, dataset: Dataset, clock: datetime) -> tuple[date, datetime]:
        place, day, now = dataset.site.place, self.day, self.issued_at
        if now and (day or self.issue_time):
            raise UserError(
                f"{option('issued_at')} sets the day and the issue time; leave out "
                f"{option('day')} and {option('issue_time')}"
            )
        if not (now or day or self.issue_time or isinstance(dataset, FileDataset)):
            now = clock
        if now:
            day = place.date_of(now) + timedelta(1)
        elif day is None:
            today = dataset.span()[1] if isinstance(dataset, FileDataset) else place.date_of(clock)
            day = today + timedelta(1)
        if isinstance(dataset, FileDataset):
            first, last = dataset.span()
            if not first < day <= last + MAX_GAP_AFTER_READINGS:
                raise UserError(
                    f"cannot forecast {day} from readings of {first} to {last}; "
                    f"choose a day from {first + timedelta(1)} to {last + timedelta(1)}"
                )
        return day, now or Origin(day, self.issue_time).issued_at(place)
