import socket

from tests.support.in_process import refusal


def test_a_port_in_use_is_refused_before_the_nights_are_run(monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        message = refusal("demo", "--port", port)
    assert f"127.0.0.1:{port}" in message and "--port" in message
