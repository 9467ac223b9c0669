"""When each notification that one target is owed is tried. It has no I/O, and its own times are monotonic."""

import math
from dataclasses import dataclass

from rtpol._publish.notifications.ledger import Debt
from rtpol._publish.notifications.receiver import Outcome

# After a refusal the pause doubles. That of the whole target stays short, so that one notification which is always
# refused does not hold up the others.
_FIRST_PAUSE_S, _LONGEST_PAUSE_S, _LONGEST_TARGET_PAUSE_S = 1.0, 120.0, 10.0
# A notification that may have arrived is repeated seldom: at most four times within the default `max_age_s`. The last
# repeat comes shortly before it is given up, so that a service which has recovered by then is told.
_FIRST_REPEAT_S, _REPEAT_GROWTH, _LAST_REPEAT_S = 30.0, 4, 60.0
# Notifications go one after another, but the next waits only this long for an answer to the last.
_TURN_S, _MOST_AT_ONCE = 5.0, 4


@dataclass
class Waiting:
    debt: Debt
    due_s: float
    refusal_pause_s: float = 0.0
    repeat_pause_s: float = 0.0

    @property
    def has_failed(self) -> bool:
        return bool(self.refusal_pause_s or self.repeat_pause_s)


class Schedule:
    """`waiting` and `sending` are by the earthquake's id. One that is being sent may also be waiting."""

    def __init__(self) -> None:
        self.waiting: dict[str, Waiting] = {}
        self.sending: dict[str, float] = {}  # With when it began.
        self._pause_s, self._paused_until_s = 0.0, -math.inf

    @property
    def idle(self) -> dict[str, Waiting]:
        return {key: one for key, one in self.waiting.items() if key not in self.sending}

    @property
    def free_s(self) -> float:
        """From when the target can be sent another."""
        if len(self.sending) >= _MOST_AT_ONCE:
            return math.inf
        return max(self._paused_until_s, max(self.sending.values(), default=-math.inf) + _TURN_S)

    def owe(self, key: str, debt: Debt | None, due_s: float) -> None:
        """A later revision takes the place in the queue of an earlier one. A withdrawal, say, begins anew."""
        waiting = self.waiting.get(key)
        if not debt:
            self.waiting.pop(key, None)
        elif waiting and waiting.debt.reason == debt.reason:
            if debt.since_s != waiting.debt.since_s:  # A large change does not wait out the pause of a repeat.
                waiting.due_s = min(waiting.due_s, due_s)
            waiting.debt = debt
        else:
            self.waiting[key] = Waiting(debt, due_s)

    def retry_refused(self, now_s: float) -> None:
        """The target may work again."""
        self._pause_s, self._paused_until_s = 0.0, -math.inf
        for one in self.waiting.values():
            if one.refusal_pause_s and not one.repeat_pause_s:
                one.due_s = now_s

    def end(self, key: str, outcome: Outcome, now_s: float, wall_s: float) -> None:
        del self.sending[key]
        if outcome == "taken":
            self.waiting.pop(key, None)
            self._pause_s, self._paused_until_s = 0.0, -math.inf
            for one in self.waiting.values():  # The target works, so it will answer the others too.
                if one.has_failed:
                    one.due_s = now_s
        elif outcome == "refused":
            self._pause_s = _doubled(self._pause_s, _LONGEST_TARGET_PAUSE_S)
            self._paused_until_s = now_s + self._pause_s
        if not (waiting := self.waiting.get(key)):
            return
        if outcome == "refused":
            waiting.refusal_pause_s = _doubled(waiting.refusal_pause_s, _LONGEST_PAUSE_S)
            waiting.due_s = now_s + waiting.refusal_pause_s
        else:
            waiting.repeat_pause_s = max(_FIRST_REPEAT_S, _REPEAT_GROWTH * waiting.repeat_pause_s)
            to_last_s = waiting.debt.until_s - wall_s - _LAST_REPEAT_S
            waiting.due_s = now_s + min(waiting.repeat_pause_s, max(to_last_s, _FIRST_REPEAT_S))


def _doubled(pause_s: float, longest_s: float) -> float:
    return min(max(_FIRST_PAUSE_S, 2 * pause_s), longest_s)
