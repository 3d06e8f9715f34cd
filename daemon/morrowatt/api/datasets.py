"""The data that a command forecasts: a file, or a site read from its store as the service does."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path
from typing import Any, Protocol

import pandas as pd

from forecasters.errors import NoReadingsError
from forecasters.evaluation.backtest import KnownInputs
from forecasters.evaluation.outside import PREFIX
from forecasters.intraday import LOOKBACK
from forecasters.portfolio.members import Portfolio
from forecasters.portfolio.peers import Peers, is_young
from forecasters.portfolio.roster import Period
from forecasters.screening.outside import held_on_grid
from forecasters.task import Inputs
from morrowatt.errors import OptionError, UserError
from morrowatt.files.load_file import LoadFile
from morrowatt.files.options import FileOptions
from morrowatt.files.reader import read_file
from morrowatt.files.tables.unpacking import files_in
from morrowatt.inputs.forecast_columns import split_at_issue
from morrowatt.inputs.selecting import listed
from morrowatt.inputs.series import Readings
from morrowatt.jobs.context import SiteContext
from morrowatt.jobs.inputs import read_inputs, read_site_load
from morrowatt.jobs.members import read_portfolio
from morrowatt.jobs.outside import read_outside
from morrowatt.jobs.total_adjustments import with_members_adjustments
from morrowatt.jobs.total_load import RECENT, read_periods
from morrowatt.jobs.update import read_recent_load
from morrowatt.settings.loading import DEFAULT_FILE, load_settings
from morrowatt.settings.options import from_caller
from morrowatt.settings.site import Site
from morrowatt.sites.closed_days import closed_days, whole_years, with_closed_days
from morrowatt.sites.membership import peers_of
from morrowatt.sites.open_sources import open_sources
from morrowatt.sites.resolve import members_of, resolve_all
from morrowatt.sites.statements import Statements
from morrowatt.sources.calendars import CalendarError, read_calendar
from morrowatt.stores.factory import open_store

# Given as flags for a total, these hold for its members too.
FOR_MEMBERS = "window_days", "meter_delay", "readings_arrive"
PRESENT = timedelta(minutes=10)
"""An issue time this recent takes the outside forecasts as they are now."""


class Dataset(Protocol):
    """A load with its site's settings. It must be picklable, for a backtest's workers."""

    @property
    def name(self) -> str: ...

    @property
    def site(self) -> Site:
        """The place, and the settings that hold unless an option overrides them."""

    @property
    def unit(self) -> str | None: ...

    @property
    def files(self) -> tuple[Path, ...]:
        """The files that it is read from, which no output may overwrite."""

    @property
    def notes(self) -> Sequence[str]:
        """What was assumed or left out on opening it, which the user should be told."""

    def known_at(
        self, issued_at: datetime, end: datetime, delay: timedelta = timedelta()
    ) -> KnownInputs:
        """Return the inputs of a forecast up to `end`, with readings up to `issued_at - delay`."""

    def outside_at(self, issued_at: datetime, targets: pd.DatetimeIndex) -> pd.DataFrame:
        """Return the outside forecasts as of a past issue time, as columns `outside_NAME`."""

    def recent_load(self, now: datetime) -> pd.Series:
        """Return the readings that an intraday update at `now` would have read."""

    def readings(self, start: datetime, end: datetime) -> Readings:
        """Return the readings as they are known now. They may cover more than was asked."""


@dataclass(frozen=True)
class FileDataset:
    """The load and covariates of a file or of pandas objects, held in memory."""

    name: str
    site: Site
    content: LoadFile
    files: tuple[Path, ...]
    past_weather_forecasts: pd.DataFrame | None = None
    """In place of those among the covariates."""
    peers: Mapping[str, "FileDataset"] = field(default_factory=dict)
    """The series that it borrows a history from while it is young."""

    @property
    def unit(self) -> str | None:
        return self.content.readings.unit

    @property
    def notes(self) -> Sequence[str]:
        return self.content.readings.notes

    def known_at(
        self, issued_at: datetime, end: datetime, delay: timedelta = timedelta()
    ) -> KnownInputs:
        known = self._without_excluded(self.content.known_at(pd.Timestamp(issued_at - delay)))
        if len(known.load) < 2:
            raise NoReadingsError(
                f"{self.name} has no readings before {issued_at:%Y-%m-%d %H:%M %Z}; "
                "choose a later day"
            )
        covariates, past = split_at_issue(self.content.covariates, pd.Timestamp(issued_at))
        if self.past_weather_forecasts is not None:
            past = self.past_weather_forecasts
        peers = None
        if self.peers and is_young(known.measured, known.step):
            until = pd.Timestamp(issued_at - delay)
            peers = Peers({name: peer.measured_until(until) for name, peer in self.peers.items()})
        inputs = Inputs(known.measured, covariates, past, known.filled_load, peers=peers)
        return replace(inputs, outside_forecasts=self.content.outside_forecasts), frozenset()

    def outside_at(self, issued_at: datetime, targets: pd.DatetimeIndex) -> pd.DataFrame:
        if (given := self.content.outside_forecasts) is None:
            return pd.DataFrame(index=targets)
        return pd.DataFrame({PREFIX + name: held_on_grid(given[name], targets) for name in given})

    def measured_until(self, moment: pd.Timestamp | None) -> pd.Series:
        """Return the measured load as it was known at the moment, or else all of it."""
        known = self.content.readings if moment is None else self.content.known_at(moment)
        return self._without_excluded(known).measured

    def recent_load(self, now: datetime) -> pd.Series:
        return self.measured_until(pd.Timestamp(now)).loc[now - LOOKBACK :]

    def readings(self, start: datetime, end: datetime) -> Readings:
        return self._without_excluded(self.content.readings)

    def span(self) -> tuple[date, date]:
        """Return the local days of the first and the last reading."""
        times = self._without_excluded(self.content.readings).load.dropna().index
        if times.empty:
            raise UserError(f"{self.name} has no readings; see `morrowatt inspect`")
        return self.site.place.date_of(times[0]), self.site.place.date_of(times[-1])

    def _without_excluded(self, readings: Readings) -> Readings:
        """Blank each interval that one of the site's excluded periods touches."""
        starts = readings.load.index
        for period in self.site.exclude:
            start, end = period.span(self.site.place)
            touched = (starts + readings.step > start) & (starts < end)
            load, filled = readings.load.mask(touched), readings.filled & ~touched
            readings = replace(readings, load=load, filled=filled)
        return readings


