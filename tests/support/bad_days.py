"""Seeded schedules of late data, outages, wrong clocks, reloads, crashes, full disks and failing receivers.

Whatever the schedule, the catalogue must end equal to the files', no real earthquake may be left withdrawn, and each
target must be told once.
"""

import asyncio
import random
import time
from collections import Counter, deque
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import NamedTuple

from tests.support import simulated_live
from tests.support.simulated_live import Receiver, assignment, data_s, from_files, machine, readings, sensor_of
from tests.support.simulation import START, Network
from tests.support.swarm import standing

DATA_S = 480
WORLDS = 50  # seeds share them, since the files' catalogue takes as long to make as a schedule to run

_SETTLE_S = 520  # after the last data: a fast clock's lead is over by then, and so is each wait
_IN_DOUBT_S = 60  # before a crash, in which a notice may have been taken without rtpol having recorded it
_FAR = Network.scattered(3, centre=(10.0, 100.0), code="YY")  # stations that a reload adds, and that send nothing


class World(NamedTuple):
    network: Network
    quakes: list
    evidence: list
    epochs: list
    expected: list  # the files' catalogue


@cache
def world(number):
    """Two clusters of stations, with earthquakes under both. In every third, some clocks are wrong."""
    draw = random.Random(number)
    near, far = Network.scattered(6, 30), Network.scattered(4, 20, centre=(47.8, 8.0), code="ZZ")
    network = Network(near.places | far.places, near.centre)
    if number % 3 == 2:
        offset_s = draw.choice([-480, -90, 20, 200, 480])
        network.delays_s = dict.fromkeys(draw.sample(list(far.places), draw.choice([1, 3])), offset_s)
    quakes = []
    for cluster in (near, near, far):
        place, size = (draw.uniform(-15, 15), draw.uniform(-15, 15)), draw.uniform(2, 4.5)
        quakes.append(cluster.quake(draw.uniform(30, DATA_S - 40), *place, reach_km=120, magnitude=size))
    triggers = network.triggers(quakes, DATA_S, noise_an_hour=20, missed=0.05, seed=number)
    evidence, epochs = [*triggers, *readings(network, quakes, DATA_S)], network.epochs()
    return World(network, quakes, sorted(evidence, key=data_s), epochs, from_files(evidence, epochs))


@dataclass
class Link:
    """A station's telemetry, which keeps its data in order."""

    pieces: list
    due_s: list  # when each could be sent, at the earliest
    speed: float  # of a backlog, in times real time
    sent: int = 0
    secured: int = 0  # a worker's checkpoint: after a restart it goes on from here
    free_s: float = 0.0

    def due(self, now_s):
        first = self.sent
        while self.sent < len(self.pieces) and (at_s := max(self.due_s[self.sent], self.free_s)) <= now_s:
            self.sent += 1
            if self.sent < len(self.pieces):
                self.free_s = at_s + (data_s(self.pieces[self.sent]) - data_s(self.pieces[self.sent - 1])) / self.speed
        return self.pieces[first : self.sent]


