"""The flags that describe a file and a site. They are made from `FileOptions` and `SiteOptions`."""

import re
import tomllib
from collections.abc import Callable, Collection, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from morrowatt.cli.options import Command, FlagGroup, takes
from morrowatt.errors import OptionError
from morrowatt.files.options import FileOptions
from morrowatt.settings.describing import Option, options_of, with_default
from morrowatt.spelling import flag_of

FILES_HELP = (
    "A CSV, workbook, JSON, Parquet or Green Button file, an archive, a folder, or several."
)
Files = Annotated[list[Path], typer.Argument(metavar="FILE", help=FILES_HELP, show_default=False)]
OptionalFiles = Annotated[
    list[Path] | None, typer.Argument(metavar="FILE", help=FILES_HELP, show_default=False)
]
# The commands that only read a file take these too, so that one set of flags serves them all.
PLACE_AND_BOUNDS = (
    "timezone", "country", "weekend", "closures", "latitude", "longitude", "minimum", "maximum",
)  # fmt: skip


def takes_file_options(command: Command) -> Command:
    """Give the command a flag for each field of its parameter `options: FileOptions`."""
    return takes(FlagGroup("options", _file_flags, _file_options))(command)


def takes_site_options(*, without: Collection[str] = ()) -> Callable[[Command], Command]:
    """Give the command a flag for each site option. Its parameter `described` gets those given."""

    def flags() -> dict[str, Any]:
        return {name: flag for name, flag in _site_flags().items() if name not in without}

    return takes(FlagGroup("described", flags, _site_options))


def _file_flags() -> dict[str, Any]:
    shared = {name: flag for name, flag in _site_flags().items() if name in PLACE_AND_BOUNDS}
    own = options_of(FileOptions).values()
    return shared | {each.name: _flag(each) for each in own if each.name not in shared}


def _site_flags() -> dict[str, Any]:
    from morrowatt.settings.options import SiteOptions

    defaults = {n: f.default for n, f in SiteOptions.model_fields.items() if not f.is_required()}
    return {name: _flag(each, defaults.get(name)) for name, each in options_of(SiteOptions).items()}


def _flag(described: Option, default: Any = None) -> Any:
    """Return the annotation from which typer makes the flag. The option's model checks it."""
    text = re.split(r"(?<=\.) ", described.meaning)[0]
    text = f"{text} May repeat." if described.repeats else with_default(text, default)
    flag = typer.Option(
        flag_of(described.name),
        metavar=described.metavar,
        help=re.sub('[`"]', "", text),
        show_default=False,
        case_sensitive=False,
    )
    value: Any = Literal[described.choices] if described.choices else str
    return Annotated[(list[value] if described.repeats else value) | None, flag]


def _file_options(given: Mapping[str, Any]) -> FileOptions:
    own: dict[str, Any] = {
        field.name: tuple(value) if isinstance(value, list) else value
        for field in fields(FileOptions)
        if (value := given.get(field.name)) is not None
    }
    return FileOptions(**own)


def _site_options(given: Mapping[str, Any]) -> dict[str, Any]:
    return {name: _parsed(name, value) for name, value in given.items() if value != ""}


def _parsed(name: str, given: str | list[str]) -> Any:
    """Return a flag's text, or the table that it holds in braces."""
    if not isinstance(given, str):
        return [_parsed(name, text) for text in given]
    if not given.lstrip().startswith("{"):
        return given
    try:
        return tomllib.loads(f"table = {given}")["table"]
    except (tomllib.TOMLDecodeError, RecursionError):
        raise OptionError(
            name, "write a table as in the settings, like { start = 2026-08-03, end = 2026-08-14 }"
        ) from None