def open_file(
    path: Path | Sequence[Path], options: FileOptions, described: Mapping[str, Any]
) -> FileDataset:
    """Read a file of load, a folder or several. `described` holds the site's options."""
    site = from_caller(Site, {"timezone": options.timezone, "unit": "kW", **described})
    content = read_file(path, options)
    site = site.model_copy(update={"unit": content.readings.unit or ""})
    paths = [path] if isinstance(path, Path) else path
    name = (paths[0].name or str(paths[0])) + f" and {len(paths) - 1} more" * (len(paths) > 1)
    return with_calendars_read([FileDataset(name, site, content, tuple(files_in(paths)))])[0]


def with_calendars_read(datasets: list[FileDataset]) -> list[FileDataset]:
    """Return datasets of one site, with the days of its calendars among the closures."""
    site = datasets[0].site
    if not site.calendars:
        return datasets
    indexes = [dataset.content.readings.load.index for dataset in datasets]
    span = whole_years(min(i[0] for i in indexes), max(i[-1] for i in indexes))
    try:
        entries = [each for one in site.calendars for each in read_calendar(one, {}, *span)]
    except CalendarError as error:
        raise OptionError("closures", str(error)) from None
    site = with_closed_days(site, closed_days(entries, site.timezone))
    files = tuple(calendar.file for calendar in datasets[0].site.calendars if calendar.file)
    return [replace(dataset, site=site, files=dataset.files + files) for dataset in datasets]


