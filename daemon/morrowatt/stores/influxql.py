"""Builds InfluxQL. All text from users passes through `name` or `string`."""

from morrowatt.stores.protocol import Selection


def name(text: str) -> str:
    return _quote(text, '"')


def string(text: str) -> str:
    return _quote(text, "'")


def select(selection: Selection, start: int, end: int) -> str:
    fields = ", ".join(name(field) + _cast(selection) for field in selection.fields) or "*"
    return f"SELECT {fields} {_from_where(selection, start, end)} GROUP BY *"


def select_last(selection: Selection, start: int, end: int) -> str:
    field = name(selection.fields[0])
    last = f"last({field}{_cast(selection)}) AS {field}"
    return f"SELECT {last} {_from_where(selection, start, end)} GROUP BY *"


def select_daily_means(selection: Selection, start: int, end: int) -> str:
    mean = f"mean({name(selection.fields[0])})"
    return f"SELECT {mean} {_from_where(selection, start, end)} GROUP BY time(1d), * fill(none)"


def delete(selection: Selection, start: int, end: int) -> str:
    return f"DELETE {_from_where(selection, start, end)}"


def _cast(selection: Selection) -> str:
    return "::string" if selection.as_text else ""


def _from_where(selection: Selection, start: int, end: int) -> str:
    conditions = [f"{name(key)} = {string(value)}" for key, value in selection.tags.items()]
    conditions += [f"time >= {start}", f"time < {end}"]
    return f"FROM {name(selection.measurement)} WHERE {' AND '.join(conditions)}"


def _quote(text: str, mark: str) -> str:
    for special, escaped in ("\\", "\\\\"), (mark, "\\" + mark), ("\n", "\\n"):
        text = text.replace(special, escaped)
    return mark + text + mark
