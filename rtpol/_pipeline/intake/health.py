"""What is wrong with a sensor's channels, in words."""

from collections.abc import Iterable, Mapping

from rtpol._core.sensors.inventory import TRIPLES
from rtpol._core.sensors.record import CALIBRATION, same_rate
from rtpol._core.types import NS
from rtpol._pipeline.intake.fills import DEAD_S
from rtpol._pipeline.intake.order import Sequencer

_SILENT_S, _SILENT_RECORDS = 30.0, 4  # by which a channel must lag, to be called silent


class IntakeHealth:
    """A view of the channels as they are now. `triple` is the open segment's, and `largest` the longest record."""

    def __init__(self, band: str, channels: Mapping[str, Sequencer], triple: str | None, largest: int) -> None:
        self._band, self._channels, self._largest = band, channels, largest
        self._triple = triple or max(TRIPLES, key=self._likelihood)
        self._lanes = {code: channels[code].lane for code in self._triple if code in channels}

    def obstacle(self) -> tuple[str, str] | None:
        """The state and reason that keep the sensor from being processed, if any do."""
        lanes = self._lanes
        if missing := [code for code in self._triple if code not in lanes]:
            found = "only one component" if len(self._channels) == 1 else f"{len(self._channels)} components"
            return "incomplete", f"{found} ({self._names(self._channels)}); no data from {self._names(missing)}"
        rates = [lane.label_hz for lane in lanes.values()]
        if not same_rate(min(rates), max(rates)):
            found = ", ".join(f"{self._band}{code} {lane.label_hz:g} Hz" for code, lane in lanes.items())
            return "paused", f"the components' sample rates differ: {found}"
        newest_ns = max(channel.lane.front_ns or 0 for channel in self._channels.values())
        patience_ns = max(_SILENT_S, _SILENT_RECORDS * self._largest / rates[0]) * NS
        if silent := [code for code, lane in lanes.items() if newest_ns - (lane.front_ns or 0) > patience_ns]:
            return "incomplete", f"no recent data from {self._names(silent)}"
        return None

    def dead_channels(self) -> str:
        return self._names(code for code, lane in self._lanes.items() if lane.flat_s >= DEAD_S)

    def troubles(self) -> list[str]:
        """Why its triggers cannot be fully trusted."""
        found = []
        if dead := self.dead_channels():
            found.append(f"dead channel: {dead} holds one value")
        if doubt := next((lane.clock_doubt for lane in self._lanes.values() if lane.clock_doubt), None):
            found.append(f"doubtful clock: {doubt}")
        if any(CALIBRATION in lane.flags for lane in self._lanes.values()):
            found.append("a calibration is under way")
        if any(self._channels[code].is_only_behind for code in self._lanes):
            found.append("only older data is coming: backfill, or a clock that has stepped back")
        return found

    def notes(self) -> list[str]:
        """What is being made up for."""
        lanes = self._lanes.values()
        found = ["the time stamps jitter, and are smoothed"] if any(lane.stamps.jitter for lane in lanes) else []
        if lane := next((lane for lane in lanes if lane.stamps.measured_hz), None):
            found.append(f"the true sample rate is {lane.stamps.measured_hz:.4g} Hz; the records say {lane.label_hz:g}")
        return found

    def _likelihood(self, triple: str) -> tuple[int, int]:
        fronts_ns = [self._channels[code].lane.front_ns or 0 for code in triple if code in self._channels]
        return len(fronts_ns), min(fronts_ns) if len(fronts_ns) == len(triple) else 0

    def _names(self, codes: Iterable[str]) -> str:
        return ", ".join(self._band + code for code in codes)
