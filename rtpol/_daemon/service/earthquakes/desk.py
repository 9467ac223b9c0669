"""The service's side of earthquakes. The search and the disk each have a thread, so the event loop never waits."""

import asyncio
import logging
import time
from collections import Counter, deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

from rtpol._core.deadline import within
from rtpol._core.errors import DataError
from rtpol._core.results.earthquake import Earthquake, SensorCheck
from rtpol._daemon.assignment import Assignment
from rtpol._daemon.service.earthquakes.catalogue import Catalogue
from rtpol._daemon.service.earthquakes.locating import Findings, Locating, Setup
from rtpol._daemon.service.earthquakes.store import EarthquakeStore, Received, Stored
from rtpol._formats.earthquakes.evidence import MAX_BYTES
from rtpol._formats.payloads import earthquake_from_json, to_json, to_plain
from rtpol._formats.summaries import earthquake_line
from rtpol._publish.message import Message
from rtpol._publish.outbox import Outbox
from rtpol._publish.topics import Topics

log = logging.getLogger(__name__)

T = TypeVar("T")

_MAX_QUEUE_BYTES = 64 * 2**20  # past it, new evidence is dropped
_STEP_BYTES = 2**18  # of evidence between two searches
_CHECKPOINT_BYTES = 32 * 2**20  # of evidence, after which a checkpoint comes early
_TICK_S, _BREATH_S, _FINDINGS_S = 1.0, 0.05, 5.0
# Once searching has used up its credit and still takes this share of a core, evidence gathers for longer.
_SEARCH_SHARE, _CREDIT_S, _LONGEST_REST_S = 0.1, 20.0, 0.5
_FAILURE_SHOWS_S = 600.0
_RECALLED = 200  # earthquakes that an associator without a state is told of, so that it repeats none


class _Waiting(NamedTuple):
    message: Received
    came_s: float


