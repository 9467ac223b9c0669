"""A streaming detector of seismic arrivals on three components. docs/reference/triggers.md describes the method."""

from typing import Any

import numpy as np

from rtpol._core.results.trigger import Detection
from rtpol._core.stateful import Versioned
from rtpol._core.types import Array, Frame, NoiseStatus, Samples
from rtpol._triggers import prediction
from rtpol._triggers.arrivals.follower import Follower
from rtpol._triggers.arrivals.reporter import Reporter
from rtpol._triggers.bank import SHARP, SUSTAINED, Alarm, Bank
from rtpol._triggers.faults import glitch
from rtpol._triggers.faults.screen import Flicker, Mended, Revival, Spoiled
from rtpol._triggers.noise import FALL_BEATS
from rtpol._triggers.ring import DifferenceRing
from rtpol._triggers.scout import Scout
from rtpol._triggers.settings import DetectorSettings
from rtpol._triggers.tuning import BACKGROUND_BEATS, FADE_BEATS, INTAKE_BEATS, NEVER, make_tuning

_WAIT_BEATS = {True: 1.5, False: 2.5}  # for a sure fault to end, and for a suspected one to show what it is
_SHOWN = prediction.MAX_ORDER  # the fewest samples after a fault from which to bridge it
_AFTER_HOLE = 2 * prediction.MAX_ORDER  # samples that show how the data goes on


