"""Gives EMHASS's own parser a request, under its own Python, and prints what it made of it.

    python run_emhass.py NOW ZONE < request.json

Neither its web server nor its optimiser is started, and it may open no connection.
"""

import asyncio
import json
import logging
import sys
from datetime import datetime
from pathlib import Path


def refuse_the_network(event, arguments):
    if event in ("socket.connect", "socket.sendto", "socket.getaddrinfo"):
        raise PermissionError(f"{event} is not allowed here")


async def main(now, zone):
    from emhass import utils

    utils._get_now = lambda: now
    data, log = Path(utils.__file__).with_name("data"), logging.getLogger("emhass")
    paths = {"associations_path": data / "associations.csv", "data_path": Path()}
    config = await utils.build_config(paths, log, data / "config_defaults.json")
    params = await utils.build_params(paths, {"time_zone": zone}, config, log)
    sections = utils.get_yaml_parse(json.dumps(params), log)
    parsed, *_ = await utils.treat_runtimeparams(
        sys.stdin.read(), json.dumps(params), *sections, "dayahead-optim", log, paths
    )
    print(parsed if isinstance(parsed, str) else json.dumps(parsed, default=str))


if __name__ == "__main__":
    sys.addaudithook(refuse_the_network)
    asyncio.run(main(datetime.fromisoformat(sys.argv[1]), sys.argv[2]))
