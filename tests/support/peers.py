"""Records, scripted SeedLink servers that imitate the real ones, and a client that remembers what it was given."""

import asyncio
import calendar
import json
import re
import struct
import time
from contextlib import suppress
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np
import pymseed

from rtpol._core.address import Address
from rtpol._core.sensors.patterns import StreamPattern
from rtpol._seedlink.client.client import ClientOptions, SeedLinkClient

NS = 10**9
T0 = 1_700_000_000  # 2023-11-14 22:13:20


def miniseed(name, second, samples=None, length=512, version=2, rate=100.0, encoding=11):
    """Records of NET.STA.LOC.CHA from T0 + second. By default one record of 1 s, counting up from 100 * second."""
    network, station, location, channel = name.split(".")
    template = pymseed.MS3Record(reclen=length, encoding=encoding)
    template.formatversion = version
    template.sourceid = "FDSN:" + "_".join((network, station, location, *channel))
    template.starttime, template.samprate = T0 * NS + round(second * NS), rate
    if samples is None:
        samples = np.arange(100, dtype=np.int32) + 100 * int(second) % 10**6
    return list(template.generate(samples, {0: "t", 4: "f", 5: "d"}.get(encoding, "i")))


def frame(version, sequence, record, kind=b"2D", station=b"XX_A"):
    if version == 3:
        return b"SL%06X" % (sequence % 2**24) + record
    return b"SE" + kind + struct.pack("<IQB", len(record), sequence, len(station)) + station + record


def info_frames(version, document, refused=False):
    if version == 4:
        return frame(4, 0, document, b"JE" if refused else b"JI", b"")
    *first, last = miniseed("XX.INFO..ERR" if refused else "XX.INFO..INF", 0, document, rate=0, encoding=0)
    return b"".join(b"SLINFO *" + record for record in first) + b"SLINFO  " + last


async def until(condition, timeout_s=30):
    deadline = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < deadline, "it did not happen in time"
        await asyncio.sleep(0.005)


class Held(NamedTuple):
    sequence: int
    name: str
    second: float
    record: bytes

    @property
    def station(self):
        return self.name.rsplit(".", 2)[0]


class Server:
    """Plays a script: after the handshake, connection n is sent `script[n]` and then left open."""

    greeting = "SeedLink v4.0 (scripted) :: SLPROTO:3.1 SLPROTO:4.0"

    def __init__(self, *script):
        self.script = list(script)
        self.replies = {}  # a pattern for commands: the bytes to answer with, in place of the usual
        self.commands = []  # of every connection
        self.transfers = 0
        self.address = Address("127.0.0.1", 0)
        self._tasks = set()

    async def start(self, tls=None):
        self._listener = await asyncio.start_server(self._accept, *self.address, ssl=tls)
        self.address = Address(*self._listener.sockets[0].getsockname())
        return self

    async def close(self):
        self._listener.close()
        await self.hang_up()

    async def hang_up(self):
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def _accept(self, reader, writer):
        self._spawn(self._serve(reader, writer)).add_done_callback(lambda _: writer.transport.abort())

    def _spawn(self, job):
        task = asyncio.create_task(job)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    async def _serve(self, reader, writer):
        version, asked, batch = 3, [], False
        with suppress(OSError):
            while command := (await reader.readline()).decode().strip():
                self.commands.append(command)
                verb, *words = command.split()
                if not (batch or self.tolerates(reader)):
                    return
                if special := [reply for key, reply in self.replies.items() if fnmatchcase(command, key)]:
                    writer.write(special[0])
                elif verb == "HELLO":
                    writer.write(f"{self.greeting}\r\nTest network\r\n".encode())
                elif verb == "INFO":
                    writer.write(info_frames(version, self.document(version, words[0])))
                elif verb == "END":
                    self._spawn(self.transfer(version, asked, writer))
                else:
                    version = 4 if verb == "SLPROTO" else version
                    accepted = self.accepts(version, verb, words, asked)
                    writer.write(b"" if batch else b"OK\r\n" if accepted else b"ERROR\r\n")
                    batch |= accepted and verb == "BATCH"

    def tolerates(self, reader):
        return True

    def accepts(self, version, verb, words, asked):
        return True

    def document(self, version, level):
        return b"<seedlink/>" if version == 3 else b"{}"

    async def transfer(self, version, asked, writer):
        self.transfers += 1
        if self.script:
            writer.write(self.script.pop(0))


