"""Each way in which evidence can be lost, and what `/readyz` says of it."""

import logging
from collections import Counter

log = logging.getLogger(__name__)

# The keys are the label `reason` of a metric. The braces take the last example.
REASONS = {
    "late": "evidence is dropped as late, from before what earthquakes.horizon_s and state.evidence_mb keep ({})",
    "future": "evidence is dropped that is dated over earthquakes.horizon_s in the future ({})",
    "flooded": "evidence is dropped as flooded, where a sensor triggers too often or a station has too many ({})",
    "unplaced": "sensors without coordinates are left out of earthquakes ({})",
    "overflow": "evidence for earthquakes is dropped, because too much is waiting or a message is too large ({})",
    "malformed": "evidence for earthquakes is dropped as malformed ({})",
    "missing": "evidence for earthquakes was lost on its way through the broker ({})",
    "unreadable": "stored evidence for earthquakes could not be read ({})",
    "unsearched": "minutes had to be forgotten before they were searched for earthquakes ({})",
}


class Losses:
    """A loss is a problem until none of its kind has happened for `shows_s`. Times are monotonic."""

    def __init__(self, shows_s: float) -> None:
        self.shows_s = shows_s
        self.counts = Counter(dict.fromkeys(REASONS, 0))
        self._last: dict[str, tuple[float, str]] = {}

    def note(self, reason: str, example: str, now_s: float, count: int = 1) -> None:
        problem = REASONS[reason].format(example[:200])
        if reason not in self._last or now_s - self._last[reason][0] >= self.shows_s:
            log.error(problem)
        self.counts[reason] += count
        self._last[reason] = now_s, problem

    def problems(self, now_s: float) -> dict[str, str]:
        """By reason."""
        return {reason: problem for reason, (at_s, problem) in self._last.items() if now_s - at_s < self.shows_s}
