"""A streaming detector of seismic arrivals on three components."""

import numpy as np

from rtpol._stateful import Stateful
from rtpol._triggers.bands import split
from rtpol._triggers.history import History
from rtpol._triggers.plan import make_plan
from rtpol._triggers.settings import DetectorSettings
from rtpol._triggers.trigger import Arrival, Detection
from rtpol._types import Frame, NoiseStatus, Samples


class Detector(Stateful):
    """Compares each band's newest power with the seconds before it, twice a beat."""

    _state = ("_history", "_next", "_quiet_until", "_rms")

    def __init__(self, rate_hz: float, settings: DetectorSettings, frame: Frame) -> None:
        self._plan = plan = make_plan(rate_hz, settings)
        self._frame = frame
        self._span = max(4 * plan.beat, plan.samples(settings.warmup_s))
        self._history = History(self._span + 2 * plan.beat, plan.decimation)
        self._next, self._quiet_until = self._span, 0
        self._rms: float | None = None
        self.hop = plan.beat // 2 * plan.decimation
        self.memory_s = 3 * self._span / plan.rate_hz
        self.lookahead_s = 2 * plan.beat / plan.rate_hz

    @property
    def ready(self) -> bool:
        return self._history.end >= self._span

    @property
    def noise(self) -> NoiseStatus:
        return NoiseStatus("tracking" if self.ready else "warming_up", 0.0, self._rms)

    def push(self, samples: Samples) -> list[Detection]:
        found = []
        for start in range(0, samples.shape[1], self.hop):
            self._history.append(np.array(samples[:, start : start + self.hop], order="C"))
            if self._history.end >= self._next:
                found += self._look(self._next)
                self._next += self._plan.beat // 2
        return found

    def flush(self) -> list[Detection]:
        self._history.restart()
        self._next, self._quiet_until = self._span, 0
        return []

    def _look(self, now: int) -> list[Detection]:
        plan = self._plan
        motion = split(plan.bands, self._history.read(now - self._span, now), plan.beat)
        power = (motion**2).mean(axis=1)
        noise = power[:, plan.beat : -plan.beat].mean(axis=1) + 1e-60
        self._rms = float(np.sqrt(noise.sum()))
        ratio = power[:, -plan.beat :].mean(axis=1) / noise
        best = int(ratio.argmax())
        if now < self._quiet_until or ratio[best] < plan.settings.threshold:
            return []
        self._quiet_until = now + self._span
        onset = now - plan.beat + int(np.argmax(power[best, -plan.beat :] >= plan.settings.threshold * noise[best]))
        z, n, e = motion[best, :, -plan.beat :]
        toward = float(np.degrees(np.arctan2(-z @ e, -z @ n)) + 360) % 360
        arrival = Arrival(
            revision=0,
            phase="P",
            snr=float(np.sqrt(ratio[best])),
            degree_of_polarization=None,
            rectilinearity=None,
            planarity=None,
            back_azimuth_deg=toward if self._frame is Frame.GEOGRAPHIC else None,
            back_azimuth_error_deg=None,
            incidence_deg=None,
            polarity=None,
            dominant_hz=None,
        )
        key, onset, decided = (index * plan.decimation for index in (now, onset, now))
        return [Detection(key_index=key, onset_index=onset, decided_index=decided - 1, arrival=arrival)]
