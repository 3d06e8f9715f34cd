"""Site names in URLs. Links are relative, so a proxy may serve the pages under any path."""

from urllib.parse import quote

from flask import request
from werkzeug.exceptions import NotFound
from werkzeug.routing import BaseConverter

from morrowatt.scheduler.state import ServiceState, SiteStatus

# Browsers resolve "." and ".." however they are encoded, so those names get an ending
# that no name can have.
DOT_GUARD = "\t"


class SiteName(BaseConverter):
    """Matches any name, slashes included, since the server decodes %2F before routing."""

    regex = ".+"
    part_isolating = False

    def to_python(self, value: str) -> str:
        return value.removesuffix(DOT_GUARD)


def in_url(name: str) -> str:
    return quote(name + DOT_GUARD * (name in (".", "..")), safe="")


def relative_root() -> str:
    """Return the relative link from the requested page to the root."""
    as_sent: str = request.environ.get("REQUEST_URI", request.path)
    return "../" * (as_sent.partition("?")[0].count("/") - 1) or "./"


def status_of(state: ServiceState, name: str) -> SiteStatus:
    if status := state.sites.get(name):
        return status
    raise NotFound(f"There is no site named “{name[:256]}”. Look it up in the list of sites.")
