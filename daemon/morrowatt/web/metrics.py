"""Exposes the service's state as Prometheus metrics. A scrape never touches the store."""

from collections import Counter
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from importlib.metadata import version
from itertools import product
from typing import get_args

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    Metric,
    SummaryMetricFamily,
)
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from forecasters.evaluation.sums import LIMITS
from forecasters.exceedance import P_BELOW, P_EXCEED
from forecasters.quality import flags_of
from morrowatt.clock import Clock
from morrowatt.records.accuracy import INTRADAY, PUBLISHED
from morrowatt.scheduler.state import OutputStatus, ServiceState, SiteStatus, WindowScores
from morrowatt.settings.root import MetricsSettings
from morrowatt.stores.protocol import Cause
from morrowatt.web.health import QUALITY_FLAG_TEXTS

LabelledScores = tuple[dict[str, str], dict[str, float]]

PREFIX = "morrowatt_"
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
        yield from _sources(dict(self._state.sources), sites)
        yield from _outputs(self._state.outputs, self._clock())
        yield from self._counters(sites)
        yield from _site_gauges(sites)
        yield from _risks(sites, now := self._clock())
        yield from _departures(sites, now)
        yield from _days(sites, self._settings())
        yield _flags(sites)
        yield from _scores(sites, self._settings())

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
        runs = CounterMetricFamily(
            f"{PREFIX}runs", "Tries at an issue.", labels=["site", "outcome"]
        )
        counts = {(name, outcome): 0 for name in sites for outcome in OUTCOMES} | dict(state.runs)
        for labels, count in counts.items():
            runs.add_metric(labels, count)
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


def _sources(sources: dict[str, str | None], sites: dict[str, SiteStatus]) -> Iterator[Metric]:
    up = GaugeMetricFamily(f"{PREFIX}source_up", "Whether the source answers.", labels=["source"])
    for name, failure in sources.items():
        up.add_metric([name], failure is None)
    info = GaugeMetricFamily(
        f"{PREFIX}site_source_info", "The sources of each site's load.", labels=["site", "source"]
    )
    for name, status in sites.items():
        for source in sorted(status.sources):
            info.add_metric([name, source], 1)
    yield from (up, info)


def _outputs(outputs: dict[str, OutputStatus], now: datetime) -> Iterator[Metric]:
    up = GaugeMetricFamily(f"{PREFIX}output_up", "Whether its last try worked.", labels=["output"])
    delay = GaugeMetricFamily(
        f"{PREFIX}output_delay_seconds", "The age of its oldest unsent message.", labels=["output"]
    )
    for name, status in outputs.items():
        up.add_metric([name], status.is_up)
        delay.add_metric([name], max(0, (now - (status.waiting_since or now)).total_seconds()))
    yield from (up, delay)


def _site_gauges(sites: dict[str, SiteStatus]) -> Iterator[Metric]:
    info = GaugeMetricFamily(
        f"{PREFIX}site_info", "Each site.", labels=["site", "unit", "timezone"]
    )
    for name, status in sites.items():
        info.add_metric([name, status.site.unit, status.site.timezone], 1)
    yield info
    for metric, (meaning, value_of) in SITE_GAUGES.items():
        family = GaugeMetricFamily(PREFIX + metric, meaning, labels=["site"])
        for name, status in sites.items():
            if (value := value_of(status)) is not None:
                family.add_metric(
                    [name], value.timestamp() if isinstance(value, datetime) else value
                )
        yield family


def _risks(sites: dict[str, SiteStatus], now: datetime) -> Iterator[Metric]:
    for chance, (metric, passing) in CHANCES.items():
        meaning = f"Probability that any interval that has not ended is {passing}."
        family = GaugeMetricFamily(PREFIX + metric, meaning, labels=["site"])
        for name, status in sites.items():
            if risk := status.risk_ahead(now, chance):
                family.add_metric([name], risk.probability)
        yield family


def _departures(sites: dict[str, SiteStatus], now: datetime) -> Iterator[Metric]:
    energy = GaugeMetricFamily(
        f"{PREFIX}load_departure_kwh",
        "Measured energy of the last hours, less the night's forecast of it.",
        labels=["site"],
    )
    abnormal = GaugeMetricFamily(
        f"{PREFIX}load_abnormal",
        "Whether that energy lies far outside the night's paths.",
        labels=["site"],
    )
    for name, status in sites.items():
        if found := status.recent_departure(now):
            energy.add_metric([name], found.energy)
            abnormal.add_metric([name], found.is_abnormal)
    yield from (energy, abnormal)


