"""A streaming detector of seismic arrivals on three components. docs/triggers.md describes the method."""

from typing import Any

import numpy as np

from rtpol._core.stateful import Versioned
from rtpol._core.trigger import Detection
from rtpol._core.types import Frame, NoiseStatus, Samples
from rtpol._triggers import prediction
from rtpol._triggers.arrivals.follower import Follower
from rtpol._triggers.arrivals.reporter import Reporter
from rtpol._triggers.bank import SHARP, SUSTAINED, Alarm, Bank
from rtpol._triggers.faults import glitch
from rtpol._triggers.ring import Ring
from rtpol._triggers.scout import Scout
from rtpol._triggers.settings import DetectorSettings
from rtpol._triggers.tuning import BACKGROUND_BEATS, FADE_BEATS, INTAKE_BEATS, NEVER, make_tuning

_MODEL_BEATS, _MODEL_SAMPLES = 5, 100  # the least noise from which a glitch can be told
_AFTER_HOLE = 2 * prediction.MAX_ORDER  # samples that show how the data goes on


class Detector(Versioned):
    """The `Bank` raises alarms. After a short wait, those that no glitch explains go to the `Follower`.

    Every decision is taken at a sample that the data fixes, so the cutting of the input changes nothing.
    """

    state_version = 2
    _state = ("_ring", "_bank", "_scout", "_reporter", "_follower", "_alarm", "_sustained", "_hole")

    def __init__(self, rate_hz: float, settings: DetectorSettings, frame: Frame) -> None:
        self._tuning = tuning = make_tuning(rate_hz, settings)
        self._ring = Ring(tuning.ring_length, tuning.decimation)
        self._bank = Bank(tuning, upright=frame is not Frame.UNKNOWN)
        self._scout = Scout(tuning)
        self._reporter = Reporter(tuning, self._ring, frame)
        self._follower = Follower(tuning, self._reporter, self._scout)
        self._alarm: int | None = None
        self._sustained = False
        self._hole: list[int] | None = None  # the start and stop of missing samples that are not yet bridged
        self.hop = tuning.beat * tuning.decimation
        self.lookahead_s = tuning.lookahead / tuning.rate_hz
        self.memory_s = self._bank.memory_s + self.lookahead_s

    def migrate(self, version: int, settings: dict[str, Any], state: dict[str, Any]) -> dict[str, Any]:
        """What version 1 lacks starts as in a new detector."""
        fresh, ring, old = self.save_state(), state["history"], state["arrivals"]
        index = state["bank"]["index"]
        return fresh | {
            "ring": {"differences": ring["ring"], "carry": ring["carry"], "seen": ring["seen"]},
            "bank": state["bank"],
            "scout": fresh["scout"] | {"first": index + self._tuning.beat},
            "reporter": fresh["reporter"] | {name: old[name] for name in ("origin", "live", "last_key")},
            "follower": fresh["follower"]
            | {name: old[name] for name in ("latest", "last_onset", "last_rayleigh")}
            | {"coda": {"track": old["coda"]}},
            "alarm": state["candidate"],
            "sustained": state["sustained"],
        }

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
            self._ring.append(np.array(samples[:, start:stop], np.float64, order="C"))
            self._catch_up()
            start = stop
        return self._reporter.collect()

    def skip(self, count: int) -> list[Detection]:
        """Pass over `count` missing samples, which the indexes go on counting.

        A hole of up to INTAKE_BEATS is bridged, and the detector stays armed. After a longer one it settles anew.
        """
        tuning, ring = self._tuning, self._ring
        if count > 0:
            start = self._hole[0] if self._hole else ring.end
            stop = -(-(ring.seen + count) // tuning.decimation) + 1
            if stop - start <= INTAKE_BEATS * tuning.beat + 2 and start - self._bank.origin >= _AFTER_HOLE:
                ring.hold(count)
                self._hole = [start, stop]
            else:
                self._close()
                ring.seen += count
                self._restart(-(-stop // tuning.beat) * tuning.beat)
        return self._reporter.collect()

    def flush(self) -> list[Detection]:
        """End the segment. The next push starts another at index 0, with the noise estimate kept."""
        self._close()
        self._ring.restart()
        self._restart(0)
        return self._reporter.collect()

    def _close(self) -> None:
        now = self._bank.index
        if self._alarm is not None and now - self._alarm >= 2 * glitch.WIDTH:
            self._judge(self._alarm)
        self._follower.close(now if self._alarm is None else self._alarm - self._tuning.step, now)
        self._hole = None

    def _restart(self, index: int) -> None:
        self._alarm = None
        self._bank.restart(index)
        self._scout.restart(index)
        self._reporter.restart(index)
        self._follower.restart()

    def _catch_up(self) -> None:
        if self._hole and self._ring.end >= self._hole[1] + _AFTER_HOLE:
            self._bridge(*self._hole)
        if not self._hole:
            self._run(self._ring.end)

    def _run(self, end: int, watch: bool = True) -> None:
        tuning, bank = self._tuning, self._bank
        while bank.index + tuning.step <= end:
            waiting, origin = self._alarm, bank.origin
            look = (bank.index // tuning.beat + 1) * tuning.beat if tuning.scale.scouts else NEVER
            due = min(self._follower.due, look) if waiting is None else waiting + tuning.confirm
            watch_from = origin + FADE_BEATS * tuning.beat if watch and (waiting is None or self._sustained) else NEVER
            kind = bank.scan(
                self._ring.differences,
                self._scout.powers,
                min(end, max(due, bank.index + 1) + tuning.step - 1),
                watch_from,
            )
            if bank.origin != origin:
                self._follower.close(bank.index - tuning.step, bank.index)
                self._restart(bank.index)
            elif kind == SHARP or (kind and waiting is None):  # a sharp alarm displaces a sustained one
                self._alarm, self._sustained = bank.index, kind == SUSTAINED
            elif bank.index >= due:
                if waiting is not None:
                    self._judge(waiting)
                self._follower.advance(bank.index)
                if not (watch and bank.ready):
                    self._scout.ignore(bank.index)
                elif bank.index >= look:
                    self._reporter.live = bank.live
                    self._follower.look(bank.index)

    def _bridge(self, start: int, stop: int) -> None:
        first = max(self._bank.origin, start - BACKGROUND_BEATS * self._tuning.beat)
        differences = self._ring.read(first, stop + _AFTER_HOLE)
        self._ring.write(start, prediction.bridge(differences, start - first, stop - first))
        self._reporter.note_hole(start, stop, stop + _AFTER_HOLE)
        self._hole = None
        if stop - start > glitch.WIDTH:  # so many stand-ins can stir the lowest band
            self._run(stop, watch=False)
            self._bank.hold_off()

    def _judge(self, seen: int) -> None:
        bank, ring, now = self._bank, self._ring, self._bank.index
        self._alarm = None
        start = bank.rewind_index
        first = max(bank.origin, start - max(_MODEL_BEATS * self._tuning.beat, _MODEL_SAMPLES))
        differences = ring.read(first, now) * np.array(bank.live)[:, None]
        if glitch.has_dropout(differences, start - first):
            self._follower.close(max(start, seen - self._tuning.confirm), now)
            bank.rewind()
            self._restart(now)
        elif (mended := glitch.mend(differences, start - first)) is not None:
            ring.write(start, mended)
            bank.rewind()
            while bank.index < now:
                bank.scan(ring.differences, self._scout.powers, now, NEVER)
        else:
            bank.hold_off()
            if bank.ready and any(bank.live):
                self._reporter.live = bank.live
                self._follower.consider(Alarm(seen, self._sustained, bank.noise_power), now)
