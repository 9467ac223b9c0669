"""Delivery of waveforms to a DataLink server, such as ringserver."""

import asyncio
import re
from contextlib import suppress

import pymseed
from datalink_client import AsyncDataLink, DataLinkError

from rtpol._core.address import Address
from rtpol._core.deadline import within
from rtpol._core.errors import RtpolError
from rtpol._core.race import first_to_end
from rtpol._publish.delivery import Delivery
from rtpol._publish.message import Message
from rtpol._publish.outbox import Outbox

_BATCH_BYTES = 64 * 1024
_LEAST_RECORDS_PER_S = 100  # a slower server counts as frozen
_BEFORE_VERSION_4 = re.compile(r"DataLink 20(1\d|2[0-3])\.\d{3}\b")  # ringserver's versions were dates


class DataLinkDelivery(Delivery):
    """Writes miniSEED records in batches. A batch's last one is acknowledged, which vouches for those before it."""

    errors = (DataLinkError, OSError)

    def __init__(self, outbox: Outbox, address: Address, timeout_s: float) -> None:
        super().__init__(outbox, f"datalink://{address}")
        self._address, self._timeout_s = address, timeout_s

    async def _session(self) -> None:
        link = AsyncDataLink(*self._address, timeout=self._timeout_s)
        try:
            await link.connect()
            name = await _greet(link)
            self._online()
            await first_to_end(self._send(link, name), self._leaving.wait())
        finally:
            with suppress(TimeoutError):
                await within(1, link.close())

    async def _send(self, link: AsyncDataLink, server: str) -> None:
        old_ids = bool(_BEFORE_VERSION_4.search(server))
        while True:
            if not (batch := await self._batch()):
                await _greet(link)  # nothing to send: see that the server is still there
                continue
            records = b"".join(message.payload for message in batch)
            packets = [_packet(record, old_ids) for record in pymseed.MS3Record.from_buffer(records)]
            async with asyncio.timeout(self._timeout_s + len(packets) / _LEAST_RECORDS_PER_S):
                link.begin_batch()
                for packet in packets[:-1]:
                    await link.write(*packet)
                await link.write(*packets[-1], ack=True)
            for message in batch:
                self._sent(message)

    async def _batch(self) -> list[Message]:
        """What waits, so that a distant server costs one round trip for all of it. Empty if nothing comes in time."""
        try:
            async with asyncio.timeout(self._timeout_s):
                while not (message := self.outbox.take()):
                    self._work.clear()
                    await self._work.wait()
        except TimeoutError:
            return []
        batch, size = [message], len(message.payload)
        while size < _BATCH_BYTES and (message := self.outbox.take()):
            size += len(message.payload)
            batch.append(message)
        return batch


async def identify(address: Address, timeout_s: float) -> str:
    """The server's name for itself."""
    try:
        async with AsyncDataLink(*address, timeout=timeout_s) as link:
            return await _greet(link)
    except (DataLinkError, OSError) as error:
        raise RtpolError(f"DataLink {address}: {error}") from None


async def _greet(link: AsyncDataLink) -> str:
    name = await link.identify("rtpol")
    if link.server_capabilities and "WRITE" not in link.server_capabilities:
        raise DataLinkError("the server does not allow this address to write (in ringserver, see WriteIP)")
    return name


def _packet(record: pymseed.MS3Record, old_ids: bool) -> tuple[str, int, int, bytes]:
    """An old ringserver accepts any id, but lets SeedLink clients select only NET_STA_LOC_CHA/MSEED."""
    stream = f"{record.sourceid}/{'MSEED3' if record.formatversion == 3 else 'MSEED'}"
    if old_ids and record.formatversion == 2:
        stream = "_".join(pymseed.sourceid2nslc(record.sourceid)) + "/MSEED"
    return stream, record.starttime // 1000, record.endtime // 1000, record.record
