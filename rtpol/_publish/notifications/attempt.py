"""A blocking call in a thread of its own, which can be ended by shutting its connections.

Apprise's time-outs bound each read, not the whole answer, so an answer that trickles would keep its thread for ever.
Apprise does not hand out its sockets either. Python's audit events do, whichever library opens them.
"""

import asyncio
import socket
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import cache
from typing import Any

_END_OF_MAIL = b"\r\n.\r\n"


class Attempt(threading.Thread):
    """It does not delay an exit."""

    def __init__(self, call: Callable[[], bool]) -> None:
        super().__init__(name="notification", daemon=True)
        self._call = call
        self._result = Future[bool]()
        self._result.set_running_or_notify_cancel()
        self._sockets: list[socket.socket] = []
        self._guard = threading.Lock()
        self._is_cut = False

    async def result(self) -> bool:
        """Make the call. It gives False if it raises. Cancelling this shuts the call's connections."""
        _watch_connections()
        try:
            self.start()
        except RuntimeError:  # The system has no thread to spare.
            return False
        try:
            return await asyncio.wrap_future(self._result)
        finally:
            self._cut()

    def run(self) -> None:
        try:
            result = self._call()
        except Exception:  # Its text may hold the URL.
            result = False
        with self._guard:
            while self._sockets:
                self._sockets.pop().close()
        self._result.set_result(result)

    def note(self, connection: socket.socket) -> None:
        """Keep a duplicate, since TLS takes the descriptor away from the socket that connected."""
        with self._guard:
            if self._is_cut:
                raise ConnectionAbortedError("the attempt was given up")
            self._sockets.append(connection.dup())

    def _cut(self) -> None:
        with self._guard:
            self._is_cut = True
            for connection in self._sockets:
                with suppress(OSError):
                    connection.shutdown(socket.SHUT_RDWR)


@cache
def _watch_connections() -> None:
    sys.addaudithook(_on_audit)


def _on_audit(event: str, arguments: tuple[Any, ...]) -> None:
    if event not in ("socket.connect", "smtplib.send") or not isinstance(thread := threading.current_thread(), Attempt):
        return
    if event == "socket.connect":
        thread.note(arguments[0])
    else:
        # Apprise waits for a mail server's verdict no longer than for a connection, and a slow verdict is no refusal.
        client, data = arguments
        client.sock.settimeout(None if data.endswith(_END_OF_MAIL) else client.timeout)
