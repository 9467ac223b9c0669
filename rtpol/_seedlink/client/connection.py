"""One connection to a SeedLink server. Every wait has a deadline, and every failure is a LinkError."""

import asyncio
import os
import ssl
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from time import monotonic
from typing import Literal, cast

from rtpol._core.address import Address
from rtpol._core.errors import SettingsError
from rtpol._core.sensors.patterns import StreamPattern
from rtpol._seedlink.client.requests import Dialect, Request
from rtpol._seedlink.wire import Info, Junk, LinkError, Packet, Parser, Reply

MAX_BATCH = 64
_READ_BYTES = 2**15


class StallError(LinkError):
    """The server sent no record for too long."""


@dataclass(frozen=True)
class ClientOptions:
    address: Address
    patterns: tuple[StreamPattern, ...]
    protocol: Literal["auto", 3, 4] = "auto"
    tls: ssl.SSLContext | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    timeout_s: float = 30.0  # for each step and each read
    keepalive_s: float = 30.0
    stall_s: float = 300.0  # without any record, before reconnecting
    retry_max_s: float = 30.0
    start_ns: int | None = None  # where to begin when nothing is saved; None is live
    gather_s: float = 0.0  # the least time between reads of a server that we have caught up with
    review_s: float = 60.0  # between looks for new stations, and new tries of rejected ones

    def __post_init__(self) -> None:
        for name, value in (("username", self.username), ("password", self.password)):
            if value and (" " in value or not value.isprintable()):
                raise SettingsError(f"a SeedLink {name} cannot hold spaces or control characters")


@asynccontextmanager
async def connect(options: ClientOptions) -> AsyncIterator["Connection"]:
    """A connection that has agreed on a version and logged in."""
    try:
        async with asyncio.timeout(options.timeout_s):
            reader, writer = await asyncio.open_connection(*options.address, ssl=options.tls)
    except TimeoutError:
        raise LinkError(f"cannot connect within {options.timeout_s:g} s") from None
    except (OSError, UnicodeError) as error:  # UnicodeError: a malformed host name
        raise LinkError(f"cannot connect: {describe(error)}") from None
    try:
        connection = Connection(options, reader, writer)
        await connection.greet()
        yield connection
    finally:
        writer.transport.abort()


def describe(error: Exception) -> str:
    if isinstance(error, OSError) and not isinstance(error, ssl.SSLError) and (error.errno or 0) > 0:
        return os.strerror(error.errno or 0)
    return str(error) or type(error).__name__


