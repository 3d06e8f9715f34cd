"""Reads a Parquet file as a table."""

import re
import subprocess
import sys
from collections.abc import Iterator

from morrowatt.errors import UserError
from morrowatt.files import limits
from morrowatt.files.tables.table import Table, cell_text, table_of_records

# A damaged page can make the library abort its process, so another process tries the file first.
TRIAL = """
import sys
from arro3.io import read_parquet
size = cells = 0
for batch in read_parquet(sys.stdin.buffer.read()):
    size += batch.nbytes
    cells += batch.num_rows * batch.num_columns
    if size > int(sys.argv[1]) or cells > int(sys.argv[2]):
        break
print(size, cells)
"""


def read_parquet(raw: bytes) -> Table:
    """Return the columns that hold plain values."""
    from arro3.core import DataType
    from arro3.io import read_parquet as read_batches

    def rows() -> Iterator[list[str]]:
        for batch in batches:
            for row in zip(*(batch.column(column).to_pylist() for column in plain), strict=True):
                yield list(map(cell_text, row))

    command = [sys.executable, "-P", "-c", TRIAL, str(limits.MAX_BYTES), str(limits.MAX_CELLS)]
    try:
        trial = subprocess.run(command, input=raw, capture_output=True, check=True)
        size, cells = map(int, trial.stdout.split())
        limits.check_bytes(size, "unpacks to")
        batches = read_batches(raw)
        schema = batches.schema
        limits.check_shape(cells // max(1, len(schema.names)), len(schema.names), cells)
        plain = [n for n, kind in enumerate(schema.types) if not DataType.is_nested(kind)]
        # pandas stores an index without a name so.
        names = [re.sub(r"__index_level_\d+__", "index", schema.names[n]) for n in plain]
        return table_of_records(rows(), names)
    except (UserError, MemoryError, KeyboardInterrupt):
        raise
    except BaseException:  # A panic in the library's Rust code is no Exception.
        raise UserError("it is not a readable Parquet file; export it again") from None
