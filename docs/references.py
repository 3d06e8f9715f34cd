"""Writes commands.md, and the tables in settings.md, from the code. `make docs` runs it."""

import ast
import inspect
import json
import re
from datetime import time, timedelta
from itertools import pairwise
from pathlib import Path
from typing import Any

import typer
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from morrowatt.cli.file_options import FLAGS
from morrowatt.cli.main import app
from morrowatt.settings.fields import Section
from morrowatt.settings.root import Settings

DOCS = Path(__file__).parent
# A table lists the keys of a class, or with "A less B" those that A adds to B.
TABLE = re.compile(r"(<!-- make docs: (\w+)(?: less (\w+))? -->\n).*?(<!-- end -->)", re.DOTALL)
COMMANDS = """\
# Commands

<!-- `make docs` writes this page from the commands' help. -->

`morrowatt COMMAND --help` shows the same text, and `morrowatt --version` the version. A command
exits with 2 for wrong usage, settings or input, and with 1 for a failure while running.
"""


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


def descriptions(section: type[BaseModel]) -> dict[str, str]:
    """Return the docstring under each key of a class, or of the class that it inherits it from."""
    found = {}
    for owner in reversed(section.__mro__):
        if owner.__module__.startswith("morrowatt."):
            (definition,) = ast.parse(inspect.getsource(owner)).body
            for key, text in pairwise(definition.body):
                if isinstance(key, ast.AnnAssign) and isinstance(text, ast.Expr):
                    found[key.target.id] = " ".join(text.value.value.split())
    return found


def _settings_table(match: re.Match[str]) -> str:
    opening, name, base, closing = match.groups()
    section = sections()[name]
    described, inherited = descriptions(section), sections()[base].model_fields if base else {}
    rows = [
        (f"`{key}`", _default(field), described[key])
        for key, field in section.model_fields.items()
        if key not in inherited
    ]
    return f"{opening}\n{_table(('Key', 'Default', 'Meaning'), rows)}\n{closing}"


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.default
    is_unset = value in (None, (), {}) or isinstance(value, Section)
    return "" if is_unset else f"`{json.dumps(value, default=_as_written)}`"


def _as_written(value: time | timedelta) -> str:
    if isinstance(value, time):
        return f"{value:%H:%M}"
    seconds = int(value.total_seconds())
    units = {"d": 86400, "h": 3600, "min": 60, "s": 1}
    whole = (f"{seconds // size}{unit}" for unit, size in units.items() if seconds % size == 0)
    return next(whole) if seconds else "0"


def _commands_page() -> str:
    commands = typer.main.get_command(app).commands
    texts = {name: inspect.cleandoc(command.help) for name, command in commands.items()}
    summary = [(f"[`{name}`](#{name})", text.partition("\n")[0]) for name, text in texts.items()]
    parts = [COMMANDS, _table(("Command", "What it does"), summary)]
    file_options = []
    for name, command in commands.items():
        parts += [f"## {name}\n", *map(_paragraph, texts[name].split("\n\n"))]
        shown = [each for each in command.params if not each.hidden]
        takes_files = FLAGS.keys() <= {each.name for each in shown}
        if own := [each for each in shown if not (takes_files and each.name in FLAGS)]:
            parts.append(_options_table(own))
        if takes_files:
            file_options = [each for each in shown if each.name in FLAGS]
            parts.append("It also takes the [options for files](#options-for-files).\n")
    return "\n".join([*parts, "## Options for files\n", _options_table(file_options)])


def _paragraph(text: str) -> str:
    """Return a paragraph of help. One that starts with \\b keeps its lines."""
    if text.startswith("\b"):
        return f"```text\n{text.removeprefix(chr(8)).strip()}\n```\n"
    return f"{text}\n"


def _options_table(parameters: list[Any]) -> str:
    rows = []
    for each in parameters:
        flags = [flag for flag in (*each.opts, *each.secondary_opts) if flag.startswith("-")]
        value = "" if getattr(each, "is_flag", False) else each.metavar or each.name.upper()
        has_default = each.default is not None and not isinstance(each.default, bool)
        default = "required" if each.required else f"`{each.default}`" * has_default
        variable = f" Also `${each.envvar}`." if each.envvar else ""
        usage = f"{', '.join(flags)} {value}".strip()
        rows.append((f"`{usage}`", default, (each.help or "") + variable))
    return _table(("Option", "Default", "Meaning"), rows)


def _table(header: tuple[str, ...], rows: list[tuple[str, ...]]) -> str:
    lines = [f"| {' | '.join(c.replace('|', '&#124;') for c in row)} |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]]) + "\n"


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text)
