"""The HTTP routes in this process, over forecasts with known numbers in a real store."""

from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime, time
from threading import Thread

import pandas as pd
from waitress.server import create_server

from forecasters.paths import COUNT, PathForecast, Paths
from forecasters.paths.paths import even_levels
from morrowatt.records.actuals import replace_actuals
from morrowatt.records.daily import days_text, whole_days
from morrowatt.records.issue import Issue, Scale, Slot, completed
from morrowatt.records.publishing import Draft, publish
from morrowatt.records.schedule import due_slot, horizon_end, next_run
from morrowatt.scheduler.state import ServiceState, SiteStatus
from morrowatt.settings.root import Settings
from morrowatt.settings.site import Site
from morrowatt.stores.sqlite import SqliteStore
from morrowatt.web.app import build_app
from morrowatt.web.request_limit import THREADS
from morrowatt.web.view import View
from tests.support.service import site

EVENING = "2024-06-10T22:05+02:00"
ODD_NAMES = [
    "a/b", "/lead//and/trail/", "..", ".", "a/../b", "x/forecast", "x.csv", "50%2F #1?&",
    "<img src=x onerror=alert(1)>", "\"quoted\" 'too'", "=1+2", "a;=1", " Zähler 東 ",
    "back\\slash",
]  # fmt: skip


def moment(text):
    return datetime.fromisoformat(text).astimezone(UTC)


class Web:
    def __init__(self, folder, now=EVENING):
        self.now, self.state = moment(now), ServiceState(store_up=True)
        settings = Settings.model_validate({"sites": {"fleet": _fleet()}})
        self.store = SqliteStore(folder / "web.db")
        self.view = View(self.state, lambda: self.now, settings, self.store, lambda: True)
        self.app = build_app(self.view)
        self.get = self.app.test_client().get

    def add(self, name="plant", **changes):
        """A site with no forecast."""
        made = Site.model_validate(site(**changes))
        due = made.place.moment(*due_slot(made, self.now))
        today = made.place.date_of(self.now)
        self.state.sites[name] = SiteStatus(made, due, next_run(made, self.now), today)
        return self

    def publish(self, name="plant", at=None, role="published", revision=0, scale=1.0, quality="ok"):
        """The value is 100 plus the local hour, times `scale`; the band reaches 10 either way.

        Each path runs beside the value, so that a day's peak is the value's.
        """
        made, issued_at = self.state.sites[name].site, moment(at) if at else self.now
        end = horizon_end(made, issued_at)
        count = -((issued_at - end) // made.step)
        times = pd.date_range(end=end - made.step, periods=count, freq=made.step, unit="ns")
        value = pd.Series(100.0 + times.tz_convert(made.timezone).hour, times) * scale
        values = pd.DataFrame({"value": value, "p10": value - 10, "p50": value, "p90": value + 10})
        if made.limit is not None:
            values["p_exceed"] = 0.7 * (value > made.limit)
        shares = {"usual": 0.9, "weather": 0.1234, "calendar": -0.0567, "level": 0.0333}
        fields = values.assign(**{f"part_{part}": share * value for part, share in shares.items()})
        hours = pd.date_range(end=times[0], periods=168, freq="h", inclusive="left", unit="ns")
        components = pd.DataFrame({"daily": hours.hour - 11.5, "trend": 111.5}, hours)
        issue = Issue(
            site=name, role=role, slot=Slot(made.place.date_of(issued_at), time(22)),
            revision=revision, issued_at=issued_at, model="emd-boost", intended_model="emd-boost",
            quality=quality, scale=Scale.of(made), columns=tuple(values), token=revision + 1,
            start=times[0].to_pydatetime(), end=end, last_reading=times[0].to_pydatetime(),
            p_exceed=values["p_exceed"].max() if "p_exceed" in values else None,
        )  # fmt: skip
        offsets = 25 * (even_levels(COUNT)[:, None] - 0.5)
        paths = Paths(times, made.step, value.to_numpy() + offsets).rounded()
        days = whole_days(PathForecast(values, paths, made.limit), made.place)
        issue = replace(issue, days=days_text(days), limit=made.limit)
        publish(self.store, [Draft(issue, fields, components, revises=revision - 1, paths=paths)])
        if role == "published":
            self.state.update(name, issue=completed(issue), pending=False, last_reading=issue.start)
        return self

    def measure(self, name="plant", value=77.0, days=8):
        made = self.state.sites[name].site
        last = pd.Timestamp(self.now).floor("h") - made.step
        times = pd.date_range(last - pd.Timedelta(days=days), last, freq=made.step, unit="ns")
        actual = pd.Series(value, times)
        self.store.write([replace_actuals(self.store, name, Scale.of(made), actual, actual[:0])])
        return self

    def served(self):
        return served(self.app)


@contextmanager
def served(app):
    """Gives the address. Unlike `serve_http`, it stops."""
    server = create_server(app, host="127.0.0.1", port=0, threads=THREADS)
    (thread := Thread(target=server.run, daemon=True)).start()
    try:
        yield f"http://127.0.0.1:{server.effective_port}"
    finally:
        server.task_dispatcher.shutdown()
        server.trigger.pull_trigger(lambda: server.asyncore.close_all(server._map))
        thread.join(10)


def _fleet():
    fleet = site()
    return fleet | {"load": fleet["load"] | {"tags": {}, "each": "id"}}
