"""Opens the file or the site that a command names."""

import os
from datetime import UTC, date, datetime, time
from pathlib import Path

from forecasters.place import Place
from morrowatt.errors import UserError
from morrowatt.files.options import FileOptions
from morrowatt.reports.subject import Dataset, FileSubject
from morrowatt.reports.terminal import warn
from morrowatt.settings.site import Site


def open_subject(
    file: Path | None,
    options: FileOptions,
    config: Path | None,
    site: str | None,
    window_days: int | None,
    when: date | datetime | None,
) -> Dataset:
    """`when` is the day or time of interest, if that is not the present."""
    if file is not None:
        if site or config not in (None, Path(os.environ.get("MORROWATT_CONFIG", ""))):
            raise UserError("a FILE and --config or --site exclude each other; give one of them")
        return _open_file(file, options, window_days)
    if not (config or site):
        raise UserError("name a FILE, or a site with --config and --site")
    if options != FileOptions():
        raise UserError(
            "flags such as --timezone and --unit describe a FILE; for a site, change its settings"
        )
    from morrowatt.reports.site_subject import open_site

    now = datetime.now(UTC)
    moment = when if isinstance(when, datetime | None) else datetime.combine(when, time(), UTC)
    return open_site(config, site, window_days, min(moment or now, now))


def _open_file(path: Path, options: FileOptions, window_days: int | None) -> FileSubject:
    from morrowatt.files.reader import read_file

    if options.timezone is None:
        raise UserError(
            "days and holidays depend on the load's time zone, which is never guessed; "
            "add --timezone, such as --timezone Europe/Berlin"
        )
    place = Place(options.timezone, options.country, options.latitude, options.longitude)
    content = read_file(path, options)
    warn(content.readings.notes)
    # A file is forecast like a site that sets nothing but its place.
    site = Site.model_construct(
        timezone=place.timezone,
        country=place.country,
        latitude=place.latitude,
        longitude=place.longitude,
        unit=content.readings.unit or "",
        window_days=window_days or Site.model_fields["window_days"].default,
    )
    return FileSubject(path.name, site, content, (path,))
