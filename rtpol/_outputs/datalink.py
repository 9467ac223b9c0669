"""Delivery of waveforms to a DataLink server, such as ringserver."""

import asyncio
from contextlib import suppress

import pymseed
from datalink_client import AsyncDataLink, DataLinkError

from rtpol._address import Address
from rtpol._errors import RtpolError
from rtpol._outputs.delivery import Delivery
from rtpol._outputs.outbox import Outbox


class DataLinkDelivery(Delivery):
    """Each message holds miniSEED records. Its last one is acknowledged, which vouches for those before it."""

    errors = (DataLinkError, OSError)

    def __init__(self, outbox: Outbox, address: Address, timeout_s: float) -> None:
        super().__init__(outbox, f"datalink://{address}")
        self._address, self._timeout_s = address, timeout_s

    async def _session(self) -> None:
        link = AsyncDataLink(*self._address, timeout=self._timeout_s)
        tasks: list[asyncio.Task[object]] = []
        try:
            await link.connect()
            await link.identify("rtpol")
            self._online()
            tasks = [asyncio.create_task(self._send(link)), asyncio.create_task(self._leaving.wait())]
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            with suppress(TimeoutError):
                await asyncio.wait_for(link.close(), 1)

    async def _send(self, link: AsyncDataLink) -> None:
        while True:
            try:
                async with asyncio.timeout(self._timeout_s):
                    message = await self._next()
            except TimeoutError:
                await link.identify("rtpol")  # nothing to send: see that the server is still there
                continue
            packets = [_packet(record) for record in pymseed.MS3Record.from_buffer(message.payload)]
            async with asyncio.timeout(self._timeout_s + len(packets) / 100):
                link.begin_batch()
                for packet in packets[:-1]:
                    await link.write(*packet)
                await link.write(*packets[-1], ack=True)
            self._sent(message)


async def identify(address: Address, timeout_s: float) -> str:
    """The server's name for itself."""
    try:
        async with AsyncDataLink(*address, timeout=timeout_s) as link:
            return await link.identify("rtpol")
    except (DataLinkError, OSError) as error:
        raise RtpolError(f"DataLink {address}: {error}") from None


def _packet(record: pymseed.MS3Record) -> tuple[str, int, int, bytes]:
    kind = "MSEED3" if record.formatversion == 3 else "MSEED"
    return f"{record.sourceid}/{kind}", record.starttime // 1000, record.endtime // 1000, record.record
