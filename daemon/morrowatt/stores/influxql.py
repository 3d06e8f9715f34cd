"""Builds InfluxQL. All text from users passes through `name` or `string`."""

from collections.abc import Iterator
from dataclasses import replace
from urllib.parse import quote

from morrowatt.stores.protocol import Selection

# A query travels in the address, of which proxies commonly allow 8 kB.
MAX_SITE_LIST_BYTES = 5000


def name(text: str) -> str:
    return _quote(text, '"')


def string(text: str) -> str:
    return _quote(text, "'")


def select(selection: Selection, start: int, end: int) -> str:
    fields = ", ".join(name(field) + _cast(selection) for field in selection.fields) or "*"
    return f"SELECT {fields} {_from_where(selection, start, end)} GROUP BY *"


def select_last(selection: Selection, start: int, end: int) -> str:
    field = name(selection.fields[0])
    last = f"last({field}{_cast(selection)}) AS {field}"
    return f"SELECT {last} {_from_where(selection, start, end)} GROUP BY *"


def select_summary(selection: Selection, start: int, end: int, seconds: int) -> str:
    field = name(selection.fields[0])
    source = _from_where(selection, start, end)
    return f"SELECT count({field}), sum({field}) {source} GROUP BY time({seconds}s), * fill(none)"


def delete(selection: Selection, start: int, end: int) -> str:
    return f"DELETE {_from_where(selection, start, end)}"


def in_site_groups(selection: Selection) -> Iterator[Selection]:
    """Yield the selection in parts, each with as many of its `sites` as one query can name."""
    if (sites := selection.sites) is None:
        yield selection
    elif sites:
        longest = max(len(quote(f'"site" = {string(site)} OR ', safe=" ")) for site in sites)
        count = max(1, MAX_SITE_LIST_BYTES // longest)
        for first in range(0, len(sites), count):
            yield replace(selection, sites=sites[first : first + count])


def _cast(selection: Selection) -> str:
    return "::string" if selection.as_text else ""


def _from_where(selection: Selection, start: int, end: int) -> str:
    conditions = [f"{name(key)} = {string(value)}" for key, value in selection.tags.items()]
    if selection.sites is not None:
        any_site = " OR ".join(f'"site" = {string(site)}' for site in selection.sites)
        conditions.append(f"({any_site})")
    conditions += [f"time >= {start}", f"time < {end}"]
    return f"FROM {name(selection.measurement)} WHERE {' AND '.join(conditions)}"


def _quote(text: str, mark: str) -> str:
    for special, escaped in ("\\", "\\\\"), (mark, "\\" + mark), ("\n", "\\n"):
        text = text.replace(special, escaped)
    return mark + text + mark
