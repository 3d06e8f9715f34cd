"""Reads a class of options into the descriptions from which flags, keywords and docs are made."""

import ast
import inspect
import json
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import time
from functools import cache
from itertools import pairwise
from typing import Any, Literal, get_args, get_origin, get_type_hints

from forecasters.durations import DAY_SECONDS


@dataclass(frozen=True)
class Metavar:
    """Marks an option's type with what `--help` shows in place of its value, such as `ZONE`."""

    text: str


@dataclass(frozen=True)
class Option:
    """One field of a dataclass or of a pydantic model."""

    name: str
    meaning: str
    """The docstring under the field. Its first sentence stands alone in `--help`."""
    metavar: str
    repeats: bool
    choices: tuple[str, ...]
    """The words that it can be, if it is one of a few."""


def options_of(owner: type) -> dict[str, Option]:
    """Return the fields of a class in their order, with those that it inherits."""
    hints, found = get_type_hints(owner, include_extras=True), {}
    for name, meaning in descriptions(owner).items():
        parts = list(_parts(hints[name]))
        metavar = next((part.text for part in parts if isinstance(part, Metavar)), "VALUE")
        choices = next((get_args(part) for part in parts if get_origin(part) is Literal), ())
        choices = () if float in parts else choices  # Words beside numbers are not all it takes.
        repeats = any(get_origin(part) is tuple for part in parts)
        found[name] = Option(name, meaning, metavar, repeats, choices)
    return found


def _parts(annotation: Any) -> Iterator[Any]:
    yield annotation
    for part in get_args(annotation):
        yield from _parts(part)


@cache
def descriptions(owner: type) -> dict[str, str]:
    """Return the docstring under each field of a class, also of those that it inherits."""
    found = {}
    for base in reversed(owner.__mro__):
        if not base.__module__.startswith("morrowatt."):
            continue
        module = ast.parse(inspect.getsource(sys.modules[base.__module__]))
        classes = {node.name: node for node in module.body if isinstance(node, ast.ClassDef)}
        for pair in pairwise(classes[base.__name__].body):
            match pair:
                case ast.AnnAssign(target=ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                    found[name] = " ".join(text.split())
    return found


def with_default(meaning: str, default: Any) -> str:
    """Return an option's meaning and its default, as the settings would write that."""
    if default in (None, (), {}):
        return meaning
    return f"{meaning} Default: `{json.dumps(default, default=_as_written)}`."


def _as_written(value: Any) -> str:
    value = getattr(value, "time", value)  # A run without a gate is written as its time.
    if isinstance(value, time):
        return f"{value:%H:%M}"
    seconds = int(value.total_seconds())
    units = {"d": DAY_SECONDS, "h": 3600, "min": 60, "s": 1}
    whole = (f"{seconds // size}{unit}" for unit, size in units.items() if seconds % size == 0)
    return next(whole) if seconds else "0"
