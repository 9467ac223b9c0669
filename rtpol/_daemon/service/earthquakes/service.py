"""The service's side of earthquakes. The search and each file have a thread, so the event loop never waits.

Evidence goes from the inbox to the search, and at a checkpoint into the archive. A revision goes into the catalogue,
and then to the outbox and the notifier. Each step may be repeated, and a stage forgets only what the next has on disk.
"""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any, TypeVar

from rtpol._core.coalesced import CoalescedTask
from rtpol._core.deadline import within
from rtpol._core.errors import DataError
from rtpol._core.results.earthquake import Earthquake, SensorCheck
from rtpol._daemon.assignment import Assignment
from rtpol._daemon.service.earthquakes import migration
from rtpol._daemon.service.earthquakes.archive import Archive, Checkpoint
from rtpol._daemon.service.earthquakes.catalogue import Catalogue
from rtpol._daemon.service.earthquakes.inbox import Inbox, Received
from rtpol._daemon.service.earthquakes.locating import MOST_UNSAVED_ROWS, Condition, Locating, Setup, Step
from rtpol._daemon.service.earthquakes.losses import Losses
from rtpol._daemon.service.earthquakes.store import CatalogueStore, earthquakes_database
from rtpol._earthquakes.evidence import MINUTE_S
from rtpol._formats.database import StorageError
from rtpol._formats.earthquakes.evidence import MAX_BYTES, Serial, with_serial
from rtpol._formats.payloads import earthquake_from_json, to_json, to_plain
from rtpol._formats.summaries import earthquake_line
from rtpol._publish.message import Message
from rtpol._publish.notifications.notifier import Notifier
from rtpol._publish.outbox import Outbox
from rtpol._publish.topics import Topics

log = logging.getLogger(__name__)

T = TypeVar("T")

_STEP_BYTES = 2**18  # of evidence between two searches
_SAVE_BYTES = 2**20  # of evidence, after which the inbox is saved unasked
_CHECKPOINT_BYTES = 32 * 2**20  # of evidence, after which a checkpoint comes early, so that a restart is quick
_TICK_S, _BREATH_S, _CONDITION_S = 1.0, 0.05, 5.0
# Once searching has used up its credit and still takes this share of a core, evidence gathers for longer.
_SEARCH_SHARE, _CREDIT_S, _LONGEST_REST_S = 0.1, 20.0, 0.2
_PUBLISH_DISK_S = 1.0  # a revision waits no longer than this for a slow disk
_SECURE_S = 60.0  # a disk that takes longer counts as refusing
_SAVE_AGAIN_S = 5.0  # after the disk has refused
_BEHIND_S = 60.0  # of having more to do at once, which is then a problem
_LONGEST_OWED = timedelta(days=1)  # the most that a receiver's max_age_s can be


