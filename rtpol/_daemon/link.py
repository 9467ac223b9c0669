"""Calls between the service and a worker process, as JSON over a socket pair."""

import asyncio
import itertools
import logging
import socket
import struct
from collections.abc import Awaitable, Callable, Mapping
from typing import Any, Self

import orjson

from rtpol._core.errors import RtpolError

log = logging.getLogger(__name__)

Handlers = Mapping[str, Callable[..., Awaitable[Any]]]

_LENGTH = struct.Struct("<I")


class LinkClosedError(ConnectionError):
    """The other process is gone."""


class Link:
    """Either side may call the other. Handlers start in the order of their calls."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, handlers: Handlers) -> None:
        self._reader, self._writer, self.handlers = reader, writer, handlers
        self._numbers = itertools.count(1)
        self._calls: dict[int, asyncio.Future[Any]] = {}
        self._serving: set[asyncio.Task[None]] = set()

    @classmethod
    async def open(cls, channel: socket.socket, handlers: Handlers) -> Self:
        return cls(*await asyncio.open_connection(sock=channel), handlers)

    def tell(self, name: str, *arguments: Any) -> None:
        """Call without waiting for an answer."""
        self._write({"call": name, "arguments": arguments})

    async def call(self, name: str, *arguments: Any) -> Any:
        """Raise RtpolError if the handler did, and LinkClosedError if the other side is gone."""
        if self._writer.is_closing():
            raise LinkClosedError
        number = next(self._numbers)
        self._calls[number] = answer = asyncio.get_running_loop().create_future()
        self._write({"call": name, "arguments": arguments, "number": number})
        try:
            return await answer
        finally:
            del self._calls[number]

    async def run(self) -> None:
        """Until the other side closes."""
        try:
            while True:
                (length,) = _LENGTH.unpack(await self._reader.readexactly(_LENGTH.size))
                self._receive(orjson.loads(await self._reader.readexactly(length)))
        except (asyncio.IncompleteReadError, ConnectionError):
            return
        finally:
            self._writer.close()
            for answer in self._calls.values():
                if not answer.done():
                    answer.set_exception(LinkClosedError())

    def _receive(self, message: dict[str, Any]) -> None:
        if "call" in message:
            task = asyncio.create_task(self._serve(message))
            self._serving.add(task)
            task.add_done_callback(self._serving.discard)
        elif (answer := self._calls.get(message["number"])) and not answer.done():
            if "error" in message:
                answer.set_exception(RtpolError(message["error"]))
            else:
                answer.set_result(message["result"])

    async def _serve(self, message: dict[str, Any]) -> None:
        try:
            answer = {"result": await self.handlers[message["call"]](*message["arguments"])}
        except Exception as error:
            if not isinstance(error, RtpolError):
                log.exception("%s failed", message["call"])
            answer = {"error": str(error)}
        if "number" in message:
            self._write(answer | {"number": message["number"]})

    def _write(self, message: dict[str, Any]) -> None:
        if not self._writer.is_closing():
            data = orjson.dumps(message, option=orjson.OPT_SERIALIZE_NUMPY)
            self._writer.write(_LENGTH.pack(len(data)) + data)
