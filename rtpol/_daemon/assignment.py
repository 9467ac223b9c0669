"""What a process is told to do: the configuration, and its share of the stations."""

import hashlib
import time
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from rtpol._config.load import Config
from rtpol._core.sensors.inventory import ChannelEpoch, Inventory
from rtpol._core.sensors.patterns import Share
from rtpol._core.sensors.record import SensorId
from rtpol._daemon.state_folder import StateFolder
from rtpol._pipeline.plan import Plan
from rtpol._publish.outbox import Outbox


@dataclass(frozen=True)
class Assignment:
    config: Config
    epochs: list[ChannelEpoch]
    shard: Share
    worker: Share

    def to_plain(self) -> list[Any]:
        epochs = [list(vars(epoch).values()) for epoch in self.epochs]
        return [self.config.values, str(self.config.folder), epochs, list(self.shard), list(self.worker)]

    @classmethod
    def from_plain(cls, plain: list[Any]) -> Self:
        values, folder, epochs, shard, worker = plain
        config = Config.build(values, Path(folder))
        return cls(config, [ChannelEpoch(*_tuples(epoch)) for epoch in epochs], Share(*shard), Share(*worker))

    @cached_property
    def inventory(self) -> Inventory:
        return Inventory(self.epochs)

    @cached_property
    def plan(self) -> Plan:
        """Without coordinates nothing is located, so no amplitude need be measured."""
        placed = any(epoch.latitude_deg is not None for epoch in self.epochs)
        return self.config.plan if placed else replace(self.config.plan, clip_counts=None)

    @property
    def folder(self) -> StateFolder:
        return StateFolder(self.config.state_folder)

    @property
    def is_shared(self) -> bool:
        return self.shard.total > 1 or self.worker.total > 1

    def owns(self, network: str, station: str) -> bool:
        return self.shard.owns(network, station, "shard") and self.worker.owns(network, station, "worker")

    def wanted(self, sensors: list[SensorId]) -> list[SensorId]:
        """Those that are configured, and ours."""
        patterns = self.config.patterns()
        wild = [pattern for pattern in patterns if set("*?") & set(pattern.network + pattern.station)]
        named: dict[tuple[str, str], list[Any]] = {}
        for pattern in patterns:
            named.setdefault(pattern[:2], []).append(pattern)
        return [
            sensor
            for sensor in sensors
            if any(pattern.matches_sensor(sensor) for pattern in (*named.get(sensor[:2], ()), *wild))
            and self.owns(*sensor[:2])
        ]

    @property
    def instance(self) -> str:
        name = self.config.tables.mqtt.instance
        return name if self.shard.total == 1 else f"{name}-shard{self.shard.number}"

    def client_id(self, role: str) -> str:
        """The same after a restart, so that the broker drops our dead connection; different for another daemon."""
        place = hashlib.blake2b(str(self.config.state_folder).encode(), digest_size=3).hexdigest()
        return f"rtpol-{self.instance}-{place}-{role}"

    def mqtt_settings(self) -> object:
        """Equal while the MQTT connection can stay as it is."""
        own = {"waveform_qos", "waveform_json_hz", "usgs_picks", "polarization_interval_s", "polarization_window_s"}
        return self.config.tables.mqtt.model_dump(exclude=own), self.config.mqtt_credentials()

    @property
    def outbox_bytes(self) -> int:
        return round(self.config.tables.state.outbox_mb * 2**20 / self.worker.total)

    def outbox(self, destination: str) -> Outbox:
        path = self.folder.outbox(destination, self.worker.number)
        return Outbox(path, self.outbox_bytes, self.config.tables.mqtt.resend_s, time.monotonic)


def _tuples(value: Any) -> Any:
    """JSON turns tuples into lists."""
    return tuple(map(_tuples, value)) if isinstance(value, list) else value
