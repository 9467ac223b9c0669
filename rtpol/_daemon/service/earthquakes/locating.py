"""The associator and the magnitudes as the daemon runs them. Nothing here waits or writes."""

import logging
from collections import Counter
from typing import Any, NamedTuple

from rtpol._core.errors import DataError
from rtpol._core.results.earthquake import Earthquake, SensorCheck
from rtpol._core.results.reading import Reading
from rtpol._core.sensors.inventory import ChannelEpoch
from rtpol._core.types import NS
from rtpol._daemon.assignment import Assignment
from rtpol._daemon.service.earthquakes.pace import Patience
from rtpol._earthquakes.associator import HISTORY_S, Associator
from rtpol._earthquakes.magnitude import Magnitudes
from rtpol._earthquakes.settings import EarthquakeSettings
from rtpol._formats.earthquakes.evidence import decode_evidence

log = logging.getLogger(__name__)

VERSION = 1


class Setup(NamedTuple):
    """All of the configuration that matters here."""

    epochs: list[ChannelEpoch]
    settings: EarthquakeSettings
    teleseismic: tuple[str, ...]
    stale_s: float
    shards: int

    @classmethod
    def of(cls, assignment: Assignment) -> "Setup":
        tables, triggers = assignment.config.tables, assignment.config.plan.triggers
        teleseismic = tuple(plan.name for plan in triggers if plan.preset == "teleseismic")
        return cls(assignment.epochs, tables.earthquakes, teleseismic, tables.sensors.stale_s, assignment.shard.total)


class Findings(NamedTuple):
    """Copies, which another thread may read."""

    why_not: str | None
    left_out: dict[str, str]
    sensor_checks: list[SensorCheck]
    dropped: Counter[str]


class Locating:
    """Times named `now_s` are monotonic."""

    def __init__(self, setup: Setup, now_s: float) -> None:
        self._magnitudes = Magnitudes(setup.epochs, setup.settings)
        self.associator = Associator(
            setup.epochs, setup.settings, teleseismic=setup.teleseismic, sizer=self._magnitudes
        )
        self._pace = Patience(setup.settings.wait_s, setup.stale_s, now_s)
        self._pace.expect(dict.fromkeys(map(str, range(setup.shards))))
        self._malformed = 0
        self._forgot_ns = 0
        self.is_behind = False  # whether `advance` has more to do at once

    def take(self, shard: str, message: bytes, now_s: float) -> None:
        try:
            pieces = decode_evidence(message)
        except DataError as error:
            self._malformed += 1
            log.warning("a message from shard %.20r is ignored: %s", shard, error)
            return
        self._pace.hear(shard, now_s)
        for piece in pieces:
            if isinstance(piece, Reading):
                self._magnitudes.add(piece)
                self.associator.progress(piece.sensor, piece.start_ns, piece.end_ns, piece.listening)
                if piece.sensor not in self.associator.left_out:
                    self._pace.note(piece, now_s)
            else:
                self.associator.add(piece)

    def advance(self, now_s: float, has_backlog: bool) -> list[Earthquake]:
        associator = self.associator
        if associator.why_not:
            return []
        revisions = associator.advance(finish := self._pace.may_finish(now_s))
        self.is_behind = finish and associator.behind
        if not has_backlog and self._pace.has_stopped(now_s):
            revisions += associator.flush()
        if associator.settled_ns != self._forgot_ns:
            self._forgot_ns = associator.settled_ns
            self._magnitudes.forget(self._forgot_ns - HISTORY_S * NS)
        return revisions

    def findings(self) -> Findings:
        associator = self.associator
        dropped = associator.counts + Counter(malformed=self._malformed)
        return Findings(associator.why_not, dict(associator.left_out), associator.sensor_checks(), dropped)

    def save_state(self) -> dict[str, Any]:
        return {
            "version": VERSION,
            "associator": self.associator.save_state(),
            "magnitudes": self._magnitudes.save_state(),
            "sensors": self._pace.worth_expecting(),
        }

    def load_state(self, state: dict[str, Any]) -> None:
        if state["version"] != VERSION:
            raise DataError(f"it has version {state['version']!r}, and this rtpol reads version {VERSION}")
        self.associator.load_state(state["associator"])
        self._magnitudes.load_state(state["magnitudes"])
        if state["sensors"]:
            self._pace.expect(state["sensors"])
