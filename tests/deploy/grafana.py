"""Does with a dashboard's queries what Grafana does, as far as these dashboards need."""

import json
import re
import time
from urllib.parse import urlencode

from tests.support.programs import ROOT
from tests.support.servers import get

FOLDER = ROOT / "deploy/grafana/dashboards"
DASHBOARDS = {path.stem: json.loads(path.read_text()) for path in sorted(FOLDER.glob("*.json"))}
SECONDS = {"h": 3600, "d": 86400}


def interpolate(query, dashboard, site, influx=None):
    span = (dashboard["time"][edge].replace("now", "now()") for edge in ("from", "to"))
    values = {
        "${site:regex}": re.sub(r"[\\^$*+?.()|[\]{}/]", r"\\\g<0>", site),
        "$timeFilter": "time >= {} and time <= {}".format(*span),
        "$__rate_interval": "1m",
    }
    for variable in dashboard["templating"]["list"] if influx else ():
        if variable["query"].startswith("SHOW MEASUREMENTS"):
            names = sorted(row["name"] for row in influx.query(variable["query"])) or [""]
            values[f"${{{variable['name']}:regex}}"] = names[{1: 0, 2: -1}[variable["sort"]]]
    # Any other variable or format is a KeyError: only `regex` keeps a name text.
    return re.sub(r"\$\w+|\$\{.*?\}", lambda found: values[found[0]], query)


def panel_rows(dashboard, panel, target, site, influx, prometheus):
    """Each value that the target would draw, with its labels."""
    if panel["datasource"]["type"] == "influxdb":
        if "timeFrom" in panel and dashboard["time"]["from"].startswith("now"):
            dashboard = dashboard | {"time": {"from": f"now-{panel['timeFrom']}", "to": "now"}}
        return influx.query(interpolate(target["query"], dashboard, site, influx))
    # An instant query is asked at the END of the range, where a future one finds nothing.
    ahead = re.fullmatch(r"now\+(\d+)(\w)", dashboard["time"]["to"])
    late = int(ahead[1]) * SECONDS[ahead[2]] if ahead and "timeFrom" not in panel else 0
    query = {
        "query": interpolate(target["expr"], dashboard, site),
        "time": time.time() + late * target["instant"],
    }
    status, text = get(f"{prometheus.url}/api/v1/query?{urlencode(query)}")
    assert status == 200, text
    samples = json.loads(text)["data"]["result"]
    return [
        s["metric"] | {"value": float(s["value"][1])} for s in samples if s["value"][1] != "NaN"
    ]


def variable_values(dashboard, name, site, prometheus):
    (variable,) = (v for v in dashboard["templating"]["list"] if v["name"] == name)
    query = interpolate(variable["query"], dashboard, site)
    selector, label = re.fullmatch(r"label_values\((.+), (\w+)\)", query).groups()
    values = {labels[label] for labels, _ in prometheus.query(selector)}
    return {value for value in values if re.search(variable.get("regex", "//")[1:-1], value)}
