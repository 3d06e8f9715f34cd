"""Runs one site's real queries for `morrowatt check`."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from forecasters import quality
from forecasters.contract import Task
from forecasters.errors import NoReadingsError
from forecasters.place import regions_worth_naming
from forecasters.portfolio.peers import borrow
from forecasters.task import Inputs, build_task
from morrowatt.cli.outside_check import check_outside
from morrowatt.errors import UserError
from morrowatt.inputs.counters import FROZEN_NOTE
from morrowatt.inputs.diagnosis import explain_no_readings, explain_source
from morrowatt.inputs.open_meteo_fetch import WeatherSpan, fetch_missing
from morrowatt.inputs.selecting import listed, selection_of, server_of
from morrowatt.inputs.series import Readings
from morrowatt.inputs.site_weather import Weather, read_weather, weather_key, with_imported
from morrowatt.inputs.source_load import UNREAD_TEXT
from morrowatt.inputs.spans import DAILY_NOTE
from morrowatt.inputs.summary import (
    describe_cover,
    describe_load,
    describe_screening,
    unit_remedies,
)
from morrowatt.jobs.context import SiteContext
from morrowatt.jobs.inputs import read_history, window_start
from morrowatt.jobs.outside import read_outside
from morrowatt.jobs.total_adjustments import with_members_adjustments
from morrowatt.records.schedule import horizon_end
from morrowatt.reports.events import as_setting, event_lines
from morrowatt.settings.root import Settings
from morrowatt.settings.site import Site
from morrowatt.settings.sources import Source
from morrowatt.sites.fleets import Fleet, discover, explain_no_meters
from morrowatt.sites.membership import peers_of
from morrowatt.sites.resolve import resolve_all
from morrowatt.sites.statements import Statements
from morrowatt.sources.open_meteo import CREDIT, CREDIT_URL
from morrowatt.sources.open_meteo_calls import CallBudget
from morrowatt.sources.protocol import DataSource, HasTimeColumns, ReadsFiles, SourceError
from morrowatt.stores.protocol import Store
from morrowatt.units import WATTS, WEATHER_UNITS

# In the models' units. Beyond these, the unit in the settings is probably not the sensor's.
PLAUSIBLE = {"temperature": (-60, 55), "humidity": (0, 105), "wind_speed": (0, 45)}
MAX_MISSING_SHARE = 0.1
MAX_BROKEN_NAMED = 20
RETIRED_LATELY = timedelta(days=90)
MAX_SILENCE = timedelta(days=3)
"""Beyond its `meter_delay`, a meter that is silent for longer is dead."""


@dataclass
class Report:
    """One site's labelled lines, and the faults that keep it from being forecast."""

    lines: list[tuple[str, str]] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    source_faults: list[str] = field(default_factory=list)
    """Those of a whole source, which are told once for all of its sites."""
    concerns: set[str] = field(default_factory=set)
    """What stops no forecast but is worth a look: quality flags, and a few more."""
    watts: float | None = None
    """A meter's mean absolute load."""
    silence: str | None = None
    """Cause and remedy, if the meter is dead. A fleet may have a few such."""

    @property
    def has_failed(self) -> bool:
        return bool(self.faults or self.source_faults)


