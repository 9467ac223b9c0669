"""What the service itself publishes: its status, and network events."""

import asyncio
import logging
from collections import Counter
from collections.abc import Callable
from datetime import UTC, datetime
from importlib.metadata import version

import orjson

from rtpol._core.errors import DataError
from rtpol._core.trigger import Trigger
from rtpol._daemon.assignment import Assignment
from rtpol._daemon.service.journal import Journal
from rtpol._daemon.tasks import Watch
from rtpol._earthquakes.coincidence import Event
from rtpol._formats.payloads import iso_time, to_json, trigger_from_json
from rtpol._publish.message import Message
from rtpol._publish.mqtt import MqttDelivery, Presence
from rtpol._publish.topics import Topics

log = logging.getLogger(__name__)

_TICK_S = 0.5
_MAX_TRIGGER_BYTES = 4096


class Announcer:
    """Among shards, shard 0 forms the events: it hears the others' triggers through the broker."""

    def __init__(
        self,
        assignment: Assignment,
        watch: Watch,
        on_news: Callable[[Trigger | Event], None],
    ) -> None:
        self.journal = Journal(assignment.folder.journal, {}, 0)
        self.trigger_counts: Counter[tuple[str, str]] = Counter()  # of our own, by detector and phase
        self._watch, self._on_news = watch, on_news
        self._outbox = assignment.outbox("events")
        self._configure(assignment)
        self._connect(assignment)
        watch(task := asyncio.create_task(self._run()))
        self._task = task

    async def reload(self, assignment: Assignment) -> None:
        self._configure(assignment)
        if assignment.mqtt_settings() != self._settings:
            await self.delivery.disconnect()
            self._connect(assignment)

    async def stop(self) -> None:
        self._task.cancel()
        self._announce(flush=True)
        await self.delivery.stop(patience_s=3)
        self.journal.close()

    async def take_trigger(self, payload: str) -> None:
        """From one of our workers."""
        trigger = trigger_from_json(payload)
        self.trigger_counts[trigger.detector, trigger.phase or "unknown"] += trigger.revision == 0
        if self.journal.add(trigger):
            self._on_news(trigger)

    async def secure(self) -> bool:
        return self._announce()

    def _configure(self, assignment: Assignment) -> None:
        config = assignment.config
        self.journal.associator.rules = config.event_rules if assignment.shard.number == 0 else {}
        self.journal.associator.wait_s = config.tables.events.wait_s
        self._topics = Topics(config.tables.mqtt.prefix)

    def _connect(self, assignment: Assignment) -> None:
        def status(state: str) -> bytes:
            fields = {"schema": 1, "instance": assignment.instance, "status": state, "version": version("rtpol")}
            return orjson.dumps(fields | {"since": iso_time(datetime.now(UTC)) if state == "online" else None})

        presence = Presence(self._topics.status(assignment.instance), lambda: status("online"), status("offline"))
        listens = assignment.shard.total > 1 and assignment.shard.number == 0
        subscription = (self._topics.all_triggers, self._hear) if listens else None
        self.delivery = MqttDelivery(
            self._outbox, assignment.config.mqtt_broker(), assignment.client_id("main"), presence, subscription
        )
        self._settings = assignment.mqtt_settings()
        for task in self.delivery.start():
            self._watch(task)

    def _hear(self, payload: bytes) -> None:
        try:
            if len(payload) > _MAX_TRIGGER_BYTES:
                raise DataError(f"it has {len(payload)} bytes; the limit is {_MAX_TRIGGER_BYTES}")
            self.journal.add(trigger_from_json(payload))
        except DataError as error:
            log.warning("a message on a trigger topic is ignored: %s", error)

    async def _run(self) -> None:
        while True:
            await asyncio.sleep(_TICK_S)
            self._announce()

    def _announce(self, flush: bool = False) -> bool:
        for event in self.journal.due_events(flush):
            self._outbox.put(Message(self._topics.event, to_json(event), urgent=True))
            log.info("event %s: %d stations from %s", event.id, len(event.stations), iso_time(event.time))
            self._on_news(event)
        return self._outbox.secure() and self.journal.save()