@dataclass(frozen=True)
class SiteDataset:
    """A configured site, whose inputs are read from the store for each forecast."""

    context: SiteContext
    files: tuple[Path, ...]
    problems: tuple[str, ...] = ()
    """Of its calendars."""
    members: Mapping[str, "SiteDataset"] = field(default_factory=dict)
    """Of a total."""
    taken_on: int = 0
    """How many of a total's adjustments, counted from the last, stand for its members'."""

    @property
    def name(self) -> str:
        return self.context.name

    @property
    def site(self) -> Site:
        return self.context.site

    @property
    def unit(self) -> str:
        return self.site.unit

    @property
    def notes(self) -> Sequence[str]:
        return self.problems

    @property
    def own_site(self) -> Site:
        """The site with only its own adjustments."""
        own = self.site.adjustments[: len(self.site.adjustments) - self.taken_on]
        return self.site.model_copy(update={"adjustments": own})

    def known_at(
        self, issued_at: datetime, end: datetime, delay: timedelta = timedelta()
    ) -> KnownInputs:
        return self._known(issued_at, end, delay)[0]

    def outside_at(self, issued_at: datetime, targets: pd.DatetimeIndex) -> pd.DataFrame:
        end = targets[-1] + self.site.step
        return read_outside(self.context, issued_at, end, is_past=True).ahead(targets)

    def portfolio_at(
        self, issued_at: datetime, end: datetime, delay: timedelta
    ) -> tuple[KnownInputs, Portfolio]:
        """Return a total's inputs, and who counts in it."""
        known, portfolio = self._known(issued_at, end, delay)
        assert portfolio
        return known, portfolio

    def measured(self, periods: Sequence[Period], start: datetime, end: datetime) -> Readings:
        """Return the measured sum of each period's members."""
        end = min(end, datetime.now(UTC))
        return read_periods(self.context, periods, start, end, keeps_past=False)

    def _known(
        self, issued_at: datetime, end: datetime, delay: timedelta
    ) -> tuple[KnownInputs, Portfolio | None]:
        is_past = issued_at < datetime.now(UTC) - PRESENT
        found = read_inputs(self.context, issued_at, end, delay=delay, is_past=is_past)
        if not found.inputs.load.count() and not found.peers:
            raise NoReadingsError(
                f"{self.name} has no readings in the {self.site.window_days} days before "
                f"{issued_at:%Y-%m-%d %H:%M %Z}; `morrowatt check` says what the store holds"
            )
        return (found.inputs, found.weather.quality_flags | self.context.flags), found.portfolio

    def recent_load(self, now: datetime) -> pd.Series:
        until = now - self.site.delay_at(now)
        if not self.members:
            return read_recent_load(self.context, until)
        roster = read_portfolio(self.context, until - RECENT, until, now).roster
        return self.measured(
            [Period(until - LOOKBACK, until, roster)], until - LOOKBACK, until
        ).load

    def readings(self, start: datetime, end: datetime) -> Readings:
        return read_site_load(self.context, start, min(end, datetime.now(UTC)))


def open_sites(
    config: Path | None,
    name: str | None,
    described: Mapping[str, Any],
    moment: datetime,
    allow_fleet: bool,
    first_day: date | None = None,
) -> list[SiteDataset]:
    """Return the named site or fleet, or the only site. A fleet has its meters of `moment`.

    `first_day` is the earliest that will be forecast, if that lies before `moment`.
    """
    settings = load_settings(config)
    with (
        closing(open_store(settings.store)) as store,
        open_sources(settings.sources_in_use, store) as sources,
    ):
        # A total's past days had the meters that have left since.
        is_total = name in settings.sites and bool(settings.sites[name or ""].sum_of)
        since = datetime.combine(first_day - timedelta(1), time(), UTC) if first_day else None
        resolved = resolve_all(settings, store, moment, sources, since=since if is_total else None)
    chosen = resolved.choose([name] if name else None)
    if not chosen and resolved.failures:
        raise next(iter(resolved.failures.values()))
    if len(chosen) != 1 and not (chosen and name and allow_fleet):
        given = f"{name!r} has" if name else "the settings give"
        names = listed([*(resolved.fleets if allow_fleet else ()), *chosen])
        remedy = f"name one with --site: {names}" if chosen else "`morrowatt check` says why"
        raise UserError(f"{given} {len(chosen)} sites; {remedy}")
    chosen = {name: site.with_options(described) for name, site in chosen.items()}
    first_day = first_day or moment.date()
    # No issue for that day is earlier, in any zone.
    before = min(moment, datetime.combine(first_day - timedelta(2), time(), UTC))
    with closing(open_store(settings.store)) as store:
        statements = Statements(settings, store)
        members = {m: site for n in chosen for m, site in members_of(resolved.sites, n).items()}
        statements.read_for(members | chosen, max(moment, datetime.now(UTC)), first_day)
    files = (config or DEFAULT_FILE, settings.store.sqlite_path)
    paths = tuple(path for path in files if path)
    for_members = {key: described[key] for key in FOR_MEMBERS if key in described}

    def opened(name: str, site: Site) -> SiteDataset:
        context = replace(SiteContext.of(settings, resolved.sites, name), site=site)
        context = context.with_peers(settings, peers_of(name, resolved.sites, settings.sites))
        own = {
            member: opened(member, each.with_options(for_members) if for_members else each)
            for member, each in context.members.items()
        }
        context = context.with_stated(statements)
        whole = with_members_adjustments(context, before)
        taken_on = len(whole.adjustments) - len(context.site.adjustments)
        problems = tuple(statements.problems(site))
        return SiteDataset(replace(context, site=whole), paths, problems, own, taken_on)

    return [opened(name, site) for name, site in chosen.items()]
