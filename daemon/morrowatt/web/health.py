"""Describes each site's health in plain words, without reading the store."""

from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta
from enum import IntEnum
from typing import NamedTuple

from forecasters import quality
from forecasters.exceedance import P_BELOW, P_EXCEED
from morrowatt.records.accuracy import PUBLISHED
from morrowatt.records.issue import Issue
from morrowatt.reports.formats import ago, chance, clock_time, day_and_time, number_format, percent
from morrowatt.scheduler.state import SiteStatus
from morrowatt.settings.outputs import WarningEvent
from morrowatt.settings.secrets import without_secrets

# A test holds these thresholds to those of deploy/prometheus/alerts.yml.
LATE = timedelta(minutes=30)
LIKELY = 0.5
CLEARLY_WORSE = 0.05
COVERAGE_RANGE = (0.6, 0.95)
MIN_SCORED_DAYS = 7
# A title, and what happened with what to do. The flag that harms a forecast most comes first.
QUALITY_FLAG_TEXTS = {
    quality.MISSING_MEMBER: (
        "Member missing",
        "A member without readings is left out. While one only lacks its forecast, the total is "
        "forecast from the summed load. Mend that member, or take it out of “sum_of”.",
    ),
    quality.ASSUMED_LOAD: (
        "Load is assumed",
        "There are no readings yet, so the forecast follows similar sites. Check the meter and "
        "its tags, and set “like” or “annual_energy” until readings arrive.",
    ),
    quality.FALLBACK: (
        "Fallback model",
        "The model failed, so last week's values stand in. Read its error in the log.",
    ),
    quality.STALE_METER: (
        "Readings were behind",
        "The newest reading was overdue by hours when the forecast was made. Check the meter, or "
        "set “readings_arrive” or “meter_delay” if its readings always come late.",
    ),
    quality.UNUSUAL_LOAD: (
        "Unusual load",
        "The latest readings are unlike the site's past, and it is too early to tell whether that "
        "will last. Go by the band more than by the line, and check the meter.",
    ),
    quality.NO_WEATHER: (
        "No weather",
        "The forecast was made without a weather forecast. Run “morrowatt check” to see what is "
        "there.",
    ),
    quality.SUSPECT_WEATHER: (
        "Weather looks wrong",
        "Some weather values were impossible, or unlike their recent past, and were not used as "
        "given. “morrowatt check” shows their range; check the sensor and its unit.",
    ),
    quality.PARTIAL_WEATHER: (
        "Some weather missing",
        "The weather forecast had gaps. Run “morrowatt check” to see what is there.",
    ),
    quality.STALE_WEATHER: (
        "Old weather",
        "The forecast had to use an older weather forecast. Check that a new one arrives before "
        "“run_at”.",
    ),
    quality.NO_COVARIATE: (
        "Covariate missing",
        "One of the site's own inputs does not cover the forecast's days. Write it to the end of "
        "those days before “run_at”.",
    ),
    quality.STALE_CALENDAR: (
        "Calendar not read",
        "A calendar of closures could not be read, so its last content stood in, if it had any. "
        "Run “morrowatt check” to see why.",
    ),
    quality.SUSPECT_OUTSIDE_FORECAST: (
        "Outside forecast in doubt",
        "An outside forecast lies further from ours than the load ever has, so it was not used. "
        "Check its values and its unit.",
    ),
    quality.NO_OUTSIDE_FORECAST: (
        "Outside forecast missing",
        "An outside forecast is late, has gaps or is one value all day, so it was not used. "
        "Check that it arrives before “run_at”.",
    ),
    quality.EXTREME_WEATHER: (
        "Extreme weather",
        "The temperature lies far beyond any that this site was measured at. Go by the band, "
        "which is wider.",
    ),
    quality.SHORT_HISTORY: (
        "Short history",
        "There are under four weeks of readings. Wait, or add older ones with “morrowatt import”.",
    ),
    quality.UNMEASURED_HOURS: (
        "Some hours never measured",
        "The meter has next to no readings at some times of day, so the forecast for those is a "
        "guess. Keep the logger on all day, or set “max_hold”.",
    ),
    quality.DAILY_READINGS: (
        "One reading a day",
        "The day's energy can be forecast, but not how it is spread over the hours. Use only the "
        "energy, or read the meter at least hourly.",
    ),
    quality.UNUSED_INPUT: (
        "Input not used",
        "Weather or a covariate is there, but the model has too little history to learn its "
        "effect. Wait, import older readings, or raise “window_days”.",
    ),
}
TOTAL_FLAG_TEXTS = {
    quality.MISSING_MEMBER: QUALITY_FLAG_TEXTS[quality.MISSING_MEMBER][1],
    quality.ASSUMED_LOAD: (
        "More than 1% of the total comes from members without recent readings. Get their "
        "readings, or end the “contract” of one that has left."
    ),
}
INHERITED_FLAG_TEXT = (
    "This holds for members with a tenth of the load or more, or for the summed load. "
    "See the list of members, whose pages say what to do."
)


