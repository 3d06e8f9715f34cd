"""Runs a blocking call beside the event loop."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from morrowatt.executors.protocol import Result


async def in_thread(call: Callable[..., Result], *arguments: Any) -> Result:
    """Unlike `asyncio.to_thread`, a call that hangs does not keep the process from exiting."""
    future: Future[Result] = Future()
    future.set_running_or_notify_cancel()

    def run() -> None:
        try:
            future.set_result(call(*arguments))
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return await asyncio.wrap_future(future)