class Connection:
    def __init__(self, options: ClientOptions, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._options, self._reader, self._writer = options, reader, writer
        self._parser = Parser()
        self._next_read_at = 0.0
        self._complaint = ""  # the last ERROR among the packets
        self.dialect = Dialect("", 3)
        self.organization = ""

    async def greet(self) -> None:
        options = self._options
        greeting = await self.ask("HELLO")
        if not greeting.lower().startswith("seedlink"):
            raise LinkError(f"this is no SeedLink server: it answered HELLO with {greeting!r:.80}")
        self.organization = await self._line("HELLO")
        tries_4 = options.protocol == 4 or (options.protocol == "auto" and "SLPROTO:4.0" in greeting)
        if tries_4 and await self.ask("SLPROTO 4.0") == "OK":
            self._parser.version = 4
            await self.ask("USERAGENT rtpol/1")
        elif options.protocol == 4:
            raise LinkError(f"the server does not speak SeedLink 4: it is {greeting!r:.80}")
        self.dialect = Dialect(greeting, self._parser.version)
        if options.username:
            await self._log_in()

    async def _log_in(self) -> None:
        if self.dialect.version != 4:
            raise LinkError("a username needs SeedLink 4, and this connection uses version 3")
        # The reply is left out of the message: a server may echo the command.
        if await self.ask(f"AUTH USERPASS {self._options.username} {self._options.password or ''}") != "OK":
            raise LinkError(f"the server refused the password of {self._options.username!r}")

    def send(self, *commands: str) -> None:
        self._writer.write("".join(f"{command}\r\n" for command in commands).encode())

    async def ask(self, command: str) -> str:
        self.send(command)
        return await self._line(command.split()[0])

    async def subscribe(self, request: Request) -> str | None:
        """Wait for each reply, as SeisComP needs. Return the refusal, if the station will send nothing."""
        if (reply := await self.ask(request.station)) != "OK":
            return reply
        replies = {await self.ask(select) == "OK" for select in request.selects}
        if replies == {True, False}:  # ask for more, rather than go without the refused channels
            await self.ask("SELECT ???" if self.dialect.version == 3 else "SELECT *")
        for action in request.actions:
            if (reply := await self.ask(action)) == "OK":
                return None
        return reply

    async def subscribe_at_once(self, requests: list[Request]) -> set[str]:
        """Return the stations that met a refusal. If there is one, the connection is spoiled.

        The commands after a refused STATION apply to another station, or start the transfer of all of them.
        """
        commands = [(each.name, text) for each in requests for text in (each.station, *each.selects, each.actions[0])]
        self.send(*(text for _, text in commands))
        refused: set[str] = set()
        try:
            for name, text in commands:
                if (reply := await self._line(text.split()[0])) != "OK":
                    refused.add(name)
                    if not reply.startswith("ERROR"):
                        break
        except LinkError:
            if not refused:
                raise
        return refused

    async def subscribe_in_batch(self, requests: list[Request]) -> bool:
        """With SeisComP's BATCH, after which no command is answered. False if the server does not know it."""
        if accepted := await self.ask("BATCH") == "OK":
            self.send(*(text for each in requests for text in (each.station, *each.selects, each.actions[0])))
        return accepted

    async def info(self, level: Literal["STATIONS", "STREAMS"]) -> Info:
        self.send(f"INFO {level}")
        deadline = monotonic() + 4 * self._options.timeout_s  # a long list takes many reads
        while monotonic() < deadline:
            event = self._parser.event()
            if isinstance(event, Info):
                return event
            if isinstance(event, Reply):
                return Info(b"", refused=True)
            if event is None and not await self._read(self._options.timeout_s):
                break
        raise LinkError("no whole answer to INFO came in time")

    async def batches(self) -> AsyncGenerator[list[Packet | Junk], None]:
        """Start the transfer. Only time spent waiting for the server counts against the deadlines."""
        self.send("END")
        patience_s = self._options.stall_s
        while True:
            batch, ended = self._parsed()
            if batch:
                yield batch
                if any(isinstance(event, Packet) for event in batch):
                    patience_s = self._options.stall_s
            if ended:
                raise LinkError("the server ended the transfer")
            if len(batch) < MAX_BATCH:
                began = monotonic()
                await self._let_records_gather()
                await self._await_bytes(patience_s)
                patience_s -= monotonic() - began

    def _parsed(self) -> tuple[list[Packet | Junk], bool]:
        batch: list[Packet | Junk] = []
        while len(batch) < MAX_BATCH and (event := self._parser.event()):
            if isinstance(event, Packet | Junk):
                batch.append(event)
            elif isinstance(event, Reply):
                if event.text == "END":
                    return batch, True
                self._complaint = f" after {event.text!r:.120}"
        return batch, False

    async def _let_records_gather(self) -> None:
        """Waking for each record of a large network costs more than the record does."""
        if (pause_s := self._next_read_at - monotonic()) > 0:
            transport = cast(asyncio.Transport, self._writer.transport)
            transport.pause_reading()
            await asyncio.sleep(pause_s)
            transport.resume_reading()

    async def _await_bytes(self, patience_s: float) -> None:
        options, deadline = self._options, monotonic() + patience_s
        failure = "the server stopped in the middle of a packet"
        if not self._parser.mid_packet:
            if patience_s > 0 and await self._read(min(options.keepalive_s, patience_s)):
                return
            self.send("INFO ID")
            failure = "the server did not answer a keepalive"
        left_s = deadline - monotonic()
        if left_s > 0 and await self._read(min(options.timeout_s, left_s)):
            return
        if left_s <= options.timeout_s:
            raise StallError(f"no record came for {options.stall_s:g} s")
        raise LinkError(f"{failure} (waited {options.timeout_s:g} s)")

    async def _line(self, verb: str) -> str:
        deadline = monotonic() + self._options.timeout_s
        while (line := self._parser.line()) is None:
            if not await self._read(deadline - monotonic()):
                raise LinkError(f"no answer to {verb} within {self._options.timeout_s:g} s")
        return line

    async def _read(self, wait_s: float) -> bool:
        """False if nothing came. The second, short try finds bytes that came while this process was busy."""
        for limit_s in (wait_s, 0.001) if wait_s > 0 else ():
            with suppress(TimeoutError):
                async with asyncio.timeout(limit_s):
                    self._parser.feed(await self._receive())
                    return True
        return False

    async def _receive(self) -> bytes:
        try:
            data = await self._reader.read(_READ_BYTES)
        except OSError as error:
            raise LinkError(f"the connection broke{self._complaint}: {describe(error)}") from None
        if not data:
            raise LinkError(f"the server closed the connection{self._complaint}")
        self._next_read_at = monotonic() + (self._options.gather_s if len(data) < _READ_BYTES else 0)
        return data