class Asked:
    def __init__(self, pattern):
        self.pattern, self.selectors, self.sequence, self.second = pattern, [], None, None

    def matches(self, held):
        location, channel = held.name.split(".")[2:]
        names = (channel, "_".join((location, *channel)))
        selected = any(fnmatchcase(name, selector) for name in names for selector in self.selectors)
        return fnmatchcase(held.station, self.pattern) and (selected or not self.selectors)


class Buffered(Server):
    """Holds records. `start_at` and `withholds` give each kind of server's way of resuming."""

    def __init__(self):
        super().__init__()
        self.held, self.counters = [], {}
        self.first_sequence = 1
        self.sent = []

    def add(self, stations, seconds, channels=(".HHZ", ".HHN")):
        """Return what was added, as the listener's `keys` would have it."""
        added = [
            (f"XX.{station}.{channel}", second) for second in seconds for station in stations for channel in channels
        ]
        for name, second in added:
            space = self.space(name)
            self.counters[space] = self.counters.get(space, self.first_sequence - 1) + 1
            self.held.append(Held(self.counters[space], name, second, miniseed(name, second)[0]))
        return added

    def wipe(self):
        self.held, self.counters = [], {}

    def accepts(self, version, verb, words, asked):
        if verb == "STATION":
            asked.append(Asked(f"{words[1]}.{words[0]}" if version == 3 else words[0].replace("_", ".")))
        elif verb == "SELECT":
            asked[-1].selectors += words
        elif verb in ("DATA", "TIME") and words:
            if verb == "DATA" and (number := words.pop(0)) != "ALL":
                asked[-1].sequence = int(number, 16 if version == 3 else 10)
            if words:
                asked[-1].second = calendar.timegm([*map(int, re.findall(r"\d+", words[0]))]) - T0
        return True

    def document(self, version, level):
        stations = {}
        for held in self.held:
            network, station, location, channel = held.name.split(".")
            stations.setdefault((network, station), set()).update([(location, channel)] * (level == "STREAMS"))
        if version == 4:
            entries = [
                {"id": "_".join(name), "stream": [{"id": "_".join((place, *code))} for place, code in channels]}
                for name, channels in stations.items()
            ]
            return json.dumps({"station": entries}).encode()
        text = ""
        for (network, station), channels in stations.items():
            streams = "".join(f'<stream location="{place}" seedname="{code}" type="D"/>' for place, code in channels)
            about = self.about(f"{network}.{station}")
            text += f'<station network="{network}" name="{station}" {about}>{streams}</station>'
        return f'<?xml version="1.0"?><seedlink>{text}</seedlink>'.encode()

    def about(self, station):
        return ""

    async def transfer(self, version, asked, writer):
        starts = {each: self.start_at(each, asked, version) for each in asked}
        self.transfers += 1
        cursor = 0
        while not writer.is_closing():
            for index, held in enumerate(self.held[cursor:], cursor):
                each = next((each for each in asked if each.matches(held)), None)
                if each and index >= starts[each] and not self.withholds(each, held):
                    self.sent.append(held)
                    writer.write(frame(version, held.sequence, held.record))
            cursor = len(self.held)
            await asyncio.sleep(0.005)

    def first(self, condition):
        return next((index for index, held in enumerate(self.held) if condition(held)), len(self.held))


