"""Writes commands.md, and the tables in settings.md, from the code. `make docs` runs it."""

import inspect
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from morrowatt.cli import main
from morrowatt.files.options import FileOptions
from morrowatt.settings.describing import descriptions, with_default
from morrowatt.settings.fields import Section
from morrowatt.settings.options import SiteOptions
from morrowatt.settings.root import Settings
from morrowatt.settings.site import Site

DOCS = Path(__file__).parent
# A table lists the keys of a class, or with "A less B" those that A adds to B.
TABLE = re.compile(r"(<!-- make docs: (\w+)(?: less (\w+))? -->\n).*?(<!-- end -->)", re.DOTALL)
COMMANDS = """\
# Commands

<!-- `make docs` writes this page from the commands' help. -->

Each command is listed with its own options, and those that several commands share
[follow](#shared-options). `morrowatt COMMAND --help` shows both, with examples. A command exits
with 2 for wrong usage, settings or input, and with 1 for a failure while running.
"""
SITES = """\
## Options for the site

Each is the [setting](settings.md#sitesname) of its name, and takes a table as the settings write
it, in braces. With `--site` they go before that site's settings, but `--timezone` is refused.
"""
FILE_OPTIONS = {"files", *descriptions(FileOptions)} - SiteOptions.model_fields.keys()


def pages() -> dict[Path, str]:
    """Return what each page should hold."""
    settings = DOCS / "settings.md"
    return {
        settings: TABLE.sub(_settings_table, settings.read_text()),
        DOCS / "commands.md": _commands_page(),
    }


def sections(base: type[BaseModel] = Section) -> dict[str, type[BaseModel]]:
    """Return every class of the settings by name."""
    found: dict[str, type[BaseModel]] = {"Settings": Settings}
    for section in base.__subclasses__():
        found |= {section.__name__: section} | sections(section)
    return found


def _settings_table(match: re.Match[str]) -> str:
    opening, name, base, closing = match.groups()
    inherited = sections()[base].model_fields if base else {}
    rows = [(f"`{key}`", text) for key, text in _keys(sections()[name]) if key not in inherited]
    return f"{opening}\n{_table(('Key', 'Meaning'), rows)}\n{closing}"


def _keys(section: type[BaseModel]) -> Iterator[tuple[str, str]]:
    """Yield each key with its meaning. The keys of a small table come as `table.key`."""
    described = descriptions(section)
    required_first = sorted(
        section.model_fields.items(), key=lambda item: not item[1].is_required()
    )
    for key, field in required_first if section is Site else section.model_fields.items():
        if isinstance(field.default, Section) and key != "store":
            yield from ((f"{key}.{inner}", text) for inner, text in _keys(type(field.default)))
        elif field.is_required():
            yield key, f"Required. {described[key]}"
        elif isinstance(field.default, Section):
            yield key, described[key]
        else:
            yield key, with_default(described[key], field.default)


def _commands_page() -> str:
    commands = {name: main.subcommand(name) for name in main.COMMANDS}
    takers: dict[tuple[str, str], list[str]] = defaultdict(list)
    for name, command in commands.items():
        for each in command.params:
            if not each.hidden:
                takers[_option(each)].append(name)
    every = commands["forecast"].params
    for_files = [_option(each) for each in every if each.name in FILE_OPTIONS]
    for_sites = [_option(each) for each in every if each.name in SiteOptions.model_fields]

    parts = [COMMANDS]
    for name, command in commands.items():
        # A paragraph that starts with \b holds examples, which the guides give too.
        paragraphs = inspect.cleandoc(command.help).split("\n\n")
        parts += [f"## {name}\n", " ".join(p for p in paragraphs if p[0] != "\b") + "\n"]
        if own := [row for row, names in takers.items() if names == [name]]:
            parts.append(_table(("Option", "Meaning"), own))
    shared = [
        (*row, ", ".join(names))
        for row, names in takers.items()
        if len(names) > 1 and row not in (*for_files, *for_sites)
    ]
    parts += ["## Shared options\n", _table(("Option", "Meaning", "Commands"), shared)]
    for_sites = [(*row, ", ".join(takers[row])) for row in for_sites]
    parts += [SITES, _table(("Option", "Meaning", "Commands"), for_sites)]
    *others, last = (f"`{name}`" for name in takers[for_files[0]])
    parts += ["## Options for files\n", f"{', '.join(others)} and {last} take these.\n"]
    return "\n".join([*parts, _table(("Option", "Meaning"), for_files)])


def _option(option: Any) -> tuple[str, str]:
    """Return how an option is written, and what it means."""
    flags = [flag for flag in (*option.opts, *option.secondary_opts) if flag.startswith("-")]
    value = "" if getattr(option, "is_flag", False) else option.metavar or option.name.upper()
    sentences = [option.help]
    if option.required and flags:
        sentences.insert(0, "Required.")
    elif option.default is not None and not isinstance(option.default, bool):
        sentences.append(f"Default: `{option.default}`.")
    if option.envvar:
        sentences.append(f"Also `${option.envvar}`.")
    usage = f"{', '.join(flags)} {value}".strip()
    return f"`{usage}`", " ".join(sentences)


def _table(header: tuple[str, ...], rows: list[tuple[str, ...]]) -> str:
    lines = [f"| {' | '.join(c.replace('|', '&#124;') for c in row)} |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]]) + "\n"


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text)
