"""A site of the settings, read from its store just as the service reads it."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

from forecasters.errors import NoReadingsError
from forecasters.evaluation.backtest import Known
from morrowatt.errors import UserError
from morrowatt.inputs.selecting import listed
from morrowatt.inputs.series import Readings
from morrowatt.jobs import context as jobs
from morrowatt.jobs.inputs import read_inputs, read_site_load
from morrowatt.reports.terminal import warn
from morrowatt.settings.loading import DEFAULT_FILE, load_settings
from morrowatt.settings.site import Site
from morrowatt.sites.resolve import resolve_all
from morrowatt.stores.factory import open_store


@dataclass(frozen=True)
class SiteSubject:
    served: jobs.SiteContext
    files: tuple[Path, ...]

    @property
    def name(self) -> str:
        return self.served.name

    @property
    def site(self) -> Site:
        return self.served.site

    @property
    def unit(self) -> str:
        return self.site.unit

    def known_at(self, issued_at: datetime, end: datetime) -> Known:
        found = read_inputs(self.served, issued_at, end)
        if not found.inputs.load.count():
            raise NoReadingsError(
                f"{self.name} has no readings in the {self.site.window_days} days before "
                f"{issued_at:%Y-%m-%d %H:%M %Z}; `morrowatt check` says what the store holds"
            )
        return found.inputs, found.weather.quality_flags

    def readings(self, start: datetime, end: datetime) -> Readings:
        readings = read_site_load(self.served, start, min(end, datetime.now(UTC)))
        warn(readings.notes)
        return readings


def open_site(
    config: Path | None, name: str | None, window_days: int | None, moment: datetime
) -> SiteSubject:
    """A fleet has the meters that it had at `moment`."""
    settings = load_settings(config)
    store = open_store(settings.store)
    try:
        lineup = resolve_all(settings, store, moment)
    finally:
        store.close()
    chosen = lineup.choose([name] if name else None)
    if len(chosen) != 1:
        given = f"{name!r} has" if name else "the settings give"
        remedy = (
            f"name one with --site: {listed(chosen)}" if chosen else "`morrowatt check` says why"
        )
        raise UserError(f"{given} {len(chosen)} sites; {remedy}")
    served = jobs.SiteContext.of(settings, lineup.sites, next(iter(chosen)))
    if window_days:
        served = replace(served, site=served.site.model_copy(update={"window_days": window_days}))
    if served.site.sum_of:
        warn(["This forecasts the summed load; the service sums the members' forecasts."])
    files = (config or DEFAULT_FILE, settings.store.sqlite_path)
    return SiteSubject(served, tuple(path for path in files if path))