class Schedule:
    def __init__(self, seed):
        self.world, self.draw = world(seed % WORLDS), random.Random(f"schedule {seed}")
        self.links = self._links()
        self.last_s = max(link.due_s[-1] for link in self.links)
        self.events = deque(sorted(self._events()))
        self.receivers = [Receiver("one", ("a", "b"), self._answers(("a", "b"))), Receiver("two")]
        self._job_s = self.draw.choice([0.001, 0.01, 0.01, 0.3])

    def job_s(self):
        return self.draw.expovariate(1 / self._job_s)

    def settings(self):
        """None of these may change the catalogue."""
        choice = self.draw.choice
        return {
            "epochs": self.world.epochs + (_far_epochs() if choice([True, False]) else []),
            "earthquakes": {"wait_s": choice([0, 30, 180])},
            "sensors": {"stale_s": choice([4, 30, 120])},
            "state": {"checkpoint_s": choice([10, 60, 300])},
        }

    def _moment_s(self):
        """Mostly in an earthquake, or around the time that it is finished."""
        time_s = self.draw.choice(self.world.quakes).time_s
        return max(time_s + self.draw.choice([self.draw.uniform(-5, 20), self.draw.uniform(-100, 250)]), 1.0)

    def _group(self):
        sensors = list(self.world.network.places)
        return self.draw.choice([sensors, sensors[:6], sensors[6:], self.draw.sample(sensors, self.draw.randint(1, 7))])

    def _links(self):
        draw, network = self.draw, self.world.network
        behind_s = dict.fromkeys(self._group(), draw.choice([0, 0, 0, 40, 300]))
        outages = [
            (self._group(), self._moment_s(), draw.choice([20, 150, 400, 1200])) for _ in range(draw.randint(0, 2))
        ]
        links = []
        for sensor in network.places:
            pieces = [piece for piece in self.world.evidence if sensor_of(piece) == sensor]
            late_s = draw.uniform(0.1, 3) + behind_s.get(sensor, 0)
            due_s = [data_s(piece) - network.delays_s.get(sensor, 0) + late_s for piece in pieces]
            for group, start_s, length_s in outages:
                if sensor in group:
                    due_s = [start_s + length_s if 0 <= at_s - start_s < length_s else at_s for at_s in due_s]
            links.append(Link(pieces, due_s, draw.choice([3, 10, 100, 1000])))
        return links

    def _events(self):
        """No crash comes while the disk is full: what was never stored can be neither known nor promised."""
        draw = self.draw
        events = [(self._moment_s(), "reload", 0) for _ in range(draw.choice([0, 1, 6]))]
        if draw.random() < 0.2:
            start_s = self._moment_s()
            return [*events, (start_s, "disk", True), (start_s + draw.uniform(5, 300), "disk", False)]
        for _ in range(draw.randint(0, 3)):
            events.append((self._moment_s(), draw.choice(["crash", "crash", "stop"]), draw.choice([1, 10, 200, 900])))
        return events

    def _answers(self, targets):
        spans = {target: (start_s := self._moment_s(), start_s + self.draw.choice([0, 30, 600])) for target in targets}
        wait_s = self.draw.choice([0.1, 0.1, 8, 45])
        self.last_s = max(self.last_s, *(end_s for _, end_s in spans.values()))
        return lambda target, now_s: (wait_s, not spans[target][0] <= now_s < spans[target][1])


@cache
def _far_epochs():
    return _FAR.epochs()


class Outcome(NamedTuple):
    faults: list  # what is wrong, in words
    counts: Counter


class _Run:
    def __init__(self, seed, folder):
        self.schedule, self.folder = Schedule(seed), folder
        self.heard, self.crashes_s, self.end = [], [], None

    def play(self):
        with machine(job_s=self.schedule.job_s) as self.machine:
            while self.end is None:
                down_s = self.machine.run(self._life())
                self.machine.now_s += down_s
                for link in self.schedule.links:
                    link.sent, link.free_s = link.secured, self.machine.now_s + self.schedule.draw.uniform(0, 8)

    def _assignment(self):
        return assignment(self.folder, **self.schedule.settings())

    async def _life(self):
        """Return how long the daemon then stays down."""
        schedule, busy_s = self.schedule, time.monotonic()
        daemon = await simulated_live.Daemon(self._assignment(), self.heard, schedule.receivers).start()
        checkpoints = asyncio.create_task(self._keep_checkpoints(daemon))
        while schedule.events or time.monotonic() < max(busy_s, schedule.last_s) + _SETTLE_S:
            next_s = min(
                (link.due_s[link.sent] for link in schedule.links if link.sent < len(link.pieces)), default=1e9
            )
            event_s = schedule.events[0][0] if schedule.events else 1e9
            await asyncio.sleep(min(max(next_s - time.monotonic(), 1), event_s - time.monotonic(), 20))
            if pieces := [piece for link in schedule.links for piece in link.due(time.monotonic())]:
                daemon.take(pieces)
                busy_s = time.monotonic()
            daemon.deliver()
            if event_s <= time.monotonic():
                _, kind, value = schedule.events.popleft()
                busy_s = time.monotonic()
                if kind == "reload":
                    daemon.reload(self._assignment())
                elif kind == "disk":
                    self.machine.fill_disk(value)
                elif kind == "stop":
                    checkpoints.cancel()
                    await self._checkpoint(daemon)
                    await daemon.stop()
                if kind in ("stop", "crash"):
                    self.crashes_s.append(time.monotonic())
                    return value
        self.end = daemon.catalogue, daemon.problems
        return 0

    async def _keep_checkpoints(self, daemon):
        period_s = self.schedule.draw.choice([10, 60, 300])
        while True:
            await asyncio.sleep(period_s)
            await self._checkpoint(daemon)

    async def _checkpoint(self, daemon):
        positions = [link.sent for link in self.schedule.links]
        if await daemon.service.secure():
            for link, position in zip(self.schedule.links, positions, strict=True):
                link.secured = position