def _days(sites: dict[str, SiteStatus], settings: MetricsSettings) -> Iterator[Metric]:
    """Yield the figures of today and tomorrow. The label `day` is a word, so no series is new."""
    found = []
    for name, status in sites.items():
        if issue := status.issue:
            days, units = status.days, (issue.scale.unit, status.site.unit)
            for day, offset in ("today", 0), ("tomorrow", 1):
                if figures := days.get(status.today + timedelta(offset)):
                    labels = {"site": name, "day": day}
                    each = {
                        statistic: labels | {"statistic": statistic} for statistic in STATISTICS
                    }
                    found.append((labels, each, figures.in_unit(*units)))
    for figure in dict.fromkeys(settings.figures):
        family = GaugeMetricFamily(f"{PREFIX}day_{figure}", FIGURES[figure], labels=[])
        for _, each, figures in found:
            for statistic, suffix in STATISTICS.items():
                family.add_sample(family.name, each[statistic], getattr(figures, figure + suffix))
        yield family
        if figure != "energy":
            metric = f"{PREFIX}day_{figure}_timestamp_seconds"
            family = GaugeMetricFamily(metric, f"When the day's {figure} is likeliest.", labels=[])
            for labels, _, figures in found:
                family.add_sample(metric, labels, getattr(figures, f"{figure}_time").timestamp())
            yield family
    for chance, (metric, passing) in CHANCES.items():
        meaning = f"Probability that any interval of the day is {passing}."
        family = GaugeMetricFamily(f"{PREFIX}day_{metric}", meaning, labels=[])
        for labels, _, figures in found:
            if (value := getattr(figures, chance)) is not None:
                family.add_sample(family.name, labels, value)
        yield family


def _flags(sites: dict[str, SiteStatus]) -> Metric:
    family = GaugeMetricFamily(
        f"{PREFIX}sites_flagged", "Sites whose latest forecast has this flag.", labels=["flag"]
    )
    counts = Counter(f for s in sites.values() if s.issue for f in flags_of(s.issue.quality))
    for flag in QUALITY_FLAG_TEXTS:
        family.add_metric([flag], counts[flag])
    return family


def _scores(sites: dict[str, SiteStatus], settings: MetricsSettings) -> Iterator[Metric]:
    """Yield the scores. Runs and updates have names of their own, so no query counts them twice."""
    groups: dict[str, list[LabelledScores]] = {"forecast": []}

    def add(group: str, found: WindowScores, **labels: str) -> None:
        groups.setdefault(group, []).extend(
            (labels | {"model": model, "window": window}, scores)
            for (model, window), scores in found.items()
            if window in settings.windows and (settings.per_model or model == PUBLISHED)
        )

    for name, status in sites.items():
        add("forecast", status.live, site=name)
        for run_at, found in status.by_run.items():
            if run_at == INTRADAY:
                add(INTRADAY, found, site=name)
            else:
                add("run", found, site=name, run_at=run_at)
    for (group, shown), score in product(groups.items(), dict.fromkeys(settings.scores)):
        suffix, meaning = SCORES[score]
        family = GaugeMetricFamily(f"{PREFIX}{group}_{suffix}", meaning, labels=[])
        for labels, scores in shown:
            if score in scores:
                family.add_sample(family.name, labels, scores[score])
        yield family


def exposition(registry: CollectorRegistry) -> bytes:
    """Return Prometheus' text format, quickly enough for a fleet's series.

    The result is that of `generate_latest`, which would check and escape the same labels again for
    each sample.
    """
    # The scores of one site, model and window share their labels. `known` keeps their ids unique.
    formatted: dict[int, str] = {}
    known, parts = [], []
    for family in registry.collect():  # One at a time, since a fleet's are large.
        title = family.name + "_total" * (family.type == "counter")
        lines = [f"# HELP {title} {family.documentation}\n# TYPE {title} {family.type}\n"]
        for sample in family.samples:
            if (labels := formatted.get(id(sample.labels))) is None:
                labels = formatted[id(sample.labels)] = _format_labels(sample.labels)
                known.append(sample.labels)
            value = float(sample.value)
            number = repr(value) if abs(value) < 1e6 else floatToGoString(value)
            lines.append(f"{sample.name}{labels} {number}\n")
        parts.append("".join(lines).encode())
    return b"".join(parts)


def _format_labels(labels: dict[str, str]) -> str:
    pairs = ",".join([f'{key}="{_escaped(labels[key])}"' for key in sorted(labels)])
    return f"{{{pairs}}}" if pairs else ""


def _escaped(text: str) -> str:
    return text.replace("\\", r"\\").replace("\n", r"\n").replace('"', r"\"")