class Level(IntEnum):
    OK = 0
    WARNING = 1
    WAITING = 2
    FAILING = 3

    @property
    def word(self) -> str:
        return self.name.lower()


class Finding(NamedTuple):
    level: Level
    title: str
    detail: str
    is_fault: bool = True
    """Whether it is a fault of the input or the run, which a total of this site has too."""
    event: WarningEvent | None = "degraded"
    """The event as which outputs send it."""


class Health(NamedTuple):
    name: str
    status: SiteStatus
    findings: list[Finding]
    """The most severe first."""

    @property
    def level(self) -> Level:
        return self.findings[0].level if self.findings else Level.OK

    @property
    def faults(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.is_fault]

    @property
    def week(self) -> dict[str, float]:
        return self.status.live.get((PUBLISHED, "7d"), {})

    @property
    def replayed_week(self) -> dict[str, float]:
        return self.status.replayed.get((PUBLISHED, "7d"), {})


def health_of(name: str, status: SiteStatus, now: datetime, site_count: int) -> Health:
    """Return what is wrong with a site's runs, meter and scores."""
    # As in the alert: the larger the fleet, the less often each meter is looked at.
    max_silence = min(
        max(timedelta(hours=6), site_count * timedelta(seconds=20)), timedelta(hours=26)
    )
    # Within a level this order stands, so that a cause comes before what follows from it.
    found = [*_meter(status, now, max_silence), *_runs(status, now), *_scores(status)]
    return Health(name, status, sorted(found, key=lambda finding: -finding.level))


def flag_titles(issue: Issue) -> list[str]:
    return [title for _, title, _ in _flags(issue)]


def _flags(issue: Issue) -> list[tuple[str, str, str]]:
    """Return each of the issue's quality flags with its title and its detail, the worst first."""
    flags = quality.flags_of(issue.quality)
    known = [(flag, *texts) for flag, texts in QUALITY_FLAG_TEXTS.items() if flag in flags]
    return known + [(f, f, "See the log.") for f in sorted(flags) if f not in QUALITY_FLAG_TEXTS]


def worst_first(sites: Mapping[str, SiteStatus], now: datetime) -> list[Health]:
    """Return every site's health, sorted by level and then by the last week's error."""
    every = [health_of(name, status, now, len(sites)) for name, status in dict(sites).items()]
    errors = {site.name: (site.week or site.replayed_week).get("wape", 0) for site in every}
    return sorted(every, key=lambda site: (-site.level, -errors[site.name], site.name))


