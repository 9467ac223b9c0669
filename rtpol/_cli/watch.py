"""`rtpol watch`: a line for each piece of news on MQTT, and waveforms saved as an SDS archive."""

import asyncio
import re
import signal
import sys
import time
from collections import Counter
from io import BytesIO
from pathlib import Path

import aiomqtt
import orjson
import pymseed
from paho.mqtt.client import MQTTMessage

from rtpol._core.errors import RtpolError
from rtpol._core.limits import MIN_RATE_HZ
from rtpol._core.race import first_to_end
from rtpol._core.results.outputs import to_datetime
from rtpol._core.types import NS
from rtpol._formats.payloads import iso_time
from rtpol._formats.summaries import earthquake_line, event_line, trigger_line
from rtpol._formats.waveforms.framing import Header, scan
from rtpol._formats.waveforms.sds import SdsWriter
from rtpol._publish.broker import Broker
from rtpol._publish.mqtt import connect
from rtpol._publish.mqtt.client import Client

_RETRY_S = 1.0
_SUMMARY_S = 60.0
_MOST_STREAMS = 500_000
_ROUTINE = ("waveform/", "polarization/", "json/", "pick/", "evidence/", "check/")


async def watch(broker: Broker, prefix: str, folder: Path | None, everything: bool) -> None:
    """Until SIGINT or SIGTERM. The first connection must succeed; after that it reconnects."""
    if folder:
        folder.mkdir(parents=True, exist_ok=True)  # noqa: ASYNC240
    watcher, stop = Watcher(folder, everything), asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    await first_to_end(stop.wait(), _listen(broker, prefix, watcher))
    if watcher.gaps:
        print(f"The waveforms had {watcher.gaps} gaps, of {watcher.missing_s:.1f} s in all", file=sys.stderr)


async def _listen(broker: Broker, prefix: str, watcher: "Watcher") -> None:
    failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    def hear(client: Client, message: MQTTMessage) -> None:
        try:
            for line in watcher.hear(
                message.topic.removeprefix(f"{prefix}/"), bytes(message.payload), time.monotonic()
            ):
                print(line, flush=True)
        except OSError as error:  # the disk, or a closed pipe
            if not failure.done():
                failure.set_exception(error)
        client.acknowledge(message)

    was_connected = connected = False
    while True:
        try:
            async with connect(broker, hears_much=True, on_heard=hear) as client:
                if (reason := await client.answer(client.follow(f"{prefix}/#", qos=1))).is_failure:
                    raise aiomqtt.MqttError(f"it refuses our subscription to {prefix}/#: {reason}")
                print(f"Watching {prefix}/# on {broker.url}", file=sys.stderr, flush=True)
                was_connected = connected = True
                await first_to_end(asyncio.shield(failure), client.until_closed())
        except aiomqtt.MqttError as error:
            if not was_connected:
                raise RtpolError(f"cannot connect to {broker.url}: {error}") from None
            if connected:
                print(f"Lost {broker.url}; reconnecting", file=sys.stderr, flush=True)
            connected = False
            await asyncio.sleep(_RETRY_S)


class Watcher:
    """Saves what is heard, and says what is worth a line. Topics are given without the prefix."""

    def __init__(self, folder: Path | None, everything: bool) -> None:
        self.gaps, self.missing_s = 0, 0.0
        self._folder, self._everything = folder, everything
        self._ends_ns: dict[str, int] = {}  # by topic
        self._owners: dict[str, str] = {}  # the topic that each channel's files belong to
        self._archives: dict[str, SdsWriter] = {}  # by topic; "" is the usual one
        self._heard: Counter[str] = Counter()  # waveform messages since the last summary
        self._summary_s: float | None = None

    def hear(self, topic: str, payload: bytes, now_s: float) -> list[str]:
        lines = [describe(topic, payload)] if payload and (self._everything or not topic.startswith(_ROUTINE)) else []
        if topic.startswith("waveform/") and (headers := _headers(payload)):
            if len(self._ends_ns) > _MOST_STREAMS:
                self._ends_ns, self._owners = {}, {}
            lines += self._find_gaps(topic, headers) + self._save(topic, payload, headers[0].source_id)
            lines += [] if self._everything else self._summarize(topic, now_s)
        return [_harmless(line) for line in lines]

    def _find_gaps(self, topic: str, headers: list[Header]) -> list[str]:
        lines = []
        for header in sorted(headers, key=lambda header: header.start_ns):
            end_ns = self._ends_ns.get(topic, header.start_ns)
            if (missing_s := (header.start_ns - end_ns) / NS) > 0.5 / header.rate_hz:
                self.gaps, self.missing_s = self.gaps + 1, self.missing_s + missing_s
                lines.append(f"gap      {_time(end_ns)}  {topic.partition('/')[2]}  {missing_s:.2f} s are missing")
            self._ends_ns[topic] = max(end_ns, header.start_ns + round(header.samples * NS / header.rate_hz))
        return lines

    def _save(self, topic: str, payload: bytes, source_id: str) -> list[str]:
        """Two streams with the same codes would overwrite each other, so the second gets an archive of its own."""
        if not self._folder:
            return []
        owner, lines = self._owners.setdefault(source_id[:-1], topic), []
        if (key := "" if owner == topic else topic) not in self._archives:
            root = self._folder / re.sub(r"[^A-Za-z0-9_-]", "_", key)[:100]
            self._archives[key] = SdsWriter(root)
            lines = [f"warning  {topic} has the codes of {owner}, and is saved in {root}; set `locations`"] * bool(key)
        self._archives[key].write(payload)
        return lines

    def _summarize(self, topic: str, now_s: float) -> list[str]:
        self._heard[topic] += 1
        if self._summary_s is None:
            self._summary_s = now_s
            return ["waveforms are arriving; they are counted once a minute, and --all shows each"]
        if now_s - self._summary_s < _SUMMARY_S:
            return []
        heard, self._heard, self._summary_s = self._heard, Counter(), now_s
        sensors = {each.split("/", 2)[-1] for each in heard}
        return [f"waveforms {heard.total()} messages from {len(sensors)} sensors; {self.gaps} gaps so far"]


def _headers(payload: bytes) -> list[Header]:
    return [header for header in scan(BytesIO(payload), Counter()) if header.rate_hz >= MIN_RATE_HZ]


def _time(time_ns: int) -> str:
    return f"{iso_time(to_datetime(time_ns))[:23]}Z"


def _harmless(line: str) -> str:
    return "".join(character if character.isprintable() else "?" for character in line[:500])


def describe(topic: str, payload: bytes) -> str:
    """Anyone may publish, so nothing is trusted, and nothing can steer the terminal."""
    try:
        line = _describe(topic, payload)
    except (ValueError, TypeError, LookupError, AttributeError, pymseed.PymseedError):
        line = f"{topic}: {len(payload)} bytes that are not understood"
    return _harmless(line)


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
    lines = {"trigger": trigger_line, "event": event_line, "earthquake": earthquake_line}
    return lines[kind](fields) if kind in lines else f"{topic} {payload.decode()}"