class EarthquakeService:
    """Shard 0 locates. The others pass their evidence to it through the broker."""

    def __init__(self, assignment: Assignment, outbox: Outbox, notifier: Notifier) -> None:
        self.catalogue = Catalogue()
        self.listeners: list[Callable[[Earthquake], None]] = []  # each hears every new revision, and must not block
        self._assignment, self._outbox, self._notifier = assignment, outbox, notifier
        self._database, self._archive = earthquakes_database(assignment.folder.path), Archive(assignment.folder.path)
        self._store, self._inbox = CatalogueStore(self._database, self.catalogue), Inbox(self._database)
        self._saving = CoalescedTask(self._save)
        self._checkpointing: asyncio.Task[None] | None = None
        self._searcher = ThreadPoolExecutor(1, "earthquakes")
        self._condition = Condition(None, {}, [], {}, None)
        self._losses = Losses(assignment.config.tables.sensors.stale_s)
        self._serial = Serial(time.time_ns() // 1000, 0)
        self._kinds: Counter[str] = Counter()
        self._statuses: Counter[str] = Counter()
        self._taken_bytes = self._unsaved_rows = 0  # since the last checkpoint
        self._compute_s = self._rested_s = 0.0
        self._condition_s = self._checkpoint_s = self._caught_up_s = time.monotonic()  # when each last happened
        self._came_s: float | None = None  # when the oldest evidence that waits came
        self._delay_s: float | None = None
        self._wake = asyncio.Event()
        self._has_located = self._is_stopping = False

    @property
    def sensor_checks(self) -> list[SensorCheck]:
        return self._condition.sensor_checks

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
        return self._condition.why_not

    def report(self) -> dict[str, Any]:
        """`problems` may be costing earthquakes now. `warnings` are of single sensors."""
        losses = self._losses.problems(time.monotonic())
        warnings = [losses.pop("unplaced", None), losses.pop("flooded", None), _ahead(self._condition.ahead_s)]
        storage_problems = [self._database.problem, self._archive.database.problem, self._slow_disk()]
        problems = [self._not_locating(), self._behind(), self._condition.failure, *losses.values(), *storage_problems]
        return {
            "why_not": self.why_not,
            "left_out": self._condition.left_out,
            "ahead": len(self._condition.ahead_s),
            "earthquakes": self._kinds,
            "revisions": self._statuses,
            "dropped": self._losses.counts,
            "queue_bytes": self._inbox.waiting_bytes,
            "evidence_bytes": self._archive.stored_bytes,
            "compute_s": self._compute_s,
            "delay_s": self._delay_s,
            "catalogue": len(self.catalogue),
            "problems": list(filter(None, problems)),
            "warnings": [] if self.why_not else list(filter(None, warnings)),
            "storage_problems": storage_problems,
        }

    async def open(self) -> None:
        """Open the outbox and the notifier first. Raise RtpolError for a later release's files."""
        try:
            if self._database.path.exists():
                await self._store.load()
                await self._inbox.load()
        except StorageError:
            self._losses.note("unreadable", self._database.path.name, time.monotonic())
        setup, unfinished = Setup.of(self._assignment), _parsed(self.catalogue.preliminary())
        self._locating = await self._in_thread(Locating, setup, self._archive, self._read_announced)
        had_state = await self._in_thread(self._locating.resume, unfinished, time.monotonic())
        self._condition = await self._in_thread(self._locating.condition)
        for database in (self._database, self._archive.database):
            if database.was_damaged:
                self._losses.note("unreadable", database.path.name, time.monotonic())
        for payload in self._store.unconfirmed.values():
            self._outbox.put(Message(self._topics.earthquake, payload, urgent=True))
        for earthquake in _parsed(self._store.unconfirmed.values()):
            self._notifier.hear(earthquake)
        # An earlier release kept no record of the notifications that it still owed.
        since = datetime.fromtimestamp(time.time(), UTC) - _LONGEST_OWED
        for earthquake in _parsed([] if had_state else self.catalogue.select(start=since, withdrawn=True)):
            self._notifier.hear(earthquake, is_history=True)

    def configure(self, assignment: Assignment) -> None:
        self._assignment, self._losses.shows_s = assignment, assignment.config.tables.sensors.stale_s
        self._wake.set()

    def take(self, shard: str, payload: bytes) -> None:
        """Evidence, from one of our workers or from another shard."""
        if number := self._assignment.shard.number:
            self._serial = Serial(self._serial.run, self._serial.number + 1)
            self._outbox.put(Message(self._topics.evidence(number), with_serial(payload, self._serial)))
            return
        if not self._locates:
            return
        shard = shard if shard.isdecimal() and len(shard) < 5 else "?"  # it comes from a topic
        if len(payload) > MAX_BYTES or not self._inbox.add(shard, payload):
            self._losses.note("overflow", f"from shard {shard}", time.monotonic())
        self._came_s = self._came_s or time.monotonic()
        self._wake.set()

    async def secure(self) -> bool:
        """Put on disk all the evidence that has come. False if the disk refuses."""
        return await self._saving.result(_SECURE_S) and self._inbox.is_whole

    async def run(self) -> None:
        """Until `stop`."""
        said, self._caught_up_s = None, time.monotonic()
        while not self._is_stopping:
            self._wake.clear()
            is_behind = self._locates and await self._step()
            self._has_located |= not self.why_not
            if self.why_not and self.why_not != said:
                log.info("no earthquakes are located here: %s", self.why_not)
            said = self.why_not
            if self._inbox.unstored_bytes >= _SAVE_BYTES and not self._database.problem:
                self._saving.request()
            if self._is_checkpoint_due():
                await self._begin_checkpoint()
            if self._unsaved_rows > MOST_UNSAVED_ROWS:  # the backlog waits in the inbox
                await self._end_checkpoint()
            if not is_behind:
                self._caught_up_s = time.monotonic()
                await asyncio.sleep(max(_BREATH_S, self._rested_s - time.monotonic()))
                with suppress(TimeoutError):
                    await within(_TICK_S, self._wake.wait())
        await self._end_checkpoint()
        await self.secure()
        await self._begin_checkpoint()
        await self._end_checkpoint()

    def stop(self) -> None:
        self._is_stopping = True
        self._wake.set()

    async def close(self) -> None:
        self._saving.close()
        await self._database.close()
        await self._archive.database.close()
        self._searcher.shutdown(wait=False)

    @property
    def _topics(self) -> Topics:
        return Topics(self._assignment.config.tables.mqtt.prefix)

    @property
    def _locates(self) -> bool:
        return self.why_not in (None, self._condition.why_not)

    @property
    def _is_checkpointing(self) -> bool:
        return bool(self._checkpointing and not self._checkpointing.done())

    def _not_locating(self) -> str | None:
        """It is a problem only where somebody counts on earthquakes."""
        tables = self._assignment.config.tables
        is_expected = tables.notifications or (self._has_located and tables.earthquakes.enabled)
        if self.why_not and is_expected and not self._assignment.shard.number:
            return f"no earthquakes are located: {self.why_not}"
        return None

    def _behind(self) -> str | None:
        if time.monotonic() - self._caught_up_s < _BEHIND_S:
            return None
        return f"locating earthquakes has been behind the data for over {_BEHIND_S:g} s"

    def _slow_disk(self) -> str | None:
        if self._is_checkpointing and time.monotonic() - self._checkpoint_s >= _SECURE_S:
            return f"the earthquakes' checkpoint has waited over {_SECURE_S:g} s for the disk"
        return None

    def _read_announced(self, minute: int) -> list[Earthquake]:
        """It runs in the search's thread. The catalogue changes only between steps."""
        start = datetime.fromtimestamp(minute * MINUTE_S, UTC)
        return _parsed(self.catalogue.select(start=start, end=start + timedelta(seconds=MINUTE_S), withdrawn=True))

    async def _step(self) -> bool:
        """Return whether there is more to do at once."""
        came_s = self._came_s
        try:
            batch = await self._inbox.take(_STEP_BYTES)
        except StorageError as error:
            self._note_storage_error(error)
            await asyncio.sleep(_TICK_S)
            batch = []
        self._came_s = came_s if self._inbox.waiting_bytes else None
        self._taken_bytes += sum(len(message.payload) for message in batch)
        step = await self._in_thread(self._advance, Setup.of(self._assignment), batch)
        self._unsaved_rows = step.unsaved_rows
        for reason, example, count in step.drops:
            self._losses.note(reason, example, time.monotonic(), count)
        if step.revisions:
            await self._publish(step.revisions)
            self._delay_s = time.monotonic() - came_s if came_s else self._delay_s
        return step.is_behind or self._inbox.waiting_bytes >= _STEP_BYTES

    def _advance(self, setup: Setup, batch: list[Received]) -> Step:
        """It runs in the search's thread."""
        began_s = time.thread_time()
        is_reconfigured = self._locating.configure(setup)
        step = self._locating.advance(batch, time.monotonic(), time.time())
        has_final = any(one.status == "final" for one in step.revisions)
        if is_reconfigured or has_final or time.monotonic() - self._condition_s >= _CONDITION_S:
            self._condition, self._condition_s = self._locating.condition(), time.monotonic()
        took_s, now_s = time.thread_time() - began_s, time.monotonic()
        self._compute_s += took_s
        self._rested_s = min(max(self._rested_s, now_s - _CREDIT_S) + took_s / _SEARCH_SHARE, now_s + _LONGEST_REST_S)
        return step

    async def _publish(self, revisions: list[Earthquake]) -> None:
        """The disk comes first, so that a restart never gives a revision's number to something else."""
        payloads = [to_json(earthquake) for earthquake in revisions]
        for earthquake, payload in zip(revisions, payloads, strict=True):
            self._store.put(earthquake.id, payload)
        await self._saving.result(_PUBLISH_DISK_S)
        for earthquake, payload in zip(revisions, payloads, strict=True):
            self._outbox.put(Message(self._topics.earthquake, payload, urgent=True))
            self._kinds[earthquake.kind] += earthquake.revision == 0
            self._statuses[earthquake.status] += 1
            if earthquake.revision == 0 or earthquake.status != "preliminary":
                line = f"{earthquake_line(to_plain(earthquake))}  ({earthquake.id})"
                log.info(line)  # not through a template, which the flood guard would take for one repeating fault
            for listener in (self._notifier.hear, *self.listeners):
                try:
                    listener(earthquake)
                except Exception:
                    log.exception("earthquake %s could not be passed on", earthquake.id)

    async def _save(self) -> bool:
        """The evidence goes first, so that a revision on disk has its evidence there too."""
        try:
            await self._inbox.save()
            await self._store.save()
        except StorageError as error:
            self._note_storage_error(error)
            return False
        return True

    def _note_storage_error(self, error: StorageError) -> None:
        if error.is_damage:
            self._store.rewrite()
            if self._inbox.note_damage():
                self._losses.note("unreadable", self._database.path.name, time.monotonic())

    def _is_checkpoint_due(self) -> bool:
        if self._is_checkpointing:
            return False
        since_s = time.monotonic() - self._checkpoint_s
        if self._database.problem or self._archive.database.problem:
            return since_s >= _SAVE_AGAIN_S
        is_much = self._taken_bytes >= _CHECKPOINT_BYTES or self._unsaved_rows > MOST_UNSAVED_ROWS / 2
        return is_much or since_s >= self._assignment.config.tables.state.checkpoint_s

    async def _begin_checkpoint(self) -> None:
        """Call it between steps. It is written while the search goes on."""
        await self._end_checkpoint()
        self._taken_bytes, self._checkpoint_s = 0, time.monotonic()
        checkpoint = await self._in_thread(self._locating.begin_checkpoint) if self._locates else None
        self._checkpointing = asyncio.create_task(
            self._write(checkpoint, self._inbox.taken, dict(self._store.unconfirmed))
        )

    async def _end_checkpoint(self) -> None:
        if self._checkpointing:
            await self._checkpointing

    async def _write(self, checkpoint: Checkpoint | None, taken: int, passed_on: dict[str, bytes]) -> None:
        if passed_on and await self._outbox.secure() and await self._notifier.secure():
            self._store.confirm(passed_on)
        has_catalogue = await self._saving.result(_SECURE_S)  # or the archive could call a minute done that it lacks
        if checkpoint:
            is_saved, first_that_fits = False, None
            with suppress(StorageError):
                if has_catalogue:
                    limit_bytes = self._assignment.config.tables.state.evidence_mb * 2**20
                    first_that_fits, is_saved = await self._archive.write(checkpoint, limit_bytes), True
                    await self._inbox.release(taken)
                    await self._in_thread(self._archive.database.path.with_name(migration.FILE_NAME).unlink, True)
            self._unsaved_rows = await self._in_thread(self._locating.end_checkpoint, is_saved, first_that_fits)
        await self._database.retry()
        await self._archive.database.retry()

    async def _in_thread(self, work: Callable[..., T], *arguments: Any) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._searcher, work, *arguments)


def _parsed(payloads: Iterable[bytes]) -> list[Earthquake]:
    earthquakes = []
    for payload in payloads:
        with suppress(DataError):
            earthquakes.append(earthquake_from_json(payload))
    return earthquakes


def _ahead(ahead_s: dict[str, float]) -> str | None:
    if not ahead_s:
        return None
    sensor = max(ahead_s, key=ahead_s.__getitem__)
    return (
        f"the clocks of {len(ahead_s)} sensors are ahead of this machine's, that of {sensor} by {ahead_s[sensor]:.0f} s"
    )
