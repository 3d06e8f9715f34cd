"""Points as InfluxDB's line protocol. The client's `Point` escapes every name for every line."""

from collections.abc import Iterable, Iterator

from morrowatt.stores.frames import to_rows
from morrowatt.stores.protocol import Points

_IN_MEASUREMENT = {",": r"\,", " ": r"\ ", "\n": r"\n", "\t": r"\t", "\r": r"\r"}
MEASUREMENT = str.maketrans(_IN_MEASUREMENT)
NAME = str.maketrans(_IN_MEASUREMENT | {"=": r"\="})
TEXT = str.maketrans({'"': r"\"", "\\": r"\\"})


def encode(batch: Iterable[Points]) -> Iterator[str]:
    for points in batch:
        head = points.measurement.translate(MEASUREMENT)
        for key, value in sorted(points.tags.items()):
            if value:
                # A backslash at the end would escape the separator.
                padding = " " * value.endswith("\\")
                head += f",{key.translate(NAME)}={value.translate(NAME)}{padding}"
        names = {name: name.translate(NAME) for name in points.fields.columns.tolist()}
        for time, row in to_rows(points.fields):
            fields = [f"{names[name]}={_spelt(row[name])}" for name in sorted(row)]
            yield f"{head} {','.join(fields)} {time}"


def _spelt(value: float | str) -> str:
    if isinstance(value, str):
        return f'"{value.translate(TEXT)}"'
    return repr(value).removesuffix(".0")
