"""The MQTT topics. Every part comes from checked codes and names, so none holds `/`, `+` or `#`."""

from dataclasses import dataclass

from rtpol._core.sensors.record import SensorId


@dataclass(frozen=True)
class Topics:
    prefix: str

    def of_sensor(self, kind: str, sensor: SensorId) -> str:
        return f"{self.prefix}/{kind}/{sensor.network}/{sensor.station}/{sensor.location or '--'}/{sensor.band}"

    def status(self, instance: str) -> str:
        return f"{self.prefix}/status/{instance}"

    @property
    def event(self) -> str:
        return f"{self.prefix}/event"

    @property
    def earthquake(self) -> str:
        return f"{self.prefix}/earthquake"

    def evidence(self, shard: int) -> str:
        return f"{self.prefix}/evidence/{shard}"

    @property
    def all_evidence(self) -> str:
        return f"{self.prefix}/evidence/+"

    @property
    def all_triggers(self) -> str:
        return f"{self.prefix}/trigger/#"
