"""The real scheduler and the real outputs together, on a clock that the test sets."""

import asyncio

from morrowatt.outputs.runner import Outputs
from morrowatt.settings.outputs import OutputSettings
from morrowatt.web.app import build_app
from morrowatt.web.view import View
from tests.support.nights import Nights


class Sending(Nights):
    outputs = None

    def start(self, outputs, sites=None, **changes):
        """Starts, or restarts. `outputs` is the settings of `home`, or of several by name."""
        super().start(sites, **changes)
        named = {"home": outputs} if "type" in outputs else outputs
        tables = {name: OutputSettings(**table) for name, table in named.items()}
        self.settings = self.settings.model_copy(update={"outputs": tables})
        clock, scheduler = lambda: self.now.to_pydatetime(), self.scheduler
        view = View(self.state, clock, self.settings, scheduler.store, lambda: True)
        self.outputs = Outputs(self.settings, view)
        self.get = build_app(view).test_client().get
        self.send()  # As in the service, the outputs' first look may come before the scheduler's.
        return self

    def stop(self):
        if self.outputs:
            self.run(self.outputs.close())
            self.outputs = None
        super().stop()

    def at(self, moment):
        super().at(moment)
        self.send()

    def send(self, seconds=None):
        """Gives each output that is due its turn, and waits for them."""

        async def tick():
            self.outputs.tick()
            if tasks := list(self.outputs.retry.tasks.values()):
                await asyncio.wait(tasks, timeout=seconds)

        self.run(tick())

    def settle(self, moment=None):
        """Goes on until a change at this moment has lasted long enough to be told."""
        self.at(moment or self.now)
        self.after(20)
