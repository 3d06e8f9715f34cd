"""Bad answers from the store: to which request, which answer, and the cause that is counted."""

import time

from tests.support.proxy import Answer, error

READ, WRITE = 'FROM "meter"', "\nload_forecast,"
SHORT_TIMEOUT = 2


def hang_up(call):
    raise ConnectionResetError


def never_answer(call):
    time.sleep(SHORT_TIMEOUT + 0.5)
    raise ConnectionResetError


def half_of_the_body(call):
    whole = call.forward().body
    return Answer(200, whole[: len(whole) // 2], {"Content-Length": len(whole)})


def without_the_last_chunk(call):
    return Answer(200, call.forward().body.replace(b'"series"', b'"partial":true,"series"'))


def store_half(call):
    lines = call.text.splitlines()[1:]
    call.forward("\n".join(lines[: len(lines) // 4]).encode())
    return error(422, "partial write: field type conflict")


def lose_the_answer(call):
    call.forward()
    raise ConnectionResetError


FAULTS = {
    "500 on reading": (READ, lambda _: error(500, "engine: closed"), "busy"),
    "error under 200": (
        READ,
        lambda _: Answer(200, b'{"results":[{"error":"shard is locked"}]}'),
        "rejected",
    ),
    "empty body": (READ, lambda _: Answer(200), "busy"),
    "login page on reading": (READ, lambda _: Answer(200, b"<html>Log in</html>"), "busy"),
    "connection cut": (READ, half_of_the_body, "unreachable"),
    "last chunk missing": (READ, without_the_last_chunk, "busy"),
    "time-out": (READ, never_answer, "unreachable"),
    "503 on writing": (WRITE, lambda _: error(503, "overloaded"), "busy"),
    "hang-up on writing": (WRITE, hang_up, "unreachable"),
    "login page on writing": (WRITE, lambda _: Answer(200, b"<html>Log in</html>"), "rejected"),
    "redirect": (WRITE, lambda _: Answer(302, b"", {"Location": "/ping"}), "rejected"),
    "partial write": (WRITE, store_half, "rejected"),
    "answer to the mark lost": ("state=complete", lose_the_answer, "unreachable"),
    "full disk": (WRITE, lambda _: error(500, "write wal: no space left on device"), "full"),
}
