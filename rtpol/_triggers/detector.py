"""A streaming detector of seismic arrivals on three components. docs/triggers.md describes the method."""

from typing import Any

import numpy as np

from rtpol._core.stateful import Versioned
from rtpol._core.trigger import Detection
from rtpol._core.types import Frame, NoiseStatus, Samples
from rtpol._triggers import prediction
from rtpol._triggers.arrivals.follower import Arrivals
from rtpol._triggers.bank import SHARP, SUSTAINED, Bank, Candidate
from rtpol._triggers.faults import glitch
from rtpol._triggers.ring import History
from rtpol._triggers.settings import DetectorSettings
from rtpol._triggers.tuning import BACKGROUND_BEATS, FADE_BEATS, INTAKE_BEATS, NEVER, make_plan

_AFTER_HOLE = 2 * prediction.MAX_ORDER  # samples that show how the data goes on


class Detector(Versioned):
    """The `Bank` raises candidates. After a short wait, those that no glitch explains go to `Arrivals`.

    Every decision is taken at a sample that the data fixes, so the cutting of the input changes nothing.
    """

    state_version = 2
    _state = ("_history", "_bank", "_arrivals", "_candidate", "_sustained", "_hole")

    def __init__(self, rate_hz: float, settings: DetectorSettings, frame: Frame) -> None:
        self._plan = plan = make_plan(rate_hz, settings)
        self._history = History(plan.history, plan.decimation)
        self._bank = Bank(plan, upright=frame is not Frame.UNKNOWN)
        self._arrivals = Arrivals(plan, self._history, frame)
        self._candidate: int | None = None
        self._sustained = False
        self._hole: list[int] | None = None  # the start and stop of missing samples that are not yet bridged
        self.hop = plan.beat * plan.decimation
        self.lookahead_s = plan.lookahead / plan.rate_hz
        self.memory_s = self._bank.memory_s + self.lookahead_s

    def migrate(self, version: int, settings: dict[str, Any], state: dict[str, Any]) -> dict[str, Any]:
        """What version 1 lacks starts as in a new detector."""
        fresh = self.save_state()
        return fresh | state | {"arrivals": fresh["arrivals"] | state["arrivals"]}

    @property
    def ready(self) -> bool:
        """Whether an arrival now would trigger."""
        return self._bank.ready

    @property
    def noise(self) -> NoiseStatus:
        return self._bank.noise

    def push(self, samples: Samples) -> list[Detection]:
        """Take (3, n) finite samples, and return the revisions decided within them."""
        start = 0
        while start < samples.shape[1]:
            stop = start + (self.hop if self._hole else INTAKE_BEATS * self.hop)
            self._history.append(np.array(samples[:, start:stop], np.float64, order="C"))
            self._catch_up()
            start = stop
        return self._arrivals.collect()

    def skip(self, count: int) -> list[Detection]:
        """Pass over `count` missing samples, which the indexes go on counting.

        A hole of up to INTAKE_BEATS is bridged, and the detector stays armed. After a longer one it settles anew.
        """
        plan, history = self._plan, self._history
        if count > 0:
            start = self._hole[0] if self._hole else history.end
            stop = -(-(history.seen + count) // plan.decimation) + 1
            if stop - start <= INTAKE_BEATS * plan.beat + 2 and start - self._bank.origin >= _AFTER_HOLE:
                history.hold(count)
                self._hole = [start, stop]
            else:
                self._close()
                history.seen += count
                self._restart(-(-stop // plan.beat) * plan.beat)
        return self._arrivals.collect()

    def flush(self) -> list[Detection]:
        """End the segment. The next push starts another at index 0, with the noise estimate kept."""
        self._close()
        self._history.restart()
        self._restart(0)
        return self._arrivals.collect()

    def _close(self) -> None:
        now = self._bank.index
        if self._candidate is not None and now - self._candidate >= 2 * glitch.WIDTH:
            self._judge(self._candidate)
        self._arrivals.close(now if self._candidate is None else self._candidate - self._plan.step, now)
        self._hole = None

    def _restart(self, index: int) -> None:
        self._candidate = None
        self._bank.restart(index)
        self._arrivals.restart(index)

    def _catch_up(self) -> None:
        if self._hole and self._history.end >= self._hole[1] + _AFTER_HOLE:
            self._bridge(*self._hole)
        if not self._hole:
            self._run(self._history.end)

    def _run(self, end: int, watch: bool = True) -> None:
        plan, bank = self._plan, self._bank
        while bank.index + plan.step <= end:
            waiting, origin = self._candidate, bank.origin
            due = self._arrivals.due if waiting is None else waiting + plan.confirm
            watch_from = origin + FADE_BEATS * plan.beat if watch and (waiting is None or self._sustained) else NEVER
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

    def _bridge(self, start: int, stop: int) -> None:
        first = max(self._bank.origin, start - BACKGROUND_BEATS * self._plan.beat)
        differences = self._history.read(first, stop + _AFTER_HOLE)
        self._history.write(start, prediction.bridge(differences, start - first, stop - first))
        self._arrivals.note_hole(start, stop, stop + _AFTER_HOLE)
        self._hole = None
        if stop - start > glitch.WIDTH:  # so many stand-ins can stir the lowest band
            self._run(stop, watch=False)
            self._bank.hold_off()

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
