"""Words a failed HTTP connection to the store or to a source, with its remedy."""

from urllib3.exceptions import NewConnectionError, ProxyError, ReadTimeoutError, SSLError

from morrowatt.stores.protocol import Cause


def connection_fault(error: Exception, where: str, table: str) -> tuple[str, Cause]:
    """Return the message and the cause. `table` is where the settings describe the server."""
    if isinstance(error, SSLError):
        remedy = f"for a private CA set {table}.ca_file"
        return f"no trusted TLS connection to {where} ({error}); {remedy}", "denied"
    if isinstance(error, ReadTimeoutError):
        message = f"{where} did not answer in time; if it is merely slow, raise {table}.timeout"
    elif isinstance(error, ProxyError):
        message = f"cannot reach {where} through HTTPS_PROXY; check that, or name it in NO_PROXY"
    elif isinstance(error, NewConnectionError):
        reason = getattr(error.__cause__, "strerror", None) or "no connection"
        message = f"cannot reach {where} ({reason}); check {table}.url and that it is running"
    else:
        message = f"the connection to {where} failed; check the network and that it is running"
    return message, "unreachable"
