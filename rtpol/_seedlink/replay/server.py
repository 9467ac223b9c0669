"""A SeedLink server that replays recordings."""

import asyncio
import logging
import ssl
import time
from collections.abc import Iterable
from contextlib import suppress

from rtpol._core.address import Address
from rtpol._core.errors import RtpolError, SettingsError
from rtpol._core.limits import MAX_FUTURE_S
from rtpol._core.types import NS
from rtpol._seedlink.client.connection import describe
from rtpol._seedlink.replay import catalogue
from rtpol._seedlink.replay.dialogue import Dialogue
from rtpol._seedlink.replay.recording import TICK_NS, Recording, pack
from rtpol._seedlink.replay.transfer import Transfer
from rtpol._seedlink.wire import Version

__all__ = ["ReplayServer", "pack"]

log = logging.getLogger(__name__)

MAX_SPEED = 1e6
MAX_CLIENTS = 500
_HANDSHAKE_S = 120.0  # the longest silence before a client asks for data
_BLOCKED_S = 600.0  # the longest that a client may leave its data unread
_LATECOMER_S = 30.0  # clients this soon after the first still get the start of a loop
_SHORTEST_WAIT_S = 0.005
_RECORDS_A_WRITE = 256


def _check_speed(speed: float) -> None:
    if not (speed == 0 or 1 / MAX_SPEED <= speed <= MAX_SPEED):
        raise SettingsError(
            f"--speed must be 0 (as fast as the client reads) or {1 / MAX_SPEED:g} to {MAX_SPEED:g}; found {speed:g}"
        )


async def _write(writer: asyncio.StreamWriter, data: bytes) -> None:
    writer.write(data)
    async with asyncio.timeout(_BLOCKED_S):
        await writer.drain()


class ReplayServer:
    """Each record is released when the replay's clock passes its end. The clock starts with the first request."""

    def __init__(
        self, records: Iterable[bytes], speed: float = 1.0, now: bool = False, loop: bool = False, lead_s: float = 0.0
    ) -> None:
        """`records` are miniSEED 2 or 3, in any order; `pack` makes them from samples. `lead_s` are due at once."""
        _check_speed(speed)
        self.recording = Recording(records, loop)
        self._speed, self._now = speed, now
        if now and loop and not 0 < speed <= 1:
            log.warning("A fast loop with --now runs into the future, which clients refuse; leave --now out")
        self._started_at: float | None = None
        self._origin_ns = self.recording.start_ns + round(lead_s * NS)  # the clock's reading at its start
        self.shift_ns = 0  # what `now` adds to every time, once the clock has started
        self._listener: asyncio.Server | None = None
        self._clients: set[asyncio.Task[None]] = set()

    async def start(self, address: Address, tls: ssl.SSLContext | None = None) -> Address:
        """Return the address in use, which tells the port if 0 was asked for."""
        try:
            self._listener = await asyncio.start_server(self._accept, *address, ssl=tls)
        except (OSError, UnicodeError) as error:
            raise RtpolError(f"cannot serve SeedLink on {address}: {describe(error)}") from None
        return Address(address.host, self._listener.sockets[0].getsockname()[1])

    async def close(self) -> None:
        if self._listener:
            self._listener.close()
        for client in self._clients:
            client.cancel()
        await asyncio.gather(*self._clients, return_exceptions=True)

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(self._clients) >= MAX_CLIENTS or not (self._listener and self._listener.is_serving()):
            writer.transport.abort()
            return
        client = asyncio.create_task(self._serve(reader, writer))
        self._clients.add(client)
        client.add_done_callback(self._clients.discard)
        client.add_done_callback(lambda _: writer.transport.abort())

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        dialogue = Dialogue(self._info)
        with suppress(OSError):  # which includes a missed deadline
            while dialogue.state == "talking":
                async with asyncio.timeout(_HANDSHAKE_S):
                    await self._answer(dialogue, reader, writer)
            if dialogue.state == "closed":
                return
            sending = asyncio.create_task(self._send(self._begin(dialogue), dialogue.fetch, writer))
            try:
                while dialogue.state == "sending":
                    await self._answer(dialogue, reader, writer)
            finally:
                sending.cancel()

    async def _answer(self, dialogue: Dialogue, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        data = await reader.read(4096)
        if not data:
            dialogue.state = "closed"
        dialogue.feed(data)
        while (reply := dialogue.reply()) is not None:
            if reply:
                await _write(writer, reply)

    def _begin(self, dialogue: Dialogue) -> Transfer:
        recording, first_client = self.recording, self._started_at is None
        if self._started_at is None:
            self._started_at, self.shift_ns = time.monotonic(), self._shift_to_now()
        head = self._head()
        live = recording.loop and time.monotonic() - self._started_at > _LATECOMER_S
        transfer = Transfer(recording, dialogue, self.shift_ns, head, default=head if live and self._speed else 0)
        if first_client and transfer.cursor and not self._now and not transfer.finite:
            self._origin_ns = recording.span(transfer.cursor - 1)[1]  # a restarted replay goes on where it was
        return transfer

    async def _send(self, transfer: Transfer, fetch: bool, writer: asyncio.StreamWriter) -> None:
        stop = min(transfer.stop, self._head()) if fetch else transfer.stop
        try:
            while transfer.cursor < stop:
                until = int(min(stop, transfer.cursor + _RECORDS_A_WRITE))
                if self._speed and (until := min(until, self._head())) <= transfer.cursor:
                    early_ns = self.recording.span(transfer.cursor)[1] - self._clock_ns()
                    await asyncio.sleep(max(early_ns / NS / self._speed, _SHORTEST_WAIT_S))
                    continue
                await _write(writer, transfer.packets(until))
                await asyncio.sleep(0)  # the other clients' turn
            if transfer.finite:
                writer.write(b"END")
                writer.close()
        except OSError:
            writer.transport.abort()

    def _clock_ns(self) -> int:
        elapsed_s = 0.0 if self._started_at is None else time.monotonic() - self._started_at
        return self._origin_ns + round(elapsed_s * self._speed * NS)

    def _head(self) -> int:
        """How many records are due. Without a pace, that is one whole lap."""
        return self.recording.count_until(self._clock_ns()) if self._speed else len(self.recording.records)

    def _shift_to_now(self) -> int:
        """The recording begins now, or as much earlier as keeps a fast replay out of the future that clients refuse."""
        if not self._now:
            return 0
        recording = self.recording
        lead_ns = (recording.end_ns - recording.start_ns) * (1 - 1 / self._speed if self._speed else 1)
        early_ns = max(0, round(lead_ns - 0.9 * MAX_FUTURE_S * NS))
        return (time.time_ns() - early_ns - self._origin_ns) // TICK_NS * TICK_NS

    def _info(self, version: Version, arguments: list[str]) -> bytes:
        recording, spans = self.recording, {}
        last = max(self._head(), len(recording.records))
        if arguments[:1] in (["STATIONS"], ["STREAMS"]):
            shift_ns = self._shift_to_now() if self._started_at is None else self.shift_ns
            laps_ns = (last - 1) // len(recording.records) * recording.period_ns
            spans = {key: (start + shift_ns, end + shift_ns + laps_ns) for key, (start, end) in recording.spans.items()}
        return catalogue.answer(version, arguments, spans, last)
