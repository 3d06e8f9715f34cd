"""The real Home Assistant, and a server that replays what it answered."""

import gzip
import json
import os
import subprocess
import threading
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path

from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect
from websockets.sync.server import serve

from tests.support.servers import free_port, wait_for

PYTHON = os.environ.get("HOME_ASSISTANT_PYTHON")
"""Set by `make home-assistant`."""
RECORDING = Path(__file__).with_name("home_assistant_answers.json.gz")
REPLAY_TOKEN = "replayed-access-token"
PERIODS = "hour", "5minute"


@contextmanager
def real(folder, statistics, **configuration):
    """Yields the address and a read-only user's token."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "statistics.json").write_text(json.dumps(statistics))
    (folder / "configuration.json").write_text(json.dumps(configuration))
    port, token, log = free_port(), folder / "token", folder / "log"
    # Isolated, so that this folder's modules hide none of its own.
    command = [PYTHON, "-I", Path(__file__).with_name("run_home_assistant.py"), folder, str(port)]
    with log.open("w") as output:
        process = subprocess.Popen(command, stdout=output, stderr=output)
    try:
        wait_for(lambda: process.poll() is not None or token.read_text(), seconds=280)
        assert process.poll() is None, log.read_text()
        yield f"http://127.0.0.1:{port}", token.read_text()
    finally:
        process.kill()
        process.wait()


@contextmanager
def session(url, token):
    """Yields the messages of the login, and a function that asks for a command's result."""
    with connect(f"ws{url.removeprefix('http')}/api/websocket", proxy=None, max_size=None) as peer:
        login, ids = [json.loads(peer.recv())], iter(range(1, 10**6))
        peer.send(json.dumps({"type": "auth", "access_token": token}))
        login.append(json.loads(peer.recv()))

        def ask(command, **arguments):
            kind = command if command == "get_states" else f"recorder/{command}"
            peer.send(json.dumps({"id": next(ids), "type": kind, **arguments}))
            return json.loads(peer.recv())["result"]

        yield login, ask


def record(url, token):
    """All that the real one answers, with each entity's rows in its own and its displayed unit."""
    with session(url, "wrong") as ((_, refused), _):
        pass
    with session(url, token) as ((greeting, accepted), ask):
        listed = sorted(ask("list_statistic_ids"), key=lambda one: one["statistic_id"])
        metadata, rows = {}, {}
        for one in listed:
            entity = one["statistic_id"]
            (metadata[entity],) = ask("get_statistics_metadata", statistic_ids=[entity])
            for unit in {one["statistics_unit_of_measurement"], one["display_unit_of_measurement"]}:
                for period in PERIODS:
                    rows[f"{entity} {unit} {period}"] = ask(
                        "statistics_during_period",
                        statistic_ids=[entity],
                        start_time="2000-01-01T00:00:00Z",
                        period=period,
                        types=["sum" if one["has_sum"] else "mean"],
                        units={one["unit_class"]: unit},
                    ).get(entity, [])
    login = {"greeting": greeting, "accepted": accepted, "refused": refused}
    return login | {"listed": listed, "metadata": metadata, "rows": rows}


def save(recording):
    RECORDING.write_bytes(gzip.compress(json.dumps(recording, sort_keys=True).encode(), mtime=0))


def saved():
    return json.loads(gzip.decompress(RECORDING.read_bytes()))


@contextmanager
def replay(port=0):
    """Yields the address and the token of a server that cuts the recorded rows to each request."""
    recording = saved()

    def result(request):
        if request["type"] == "recorder/list_statistic_ids":
            return recording["listed"]
        known = [recording["metadata"].get(entity) for entity in request["statistic_ids"]]
        if request["type"] == "recorder/get_statistics_metadata":
            return list(filter(None, known))
        assert request["type"] == "recorder/statistics_during_period"
        (one,) = known
        start, end = (
            datetime.fromisoformat(request[key]).timestamp() * 1000
            for key in ("start_time", "end_time")
        )
        entity = one["statistic_id"]
        unit = request.get("units", {}).get(one["unit_class"], one["display_unit_of_measurement"])
        rows = recording["rows"][f"{entity} {unit} {request['period']}"]
        rows = [row for row in rows if start <= row["start"] < end]
        return {entity: rows} if rows else {}

    def handle(peer):
        with suppress(ConnectionClosed):
            peer.send(json.dumps(recording["greeting"]))
            is_known = json.loads(peer.recv())["access_token"] == REPLAY_TOKEN
            peer.send(json.dumps(recording["accepted" if is_known else "refused"]))
            for request in map(json.loads, peer if is_known else ()):
                answer = {"id": request["id"], "type": "result", "success": True}
                peer.send(json.dumps(answer | {"result": result(request)}))

    def only_the_api(peer, request):
        return None if request.path == "/api/websocket" else peer.respond(404, "404: Not Found")

    with serve(handle, "127.0.0.1", port, process_request=only_the_api, compression=None) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.socket.getsockname()[1]}", REPLAY_TOKEN
