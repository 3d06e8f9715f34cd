"""Runs the real Home Assistant with its recorder, a calendar, its API and what a test adds.

    python run_home_assistant.py FOLDER PORT

It needs its own Python. It imports FOLDER/statistics.json, sets up FOLDER/configuration.json, whose
`mqtt` is the port of a broker, and then writes a read-only user's token to FOLDER/token.
`hass` itself would also start discovery and ask the kernel for a route to a public address. Here
no such integration is set up, the route is a constant, names are resolved without mDNS, and any
address but loopback is refused.
"""

import asyncio
import json
import os
import socket
import sys
import traceback
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

LOOPBACK = "127.0.0.1"


def refuse_the_network(event, arguments):
    if event in ("socket.bind", "socket.connect", "socket.sendto"):
        host = arguments[1][0] if isinstance(arguments[1], tuple) else LOOPBACK
    elif event in ("socket.getaddrinfo", "socket.gethostbyname"):
        host = arguments[0]
    else:
        return
    if host not in (LOOPBACK, "::1"):
        raise PermissionError(f"{event} for {host} is not on loopback")


async def main(folder, port):
    from aiohttp import ThreadedResolver
    from homeassistant import auth, bootstrap, config_entries, core, loader
    from homeassistant.components.network import util
    from homeassistant.helpers import aiohttp_client, recorder
    from homeassistant.setup import async_setup_component

    util.async_get_source_ip = lambda target: LOOPBACK
    aiohttp_client._async_get_or_create_resolver = lambda hass: ThreadedResolver()
    further = json.loads((folder / "configuration.json").read_text())
    broker_port = further.pop("mqtt", None)
    (folder / "configuration.yaml").touch()  # MQTT looks there for entities, and finds none.
    config = further | {
        "http": {"server_host": [LOOPBACK], "server_port": port},
        "recorder": {"auto_purge": False, "commit_interval": 0},
    }
    hass = core.HomeAssistant(str(folder))
    hass.config.skip_pip = True
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, config)
    await bootstrap.async_load_base_functionality(hass)
    hass.auth = await auth.auth_manager_from_config(hass, [], [])
    recorder.async_initialize_recorder(hass)
    for domain in "http", "websocket_api", "recorder", "calendar", *further:
        assert await async_setup_component(hass, domain, config), domain
    await hass.async_start()
    if broker_port:
        await add_broker(hass, broker_port)
    await import_statistics(hass, json.loads((folder / "statistics.json").read_text()))

    await add_calendar(hass)

    await hass.auth.async_create_user("owner")
    user = await hass.auth.async_create_user("reader", group_ids=["system-read-only"])
    refresh = await hass.auth.async_create_refresh_token(
        user,
        client_name="morrowatt",
        token_type="long_lived_access_token",
        access_token_expiration=timedelta(days=1),
    )
    (folder / "token").write_text(hass.auth.async_create_access_token(refresh))
    await asyncio.Event().wait()


async def add_calendar(hass):
    from homeassistant.components.calendar import CalendarEntity, CalendarEvent

    class Away(CalendarEntity):
        entity_id, event = "calendar.away", None

        async def async_get_events(self, hass, start, end):
            friday = datetime(2024, 4, 5, 16, tzinfo=UTC)
            events = [
                CalendarEvent(date(2024, 3, 1), date(2024, 3, 3), "Two whole days"),
                CalendarEvent(friday, friday + timedelta(hours=50), "A weekend"),
                CalendarEvent(date(2030, 5, 1), date(2030, 5, 2), "Much later"),
            ]
            return [event for event in events if start <= event.start_datetime_local < end]

    await hass.data["calendar"].async_add_entities([Away()])


async def add_broker(hass, port):
    """As the dialog does, with nothing but the broker's address."""
    from homeassistant.config_entries import ConfigEntry, ConfigEntryState

    # paho would bind its end of the connection to every address, which is refused above.
    connect = socket.create_connection
    socket.create_connection = lambda *given, **named: connect(
        *given, **named | {"source_address": (LOOPBACK, 0)}
    )
    entry = ConfigEntry(
        domain="mqtt", data={"broker": LOOPBACK, "port": port, "protocol": "5"}, options={},
        version=2, minor_version=1, source="user", title="broker", unique_id=None,
        discovery_keys={}, subentries_data=None,
    )  # fmt: skip
    await hass.config_entries.async_add(entry)
    assert entry.state is ConfigEntryState.LOADED, entry.state


async def import_statistics(hass, entities):
    from homeassistant.components.recorder import db_schema, get_instance
    from homeassistant.components.recorder.models import StatisticMeanType
    from homeassistant.components.recorder.statistics import STATISTIC_UNIT_TO_UNIT_CONVERTER

    instance = get_instance(hass)
    await instance.async_recorder_ready.wait()
    for entity, given in entities.items():
        is_sum = given["column"] == "sum"
        metadata = {"statistic_id": entity, "source": "recorder", "name": None}
        mean_type = StatisticMeanType.NONE if is_sum else StatisticMeanType.ARITHMETIC
        metadata |= {"has_sum": is_sum, "mean_type": mean_type}
        unit_class = STATISTIC_UNIT_TO_UNIT_CONVERTER[given["unit"]].UNIT_CLASS
        metadata |= {"unit_of_measurement": given["unit"], "unit_class": unit_class}
        for period, table in (
            ("hour", db_schema.Statistics),
            ("5minute", db_schema.StatisticsShortTerm),
        ):
            rows = [
                {"start": datetime.fromtimestamp(start, UTC), given["column"]: value}
                for start, value in given.get(period, [])
            ]
            instance.async_import_statistics(dict(metadata), rows, table)
        # A state in another unit makes it convert its answers, unless it is told not to.
        hass.states.async_set(entity, "0", {"unit_of_measurement": given["display_unit"]})
    await instance.async_block_till_done()


if __name__ == "__main__":
    sys.addaudithook(refuse_the_network)
    try:
        asyncio.run(main(Path(sys.argv[1]), int(sys.argv[2])))
    except Exception:
        traceback.print_exc()
        os._exit(1)  # The recorder's thread would keep the process alive.
