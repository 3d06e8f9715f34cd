"""The Home Assistant guide's YAML on the route's answers. Jinja stands in for Home Assistant."""

import ast
import json
import re
import tomllib
from datetime import datetime, timedelta

import pytest
import yaml
from jinja2.sandbox import ImmutableSandboxedEnvironment

from tests.support.programs import ROOT
from tests.support.web import moment

PAGE = (ROOT / "docs/home-assistant.md").read_text().replace("sites/house", "sites/plant")
SENSORS, EMHASS = map(yaml.safe_load, re.findall(r"```yaml\n(.*?)```", PAGE, re.DOTALL))
HOUSE = tomllib.loads(re.search(r"```toml\n(.*?)```", PAGE, re.DOTALL)[1])["sites"]["house"]
SETTINGS = {key: HOUSE[key] for key in ("horizon_days", "update_every")}


def render(web, template, **variables):
    def as_timestamp(value):
        return (value if isinstance(value, datetime) else moment(value)).timestamp()

    functions = {"now": lambda: web.now, "as_timestamp": as_timestamp}
    return ImmutableSandboxedEnvironment().from_string(template).render(functions | variables)


def states(web):
    (resource,) = SENSORS["rest"]
    answer = web.get(resource["resource"]).json
    return [
        float(render(web, sensor["value_template"], value_json=answer))
        if render(web, sensor["availability"], value_json=answer) == "True"
        else "unavailable"
        for sensor in resource["sensor"]
    ]


def sent_to_emhass(web):
    fetch, condition, send = EMHASS["automation morrowatt"][0]["actions"]
    source, target = (EMHASS["rest_command"][a["action"].split(".")[1]] for a in (fetch, send))
    response = web.get(source["url"])
    known = {fetch["response_variable"]: {"status": response.status_code, "content": response.json}}
    if render(web, condition["value_template"], **known) != "True":
        return None
    data = {name: ast.literal_eval(render(web, t, **known)) for name, t in send["data"].items()}
    return json.loads(render(web, target["payload"], **data))


def test_the_sensors_follow_the_forecast_and_go_unavailable_without_one(web):
    assert states(web.add(unit="W")) == ["unavailable"] * 3
    assert states(web.publish()) == [0.122, 2.7, "unavailable"]
    (resource,) = SENSORS["rest"]
    day = web.get(resource["resource"]).json["days"][0]
    assert set(resource["sensor"][1]["json_attributes"]) <= day.keys()
    web.now = moment("2024-06-11T07:59+02:00")
    assert states(web.measure(value=0.0)) == [0.107, 2.7, 2.0]  # 107 W to 123 W, an hour each.
    web.now += timedelta(days=1)
    assert states(web) == ["unavailable"] * 3


def test_emhass_gets_watts_by_timestamp_from_now_on(web):
    web.add(step="15min", **SETTINGS).publish().now = moment("2024-06-11T05:30:02+02:00")
    load = sent_to_emhass(web)["load_power_forecast"]
    assert next(iter(load.items())) == ("2024-06-11T03:30:00Z", 105_000)
    assert len(load) == 4 * (48 - 5.5)


@pytest.mark.parametrize("published", [False, True], ids=["no forecast", "too short a one"])
def test_emhass_gets_nothing_rather_than_too_little(web, published):
    web.add()
    if published:
        web.publish().now = moment("2024-06-11T05:30+02:00")
    assert sent_to_emhass(web) is None