class Desk:
    """Shard 0 locates. The others pass their evidence to it through the broker."""

    def __init__(self, assignment: Assignment, outbox: Outbox) -> None:
        self.catalogue = Catalogue()
        self.listeners: list[Callable[[Earthquake], None]] = []  # each hears every new revision, and must not block
        self._assignment, self._outbox = assignment, outbox
        self._store = EarthquakeStore(assignment.folder)
        self._searcher, self._writer = ThreadPoolExecutor(1, "earthquakes"), ThreadPoolExecutor(1, "catalogue")
        self._setup: Setup | None = None  # that `_locating` was built for
        self._locating: Locating | None = None
        self._stored = Stored(None, [], [])
        self._findings = Findings(None, {}, [], Counter())
        self._queue: deque[_Waiting] = deque()
        self._unstored: list[Received] = []
        self._changes: dict[str, bytes | None] = {}  # to the catalogue, not yet on disk
        self._number = self._taken = 0  # of the last message that came, and that the associator took
        self._queue_bytes = self._taken_bytes = self._overflow = 0
        self._kinds: Counter[str] = Counter()
        self._statuses: Counter[str] = Counter()
        self._compute_s = self._found_s = self._rested_s = 0.0
        self._delay_s: float | None = None
        self._disk_problem: str | None = None
        self._failure = (-_FAILURE_SHOWS_S, "")
        self._wake = asyncio.Event()
        self._is_stopping = False

    @property
    def sensor_checks(self) -> list[SensorCheck]:
        return self._findings.sensor_checks

    @property
    def why_not(self) -> str | None:
        """Why this process locates no earthquakes."""
        if not self._assignment.config.tables.earthquakes.enabled:
            return "earthquakes.enabled is false"
        if self._assignment.shard.number:
            return "shard 0 locates the earthquakes of all shards"
        if not self._assignment.epochs:
            return "locating earthquakes needs the stations' coordinates: give the sources an inventory"
        if not self._assignment.config.plan.triggers:
            return "locating earthquakes needs triggers, and none is configured"
        return self._findings.why_not

    def report(self) -> dict[str, Any]:
        failure = self._failure[1] if time.monotonic() - self._failure[0] < _FAILURE_SHOWS_S else None
        return {
            "why_not": self.why_not,
            "left_out": self._findings.left_out,
            "earthquakes": self._kinds,
            "revisions": self._statuses,
            "dropped": self._findings.dropped + Counter(overflow=self._overflow),
            "queue_bytes": self._queue_bytes,
            "compute_s": self._compute_s,
            "delay_s": self._delay_s,
            "catalogue": len(self.catalogue),
            "problem": self._disk_problem or failure,
        }

    async def open(self) -> None:
        """Raise RtpolError for a later release's files."""
        with suppress(OSError):
            self._stored = await self._write(self._store.load)
        for payload, is_recent in self._stored.earthquakes:
            with suppress(ValueError, LookupError, TypeError):
                self._changes |= dict.fromkeys(self.catalogue.put(payload))
                if is_recent:
                    self._send(payload)
        for message in self._stored.evidence:
            self._enqueue(message)
        self._number = max([time.time_ns() // 1000, *(message.number for message in self._stored.evidence)])

    def configure(self, assignment: Assignment) -> None:
        self._assignment = assignment
        self._wake.set()

    def take(self, shard: str, payload: bytes) -> None:
        """Evidence, from one of our workers or from another shard."""
        if self._assignment.shard.number:
            self._outbox.put(Message(self._topics.evidence(self._assignment.shard.number), payload))
        elif len(payload) > MAX_BYTES or self._queue_bytes > _MAX_QUEUE_BYTES:
            self._overflow += 1
            self._fail("evidence for earthquakes is being dropped: a message is too large, or too much is waiting")
        elif self._locates:
            self._number += 1
            self._unstored.append(message := Received(self._number, shard, payload))
            self._enqueue(message)

    async def secure(self) -> bool:
        """Put on disk all the evidence that has come. False if the disk refuses."""
        with suppress(OSError):
            if messages := list(self._unstored):
                await self._write(self._store.add_evidence, messages)
                self._release(messages[-1].number)
            return True
        return False

    async def run(self) -> None:
        """Until `stop`."""
        saved_s, said = time.monotonic(), None
        while not self._is_stopping:
            self._wake.clear()
            is_behind = self._locates and await self._step()
            if (why_not := self.why_not) != said and (said := why_not):
                log.info("no earthquakes are located here: %s", why_not)
            is_due = time.monotonic() - saved_s >= self._assignment.config.tables.state.checkpoint_s
            if is_due or self._taken_bytes >= _CHECKPOINT_BYTES:
                await self._checkpoint()
                saved_s = time.monotonic()
            if not is_behind:
                await asyncio.sleep(max(_BREATH_S, self._rested_s - time.monotonic()))
                with suppress(TimeoutError):
                    await within(_TICK_S, self._wake.wait())
        await self.secure()
        await self._checkpoint()

    def stop(self) -> None:
        self._is_stopping = True
        self._wake.set()

    async def close(self) -> None:
        await self._write(self._store.close)
        self._searcher.shutdown(wait=False)
        self._writer.shutdown(wait=False)

    @property
    def _topics(self) -> Topics:
        return Topics(self._assignment.config.tables.mqtt.prefix)

    @property
    def _locates(self) -> bool:
        return self.why_not in (None, self._findings.why_not)

    def _enqueue(self, message: Received) -> None:
        self._queue.append(_Waiting(message, time.monotonic()))
        self._queue_bytes += len(message.payload)
        self._wake.set()

    def _release(self, through: int) -> None:
        self._unstored = [message for message in self._unstored if message.number > through]

    async def _step(self) -> bool:
        """Whether there is more to do at once."""
        batch, size = list[_Waiting](), 0
        while self._queue and size < _STEP_BYTES:
            batch.append(self._queue.popleft())
            size += len(batch[-1].message.payload)
        self._queue_bytes -= size
        self._taken_bytes += size
        self._taken = batch[-1].message.number if batch else self._taken
        try:
            locating = await self._prepared()
            revisions = await self._search(self._advance, locating, batch, bool(self._queue))
        except Exception as error:  # the triggers and the filters must go on
            log.exception("locating earthquakes failed, and starts afresh")
            self._fail(f"locating earthquakes failed and started afresh: {error!r:.200}")
            self._locating, self._setup, self._stored = None, None, Stored(None, [], [])
            return False
        if revisions := [one for one in revisions if not self.catalogue.has_as_final(one)]:
            await self._publish(revisions)
            self._delay_s = time.monotonic() - batch[0].came_s if batch else self._delay_s
        return bool(self._queue) or locating.is_behind

    async def _prepared(self) -> Locating:
        """Built for the present configuration, with what the last one knew."""
        setup = Setup.of(self._assignment)
        if not self._locating or setup != self._setup:
            state, earthquakes, _ = self._stored
            recent = [payload for payload, is_recent in earthquakes if is_recent]
            if self._locating:
                state = await self._search(self._locating.save_state)
            self._locating = await self._search(_resumed, setup, state, recent, self.catalogue.latest(_RECALLED))
            self._stored, self._found_s = Stored(None, [], []), 0.0
        self._setup = setup  # an equal one too: the same list of epochs compares at once
        return self._locating

    def _advance(self, locating: Locating, batch: list[_Waiting], has_backlog: bool) -> list[Earthquake]:
        """It runs in the search's thread."""
        began_s = time.thread_time()
        for message, came_s in batch:
            locating.take(message.shard, message.payload, came_s)
        revisions = locating.advance(batch[-1].came_s if has_backlog else time.monotonic(), has_backlog)
        if time.monotonic() - self._found_s >= _FINDINGS_S or any(one.status == "final" for one in revisions):
            self._findings, self._found_s = locating.findings(), time.monotonic()
        took_s, now_s = time.thread_time() - began_s, time.monotonic()
        self._compute_s += took_s
        self._rested_s = min(max(self._rested_s, now_s - _CREDIT_S) + took_s / _SEARCH_SHARE, now_s + _LONGEST_REST_S)
        return revisions

    async def _publish(self, revisions: list[Earthquake]) -> None:
        """The disk comes first, so that a restart never gives a revision's number to something else."""
        payloads = [to_json(earthquake) for earthquake in revisions]
        for earthquake, payload in zip(revisions, payloads, strict=True):
            self._changes |= {earthquake.id: payload} | dict.fromkeys(self.catalogue.put(payload))
        await self._store_changes()
        for earthquake, payload in zip(revisions, payloads, strict=True):
            self._send(payload)
            self._kinds[earthquake.kind] += earthquake.revision == 0
            self._statuses[earthquake.status] += 1
            if earthquake.revision == 0 or earthquake.status != "preliminary":
                line = f"{earthquake_line(to_plain(earthquake))}  ({earthquake.id})"
                log.info(line)  # not through a template, which the flood guard would take for one repeating fault
            for listener in self.listeners:
                try:
                    listener(earthquake)
                except Exception:
                    log.exception("earthquake %s could not be passed on", earthquake.id)

    def _send(self, payload: bytes) -> None:
        self._outbox.put(Message(self._topics.earthquake, payload, urgent=True))

    async def _store_changes(self) -> None:
        with suppress(OSError):
            if self._changes:
                await self._write(self._store.revise, self._changes)
                self._changes = {}

    async def _checkpoint(self) -> None:
        self._taken_bytes = 0
        if self._locating:
            state = await self._search(self._locating.save_state)
            await self._store_changes()
            with suppress(OSError):
                if await self._outbox.secure():
                    await self._write(self._store.checkpoint, state, self._taken)
            self._release(self._taken)  # also if the disk refused: memory must not grow

    async def _search(self, work: Callable[..., T], *arguments: Any) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._searcher, work, *arguments)

    async def _write(self, work: Callable[..., T], *arguments: Any) -> T:
        try:
            result = await asyncio.get_running_loop().run_in_executor(self._writer, work, *arguments)
        except OSError as error:
            self._disk_problem = f"earthquakes cannot be saved: {error}"
            log.error("%s", self._disk_problem)
            raise
        self._disk_problem = None
        return result

    def _fail(self, problem: str) -> None:
        if self.report()["problem"] != problem:
            log.error("%s", problem)
        self._failure = time.monotonic(), problem


def _resumed(setup: Setup, state: dict[str, Any] | None, recent: list[bytes], latest: list[bytes]) -> Locating:
    locating = Locating(setup, time.monotonic())
    try:
        if state:
            locating.load_state(state)
    except (DataError, LookupError, TypeError, ValueError) as error:
        log.warning("the earthquakes' saved state cannot be used, so locating starts afresh: %s", error)
        locating, state = Locating(setup, time.monotonic()), None
    for payload in recent if state else latest:
        with suppress(DataError):
            locating.associator.recall(earthquake_from_json(payload))
    return locating