class Checker:
    """Checks the sites of the settings against the store, one at a time."""

    def __init__(
        self, store: Store, sources: Mapping[str, DataSource], settings: Settings, now: datetime
    ) -> None:
        self.store, self.sources, self.settings, self.now = store, sources, settings, now
        self.down: dict[str, SourceError] = {}
        for name, source in sources.items():
            try:
                source.probe()
            except SourceError as error:
                self.down[name] = error
        silent = {
            name: Fleet({}, [])
            for name, site in settings.sites.items()
            if any(part.source in self.down for part in site.load)
        }
        self.resolved = resolve_all(settings, store, now, sources, silent)
        self._statements = Statements(settings, store)
        self._statements.read_adjustments()
        self._budget = CallBudget(store)
        self._last_weather: tuple[Hashable, Weather] | None = None

    def check(self, name: str) -> Report:
        """Check a site, or explain why a fleet has no meters."""
        site, report = self.resolved.sites.get(name) or self.settings.sites[name], Report()
        start = window_start(site, self.now)
        named = {series.source for series in site.series}
        report.source_faults = [str(error) for key, error in self.down.items() if key in named]
        try:
            if report.source_faults:
                pass
            elif site.each:
                report.faults.append(explain_no_meters(self.store, site, self.now, self.sources))
            else:
                self._check(name, site, start, report)
        except (UserError, SourceError) as error:
            report.faults.append(str(error))
        if report.has_failed:
            report.lines.append(("result", "needs mending; see below"))
        return report

    def broken_files(self, names: list[str]) -> list[str]:
        """Name the files that cost these sites or fleets some rows."""
        sites = (self.resolved.sites.get(name) or self.settings.sites[name] for name in names)
        found: dict[str, None] = {}
        for series in (series for site in sites for series in site.series):
            server = self.sources.get(series.source or "")
            if isinstance(server, ReadsFiles) and series.source not in self.down:
                faults = server.faults(selection_of(series))
                found |= dict.fromkeys(f"source {series.source!r}: {fault}" for fault in faults)
        more = len(found) - MAX_BROKEN_NAMED
        return [*found][:MAX_BROKEN_NAMED] + [f"and {more:,} more files"] * (more > 0)

    def retired(self, fleet: str) -> list[str]:
        """Return the fleet's meters that have lately been silent for too long to be sites."""
        site = self.settings.sites[fleet]
        if not self.resolved.fleets[fleet]:
            return []
        longer = tuple(
            part.model_copy(update={"retire_after": part.retire_after + RETIRED_LATELY})
            for part in site.load
        )
        site = site.model_copy(update={"load": longer})
        found = discover(self.store, fleet, site, self.now, self.sources)
        return [name for name in found.sites if name not in self.resolved.sites]

    def _check(self, name: str, site: Site, start: datetime, report: Report) -> None:
        context = SiteContext.of(self.settings, self.resolved.sites, name)
        for calendar in (c for c in site.calendars if c not in self._statements.contents):
            self._statements.read_calendar(calendar, self.now)
        report.source_faults += self._statements.problems(site)
        context = context.with_stated(self._statements)
        site = with_members_adjustments(context, self.now)
        context = context.with_peers(
            self.settings, peers_of(name, self.resolved.sites, self.settings.sites)
        )
        readings, portfolio, peers = read_history(context, self.now)
        load, flags = readings.measured, set[str]()
        if portfolio and not all(terms.is_announced for terms in portfolio.unread.values()):
            flags = {quality.MISSING_MEMBER}
        if peers and not readings.load.count() and (borrowed := borrow(load, peers, site.step)):
            report.concerns.add(quality.ASSUMED_LOAD)
            report.lines.append(
                ("result", f"has no readings yet, and is forecast from {listed(borrowed.lenders)}")
            )
            return
        if not readings.load.count():
            report.lines += [("note", note) for note in readings.notes]
            raise UserError(
                explain_no_readings(self.store, name, site, start, self.now, self.sources)
            )
        report.lines += describe_load(readings, site.place, site.ignore_above)
        report.lines += [("note", note) for note in self._meter_notes(site, readings, start)]
        report.lines += [("note", note) for note in self._zone_notes(site)]
        report.lines += [("note", note) for note in _calendar_notes(site, self.now)]
        if isinstance(site.limit, float) and site.limit < 0 and readings.load.median() > site.limit:
            note = "the load is mostly above its negative `limit`; for back-feed, set `lower_limit`"
            report.lines.append(("note", note))

        end = horizon_end(site, self.now)
        weather = with_imported(
            self._weather(site, start, end), self.store, name, start, self.now, end
        )
        outside = read_outside(context, self.now, end, load)
        used = outside.values[list(site.outside_inputs)] if site.outside_inputs else None
        inputs = Inputs(load, weather.covariates, outside_forecasts=used)
        try:
            task = build_task(inputs, site.forecast_config(site.models[0]), self.now, end)
        except NoReadingsError:
            if site.ignore_above is not None and load.min() > site.ignore_above:
                raise UserError(
                    f"every reading is above its `ignore_above` of {site.ignore_above:g} "
                    f"{site.unit}; raise or remove that"
                ) from None
            cause = explain_no_readings(self.store, name, site, start, self.now, self.sources)
            raise UserError(cause) from None
        self._check_weather(site, weather, task, start, report)
        lines, faults = check_outside(context, outside, load, self.now)
        report.lines += lines
        report.faults += faults
        events = event_lines(task.events, site.place, site.unit, as_setting(self.settings, name))
        report.lines += [("" if line.startswith(" ") else "event", line) for line in events]
        report.lines += [("note", text) for text in unit_remedies(task.events, site.place.timezone)]
        label = quality.label(task.flags | weather.quality_flags | flags)
        report.concerns |= quality.flags_of(label)
        if task.load.isna().mean() > MAX_MISSING_SHARE:
            report.concerns.add("many gaps")
        if any(event.is_new_level for event in task.events):
            report.concerns.add("a new level")
        report.watts = None if site.sum_of else task.load.abs().mean() * WATTS[site.unit]
        report.silence = self._silence(site, readings)
        if report.silence and name in self.settings.sites:
            report.faults.append(report.silence)
        if not report.has_failed:
            also = ", and whatever its members lack" if site.sum_of else ""
            report.lines.append(("result", f"can be forecast; now with the quality {label}{also}"))

    def _silence(self, site: Site, readings: Readings) -> str | None:
        """Describe the silence of a meter that should have reported in the last days."""
        since = self.now - MAX_SILENCE - site.longest_delay
        last = readings.load.last_valid_index() + site.step
        is_due = any(part.counts_at(since) and part.counts_at(self.now) for part in site.parts)
        is_excluded = any(
            first < self.now and stop > since
            for first, stop in (period.span(site.place) for period in site.exclude)
        )
        if last >= since or not is_due or is_excluded:
            return None
        return (
            f"its meter has been silent for {(self.now - last).days} days, since "
            f"{last.tz_convert(site.timezone):%Y-%m-%d %H:%M}; check the meter and its writer, or "
            "set `meter_delay` if readings come this late, or give the load an `end` if it is gone"
        )

    def _meter_notes(self, site: Site, readings: Readings, start: datetime) -> Iterator[str]:
        """Yield the causes of readings that are late or missing, and the settings that may help."""
        since = self.now - quality.FRESH_READING - site.delay_at(self.now)
        is_stale = readings.load.last_valid_index() + site.step < since
        current = [part for part in site.parts if part.counts_at(self.now)]
        if site.load and not current:
            yield "no part of the load counts now; check their `start` and `end`"
        for part in site.parts:
            is_late = is_stale and part in current
            first, stop = part.within(since if is_late else start, self.now)
            if (is_late or part.has_span) and first < stop:
                yield from filter(None, [self._explain(part, first, stop, site.timezone)])
        if is_stale and any(UNREAD_TEXT in n or FROZEN_NOTE in n for n in readings.notes):
            return
        if is_stale and (current or not site.load):
            yield "if its readings always come this late, set `meter_delay` or `readings_arrive`"
        measured = readings.measured[readings.load.first_valid_index() : since]
        unheld = any(part.kind != "energy" and not part.max_hold for part in current)
        is_daily = any(DAILY_NOTE in note for note in readings.notes)
        if unheld and not is_daily and (is_stale or measured.isna().mean() > MAX_MISSING_SHARE):
            yield "if the meter writes only when its value changes, set `max_hold` in `load`"

    def _zone_notes(self, site: Site) -> Iterator[str]:
        """Yield a note for each table whose timestamps are taken as UTC without saying so."""
        for series in site.series:
            server = self.sources.get(series.source or "")
            if series.time_column_zone or not isinstance(server, HasTimeColumns):
                continue
            if (column := server.time_column(selection_of(series))) and not column.has_zone:
                yield (
                    f"the times in {series.measurement!r} have no zone, and are taken as UTC; "
                    "set `time_column_zone`"
                )

    def _explain(self, source: Source, start: datetime, end: datetime, zone: str) -> str | None:
        return explain_source(server_of(source, self.store, self.sources), source, start, end, zone)

    def _weather(self, site: Site, start: datetime, end: datetime) -> Weather:
        """Read the site's weather, reusing the last read, which a fleet's sites mostly share."""
        key = (weather_key(site), start, end)
        if not self._last_weather or self._last_weather[0] != key:
            fetched = None
            if site.open_meteo:
                span, settings = WeatherSpan(start, self.now, end), self.settings.open_meteo
                fetched = fetch_missing(self.store, settings, self._budget, site, span)
            weather = read_weather(
                self.store,
                site,
                fetched,
                start,
                self.now,
                end,
                sources=self.sources,
            )
            self._last_weather = key, weather
        return self._last_weather[1]

    def _check_weather(
        self, site: Site, weather: Weather, task: Task, start: datetime, report: Report
    ) -> None:
        sources = {**site.weather, **site.covariates}
        end = task.targets[-1] + task.step
        report.faults += weather.faults
        for name, column in task.covariates.items():
            past, ahead = column[task.load.dropna().index], column[task.targets[0] :]
            heading = "weather" if name in WEATHER_UNITS else "covariate"
            report.lines.append((heading, describe_cover(name, past, ahead)))
            low, high = PLAUSIBLE.get(name, (-float("inf"), float("inf")))
            if past.quantile(0.01) < low or past.quantile(0.99) > high:
                report.lines.append(("note", f"that {name} is hard to believe; check its `unit`"))
            if not (source := sources.get(name)):
                continue
            if not column.count():
                cause = self._explain(source, start, end, site.timezone)
                report.faults += [f"{name}: {cause}"] if cause else []
            elif ahead.count() < len(ahead) / 2:
                self._explain_short_forecast(name, source.forecast, site, start, end, report)
        if weather.covariates is not None and not weather.covariates.empty:
            report.lines += describe_screening(weather.covariates, site.timezone)
        if task.covariates.columns.intersection(WEATHER_UNITS).empty:
            report.lines.append(("weather", "none is configured"))
        report.lines += [("note", note) for note in weather.notes if note not in weather.faults]
        if site.open_meteo:
            report.lines.append(("credit", f"{CREDIT}, {CREDIT_URL}"))

    def _explain_short_forecast(
        self,
        name: str,
        future: Source | None,
        site: Site,
        start: datetime,
        end: datetime,
        report: Report,
    ) -> None:
        remedy = "it has too few future points; set `forecast`"
        remedy += ", or open_meteo = true" if name in site.weather else ""
        if future:
            # A forecast that was never written is a wrong setting; a late one may recover.
            if never := self._explain(future, start, end, site.timezone):
                report.faults.append(f"{name}: {never}")
                return
            late = self._explain(future, self.now, end, site.timezone)
            remedy = late or "its forecast ends early; have it written further ahead"
        report.lines.append(("note", f"{name}: {remedy}"))


def _calendar_notes(site: Site, now: datetime) -> Iterator[str]:
    if site.country and (regions := regions_worth_naming(site.country, now.year)):
        yield (
            f"{site.country} alone lacks holidays that most of its regions keep; "
            f"set `country` to yours: {listed(regions)}"
        )
