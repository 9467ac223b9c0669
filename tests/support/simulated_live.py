"""The earthquake service with its real outbox, notifier and files, fed as workers would feed it, in virtual time."""

import asyncio
import json
import math
import time
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from rtpol._config.load import Config
from rtpol._core.results.reading import Reading
from rtpol._core.sensors.patterns import Share
from rtpol._daemon.assignment import Assignment
from rtpol._daemon.service.earthquakes.service import EarthquakeService
from rtpol._earthquakes.settings import EarthquakeSettings
from rtpol._formats.earthquakes.evidence import encode_evidence, known_s
from rtpol._formats.payloads import to_plain
from rtpol._offline.earthquakes.locate import locate
from rtpol._publish.notifications.notifier import Notifier
from rtpol._publish.notifications.rules import NotificationSettings
from tests.support.simulation import START, VP_KM_S, VS_KM_S, ns
from tests.support.swarm import standing
from tests.support.virtual_time import Machine

READING_S = 5

_MOST_PIECES = 100  # in a message, which then has room for readings of a whole minute


def readings(network, quakes, duration_s, first_s=0):
    """Each sensor's, on its own clock: a background of 1 nm, and a decaying P and S of each earthquake's ML."""
    for sensor in network.places:
        offset_s = round(network.delays_s.get(sensor, 0))
        seconds = np.arange(first_s, duration_s)
        peaks_nm = np.ones(len(seconds))
        for quake in quakes:
            km = network.path(sensor, quake)[0]
            peak_nm = 10 ** (quake.magnitude - 1.11 * math.log10(km) - 0.00189 * km + 2.09)
            for km_s, share in ((VP_KM_S, 0.2), (VS_KM_S, 1.0)):
                since_s = seconds - math.floor(quake.time_s + km / km_s)
                peaks_nm = np.maximum(peaks_nm, (since_s >= 0) * share * peak_nm * np.exp(-np.abs(since_s) / 4))
        levels = np.round(1000 * np.log10(peaks_nm * 1000)).astype(int).repeat(4).reshape(-1, READING_S, 4).tolist()
        for start_s, rows in zip(range(first_s + offset_s, duration_s + offset_s, READING_S), levels, strict=True):
            yield Reading(sensor, ns(start_s), ns(start_s + READING_S), True, rows)


def sensor_of(piece):
    return getattr(piece, "trigger", piece).sensor


def data_s(piece):
    """When its sensor had it, by that sensor's clock, in seconds after START."""
    return known_s(piece) - START.timestamp()


def from_files(evidence, epochs, **settings):
    return standing(to_plain(locate(evidence, epochs, EarthquakeSettings.parse(settings, "")).earthquakes))


def assignment(folder, epochs, shard=(0, 1), **values):
    (folder / "state").mkdir(parents=True, exist_ok=True)
    return Assignment(Config.build({"filters": {}} | values, folder), epochs, Share(*shard), Share())


@dataclass
class Receiver:
    """It stands for Apprise and a service. `answer(target, now_s)` gives how long it takes, and whether it is taken."""

    name: str
    targets: tuple = ("only",)
    answer: object = lambda target, now_s: (0.1, True)
    taken: dict = field(default_factory=lambda: defaultdict(list))  # by target: when, and the notice
    service = "simulated"
    settings = NotificationSettings(url_env="UNUSED", max_age_s=86_400)

    async def send(self, target, notice):
        wait_s, is_taken = self.answer(target, time.monotonic())
        if is_taken:
            self.taken[target].append((time.monotonic(), notice))
        await asyncio.sleep(wait_s)
        return "taken" if is_taken else "refused"


class Daemon:
    """One life of the service. `heard` gets what a subscriber would, with the time."""

    def __init__(self, given, heard, receivers=()):
        self.outbox, self.notifier = given.outbox("events"), Notifier(given.folder.path)
        self.service = EarthquakeService(given, self.outbox, self.notifier)
        self._heard, self._receivers = heard, receivers

    async def start(self):
        await self.outbox.open()
        await self.notifier.open()
        await self.service.open()
        self._tasks = [asyncio.create_task(self.service.run()), *self.notifier.configure(self._receivers)]
        self.service.listeners.append(lambda _: self.deliver())
        return self

    def reload(self, given):
        self.service.configure(given)
        self.notifier.configure(self._receivers)

    def take(self, pieces):
        for first in range(0, len(pieces), _MOST_PIECES):
            self.service.take("0", encode_evidence(pieces[first : first + _MOST_PIECES]))

    def deliver(self):
        """Also raise what a background task has raised."""
        for task in self._tasks:
            task.done() and task.result()
        self.outbox.tend()
        while message := self.outbox.take():
            self.outbox.acknowledge(message)
            self._heard.append((time.monotonic(), json.loads(message.payload)))

    async def feed(self, timed, until_s):
        """`timed` has pairs of a time and a piece, and those that are due before `until_s` are given."""
        seconds = defaultdict(list)
        for at_s, piece in timed:
            if time.monotonic() <= at_s < until_s:
                seconds[min(math.ceil(at_s), until_s)].append(piece)
        for second in sorted({*seconds, until_s}):
            await asyncio.sleep(second - time.monotonic())
            self.take(seconds[second])
            self.deliver()

    @property
    def problems(self):
        report = self.service.report()
        return report["problems"] + report["warnings"] + self.notifier.problems

    @property
    def catalogue(self):
        return [json.loads(payload) for payload in self.service.catalogue.select(withdrawn=True)]

    async def stop(self):
        self.service.stop()
        await self._tasks[0]
        await self.notifier.stop()
        self._tasks = []
        self.deliver()
        self.outbox.restart(orderly=True)
        await self.outbox.close()
        await self.service.close()


def machine(**more):
    """Its monotonic clock counts the seconds after START."""
    return Machine(START.timestamp(), **more).running()
