"""Turns the keywords of the Python functions into the options of a site or of a file."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from inspect import Parameter
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from forecasters.arguments import as_moment
from forecasters.models.table import is_estimator
from morrowatt.errors import OptionError
from morrowatt.files.options import FileOptions, Kind
from morrowatt.settings.describing import Option, options_of, with_default
from morrowatt.settings.fields import parse_date
from morrowatt.settings.options import SiteOptions, from_caller
from morrowatt.settings.site import Site

Day = date | str
Span = timedelta | str


@dataclass(frozen=True)
class SeriesOptions:
    """What a caller says about a load that is in memory, as `FileOptions` is for a file."""

    kind: Kind | None = None
    """`power`, `energy` (per interval) or `counter` (a rising total). By default it is power,
    unless the values keep rising."""
    step: Span | None = None
    """Average the load to this step, such as `"1h"`. By default it keeps its own."""
    unit: str | None = None
    """`W`, `kW`, `MW` or `GW`. It only labels charts and reports."""


class Keyword(NamedTuple):
    parameter: Parameter
    meaning: str


def keywords_of(owner: type) -> list[Keyword]:
    """Return a keyword for each field of a class of options. None stands for its default."""
    keywords = []
    for name, described in options_of(owner).items():
        parameter, meaning = Parameter(name, Parameter.KEYWORD_ONLY), described.meaning
        field = owner.model_fields[name] if issubclass(owner, SiteOptions) else None
        if not (field and field.is_required()):
            parameter = parameter.replace(default=None)
            meaning = with_default(meaning, field and field.default)
        if owner is FileOptions:
            text: Any = Literal[described.choices] if described.choices else str
            value = text | Sequence[str] if described.repeats else text
            parameter = parameter.replace(annotation=value | None)
        keywords.append(Keyword(parameter, meaning))
    return keywords


def site_of(keywords: Mapping[str, Any]) -> tuple[Site, Kind | None]:
    """Return the site that the keywords describe, and the kind of its load if they say it.

    The site's `model_fields_set` are those given.
    """
    given = {name: _plain(value) for name, value in keywords.items() if value is not None}
    if "timezone" in given:
        given["timezone"] = str(given["timezone"])  # It may be a ZoneInfo.
    if (kind := given.pop("kind", None)) is not None:
        _check_choice(options_of(SeriesOptions)["kind"], kind)
    site = from_caller(Site, {"unit": "kW"} | given)
    return site.model_copy(update={"unit": given.get("unit", "")}), kind


def file_options_of(keywords: Mapping[str, Any]) -> FileOptions:
    """Return the keywords as the text that the flags of their names would give."""
    described, chosen = options_of(FileOptions), dict[str, Any]()
    for name, value in keywords.items():
        if value is not None:
            _check_choice(described[name], str(value))
            chosen[name] = (
                tuple(map(str, several(value))) if described[name].repeats else str(value)
            )
    return FileOptions(**chosen)


def _check_choice(described: Option, value: Any) -> None:
    if described.choices and value not in described.choices:
        choices = ", ".join(described.choices)
        raise OptionError(described.name, f"{value!r} is unknown; use one of {choices}")


def _plain(given: Any) -> Any:
    """Return NumPy's and pandas's scalars and collections as Python's own."""
    if isinstance(given, np.datetime64):
        is_day = np.datetime_data(given.dtype)[0] == "D"
        return given.item() if is_day else pd.Timestamp(given)
    if isinstance(given, np.number | np.str_):
        return given.item()
    if isinstance(given, Mapping):
        return {key: _plain(value) for key, value in given.items()}
    if isinstance(given, Iterable) and not isinstance(given, str):
        items = [_plain(item) for item in given]
        return tuple(items) if isinstance(given, tuple) else items
    return given


def several(given: Any) -> list[Any]:
    """Return the items of a collection, a single item as a list of one, and None as no item."""
    if is_estimator(given):  # An ensemble is a collection of its members.
        return [given]
    if isinstance(given, Iterable) and not isinstance(given, str | Mapping):
        return list(given)
    return [] if given is None else [given]


def day_of(given: Any, name: str) -> date:
    """Return the date of text, a date, or a time on its own clock."""
    if isinstance(given, datetime | np.datetime64) and not pd.isna(given):
        given = pd.Timestamp(given).date()
    try:
        day = parse_date(given)
    except ValueError as error:
        raise OptionError(name, str(error)) from None
    as_moment(day, "UTC", name)  # Refuses a year that pandas cannot hold.
    return day
