"""Makes a proxy before InfluxDB 1.6 answer as the manual and source of InfluxDB 3 Core say."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from tests.support.proxy import Answer, error

FILE_NS = 600 * 10**9
FILE_LIMIT = "Query would scan 433 Parquet files, exceeding the file limit"


class Core:
    """A proxy's `fault`. The FIRST write to a point wins, which is the worst that is allowed."""

    def __init__(self, version="3.10.1", build="Core", max_files=432, refusal=FILE_LIMIT):
        self.identity = {"X-Influxdb-Version": version, "X-Influxdb-Build": build}
        self.max_files, self.refusal = max_files, refusal
        self.queries = []
        self._written, self._files = set(), defaultdict(lambda: np.empty(0, np.int64))

    def fill(self, measurement, start, end):
        """Count a file for each 10 minutes, which spares the test writing that many points."""
        first, stop = (pd.Timestamp(edge).value // FILE_NS for edge in (start, end))
        self._files[measurement] = np.arange(first, stop)

    def __call__(self, call):
        if call.text.startswith("/ping"):
            call.forward()  # Hangs up if influxd is down.
            return Answer(200, b"{}", self.identity)
        return self._write(call) if call.is_write else self._query(call)

    def _write(self, call):
        new, files = [], defaultdict(list)
        for line in call.text.split("\n")[1:]:
            series, time = re.split(r"(?<!\\) ", line)[0], int(line.rpartition(" ")[2])
            if (series, time) not in self._written:
                self._written.add((series, time))
                files[series.partition(",")[0]].append(time // FILE_NS)
                new.append(line)
        for measurement, numbers in files.items():
            self._files[measurement] = np.union1d(self._files[measurement], numbers)
        return call.forward("\n".join(new).encode())

    def _query(self, call):
        self.queries.append(call.text)
        if "q=DELETE" in call.text:
            return error(400, "This feature is not implemented: DELETE")
        if asked := re.search(r'FROM "(.*?)" .*time >= (-?\d+) AND time < (-?\d+)', call.text):
            first, last = int(asked[2]) // FILE_NS, (int(asked[3]) - 1) // FILE_NS
            (count,) = np.diff(self._files[asked[1]].searchsorted([first, last + 1]))
            if count > self.max_files:
                return error(500, self.refusal)
        answer = call.forward()
        if "chunked=true" not in call.text or b'"error"' in answer.body:
            return answer
        return replace(answer, body=answer.body.replace(b"\n", b"") * (b"series" in answer.body))
