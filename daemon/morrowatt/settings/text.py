"""Reads a small text file however an editor saved it."""

import io
from pathlib import Path

import chardet

from morrowatt.errors import UserError

MAX_FILE_BYTES = 16 * 2**20
ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "cp1252")
"""Those that editors and shells write by default."""


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise UserError(
            f"cannot read {path}: {error.strerror}; check its path and rights"
        ) from None
    if len(raw) > MAX_FILE_BYTES:
        raise UserError(
            f"{path} is over {MAX_FILE_BYTES >> 20} MB; check that it is the right file"
        )
    found = chardet.detect(raw, max_bytes=MAX_FILE_BYTES, include_encodings=ENCODINGS)
    return io.TextIOWrapper(io.BytesIO(raw), found["encoding"] or "utf-8", errors="replace").read()
