"""What the service itself publishes: its status, network events and earthquakes."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Callable
from datetime import UTC, datetime
from importlib.metadata import version

import orjson

from rtpol._config.notifications import notification_receivers
from rtpol._core.errors import DataError
from rtpol._core.results.earthquake import Earthquake
from rtpol._core.results.trigger import Trigger
from rtpol._daemon.assignment import Assignment
from rtpol._daemon.link import Handlers
from rtpol._daemon.service.earthquakes.service import EarthquakeService
from rtpol._daemon.service.journal import Journal
from rtpol._daemon.tasks import Watch
from rtpol._earthquakes.coincidence import NetworkEvent
from rtpol._formats.payloads import iso_time, to_json, trigger_from_json
from rtpol._publish.message import Message
from rtpol._publish.mqtt import MqttDelivery, Presence, TopicSubscription
from rtpol._publish.notifications.notifier import Notifier
from rtpol._publish.notifications.receiver import Receiver
from rtpol._publish.topics import Topics

log = logging.getLogger(__name__)

News = Trigger | NetworkEvent | Earthquake

_TICK_S = 0.5
_MAX_TRIGGER_BYTES = 4096
_PROBE_S, _PROBE_AGAIN_S, _MOST_UNANSWERED = 60.0, 2.0, 3


class Announcer:
    """Among shards, shard 0 forms the events and the earthquakes: it hears the others through the broker."""

    def __init__(self, assignment: Assignment, watch: Watch, on_news: Callable[[News], None]) -> None:
        self.trigger_counts: Counter[tuple[str, str]] = Counter()  # of our own, by detector and phase
        self._watch, self._on_news = watch, on_news
        self._shard = str(assignment.shard.number)
        self._outbox = assignment.outbox("events")
        self.journal = Journal(assignment.folder.journal, self._outbox.secure)
        self.notifier = Notifier(assignment.folder.path)
        self.earthquakes = EarthquakeService(assignment, self._outbox, self.notifier)
        self._receivers = self.receivers(assignment)
        self.earthquakes.listeners.append(on_news)
        self.handlers: Handlers = {"trigger": self.take_trigger, "evidence": self.take_evidence, "secure": self.secure}
        self._probed_s, self._unanswered = -_PROBE_S, 0
        self._configure(assignment)
        self._prepare_delivery(assignment)

    @property
    def problem(self) -> str | None:
        if self._unanswered <= _MOST_UNANSWERED:
            return None
        topics = self._topics.all_evidence
        return f"the other shards may be left out of earthquakes: the broker must let us write and read {topics}"

    @staticmethod
    def receivers(assignment: Assignment) -> list[Receiver]:
        """Only the shard that locates notifies."""
        return [] if assignment.shard.number else notification_receivers(assignment.config)

    async def open(self) -> None:
        await self._outbox.open()
        await self.journal.open()
        await self.notifier.open()
        await self.earthquakes.open()

    def start(self) -> None:
        """Connect and announce. Call it once nothing else can keep the daemon from starting."""
        self._ticking, self._locating = asyncio.create_task(self._run()), asyncio.create_task(self.earthquakes.run())
        for task in (self._ticking, self._locating, *self.delivery.start(), *self.notifier.configure(self._receivers)):
            self._watch(task)

    async def reload(self, assignment: Assignment, receivers: list[Receiver] | None) -> None:
        """Without `receivers`, they stay as they are."""
        self._configure(assignment)
        for task in () if receivers is None else self.notifier.configure(receivers):
            self._watch(task)
        if assignment.mqtt_settings() != self._settings:
            await self.delivery.disconnect()
            self._prepare_delivery(assignment)
            for task in self.delivery.start():
                self._watch(task)

    async def stop(self) -> None:
        self._ticking.cancel()
        self.earthquakes.stop()
        await asyncio.wait([self._locating])
        await self.notifier.stop()
        self._announce(flush=True)
        await self.journal.save()
        await self.delivery.stop(patience_s=3)

    async def close(self) -> None:
        await self.earthquakes.close()
        await self.notifier.stop()
        await self.journal.close()

    async def take_evidence(self, payload: str) -> None:
        """From one of our workers."""
        self.earthquakes.take(self._shard, payload.encode())

    async def take_trigger(self, payload: str) -> None:
        """From one of our workers."""
        trigger = trigger_from_json(payload)
        self.trigger_counts[trigger.detector, trigger.phase or "unknown"] += trigger.revision == 0
        if self.journal.add(trigger):
            self._on_news(trigger)

    async def secure(self) -> bool:
        """Put on disk all that we have been given. Only then may a worker or the broker forget it."""
        self._announce()
        return await self.earthquakes.secure() and await self.journal.save()

    def _configure(self, assignment: Assignment) -> None:
        config = assignment.config
        self.journal.former.rules = config.event_rules if assignment.shard.number == 0 else {}
        self.journal.former.wait_s = config.tables.events.wait_s
        self._topics = Topics(config.tables.mqtt.prefix)
        self.earthquakes.configure(assignment)

    def _prepare_delivery(self, assignment: Assignment) -> None:
        def status(state: str) -> bytes:
            fields = {"schema": 1, "instance": assignment.instance, "status": state, "version": version("rtpol")}
            return orjson.dumps(fields | {"since": iso_time(datetime.now(UTC)) if state == "online" else None})

        presence = Presence(self._topics.status(assignment.instance), lambda: status("online"), status("offline"))
        self._listens = listens = assignment.shard.total > 1 and assignment.shard.number == 0
        topics = self._topics.all_triggers, self._topics.all_evidence
        subscription = TopicSubscription(topics, self._hear, self.secure) if listens else None
        self.delivery = MqttDelivery(
            self._outbox, assignment.config.mqtt_broker(), assignment.client_id("main"), presence, subscription
        )
        self._settings = assignment.mqtt_settings()

    def _hear(self, topic: str, payload: bytes) -> None:
        if topic == self._topics.evidence(0):
            self._unanswered = 0
            return
        if topic.startswith(evidence := self._topics.all_evidence.removesuffix("+")):
            self.earthquakes.take(topic.removeprefix(evidence), payload)
            return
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
            self.journal.save_soon()
            self._probe()

    def _probe(self) -> None:
        """A broker may accept a subscription and pass nothing on, so shard 0 tries to hear itself."""
        if not (self._listens and self.delivery.connected) or self.earthquakes.why_not:
            self._unanswered = 0
        elif time.monotonic() - self._probed_s >= (_PROBE_AGAIN_S if self._unanswered else _PROBE_S):
            self._probed_s, self._unanswered = time.monotonic(), self._unanswered + 1
            self._outbox.put_fleeting(Message(self._topics.evidence(0), b"{}", 0))

    def _announce(self, flush: bool = False) -> None:
        for event in self.journal.due_events(flush):
            self._outbox.put(Message(self._topics.event, to_json(event), urgent=True))
            log.info("event %s: %d stations from %s", event.id, len(event.stations), iso_time(event.time))
            self._on_news(event)