class Ringserver(Buffered):
    """One sequence space and one starting place. It accepts any station."""

    greeting = "SeedLink v4.0 (RingServer/4.5.3) :: SLPROTO:4.0 SLPROTO:3.1 CAP WS:13"

    def space(self, name):
        return ""

    def start_at(self, _, asked, version):
        high = self.counters.get("", 0) >> 24 << 24 if version == 3 else 0
        known = {(high + each.sequence - 1, each.second) for each in asked if each.sequence is not None}
        found = [i for i, held in enumerate(self.held) if {(held.sequence, None), (held.sequence, held.second)} & known]
        if found:
            return max(found) + 1
        earliest = min((each.second for each in asked if each.second is not None), default=float("inf"))
        return self.first(lambda held: held.second + 1 > earliest and any(each.matches(held) for each in asked))

    def withholds(self, each, held):
        return False


class SeisComP(Buffered):
    """Version 3 only, a sequence space for each station, no wildcards, and no commands ahead of their replies."""

    greeting = "SeedLink v3.3 (2020.122)"
    time_windows = stream_check = True

    def space(self, name):
        return name.rsplit(".", 2)[0]

    def tolerates(self, reader):
        return not reader._buffer

    def accepts(self, version, verb, words, asked):
        if verb == "STATION" and f"{words[1]}.{words[0]}" not in self.counters:
            return False
        if (
            verb == "SLPROTO"
            or (verb == "SELECT" and "-" in words[0])
            or (verb == "DATA" and words and len(words[0]) > 6)
        ):
            return False
        if not self.time_windows and "," in "".join(words):
            return False
        if verb == "STATION":  # a second request for a station takes the place of the first
            asked[:] = [each for each in asked if each.pattern != f"{words[1]}.{words[0]}"]
        return super().accepts(version, verb, words, asked)

    def document(self, version, level):
        return super().document(version, level if self.stream_check else "STATIONS")

    def about(self, station):
        first = next(held.sequence for held in self.held if held.station == station)
        numbers = f'begin_seq="{first % 2**24:06X}" end_seq="{(self.counters[station] + 1) % 2**24:06X}"'
        return f'{numbers} stream_check="{"enabled" if self.stream_check else "disabled"}"'

    def start_at(self, each, asked, version):
        if each.sequence is None:
            return 0 if each.second is not None and self.stream_check else len(self.held)
        return self.first(lambda held: held.station == each.pattern and held.sequence % 2**24 == each.sequence)

    def withholds(self, each, held):
        return each.second is not None and held.second + 1 <= each.second


def options(address, *patterns, **changes):
    patterns = tuple(map(StreamPattern.parse, patterns or ["XX.*.*.HH?"]))
    return ClientOptions(address, patterns, **({"retry_max_s": 0.05, "review_s": 0.05} | changes))


class Listener:
    """A running client."""

    def __init__(self, address, *patterns, saved=None, owns=None, **changes):
        self.records, self.drops, self.batches = [], [], []
        self.open = asyncio.Event()  # while it is clear, `deliver` does not return
        self.open.set()
        self.client = SeedLinkClient(options(address, *patterns, **changes), self._deliver, self._drop, saved, owns)
        self.task = asyncio.create_task(self.client.run())

    async def _deliver(self, records):
        self.batches.append(len(records))
        await self.open.wait()
        self.records += records

    def _drop(self, reason, message):
        self.drops.append(reason)

    @property
    def status(self):
        return self.client.status

    @property
    def keys(self):
        return [(f"{record.sensor}{record.component}", record.start_ns / NS - T0) for record in self.records]

    async def gets(self, keys):
        wanted = set(keys)
        await until(lambda: wanted <= set(self.keys))

    async def fails_with(self, text):
        await until(lambda: text in (self.status.error or ""))

    async def close(self):
        """Return the positions, as they come back from a file."""
        self.task.cancel()
        with suppress(asyncio.CancelledError):
            await self.task
        return json.loads(json.dumps(self.client.positions()))