def _runs(status: SiteStatus, now: datetime) -> Iterator[Finding]:
    if status.error:
        detail = (
            f"{without_secrets(status.error).rstrip('. ')}. It is tried again by itself. "
            "Run “morrowatt check” to test the site's settings and readings."
        )
        yield Finding(Level.FAILING, "Last run failed", detail, event="failure")
    if (issue := status.issue) is None:
        detail = (
            "The first is made as soon as the store answers and the site has readings. "
            "Run “morrowatt check” if none appears."
        )
        yield Finding(Level.WAITING, "No forecast yet", detail, event=None)
    elif issue.end <= now:
        detail = (
            f"The latest forecast ended {ago(issue.end, now)}. Warn those who use it, and read in "
            "the log why there is no new one."
        )
        yield Finding(Level.FAILING, "Forecast has run out", detail, event="failure")
    else:
        if status.pending and now - status.due_at > LATE:
            detail = (
                f"A new one fell due {ago(status.due_at, now)}. The one before still holds. "
                "Read the log for the cause, and add workers if the night is only slow."
            )
            yield Finding(Level.WARNING, "Forecast is late", detail, event="failure")
        yield from _load(status, now)
        for flag, title, detail in _flags(issue):
            if status.site.sum_of:
                detail = TOTAL_FLAG_TEXTS.get(flag, INHERITED_FLAG_TEXT)
            yield Finding(Level.WARNING, title, detail)


def _load(status: SiteStatus, now: datetime) -> Iterator[Finding]:
    zone = status.site.timezone
    if (found := status.recent_departure(now)) and found.is_abnormal:
        size = number_format([found.energy], 3)(abs(found.energy))
        way, than = ("high", "more") if found.energy > 0 else ("low", "less")
        cause = "equipment that was left on" if found.energy > 0 else "an outage or a faulty meter"
        detail = (
            f"From {clock_time(found.start, zone)} to {clock_time(found.end, zone)} the site used "
            f"{size} kWh {than} than forecast, far outside what its errors usually are. "
            f"Look for {cause}. If you know the cause, state it with “morrowatt adjust”."
        )
        title = f"Today is abnormal: too {way}"
        yield Finding(Level.WARNING, title, detail, is_fault=False, event="abnormal")
    for name, title, remedy in (
        (P_EXCEED, "Likely over the limit", "Shift or shed load then."),
        (P_BELOW, "Likely under the lower limit", "Curtail generation or add load then."),
    ):
        if (risk := status.risk_ahead(now, name)) and risk.probability > LIKELY:
            when = f", and highest {day_and_time(risk.start, now, zone)}" if risk.start else ""
            detail = f"The chance is {chance(risk.probability)} for the rest of the forecast{when}."
            yield Finding(Level.WARNING, title, f"{detail} {remedy}", is_fault=False, event="limit")


def _meter(status: SiteStatus, now: datetime, max_silence: timedelta) -> Iterator[Finding]:
    if status.last_reading and now - status.last_reading > max_silence + status.site.longest_delay:
        whose = "the members' meters" if status.site.sum_of else "the meter and its collector"
        detail = (
            f"The newest usable reading is from {ago(status.last_reading, now)}. Forecasts go on, "
            f"but grow worse. Check {whose}; “morrowatt check” shows what arrives."
        )
        yield Finding(Level.WARNING, "Meter is silent", detail)


def _scores(status: SiteStatus) -> Iterator[Finding]:
    live = (s for s in status.scores if s.model == PUBLISHED and s.role != "replayed")
    if sum(score.sums.intervals > 0 for score in live) < MIN_SCORED_DAYS:
        return
    coverage = status.live.get((PUBLISHED, "30d"), {}).get("coverage", 0.8)
    if not COVERAGE_RANGE[0] <= coverage <= COVERAGE_RANGE[1]:
        detail = f"Over 30 days it held {percent(coverage, 0)} of the readings; the aim is 80%. "
        if coverage > 0.8:
            detail += "Take the band as cautious; nothing needs mending."
        else:
            detail += "Do not rely on the band or the chances until it recovers."
        title = f"Band too {'wide' if coverage > 0.8 else 'narrow'}"
        yield Finding(Level.WARNING, title, detail, is_fault=False)
    if (skill := status.live.get((PUBLISHED, "7d"), {}).get("skill", 0)) < -CLEARLY_WORSE:
        detail = (
            f"Over 7 days it erred {percent(-skill, 0)} more than repeating last week would have. "
            "Check “country” and the weather, and “exclude” days that will not recur."
        )
        yield Finding(Level.WARNING, "Worse than last week's values", detail, is_fault=False)
