"""Decides which names in a request's `Host` header the listener answers to.

A web page can point its own name at this machine (DNS rebinding), and the browser then lets it
read the answers. Such a request still carries the page's name, by which it is refused.
"""

import re
import socket
from fnmatch import fnmatchcase
from functools import cache

from morrowatt.addresses import is_address, is_loopback
from morrowatt.settings.root import HttpSettings

REFUSAL = (
    "morrowatt does not answer to this host name; add it to http.hosts (MORROWATT_HTTP__HOSTS)."
)
HOST_AND_PORT = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+?)\.?)(?::\d*)?")
# The public DNS holds none of these, so no web site has such a name.
PRIVATE_DOMAINS = (".local", ".internal", ".home.arpa", ".svc")


def is_allowed(header: str, settings: HttpSettings) -> bool:
    """Tell whether to answer a request with this `Host` header."""
    if not (found := HOST_AND_PORT.fullmatch(header.lower())):
        return False
    name, listener = found[1] or found[2], settings.address[0].lower()
    if is_address(name) or is_loopback(name) or name == listener:
        return True
    if any(fnmatchcase(name, pattern) for pattern in settings.hosts):
        return True
    own = socket.gethostname().lower()
    if "." not in name or name.endswith(PRIVATE_DOMAINS):
        # A container cannot know the name of its service, by which others reach it.
        is_own = name.partition(".")[0] in ("morrowatt", own.partition(".")[0])
        if is_own or not is_loopback(listener):
            return True
    return name in (own, _full_name())


@cache
def _full_name() -> str:
    """Return the machine's name with its domain. It is cached, since it may ask the DNS."""
    return socket.getfqdn().lower()