class Detector(Versioned):
    """The `Bank` raises alarms. After a short wait, those that no fault explains go to the `Follower`.

    Every decision is taken at a sample that the data fixes, so the cutting of the input changes nothing.
    """

    state_version = 2
    _state = ("_ring", "_bank", "_scout", "_reporter", "_follower", "_alarm", "_hole")

    def __init__(self, rate_hz: float, settings: DetectorSettings, frame: Frame) -> None:
        self._tuning = tuning = make_tuning(rate_hz, settings)
        self._ring = DifferenceRing(tuning.ring_length, tuning.decimation)
        self._bank = Bank(tuning, upright=frame is not Frame.UNKNOWN)
        self._scout = Scout(tuning)
        self._reporter = Reporter(tuning, self._ring, self._bank, frame)
        self._follower = Follower(tuning, self._reporter, self._scout)
        self._alarm: dict[str, int] | None = None  # when it was seen, whether it is sustained, and when it is due
        self._hole: list[int] | None = None  # the start and stop of missing samples that are not yet bridged
        self.hop = tuning.beat * tuning.decimation
        self.lookahead_s = tuning.lookahead / tuning.rate_hz
        self.memory_s = self._bank.memory_s + self.lookahead_s

    def migrate(self, version: int, settings: dict[str, Any], state: dict[str, Any]) -> dict[str, Any]:
        """What version 1 lacks starts as in a new detector."""
        fresh, ring, old = self.save_state(), state["history"], state["arrivals"]
        index, seen = state["bank"]["index"], state["candidate"]
        return fresh | {
            "ring": {"differences": ring["ring"], "carry": ring["carry"], "seen": ring["seen"]},
            "bank": self._bank.migrate(state["bank"]),
            "scout": fresh["scout"] | {"first": index + self._tuning.beat},
            "reporter": fresh["reporter"] | {"last_key": old["last_key"]},
            "follower": fresh["follower"]
            | {name: old[name] for name in ("latest", "last_onset", "last_rayleigh")}
            | {"coda": {"track": old["coda"]}},
            "alarm": seen and {"seen": seen, "sustained": state["sustained"], "due": seen + self._tuning.confirm},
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
            self._ring.append(np.ascontiguousarray(samples[:, start:stop], np.float64))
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
        if self._alarm and now - self._alarm["seen"] >= 2 * glitch.WIDTH:
            self._judge(self._alarm, now, may_wait=False)
        self._follower.close(self._alarm["seen"] - self._tuning.step if self._alarm else now, now)
        self._hole = None

    def _restart(self, index: int) -> None:
        self._alarm = None
        self._bank.restart(index)
        self._scout.restart(index)
        self._reporter.restart()
        self._follower.restart()

    def _catch_up(self) -> None:
        if self._hole and self._ring.end >= self._hole[1] + _AFTER_HOLE:
            (start, stop), self._hole = self._hole, None
            self._bridge(np.ones(3, bool), start, stop, stop + _AFTER_HOLE)
            if stop - start > glitch.WIDTH:  # so many stand-ins can stir the lowest band
                self._run(stop, watch=False)
                self._bank.hold_off()
        if not self._hole:
            self._run(self._ring.end)

    def _run(self, end: int, *, watch: bool = True) -> None:
        """Take the bank up to `end`, stopping wherever something is due."""
        tuning, bank = self._tuning, self._bank
        while bank.index + tuning.step <= end:
            alarm, watch_from = self._alarm, bank.origin + FADE_BEATS * tuning.beat
            look = (bank.index // tuning.beat + 1) * tuning.beat
            due = alarm["due"] if alarm else min(self._follower.due, look)
            if not watch or (alarm and not alarm["sustained"]):
                watch_from = NEVER
            stop = min(end, max(due, bank.index + 1) + tuning.step - 1)
            kind = bank.scan(self._ring.differences, self._scout.powers, stop, watch_from)
            now = bank.index
            if kind == SHARP or (kind and not alarm):  # a sharp alarm displaces a sustained one
                self._alarm = {"seen": now, "sustained": kind == SUSTAINED, "due": now + tuning.confirm}
            elif now >= due and alarm:
                self._judge(alarm, now)
            elif now >= due:
                self._follower.advance(now)
                if not (watch and bank.ready):
                    self._scout.ignore(now)
                elif now >= look:
                    self._follower.look(now)

    def _judge(self, alarm: dict[str, int], now: int, *, may_wait: bool = True) -> None:
        """Pass an alarm on, unless a fault explains it. Then the bank goes back, and hears the data without it."""
        tuning, bank, start = self._tuning, self._bank, self._bank.rewind_index
        fault, first = self._reporter.screen(start, now)
        self._alarm = None
        match fault:
            case Spoiled(channels, begin, end) if first + begin > start and first + end + _SHOWN <= now:
                self._bridge(channels, first + begin, first + end, now)
                self._rehear(first + end + tuning.confirm)
            case Spoiled(sure=sure) if may_wait and now - alarm["seen"] < _WAIT_BEATS[sure] * tuning.beat:
                self._alarm = alarm | {"due": now + tuning.confirm}
            case Spoiled(channels, sure=True):
                self._lose(channels, max(start, alarm["seen"] - tuning.confirm), now)
            case None | Spoiled():
                bank.hold_off()
                if bank.ready:
                    self._follower.consider(Alarm(alarm["seen"], bool(alarm["sustained"]), bank.noise_power), now)
                self._follower.advance(now)
            case Flicker():
                bank.hold_off()
            case Revival():
                if now - bank.origin > FALL_BEATS * tuning.beat:  # the noise estimate has fallen to nothing
                    bank.forget_noise()
                self._restart(now)
            case Mended(glitches, large):
                if large:
                    changed = start + np.flatnonzero(glitches.any(axis=0))
                    self._reporter.note_repair(int(changed[0]), int(changed[-1]))
                self._ring.write(start, self._ring.read(start, now) - glitches)
                self._rehear(NEVER)

    def _rehear(self, watch_from: int) -> None:
        """Run the bank again over what was just mended. An alarm from `watch_from` on is judged afresh."""
        bank, now = self._bank, self._bank.index
        bank.rewind()
        while bank.index < now:
            if bank.scan(self._ring.differences, self._scout.powers, now, watch_from) == SHARP:
                due = max(bank.index + self._tuning.confirm, now + 1)
                self._alarm, watch_from = {"seen": bank.index, "sustained": False, "due": due}, NEVER

    def _bridge(self, channels: Array, start: int, stop: int, read_until: int) -> None:
        first = max(self._bank.origin, start - BACKGROUND_BEATS * self._tuning.beat)
        differences = self._ring.read(first, read_until)
        stand_ins = prediction.bridge(differences, start - first, stop - first)
        self._ring.write(start, np.where(channels[:, None], stand_ins, differences[:, start - first : stop - first]))
        self._reporter.note_hole(start, stop, read_until)

    def _lose(self, channels: Array, sound_until: int, now: int) -> None:
        """Go on without some channels until they move again. Without any, start afresh."""
        bank = self._bank
        if (channels | ~self._reporter.live(now)).all():
            self._follower.close(sound_until, now)
            bank.rewind()
            self._restart(now)
        else:
            bank.heard_from[channels] = now
            self._rehear(bank.rewind_index)
            bank.mute(channels)
