"""`rtpol watch`: a line for each message on MQTT, and waveforms saved as an SDS archive."""

import asyncio
import signal
import sys
from contextlib import suppress
from pathlib import Path

import aiomqtt
import orjson
import pymseed

from rtpol._core.errors import RtpolError
from rtpol._formats.summaries import event_line, trigger_line
from rtpol._formats.waveforms.sds import SdsWriter
from rtpol._publish.broker import Broker
from rtpol._publish.mqtt import connect

_RETRY_S = 1.0


async def watch(broker: Broker, prefix: str, folder: Path | None, everything: bool) -> None:
    """Until SIGINT or SIGTERM. The first connection must succeed; after that it reconnects."""
    if folder:
        folder.mkdir(parents=True, exist_ok=True)  # noqa: ASYNC240
    task = asyncio.create_task(_listen(broker, prefix, SdsWriter(folder) if folder else None, everything))
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, task.cancel)
    with suppress(asyncio.CancelledError):
        await task


async def _listen(broker: Broker, prefix: str, archive: SdsWriter | None, everything: bool) -> None:
    was_connected = connected = False
    while True:
        try:
            async with connect(broker) as client:
                await client.subscribe(f"{prefix}/#", qos=1)
                print(f"Watching {prefix}/# on {broker.url}", file=sys.stderr, flush=True)
                was_connected = connected = True
                async for message in client.messages:
                    topic = message.topic.value.removeprefix(f"{prefix}/")
                    if archive and topic.startswith("waveform/"):
                        archive.write(message.payload)
                    if message.payload and (everything or not topic.startswith(("polarization/", "json/", "pick/"))):
                        print(describe(topic, message.payload), flush=True)
        except aiomqtt.MqttError as error:
            if not was_connected:
                raise RtpolError(f"cannot connect to {broker.url}: {error}") from None
            if connected:
                print(f"Lost {broker.url}; reconnecting", file=sys.stderr, flush=True)
            connected = False
            await asyncio.sleep(_RETRY_S)


def describe(topic: str, payload: bytes) -> str:
    """Anyone may publish, so nothing is trusted, and nothing can steer the terminal."""
    try:
        line = _describe(topic, payload)
    except (ValueError, TypeError, LookupError, pymseed.PymseedError):
        line = f"{topic}: {len(payload)} bytes that are not understood"
    return "".join(character if character.isprintable() else "?" for character in line[:500])


def _describe(topic: str, payload: bytes) -> str:
    kind, _, rest = topic.partition("/")
    if kind == "waveform":
        records = [(r.starttime_str(), r.samplecnt, r.sourceid) for r in pymseed.MS3Record.from_buffer(payload)]
        count = sum(count for _, count, source in records if source == records[0][2])
        return f"waveform {records[0][0][:23].rstrip('Z')}Z  {rest}  {count} samples"
    fields = orjson.loads(payload)
    if kind == "station":
        return f"station  {fields['sensor']} is {fields['state']}: {fields['reason']}"
    if kind == "status":
        return f"status   {rest} is {fields['status']}"
    lines = {"trigger": trigger_line, "event": event_line}
    return lines[kind](fields) if kind in lines else f"{topic} {payload.decode()}"
