"""Exposes the service's state as Prometheus metrics. A scrape never touches the store."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime, timedelta
from functools import lru_cache
from importlib.metadata import version
from itertools import compress, repeat
from operator import attrgetter
from typing import get_args

import numpy as np
from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    Metric,
    SummaryMetricFamily,
)
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString
from pydantic_core import to_json

from forecasters.evaluation.sums import LIMITS
from forecasters.exceedance import P_BELOW, P_EXCEED
from forecasters.quality import flags_of
from morrowatt.clock import Clock
from morrowatt.records.accuracy import INTRADAY, PUBLISHED
from morrowatt.scheduler.state import OutputStatus, ServiceState, SiteStatus, WindowScores
from morrowatt.settings.root import MetricsSettings
from morrowatt.stores.protocol import Cause
from morrowatt.web.health import QUALITY_FLAG_TEXTS

Sites = dict[str, SiteStatus]
"""By their labels, such as `site="plant"`."""

PREFIX = "morrowatt_"
SERIES_AT_ONCE = 4000
OUTCOMES = ("success", "degraded", "failure")
SCORES = {
    "wape": ("wape_ratio", "Absolute errors of p50 over the absolute load."),
    "mape": ("mape_ratio", "Mean relative error of p50. Absent where the load touches zero."),
    "mae": ("mae", "Mean absolute error of p50, in the site's unit."),
    "rmse": ("rmse", "Root mean squared error of p50, in the site's unit."),
    "bias": ("bias", "Mean of value minus actual, in the site's unit."),
    "skill": ("skill_ratio", "1 - MAE / MAE of last week's values."),
    "coverage": ("coverage_ratio", "Share of actuals from p10 to p90."),
    "pinball": ("pinball", "Mean pinball loss of p10, p50 and p90, in the site's unit."),
    "energy_mae": ("energy_mae", "Mean absolute error of energy_p50, in the site's unit times h."),
    "energy_wape": ("energy_wape_ratio", "Absolute errors of energy_p50 over the days' energy."),
    "energy_coverage": ("energy_coverage_ratio", "Share of days with the energy from p10 to p90."),
    "peak_mae": ("peak_mae", "Mean absolute error of peak_p50, in the site's unit."),
    "peak_wape": ("peak_wape_ratio", "Absolute errors of peak_p50 over the days' peaks."),
    "peak_bias": ("peak_bias", "Mean of peak minus the day's real peak, in the site's unit."),
    "peak_coverage": ("peak_coverage_ratio", "Share of days with the peak from p10 to p90."),
    **{
        f"{limit}_{outcome}": (f"{limit}_{outcome}", meaning.format(limit))
        for limit in LIMITS
        for outcome, meaning in {
            "hits": "Days that passed {}, as was forecast.",
            "misses": "Days that passed {}, with a forecast chance of at most a half.",
            "false_alarms": "Days that kept {}, with a forecast chance above a half.",
        }.items()
    },
}
FIGURES = {
    "energy": "The day's energy, in the site's unit times hours.",
    "peak": "The day's highest interval, in the site's unit.",
    "low": "The day's lowest interval, in the site's unit.",
}
DAYS = {"today": timedelta(0), "tomorrow": timedelta(1)}
STATISTICS = {"mean": "", "p10": "_p10", "p50": "_p50", "p90": "_p90"}
CHANCES = {
    P_EXCEED: ("limit_exceedance_probability_ratio", "above the site's limit"),
    P_BELOW: ("lower_limit_probability_ratio", "below the site's lower limit"),
}
SITE_GAUGES: dict[str, tuple[str, Callable[[SiteStatus], datetime | float | None]]] = {
    "forecast_last_success_timestamp_seconds": (
        "When the latest published forecast was made.",
        lambda status: status.issue.issued_at if status.issue else None,
    ),
    "forecast_end_timestamp_seconds": (
        "Where the latest published forecast ends.",
        lambda status: status.issue.end if status.issue else None,
    ),
    "forecast_due_timestamp_seconds": (
        "When the latest issue fell due.",
        lambda status: status.due_at,
    ),
    "last_reading_timestamp_seconds": (
        "The end of the last usable meter interval.",
        lambda status: status.last_reading,
    ),
    "forecast_degraded_nights": (
        "Nights in a row with a quality flag that calls for attention.",
        lambda status: status.issue.degraded_nights if status.issue else None,
    ),
    "intraday_last_success_timestamp_seconds": (
        "When the forecast was last updated.",
        lambda status: (
            status.update.updated_at if status.update and status.site.update_every else None
        ),
    ),
    "meter_delay_seconds": (
        "How late the site's readings normally are.",
        lambda status: status.site.longest_delay.total_seconds() or None,
    ),
}


class PerSite(Metric):
    """A metric with series for each site, which only `exposition` can write.

    Each series has the text of its labels, in the order of their names, and a value, or None to be
    left out. A `Sample` for each series of a fleet would take several times as long.
    """

    def __init__(
        self,
        name: str,
        meaning: str,
        labels: Sequence[str],
        values: Sequence[float | None],
        kind: str = "gauge",
    ) -> None:
        super().__init__(PREFIX + name, meaning, kind)
        if None in values:
            labels = list(compress(labels, [x is not None for x in values]))
            values = [x for x in values if x is not None]
        self.labels, self.values = labels, values


def build_registry(
    state: ServiceState, settings: Callable[[], MetricsSettings], clock: Clock
) -> CollectorRegistry:
    registry = CollectorRegistry()
    registry.register(StateCollector(state, settings, clock))
    ProcessCollector(registry=registry)
    return registry


class StateCollector(Collector):
    def __init__(
        self, state: ServiceState, settings: Callable[[], MetricsSettings], clock: Clock
    ) -> None:
        self._clock = clock
        self._state, self._settings, self._version = state, settings, version("morrowatt")

    def collect(self) -> Iterator[Metric]:
        sites = dict(self._state.sites)
        yield from self._service(sites)
        labelled = {_label("site", name): status for name, status in sites.items()}
        yield from _sources(dict(self._state.sources), labelled)
        yield from _outputs(self._state.outputs, self._clock())
        yield from self._counters(sites)
        yield from _site_gauges(labelled)
        yield from _risks(labelled, now := self._clock())
        yield from _departures(labelled, now)
        yield from _days(labelled, self._settings())
        yield _flags(sites)
        yield from _scores(labelled, self._settings())

    def _service(self, sites: dict[str, SiteStatus]) -> Iterator[Metric]:
        state, pending = self._state, sum(status.pending for status in sites.values())
        progress = 1 - pending / len(sites) if sites else None
        for name, meaning, value in (
            ("store_up", "Whether the store answers.", state.store_up),
            ("cluster_up", "Whether the Dask cluster is in use.", state.cluster_up),
            (
                "settings_reload_successful",
                "Whether the last settings were taken.",
                state.settings_ok,
            ),
            ("sites", "Sites being forecast.", len(sites)),
            ("sites_pending", "Sites whose due issue is not published yet.", pending),
            ("night_progress_ratio", "Share of sites whose due issue is published.", progress),
        ):
            if value is not None:
                yield GaugeMetricFamily(PREFIX + name, meaning, float(value))
        build = GaugeMetricFamily(f"{PREFIX}build_info", "The running version.", labels=["version"])
        build.add_metric([self._version], 1)
        yield build

    def _counters(self, sites: dict[str, SiteStatus]) -> Iterator[Metric]:
        state = self._state
        counts = {(name, outcome): 0 for name in sites for outcome in OUTCOMES} | dict(state.runs)
        labels = [f'outcome="{outcome}",{_label("site", name)}' for name, outcome in counts]
        runs = PerSite("runs", "Tries at an issue.", labels, list(counts.values()), "counter")
        errors = CounterMetricFamily(
            f"{PREFIX}store_errors", "Failed store calls.", labels=["cause"]
        )
        for cause in get_args(Cause):
            errors.add_metric([cause], state.store_errors[cause])
        stages = SummaryMetricFamily(
            f"{PREFIX}stage_duration_seconds", "Time spent in each stage.", labels=["stage"]
        )
        for stage in "read", "fit", "write", "score":
            stages.add_metric([stage], *state.stages.get(stage, (0, 0.0)))
        if "update" in state.stages:
            stages.add_metric(["update"], *state.stages["update"])
        yield from (runs, errors, stages)


def _sources(sources: dict[str, str | None], sites: Sites) -> Iterator[Metric]:
    up = GaugeMetricFamily(f"{PREFIX}source_up", "Whether the source answers.", labels=["source"])
    for name, failure in sources.items():
        up.add_metric([name], failure is None)
    yield up
    labels = [
        f"{site},{_label('source', source)}"
        for site, status in sites.items()
        for source in sorted(status.sources)
    ]
    yield PerSite("site_source_info", "The sources of each site's load.", labels, [1] * len(labels))


def _outputs(outputs: dict[str, OutputStatus], now: datetime) -> Iterator[Metric]:
    up = GaugeMetricFamily(f"{PREFIX}output_up", "Whether its last try worked.", labels=["output"])
    delay = GaugeMetricFamily(
        f"{PREFIX}output_delay_seconds", "The age of its oldest unsent message.", labels=["output"]
    )
    for name, status in outputs.items():
        up.add_metric([name], status.is_up)
        delay.add_metric([name], max(0, (now - (status.waiting_since or now)).total_seconds()))
    yield from (up, delay)


def _site_gauges(sites: Sites) -> Iterator[Metric]:
    labels = [
        f"{site},{_label('timezone', s.site.timezone)},{_label('unit', s.site.unit)}"
        for site, s in sites.items()
    ]
    yield PerSite("site_info", "Each site.", labels, [1] * len(labels))
    for metric, (meaning, value_of) in SITE_GAUGES.items():
        yield PerSite(metric, meaning, list(sites), [_number(value_of(s)) for s in sites.values()])


def _number(value: datetime | float | None) -> float | None:
    return value.timestamp() if isinstance(value, datetime) else value


def _risks(sites: Sites, now: datetime) -> Iterator[Metric]:
    for chance, (metric, passing) in CHANCES.items():
        meaning = f"Probability that any interval that has not ended is {passing}."
        risks = (status.risk_ahead(now, chance) for status in sites.values())
        yield PerSite(metric, meaning, list(sites), [risk and risk.probability for risk in risks])


def _departures(sites: Sites, now: datetime) -> Iterator[Metric]:
    found = {site: own for site, status in sites.items() if (own := status.recent_departure(now))}
    yield PerSite(
        "load_departure_kwh",
        "Measured energy of the last hours, less the night's forecast of it.",
        list(found),
        [recent.energy for recent in found.values()],
    )
    yield PerSite(
        "load_abnormal",
        "Whether that energy lies far outside the night's paths.",
        list(found),
        [recent.is_abnormal for recent in found.values()],
    )


def _days(sites: Sites, settings: MetricsSettings) -> Iterator[Metric]:
    """Yield the figures of today and tomorrow. The label `day` is a word, so no series is new."""
    labels, found = [], []
    for site, status in sites.items():
        if issue := status.issue:
            days, units = status.days, (issue.scale.unit, status.site.unit)
            for day, offset in DAYS.items():
                if figures := days.get(status.today + offset):
                    labels.append(f'day="{day}",{site}')
                    found.append(figures.in_unit(*units))
    by_statistic = [f'{day},statistic="{name}"' for day in labels for name in STATISTICS]
    for figure in dict.fromkeys(settings.figures):
        statistics = attrgetter(*(figure + end for end in STATISTICS.values()))
        values = [x for figures in found for x in statistics(figures)]
        yield PerSite(f"day_{figure}", FIGURES[figure], by_statistic, values)
        if figure != "energy":
            values = [getattr(figures, f"{figure}_time").timestamp() for figures in found]
            meaning = f"When the day's {figure} is likeliest."
            yield PerSite(f"day_{figure}_timestamp_seconds", meaning, labels, values)
    for chance, (metric, passing) in CHANCES.items():
        meaning = f"Probability that any interval of the day is {passing}."
        yield PerSite(f"day_{metric}", meaning, labels, [getattr(f, chance) for f in found])


def _flags(sites: dict[str, SiteStatus]) -> Metric:
    family = GaugeMetricFamily(
        f"{PREFIX}sites_flagged", "Sites whose latest forecast has this flag.", labels=["flag"]
    )
    counts = Counter(f for s in sites.values() if s.issue for f in flags_of(s.issue.quality))
    for flag in QUALITY_FLAG_TEXTS:
        family.add_metric([flag], counts[flag])
    return family


def _scores(sites: Sites, settings: MetricsSettings) -> Iterator[Metric]:
    """Yield the scores. Runs and updates have names of their own, so no query counts them twice."""
    groups: dict[str, dict[str, dict[str, float]]] = {"forecast": {}}
    windows, per_model = settings.windows, settings.per_model

    def add(group: str, found: WindowScores, labels: str) -> None:
        shown = groups.setdefault(group, {})
        for (model, window), scores in found.items():
            if window in windows and (per_model or model == PUBLISHED):
                shown[f'{_label("model", model)},{labels},window="{window}"'] = scores

    for site, status in sites.items():
        add("forecast", status.live, site)
        for run_at, found in status.by_run.items():
            if run_at == INTRADAY:
                add(INTRADAY, found, site)
            else:
                add("run", found, f"{_label('run_at', run_at)},{site}")
    for group, shown in groups.items():
        labels = list(shown)
        for score in dict.fromkeys(settings.scores):
            suffix, meaning = SCORES[score]
            values = list(map(dict.get, shown.values(), repeat(score)))
            yield PerSite(f"{group}_{suffix}", meaning, labels, values)


def exposition(registry: CollectorRegistry) -> Iterator[bytes]:
    """Yield Prometheus' text format as `generate_latest` would, with the series of a `PerSite`.

    It comes in pieces, since the whole text of a large fleet takes much memory.
    """
    for family in registry.collect():
        title = family.name + "_total" * (family.type == "counter")
        lines = [f"# HELP {title} {family.documentation}\n# TYPE {title} {family.type}\n"]
        for sample in family.samples:
            labels = ",".join(_label(*pair) for pair in sorted(sample.labels.items()))
            series = f"{sample.name}{{{labels}}}" if labels else sample.name
            lines.append(f"{series} {floatToGoString(sample.value)}\n")
        yield "".join(lines).encode()
        if isinstance(family, PerSite):
            for first in range(0, len(family.labels), SERIES_AT_ONCE):
                own = slice(first, first + SERIES_AT_ONCE)
                yield _lines(title, family.labels[own], family.values[own])


def _lines(title: str, labels: Sequence[str], values: Sequence[float | None]) -> bytes:
    words = [f"\n{title}{{", "", "} ", ""] * len(labels)
    words[0], words[1::4], words[3::4] = f"{title}{{", labels, _texts(values)
    words.append("\n")
    return "".join(words).encode()


def _texts(values: Sequence[float | None]) -> list[str]:
    """Return what `floatToGoString` would. JSON is much faster, and alike without an exponent."""
    numbers = np.array(values, float)
    texts = to_json(numbers.tolist()).decode()[1:-1].split(",")
    is_plain = (numbers == 0) | (np.abs(numbers) >= 1e-4) & (np.abs(numbers) < 1e6)
    written = lru_cache(floatToGoString)  # These are mostly times, which a fleet's sites share.
    for place in np.flatnonzero(~is_plain).tolist():
        texts[place] = written(values[place])
    return texts


@lru_cache(maxsize=256)
def _label(name: str, text: str) -> str:
    escaped = text.replace("\\", r"\\").replace("\n", r"\n").replace('"', r"\"")
    return f'{name}="{escaped}"'
