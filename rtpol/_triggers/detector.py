"""A streaming detector of seismic arrivals on three components. docs/triggers.md describes the method."""

import numpy as np

from rtpol._core.stateful import Stateful
from rtpol._core.trigger import Detection
from rtpol._core.types import Frame, NoiseStatus, Samples
from rtpol._triggers import glitch
from rtpol._triggers.arrivals import Arrivals
from rtpol._triggers.bank import SHARP, SUSTAINED, Bank, Candidate
from rtpol._triggers.history import History
from rtpol._triggers.plan import FADE_BEATS, INTAKE_BEATS, NEVER, make_plan
from rtpol._triggers.settings import DetectorSettings


class Detector(Stateful):
    """The `Bank` raises candidates. After a short wait, those that no glitch explains go to `Arrivals`.

    Every decision is taken at a sample that the data fixes, so the cutting of the input changes nothing.
    """

    _state = ("_history", "_bank", "_arrivals", "_candidate", "_sustained")

    def __init__(self, rate_hz: float, settings: DetectorSettings, frame: Frame) -> None:
        self._plan = plan = make_plan(rate_hz, settings)
        self._history = History(plan.history, plan.decimation)
        self._bank = Bank(plan, upright=frame is not Frame.UNKNOWN)
        self._arrivals = Arrivals(plan, self._history, frame)
        self._candidate: int | None = None
        self._sustained = False
        self.hop = plan.beat * plan.decimation
        self.lookahead_s = plan.lookahead / plan.rate_hz
        self.memory_s = self._bank.memory_s + self.lookahead_s

    @property
    def ready(self) -> bool:
        """Whether an arrival now would trigger."""
        return self._bank.ready

    @property
    def noise(self) -> NoiseStatus:
        return self._bank.noise

    def push(self, samples: Samples) -> list[Detection]:
        """Take (3, n) finite samples, and return the revisions decided within them."""
        piece = INTAKE_BEATS * self.hop
        for start in range(0, samples.shape[1], piece):
            self._history.append(np.array(samples[:, start : start + piece], np.float64, order="C"))
            self._catch_up()
        return self._arrivals.collect()

    def flush(self) -> list[Detection]:
        """End the segment. The next push starts another at index 0, with the noise estimate kept."""
        now = self._bank.index
        if self._candidate is not None and now - self._candidate >= 2 * glitch.WIDTH:
            self._judge(self._candidate)
        self._arrivals.close(now if self._candidate is None else self._candidate - self._plan.step, now)
        self._history.restart()
        self._restart(0)
        return self._arrivals.collect()

    def _restart(self, index: int) -> None:
        self._candidate = None
        self._bank.restart(index)
        self._arrivals.restart(index)

    def _catch_up(self) -> None:
        plan, bank, end = self._plan, self._bank, self._history.end
        while bank.index + plan.step <= end:
            waiting, origin = self._candidate, bank.origin
            due = self._arrivals.due if waiting is None else waiting + plan.confirm
            watch_from = origin + FADE_BEATS * plan.beat if waiting is None or self._sustained else NEVER
            kind = bank.scan(self._history.ring, min(end, max(due, bank.index + 1) + plan.step - 1), watch_from)
            if bank.origin != origin:
                self._arrivals.close(bank.index - plan.step, bank.index)
                self._restart(bank.index)
            elif kind == SHARP or (kind and waiting is None):  # a sharp candidate displaces a sustained one
                self._candidate, self._sustained = bank.index, kind == SUSTAINED
            elif bank.index >= due:
                if waiting is not None:
                    self._judge(waiting)
                self._arrivals.advance(bank.index)

    def _judge(self, seen: int) -> None:
        bank, history, now = self._bank, self._history, self._bank.index
        self._candidate = None
        start = bank.rewind_index
        first = max(bank.origin, start - max(5 * self._plan.beat, 100))
        differences = history.read(first, now) * np.array(bank.live)[:, None]
        if glitch.has_dropout(differences, start - first):
            self._arrivals.close(max(start, seen - self._plan.confirm), now)
            bank.rewind()
            self._restart(now)
        elif (mended := glitch.mend(differences, start - first)) is not None:
            history.write(start, mended)
            bank.rewind()
            while bank.index < now:
                bank.scan(history.ring, now, NEVER)
        else:
            bank.hold_off()
            if bank.ready and any(bank.live):
                self._arrivals.consider(Candidate(seen, self._sustained, bank.live, bank.noise_power), now)
