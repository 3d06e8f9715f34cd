"""Serves HTTP beside the scheduler. waitress buffers requests, so slow clients hold no thread."""

import socket
import threading

from flask import Flask
from waitress.server import create_server

from morrowatt.errors import UserError
from morrowatt.settings.root import HttpSettings

THREADS = 16


def serve_http(app: Flask, settings: HttpSettings) -> str:
    """Serves until the process ends. Gives the address, for a browser."""
    host, port = settings.address
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=1024)
    except OSError as error:
        raise UserError(
            f"cannot listen on {settings.listen}: {error.strerror}; "
            "stop what is using it, or choose another with http.listen (MORROWATT_HTTP__LISTEN)"
        ) from None
    server = create_server(
        app,
        sockets=[listener],
        threads=THREADS,
        connection_limit=800,
        asyncore_use_poll=True,
        channel_timeout=10,
        cleanup_interval=2,
        max_request_header_size=16_384,
        max_request_body_size=1024,
        ident="morrowatt",
    )
    threading.Thread(target=server.run, name="http", daemon=True).start()
    return f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"
