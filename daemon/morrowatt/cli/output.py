"""Writes a command's output files: checked before the work, and replaced only when complete."""

import os
import shutil
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from morrowatt.errors import RunError, UserError

if TYPE_CHECKING:
    import pandas as pd

STANDARD_OUTPUT = Path("-")
PICTURES = (".png", ".svg", ".pdf")


def check_destinations(flags: Mapping[str, Path | None], inputs: Sequence[Path]) -> None:
    """Refuse any output path that cannot be written or would overwrite an input or output."""
    taken = dict.fromkeys(inputs, "the input")
    for flag, path in flags.items():
        if path is None:
            continue
        if path == STANDARD_OUTPUT and flag not in ("--plot", "--report"):
            if path in taken:
                raise UserError(f"{flag} - would mix with {taken[path]}; write one to a file")
            taken[path] = f"the output of {flag}"
            continue
        if flag == "--plot" and path.suffix.lower() not in PICTURES:
            raise UserError(f"--plot {path} names no picture; end it in {', '.join(PICTURES)}")
        if flag != "--plot" and path.suffix.lower() in PICTURES:
            ending = ".html" if flag == "--report" else ".csv"
            raise UserError(f"{flag} writes no {path.suffix} file; end its name in {ending}")
        try:
            fault = _path_problem(path, taken)
        except OSError as error:
            fault = f"cannot be written ({error.strerror})"
        if fault:
            raise UserError(f"{flag} {path} {fault}; choose another path")
        taken[path] = f"the file of {flag}"


def _path_problem(path: Path, taken: Mapping[Path, str]) -> str | None:
    for other, role in taken.items():
        both_exist = path.exists() and other.exists()
        if path.samefile(other) if both_exist else path.resolve() == other.resolve():
            return f"would overwrite {role}"
    if path.is_dir():
        return "is a folder"
    if path.suffix.lower() in (".xlsx", ".xls"):
        return "names a workbook, which is not what is written"
    folder = path.resolve().parent
    if not _is_stream(path) and not folder.is_dir():
        return "lies in a folder that does not exist"
    needed = [path] * path.exists() + [folder] * (not _is_stream(path))
    return None if all(os.access(each, os.W_OK) for each in needed) else "may not be written to"


def _is_stream(path: Path) -> bool:
    return (
        path.is_relative_to("/dev/fd")
        or path == Path("/dev/stdout")
        or (path.exists() and not path.is_file())
    )


def write_file(path: Path, content: bytes) -> None:
    """Replace a file atomically, or write straight to a pipe or device."""
    try:
        if _is_stream(path):
            path.write_bytes(content)
        else:
            _replace(path.resolve(), content)
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror}; choose another path") from None


def _replace(path: Path, content: bytes) -> None:
    partial = path.with_name(f".morrowatt-{os.getpid()}.partial")
    try:
        partial.write_bytes(content)
        if path.exists():
            shutil.copymode(path, partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_table(path: Path, rows: "pd.DataFrame") -> None:
    """Write rows whose times are in UTC as CSV, or as a list of objects if the name has .json.

    A .gz name is compressed, and `-` is standard output.
    """
    import gzip

    if path.name.lower().removesuffix(".gz").endswith(".json"):
        dated = rows.astype({"day": str}) if "day" in rows else rows
        text = dated.to_json(orient="records", date_format="iso", date_unit="s") + "\n"
    else:
        text = rows.to_csv(index=False, date_format="%Y-%m-%dT%H:%M:%SZ", lineterminator="\n")
    if path == STANDARD_OUTPUT:
        sys.stdout.write(text)
    else:
        write_file(path, gzip.compress(text.encode()) if path.suffix == ".gz" else text.encode())
