"""Reading the detector's ring for a closer look, and putting what was measured into detections."""

from typing import Any

from rtpol._core.stateful import Stateful
from rtpol._core.trigger import Arrival, Detection
from rtpol._core.types import Frame
from rtpol._triggers.arrivals.excerpt import Excerpt
from rtpol._triggers.arrivals.motion import Motion
from rtpol._triggers.arrivals.onset import first_motion
from rtpol._triggers.ring import Ring
from rtpol._triggers.tuning import BACKGROUND_BEATS, NEVER, Tuning

Track = dict[str, Any]  # an arrival that may still be revised, as plain data that can be saved


class Reporter(Stateful):
    """Knows what the data can be trusted for, and withholds the rest."""

    _state = ("origin", "live", "_last_key", "_hole")

    def __init__(self, tuning: Tuning, ring: Ring, frame: Frame) -> None:
        self._tuning, self._ring, self._frame = tuning, ring, frame
        self.live = [True] * 3  # which components can be measured
        self._found: list[Detection] = []
        self.restart(0)

    def restart(self, origin: int) -> None:
        """Data before `origin` will not be read again."""
        self.origin = origin
        self._last_key = -NEVER
        self._hole = [-NEVER] * 3  # the last one bridged: its start and stop, and the data read to bridge it

    def note_hole(self, start: int, stop: int, read_until: int) -> None:
        """The samples from `start` to `stop` are stand-ins, made from the data before `read_until`."""
        self._hole = [start, stop, read_until]

    def collect(self) -> list[Detection]:
        """The revisions made since the last call."""
        found, self._found = self._found, []
        return found

    @property
    def oriented(self) -> bool:
        """Whether the first component is known to be the vertical."""
        return self._frame is not Frame.UNKNOWN

    @property
    def upright(self) -> bool:
        """And whether it can be measured."""
        return self.oriented and self.live[0]

    def excerpt(self, quiet_until: int, stop: int) -> Excerpt:
        """The data up to `stop`, with a background before `quiet_until`."""
        start = max(self.origin, quiet_until - BACKGROUND_BEATS * self._tuning.beat)
        return Excerpt(self._tuning, self._ring.read(start, stop), start)

    def publish(self, track: Track, excerpt: Excerpt, motion: Motion, now: int, *, weak: bool = False) -> None:
        """Give the track's next revision. A weak one has no other, and takes no key from those that follow."""
        onset, factor = track["onset"], self._tuning.decimation
        if "key" not in track and not weak:
            track["key"] = self._last_key = max(onset, self._last_key + 1)
        track["revision"] = track.get("revision", -1) + 1
        self._found.append(
            Detection(
                key_index=(onset if weak else track["key"]) * factor,
                onset_index=onset * factor,
                decided_index=max(now, self._hole[2]) * factor - 1,
                arrival=self._describe(track, excerpt, motion, weak),
                weak=weak,
            )
        )

    def _describe(self, track: Track, excerpt: Excerpt, motion: Motion, weak: bool) -> Arrival:
        phase, onset, shape = track["phase"], track["onset"], motion.shape()
        intact = not self._hole[0] - self._tuning.confirm < onset < self._hole[1] + self._tuning.step
        whole = intact and self.upright and all(self.live)
        direction = None
        if whole and self._frame is Frame.GEOGRAPHIC and phase != "S":
            direction = motion.p_direction() if phase == "P" else motion.rayleigh_direction()
        return Arrival(
            revision=track["revision"],
            phase=phase if self.oriented else None,
            snr=motion.snr,
            degree_of_polarization=motion.degree_of_polarization,
            rectilinearity=shape.rectilinearity,
            planarity=shape.planarity,
            back_azimuth_deg=direction.back_azimuth_deg if direction else None,
            back_azimuth_error_deg=direction.error_deg if direction else None,
            incidence_deg=shape.incidence_deg if whole else None,
            polarity=first_motion(excerpt, onset) if intact and self.upright and phase == "P" and not weak else None,
            dominant_hz=motion.dominant_hz,
            flags=[] if intact else ["gap"],
        )
