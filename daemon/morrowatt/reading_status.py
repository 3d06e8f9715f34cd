"""Tells from a status column which readings are measured, estimated or null."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Literal

Status = Literal["measured", "estimated", "null"]


def _any_of(words: str) -> re.Pattern[str]:
    """Return a pattern for any of the words; `*` stands for any letters, and `_` for a space."""
    choices = "|".join(words.split()).replace("*", r"\w*").replace("_", " ")
    return re.compile(rf"\b(?:{choices})\b")


STATUS_NAME = _any_of(
    "*status* statut estado stato *qualit* *kvalit* *kwaliteit calidad qualidade laatu jakosc "
    "flags? notes? remarks? comments? opmerking* bemerkung* hinweis valid* method* metodo nature "
    "(?:read|reading|value|data)_?type wertart"
)
ESTIMATED = _any_of(
    "estim* substitut* interpolat* interpoliert extrapolat* imputed filled *ersatzwert* ersetzt "
    "geschatzt geschaetzt schatzwert geschat stimat[ao] reconstitue* arvio* anslaet uppskatta[dt] "
    "szacowan*"
)
NULL = _any_of(
    "null missing invalid bad faulty? error no_(?:data|reading|value) not_(?:available|valid) "
    "unavailable fehlt fehlend* ungultig gestort kein_wert ontbre* geen_gegevens ongeldig "
    "manquant* invalid[eoa] mancante mangler saknas puuttu*"
)
READING = _any_of("data values? read(?:ing)?s? meter interval is was this n wert* daten")
DENIED = re.compile(r"\b(?:not|non|no|nicht|kein\w*|niet|geen|ikke|sin|without) \w+")
YES = {"1", "true", "t", "yes", "y", "x", "ja", "j", "oui", "si", "s"}
NO = {"0", "false", "f", "no", "n", "nein", "nee", "non"}
# E is an estimate everywhere. The rest are NEM12's methods, Austria's levels and ENTSO-E's code.
ESTIMATE_CODE = re.compile(r"e|est|sub|[esf] ?\d\d|l[23]|a03")
NULL_CODE = "a02"
BESIDE_ACTUAL: dict[str, Status] = {"s": "estimated", "f": "estimated", "n": "null"}
"""Letters that have this meaning only in a column that also has A, for actual."""


def is_status_name(name: str) -> bool:
    """Return whether a column of this name may tell how each reading was obtained."""
    return bool(STATUS_NAME.search(words := _plain(name)) or ESTIMATED.search(words))


def says_estimated(text: str) -> bool:
    """Return whether the text is one word for an estimate, which is clear under any name."""
    return bool(ESTIMATED.fullmatch(_plain(text)))


def statuses_of(name: str, texts: Sequence[str]) -> list[Status]:
    """Return what each of a status column's distinct texts says. An unknown one is measured."""
    heading, cells = _plain(name), [_plain(text.removesuffix(".0")) for text in texts]
    asks_estimated = bool(ESTIMATED.search(DENIED.sub("", heading))) and {*cells} <= {"", *YES, *NO}
    asks_valid = heading in ("valid", "is valid")

    def status(cell: str) -> Status:
        if asks_estimated and cell in YES:
            return "estimated"
        if asks_valid and cell in NO:
            return "null"
        if ESTIMATED.search(DENIED.sub("", cell)) or ESTIMATE_CODE.fullmatch(cell):
            return "estimated"
        # A remark such as "bad weather" says nothing of the reading.
        about = " ".join(READING.sub("", cell).split())
        if NULL.fullmatch(cell) or NULL.fullmatch(about) or cell == NULL_CODE:
            return "null"
        return BESIDE_ACTUAL.get(cell, "measured") if has_actual else "measured"

    has_actual = "a" in cells
    return list(map(status, cells))


def _plain(text: str) -> str:
    """Return lower-case words without accents: 'isEstimé' is 'is estime'."""
    letters = unicodedata.normalize("NFKD", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text[:200]))
    return " ".join(re.findall("[a-z0-9]+", letters.encode("ascii", "ignore").decode().lower()))
