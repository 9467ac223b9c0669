"""Keeping one set of values for each (id, revision), although a silent feed's triggers are given early."""

from dataclasses import replace

from rtpol._core.results.outputs import Output, to_ns
from rtpol._core.results.trigger import Candidate, Trigger
from rtpol._core.stateful import Stateful

_REMEMBERED = 64  # ids


class EarlyRevisions(Stateful):
    """If the feed goes on after all, what the fuller data then gives is numbered after what was given early."""

    _state = ("_given",)

    def __init__(self) -> None:
        self._given: dict[str, list[int]] = {}  # by id: the last revision, and when it was decided

    def renumbered(self, outputs: list[Output], early: bool = False) -> list[Output]:
        """Without the revisions that an early one has already superseded."""
        if not self._given and not early:
            return outputs
        kept: list[Output] = []
        for output in outputs:
            if isinstance(output, Trigger):
                kept += self._checked(output, early)
            elif isinstance(output, Candidate):
                kept += map(Candidate, self._checked(output.trigger, early))
            else:
                kept.append(output)
        return kept

    def _checked(self, trigger: Trigger, early: bool) -> list[Trigger]:
        decided_ns = to_ns(trigger.decided_at)
        if given := self._given.get(trigger.id):
            revision, given_ns = given
            if decided_ns <= given_ns and trigger.revision <= revision:
                return []
            trigger = replace(trigger, revision=max(trigger.revision, revision + 1))
        if given or early:
            self._given[trigger.id] = [trigger.revision, decided_ns]
            if len(self._given) > _REMEMBERED:
                del self._given[next(iter(self._given))]
        return [trigger]
