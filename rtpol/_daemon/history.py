"""Recent waveforms, for the dashboard."""

from typing import Any

from rtpol._station.outputs import Waveform
from rtpol._station.record import SensorId
from rtpol._triggers.trigger import Trigger


class History:
    def __init__(self, budget_bytes: int) -> None:
        self._budget_bytes = budget_bytes

    def add(self, waveform: Waveform) -> None:
        pass

    def mark(self, sensor: SensorId, trigger: Trigger) -> None:
        pass

    def forget(self, sensor: SensorId) -> None:
        pass

    def query(self, sensor: SensorId, request: dict[str, Any]) -> dict[str, Any]:
        return {}
