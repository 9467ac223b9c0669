"""A worker's way out: from pipeline outputs to messages, for MQTT and DataLink."""

import asyncio
import logging
from collections.abc import Callable
from datetime import UTC, datetime

import orjson

from rtpol._core.results.outputs import Polarization, Waveform, to_datetime
from rtpol._core.results.trigger import Trigger
from rtpol._core.sensors.record import SensorId
from rtpol._core.types import NS
from rtpol._daemon.assignment import Assignment
from rtpol._daemon.tasks import Watch
from rtpol._daemon.worker.sensor import Sensor
from rtpol._formats.miniseed import SAMPLES_PER_RECORD, encode
from rtpol._formats.payloads import iso_time, to_json
from rtpol._formats.picks import usgs_pick
from rtpol._publish.codes import OutputCodes
from rtpol._publish.decimation import Decimator
from rtpol._publish.delivery import Delivery
from rtpol._publish.message import Message
from rtpol._publish.mqtt import MqttDelivery
from rtpol._publish.outbox import Outbox
from rtpol._publish.topics import Topics

log = logging.getLogger(__name__)

_MESSAGE_SAMPLES = 64 * SAMPLES_PER_RECORD  # 96 KiB, under the 128 KiB that some brokers allow


class Publisher:
    def __init__(self, watch: Watch, on_delay: Callable[[float], None]) -> None:
        self.deliveries: dict[str, Delivery] = {}
        self._watch, self._on_delay = watch, on_delay
        self._settings: dict[str, object] = {}
        self._unused: list[Outbox] = []  # of outputs that are no longer configured

    async def connect(self, assignment: Assignment) -> None:
        """Replace the connections whose settings have changed. Their outboxes stay."""
        table = assignment.config.tables.datalink
        wanted = {"mqtt": assignment.mqtt_settings(), "datalink": table and (table.server, table.timeout_s)}
        for name, settings in wanted.items():
            old = self.deliveries.get(name)
            if settings != self._settings.get(name):
                if old:
                    await old.disconnect()
                if settings:
                    outbox = old.outbox if old else assignment.outbox(name)
                    if not old:
                        await outbox.open()
                    delivery = self.deliveries[name] = _delivery(name, assignment, outbox)
                    delivery.on_delay = self._on_delay
                    for task in delivery.start():
                        self._watch(task)
            if old:
                old.outbox.limit_bytes = assignment.outbox_bytes
                old.outbox.resend_s = assignment.config.tables.mqtt.resend_s
        self._settings = wanted

    def configure(self, assignment: Assignment) -> None:
        config = assignment.config
        if config.tables.datalink is None and (unwanted := self.deliveries.pop("datalink", None)):
            self._unused.append(unwanted.outbox)
        self._table, self._instance = config.tables.mqtt, assignment.instance
        self._topics = Topics(self._table.prefix)
        self._mqtt = self.deliveries["mqtt"].outbox
        self._plans = {plan.name: plan for plan in config.plan.filters}
        self._linked = {plan.name for plan in config.datalink_filters()}
        self._codes = OutputCodes()
        self._decimators: dict[str, Decimator] = {}
        self._routes: dict[tuple[SensorId, str], tuple[str, SensorId, bool]] = {}

    async def close_unused(self) -> None:
        while self._unused:
            await self._unused.pop().close()

    def reclaim_codes(self, sensor: Sensor) -> None:
        """After a restart or a reload, so that a sensor that clashes with this one cannot take over its stream."""
        held, sensor.linked = sensor.linked, []
        for name in self._linked.intersection(held):
            self._route(sensor, name)

    def waveform(self, sensor: Sensor, waveform: Waveform) -> None:
        topic, codes, linked = self._routes.get((sensor.id, waveform.filter)) or self._route(sensor, waveform.filter)
        for first in range(0, waveform.samples.shape[1], _MESSAGE_SAMPLES):
            start_ns = waveform.start_ns + round(first * NS / waveform.rate_hz)
            samples = waveform.samples[:, first : first + _MESSAGE_SAMPLES]
            payload = encode(codes, waveform.components, start_ns, waveform.rate_hz, samples, waveform.timing_quality)
            self._mqtt.put(Message(topic, payload, self._table.waveform_qos))
            if linked:
                self.deliveries["datalink"].outbox.put(Message(topic, payload))
        if most_hz := self._table.waveform_json_hz:
            decimator = self._decimators.get(topic) or self._decimators.setdefault(topic, Decimator(most_hz))
            if text := decimator.push(waveform):
                self._mqtt.put_fleeting(Message(self._topics.of_sensor(f"json/{waveform.filter}", sensor.id), text, 0))

    def trigger(self, sensor: Sensor, trigger: Trigger, cause_s: float | None) -> bytes:
        payload = to_json(trigger)
        self._mqtt.put(Message(self._topics.of_sensor("trigger", sensor.id), payload, urgent=True, cause_s=cause_s))
        if self._table.usgs_picks:
            pick = orjson.dumps(usgs_pick(trigger))
            self._mqtt.put(Message(self._topics.of_sensor("pick", sensor.id), pick, urgent=True))
        return payload

    def polarization(self, sensor: Sensor, polarization: Polarization) -> None:
        self._mqtt.put_fleeting(Message(self._topics.of_sensor("polarization", sensor.id), to_json(polarization), 0))

    def state(self, sensor: Sensor) -> None:
        payload = {
            "schema": 1,
            "sensor": sensor.name,
            "state": sensor.condition.state,
            "reason": sensor.condition.reason,
            "time": iso_time(datetime.now(UTC)),
            "segment_start": None if sensor.segment_ns is None else iso_time(to_datetime(sensor.segment_ns)),
            "instance": self._instance,
        }
        self._mqtt.put_retained(self._topics.of_sensor("station", sensor.id), orjson.dumps(payload))

    def clear_state(self, sensor: Sensor) -> None:
        self._mqtt.put_retained(self._topics.of_sensor("station", sensor.id), b"")

    async def secure(self) -> bool:
        """Make all that was published so far safe from a crash."""
        return all(await asyncio.gather(*(delivery.outbox.secure() for delivery in self.deliveries.values())))

    def _route(self, sensor: Sensor, name: str) -> tuple[str, SensorId, bool]:
        plan, linked = self._plans[name], name in self._linked
        if linked and (clash := self._codes.claim(sensor.id, plan)):
            log.error("%s", clash)
            sensor.problem, linked = clash, False
        if linked and name not in sensor.linked:
            sensor.linked.append(name)
        route = self._topics.of_sensor(f"waveform/{name}", sensor.id), plan.output_sensor(sensor.id), linked
        self._routes[sensor.id, name] = route
        return route


def _delivery(name: str, assignment: Assignment, outbox: Outbox) -> Delivery:
    table = assignment.config.tables.datalink
    if name == "datalink" and table:
        from rtpol._publish.datalink import DataLinkDelivery

        return DataLinkDelivery(outbox, table.address, table.timeout_s)
    return MqttDelivery(outbox, assignment.config.mqtt_broker(), assignment.client_id(f"w{assignment.worker.number}"))
