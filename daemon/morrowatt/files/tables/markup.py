"""Parses XML without its entities, and reads the tables of HTML and Excel 2003 XML.

Portals often give these two the ending .xls.
"""

from collections.abc import Iterator
from html.parser import HTMLParser
from typing import IO
from xml.etree.ElementTree import Element, ParseError

from morrowatt.errors import UserError
from morrowatt.files import limits
from morrowatt.files.tables.table import Table, chosen_sheets, table_of


def xml_events(source: IO[str] | IO[bytes]) -> Iterator[tuple[str, Element]]:
    """Yield each element when it ends, with its name without a namespace."""
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import iterparse

    depth = 0
    try:
        for event, element in iterparse(source, ("start", "end")):
            depth += 1 if event == "start" else -1
            if depth > limits.MAX_NESTING:
                raise UserError(
                    f"its XML is nested deeper than the limit of {limits.MAX_NESTING} levels; "
                    "export it again"
                )
            if event == "end":
                yield element.tag.rpartition("}")[2], element
    except DefusedXmlException:
        raise UserError(
            "its XML declares entities, which are never resolved; export it again, or as .csv"
        ) from None
    except ParseError as error:
        raise UserError(
            f"its XML is damaged or cut short on line {error.position[0]}; export it again"
        ) from None


def read_markup_tables(text: str, wanted: str | None) -> dict[str, Table]:
    """Return the wanted table, or else all, by title."""
    parser = _TableParser()
    try:
        parser.feed(text)
    except AssertionError:  # as html.parser reports a damaged declaration
        return {}
    titles = list(parser.tables)
    return {
        title: table_of(enumerate(parser.tables[title], 1))
        for title in (chosen_sheets(titles, titles, wanted) if titles else ())
    }


class _TableParser(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.tables: dict[str, list[list[str]]] = {}
        self._rows: list[list[str]] = []
        self._title, self._in_cell, self._span, self._cells = "", False, 0, 0

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        tag = tag.removeprefix("ss:")
        given = {name.removeprefix("ss:"): value or "" for name, value in attrs}
        if tag == "worksheet":
            self._title = given.get("name", "")
        elif tag == "table":
            self._rows = self.tables.setdefault(self._title or f"table {len(self.tables) + 1}", [])
            self._in_cell = False
        elif tag in ("tr", "row"):
            self._rows.append([])
            self._in_cell, self._span = False, 0
        elif tag in ("td", "th", "cell") and self._rows:
            row = self._rows[-1]
            index, span, merged = (
                int(text) if (text := given.get(name, "")[:6]).isdecimal() else 0
                for name in ("index", "colspan", "mergeacross")
            )
            added = max(self._span + 1, index - len(row))
            self._cells += added
            limits.check_shape(columns=len(row) + added, cells=self._cells)
            row += [""] * added
            self._in_cell, self._span = True, max(span - 1, merged)
        elif tag == "br":
            self.handle_data(" ")

    def handle_endtag(self, tag: str) -> None:
        self._in_cell &= tag.removeprefix("ss:") not in ("td", "th", "cell")

    def handle_data(self, data: str) -> None:
        if self._in_cell and len(self._rows[-1][-1]) < 1000:
            self._rows[-1][-1] += data