def play(seed, folder):
    run = _Run(seed, folder)
    run.play()
    (catalogue, problems), world_, revisions = run.end, run.schedule.world, [one for _, one in run.heard]
    faults = [f"health: {problem}" for problem in problems]
    if standing(catalogue) != world_.expected:
        faults.append(f"catalogue: {_brief(standing(catalogue))} where the files give {_brief(world_.expected)}")
    if standing(revisions) != standing(catalogue):
        faults.append("subscriber: it has another catalogue")
    versions = {(one["id"], one["revision"], repr(one)) for one in revisions}
    if len(versions) != len({version[:2] for version in versions}):
        faults.append("subscriber: a revision's number was used twice")
    kept = [one for one in catalogue if one["status"] != "withdrawn"]
    counts = Counter(earthquakes=len(kept), revisions=len(versions), withdrawn=len(catalogue) - len(kept))
    for quake in (quake for quake in world_.quakes if not any(_is(quake, one) for one in kept)):
        if any(_is(quake, one) for one in (*world_.expected, *catalogue)):
            faults.append(f"lost: the earthquake at {quake.time_s:.0f} s is withdrawn or missing")
    withdrawn_once = {one["id"] for one in revisions if one["status"] == "withdrawn"}
    counts["reinstated"] = sum(one["id"] in withdrawn_once for one in kept)
    for receiver in run.schedule.receivers:
        for target in receiver.targets:
            faults += _notice_faults(
                f"{receiver.name}/{target}", receiver.taken[target], catalogue, run.crashes_s, counts
            )
    return Outcome(faults, counts)


def _notice_faults(target, taken, catalogue, crashes_s, counts):
    """No protocol can tell once if a crash hides the answer. Such a notice is repeated, and must say so."""
    for one in catalogue:
        own = [(at_s, notice) for at_s, notice in taken if notice.earthquake_id == one["id"]]
        told = own[:1]
        for (last_s, last), (at_s, notice) in pairwise(own):
            is_in_doubt = any(last_s <= crash_s <= min(at_s, last_s + _IN_DOUBT_S) for crash_s in crashes_s)
            if is_in_doubt and notice.reason == last.reason:
                counts["repeats after a crash"] += 1
            else:
                told.append((at_s, notice))
        reasons = [notice.reason for _, notice in told]
        counts["notices"] += len(reasons)
        if one["status"] == "withdrawn":
            is_right = not reasons or reasons[-1] == "withdrawn"
        else:
            is_right = reasons[:1] == ["new"] and reasons[-1] != "withdrawn"
        if not is_right or reasons.count("new") > 1 or len({notice.key for _, notice in told}) < len(told):
            yield f"notices: {target} was told {reasons} of {one['id']}, which is {one['status']}"


def _is(quake, one):
    return one["kind"] == "local" and abs(_origin_s(one) - quake.time_s) < 3


def _origin_s(one):
    return (START.fromisoformat(one["time"]) - START).total_seconds()


def _brief(earthquakes):
    return [(round(_origin_s(one), 2), one["status"], len(one["arrivals"]), one["magnitude"]) for one in earthquakes]
