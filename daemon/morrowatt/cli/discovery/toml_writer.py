"""Writes the text of a settings file. Whatever had to be assumed is marked, and listed."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

MARK = "CHECK"


@dataclass(frozen=True)
class Assumed:
    """A guessed value, which the user is asked to confirm."""

    value: Any
    why: str


@dataclass
class TomlWriter:
    """Collects the lines of a commented TOML file, and the messages that go with it."""

    lines: list[str] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)
    """Messages to print, which are not part of the file."""

    def comment(self, text: str) -> None:
        self.lines.append(f"# {''.join(filter(str.isprintable, text))}")

    def table(
        self,
        path: tuple[str, ...],
        values: Mapping[str, Any],
        comments: Mapping[str, str] | None = None,
        *,
        one_of_many: bool = False,
        disabled: bool = False,
    ) -> None:
        """Add a table without its None values. A `disabled` one is commented out."""
        heading = f"[{'.'.join(map(_key, path))}]"
        lines = [f"[{heading}]" if one_of_many else heading]
        for key, value in values.items():
            comment = (comments or {}).get(key)
            if isinstance(value, Assumed):
                value, comment = value.value, f"{MARK}: {value.why}"
                if not disabled:
                    self.assumptions.append(f"{heading} {key} = {_value(value)}: {values[key].why}")
            if value is not None:
                line = f"{_key(key)} = {_value(value)}"
                lines.append(f"{line:<30} # {comment}" if comment else line)
        self.lines += ["", *(f"# {line}" if disabled else line for line in lines)]

    @property
    def text(self) -> str:
        return "\n".join(self.lines) + "\n"


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, Assumed):  # In an inline table, which has no room for a comment.
        return _value(value.value)
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{_key(key)} = {_value(item)}' for key, item in value.items())} }}"
    # JSON's strings, numbers and lists are also TOML's, but for one control character.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
