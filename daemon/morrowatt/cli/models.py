"""`morrowatt models`."""

import textwrap
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from forecasters.models.table import ModelSpec

WIDTH = 80
AUTO_SUMMARY = "Publishes whichever of the default and the challengers has lately been best"


def models(
    describe_all: Annotated[
        bool, typer.Option("--all", help="Also describe each of the papers' comparators.")
    ] = False,
) -> None:
    """List the models.

    \b
    Example:
      morrowatt models --all
    """
    # Not at the top, since the table searches the installed packages, which would slow `--help`.
    from forecasters.models.table import BASELINE, DEFAULT_MODEL, MODELS

    roles = {DEFAULT_MODEL: "the default", BASELINE: "the baseline and fallback"}
    described = {name: _describe(entry, roles.get(name)) for name, entry in MODELS.items()}
    main = [name for name, entry in MODELS.items() if not entry.compared_with]
    _print_list({**{name: described[name] for name in main}, "auto": AUTO_SUMMARY})
    for proposed in main:
        comparators = [name for name, entry in MODELS.items() if entry.compared_with == proposed]
        if not comparators:
            continue
        typer.echo(f"\nCompared with {proposed} in its paper:")
        if describe_all:
            _print_list({f"  {name}": described[name] for name in comparators})
        else:
            names = (
                name if MODELS[name].installed else f"{name} ({_missing_extra(MODELS[name])})"
                for name in comparators
            )
            typer.echo(_wrap("  ", ", ".join(names)))


def _describe(entry: "ModelSpec", role: str | None) -> str:
    remarks = [role] if role else []
    if not entry.installed:
        remarks.append(f"{_missing_extra(entry)}: pip install '.[{entry.extra}]'")
    return entry.summary + "".join(f" ({remark})" for remark in remarks)


def _missing_extra(entry: "ModelSpec") -> str:
    return f"needs the extra {entry.extra}"


def _print_list(descriptions: dict[str, str]) -> None:
    indent = max(map(len, descriptions)) + 2
    for name, description in descriptions.items():
        typer.echo(_wrap(name.ljust(indent), description))


def _wrap(lead: str, text: str) -> str:
    return textwrap.fill(
        text, WIDTH, initial_indent=lead, subsequent_indent=" " * len(lead), break_on_hyphens=False
    )
