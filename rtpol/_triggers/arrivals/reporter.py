"""Reading the detector's ring for a closer look, and putting what was measured into detections."""

import math
from typing import Any

from rtpol._core.results.trigger import Arrival, Detection
from rtpol._core.stateful import Stateful
from rtpol._core.types import Array, Frame
from rtpol._triggers.arrivals.excerpt import Excerpt
from rtpol._triggers.arrivals.motion import Motion
from rtpol._triggers.arrivals.onset import first_motion
from rtpol._triggers.bank import Bank
from rtpol._triggers.faults import flat
from rtpol._triggers.faults.screen import Fault, screen
from rtpol._triggers.ring import DifferenceRing
from rtpol._triggers.tuning import BACKGROUND_BEATS, NEVER, Tuning

_MODEL_BEATS, _MODEL_SAMPLES = 5, 100  # the least noise from which a fault can be told
_OVERHEAD_DEG = 45.0  # added to the error of a direction to a source under the station
_BESIDE_REPAIR = 3.0  # the least snr above the two lowest bands

Track = dict[str, Any]  # an arrival that may still be revised, as plain data that can be saved


class Reporter(Stateful):
    """Knows what the data can be trusted for, and withholds the rest."""

    _state = ("_last_key", "_hole", "_repaired")

    def __init__(self, tuning: Tuning, ring: DifferenceRing, bank: Bank, frame: Frame) -> None:
        self._tuning, self._ring, self._bank, self._frame = tuning, ring, bank, frame
        self._found: list[Detection] = []
        self.restart()

    def restart(self) -> None:
        self._last_key = -NEVER
        self._hole = [-NEVER] * 3  # the last one bridged: its start and stop, and the data read to bridge it
        self._repaired = [-NEVER] * 2

    def note_hole(self, start: int, stop: int, read_until: int) -> None:
        """The samples from `start` to `stop` are stand-ins, made from the data before `read_until`."""
        self._hole = [start, stop, read_until]
        self.note_repair(start, stop)

    def note_repair(self, start: int, stop: int) -> None:
        """The data from `start` to `stop` was altered, which can stir the lowest bands."""
        self._repaired = [start, stop]

    def may_be_repair(self, onset: int, motion: Motion) -> bool:
        """Whether a rise lies beside altered data, and shows only where that could have made it."""
        start, stop = self._repaired
        return start - self._tuning.beat < onset < stop + self._tuning.beat and motion.upper_snr < _BESIDE_REPAIR

    def collect(self) -> list[Detection]:
        """The revisions made since the last call."""
        found, self._found = self._found, []
        return found

    @property
    def oriented(self) -> bool:
        """Whether the first component is known to be the vertical."""
        return self._frame is not Frame.UNKNOWN

    def is_upright(self, excerpt: Excerpt) -> bool:
        """Whether an excerpt has a vertical."""
        return self.oriented and bool(excerpt.live[0])

    @property
    def origin(self) -> int:
        """Where the sound data begins."""
        return self._bank.origin

    def live(self, since: int) -> Array:
        """Which components have been sound ever since a sample."""
        return self._bank.heard_from <= max(since, self.origin)

    def excerpt(self, quiet_until: int, stop: int, *, is_p: bool = False) -> Excerpt:
        """The sound components up to `stop`, with a background before `quiet_until`.

        If that `is_p`'s onset, a stuck component that the P shook free counts as sound.
        """
        beat, heard_from = self._tuning.beat, self._bank.heard_from
        start = max(self.origin, quiet_until - BACKGROUND_BEATS * beat)
        live = self.live(start)
        if is_p:
            live |= (quiet_until <= heard_from) & (heard_from < quiet_until + beat)
        differences = self._read(start, stop, live)
        if flat.is_quiet(differences[:, : quiet_until - start]):
            differences = flat.dithered(differences, 0)
            live &= differences.any(axis=1)
        return Excerpt(self._tuning, differences, start, live)

    def screen(self, start: int, stop: int) -> tuple[Fault | None, int]:
        """The fault between two samples, if there is one, and the sample that its columns count from."""
        first = max(self.origin, start - max(_MODEL_BEATS * self._tuning.beat, _MODEL_SAMPLES))
        return screen(self._read(first, stop, self.live(first)), start - first), first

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

    def _read(self, start: int, stop: int, live: Array) -> Array:
        differences = self._ring.read(start, stop)
        return differences if all(live) else differences * live[:, None]

    def _describe(self, track: Track, excerpt: Excerpt, motion: Motion, weak: bool) -> Arrival:
        phase, onset, shape = track["phase"], track["onset"], motion.shape
        intact = not self._hole[0] - self._tuning.confirm < onset < self._hole[1] + self._tuning.step
        at, measured = (
            max(0, onset - excerpt.start - self._tuning.confirm),
            excerpt.differences[:, : onset - excerpt.start + motion.length],
        )
        clipped = not measured[:, at:].all() and any(flat.is_clipped(row, at) for row in measured)
        whole = intact and not clipped and self.oriented and excerpt.live.all()
        direction = None
        if whole and self._frame is Frame.GEOGRAPHIC and phase != "S":
            direction = motion.p_direction() if phase == "P" else motion.rayleigh_direction()
        if direction and track.get("overhead"):
            direction = direction._replace(error_deg=math.hypot(direction.error_deg, _OVERHEAD_DEG))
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
            polarity=first_motion(excerpt, onset)
            if intact and self.is_upright(excerpt) and phase == "P" and not weak
            else None,
            dominant_hz=motion.dominant_hz,
            flags=["clipped"] * clipped + ["gap"] * (not intact),
        )
