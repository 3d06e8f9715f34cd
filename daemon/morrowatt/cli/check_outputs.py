"""The part of `morrowatt check` that tries the outputs."""

from collections.abc import Callable, Collection
from contextlib import closing

from morrowatt.errors import RunError, UserError
from morrowatt.settings.root import Settings
from morrowatt.sites.resolve import is_chosen


def check_outputs(
    settings: Settings, sites: Collection[str], say: Callable[[str], None]
) -> list[str]:
    """Say how each output answers, and return the faults."""
    faults = []
    for name, own in settings.outputs.items():
        from morrowatt.outputs.factory import open_output  # It imports the web's libraries.

        try:
            with closing(open_output(name, own)) as output:
                found = output.check()
        except (RunError, UserError) as error:
            found = "fails"
            faults.append(f"output {name}: {error}")
        say(f"The output {name} at {own.shown_url} {found}.")
        if sites and not any(is_chosen(site, own.sites, settings.sites) for site in sites):
            faults.append(f"output {name}: no site matches; correct outputs.{name}.sites")
    return faults
