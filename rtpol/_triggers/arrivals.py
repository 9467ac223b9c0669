"""From candidates to named arrivals, and their revisions."""

from typing import Any

from rtpol._stateful import Stateful
from rtpol._triggers.coda import search_coda
from rtpol._triggers.excerpt import Excerpt
from rtpol._triggers.history import History
from rtpol._triggers.motion import Motion
from rtpol._triggers.onset import first_motion, pick_onset
from rtpol._triggers.plan import BACKGROUND_BEATS, FADE_BEATS, Plan
from rtpol._triggers.trigger import Arrival, Detection, Phase
from rtpol._types import Frame

NEVER = 2**62

Track = dict[str, Any]  # an arrival that may still be revised; plain data, so that it can be saved


class Arrivals(Stateful):
    """Follows the latest arrival until it is measured, and a P's coda until its S is found."""

    _state = ("_latest", "_coda", "_last_key", "_last_onset", "_last_rayleigh", "_origin", "live", "due")

    def __init__(self, plan: Plan, history: History, frame: Frame) -> None:
        self._plan, self._history, self._frame = plan, history, frame
        self._coda_span = plan.samples(plan.settings.max_s_minus_p_s) if frame is not Frame.UNKNOWN else 0
        self.live = [True] * 3
        self._found: list[Detection] = []
        self.restart(0)

    def restart(self, origin: int) -> None:
        """Forget everything. Data before `origin` will not be read again."""
        self._latest: Track | None = None
        self._coda: Track | None = None
        self._origin = origin
        self._last_key = self._last_onset = self._last_rayleigh = -NEVER
        self.due = NEVER  # when `advance` next has work to do

    def collect(self) -> list[Detection]:
        found, self._found = self._found, []
        return found

    def consider(self, seen: int, sustained: bool, now: int) -> None:
        """Judge a candidate that stood out at `seen`."""
        plan, beat = self._plan, self._plan.beat
        reach = round(beat * (6 if sustained else plan.scale.reach_beats))
        earliest = max(seen - reach, self._origin + (FADE_BEATS + 1) * beat)
        follows = seen - self._last_onset < reach + beat
        if follows:
            earliest = max(earliest, self._last_onset + beat)
        if seen - earliest >= beat // 2:
            excerpt = self._excerpt(earliest, now)
            onset = min(seen, pick_onset(excerpt, earliest, seen))
            track = {"onset": onset, "earliest": earliest, "seen": seen, "sustained": sustained, "revision": -1}
            track["in_coda"] = follows or self._coda is not None
            motion = self._motion(excerpt, track, now)
            if phase := self._name(motion, track):
                self._begin(track | {"phase": phase}, excerpt, motion, now)
        if self._coda and not sustained:
            self._coda["due"] = min(self._coda["due"], now + beat // 4)
        self._schedule()

    def advance(self, now: int) -> None:
        if self._coda and now >= self._coda["due"]:
            self._search(self._coda, now, now)
        if self._latest and now >= self._latest["due"]:
            self._refine(self._latest, now, now)
        self._schedule()

    def close(self, stop: int, now: int) -> None:
        """Give the last revisions, from the data before `stop`."""
        if self._coda:
            self._search(self._coda, stop, now, last=True)
        if self._latest:
            self._refine(self._latest, stop, now)
        self._schedule()

    def _schedule(self) -> None:
        self.due = min((track["due"] for track in (self._latest, self._coda) if track), default=NEVER)

    def _excerpt(self, quiet_until: int, stop: int) -> Excerpt:
        start = max(self._origin, quiet_until - BACKGROUND_BEATS * self._plan.beat)
        return Excerpt(self._plan, self._history.read(start, stop), start)

    def _span(self, track: Track) -> int:
        return (5 if track["sustained"] else 2) * self._plan.beat

    def _motion(self, excerpt: Excerpt, track: Track, stop: int) -> Motion:
        background = excerpt.quiet(track["onset"], 1.5 if track["in_coda"] else None)
        return Motion(excerpt, background, track["onset"], self._span(track), stop)

    def _name(self, motion: Motion, track: Track) -> Phase | None:
        """The phase of a new arrival, or None if it belongs to the one before."""
        beat, onset = self._plan.beat, track["onset"]
        if self._is_rayleigh(motion):
            return "Rayleigh" if onset - self._last_rayleigh > 60 * beat else None
        if track["sustained"] and motion.shape()[0] < 0.8:
            return None
        if not track["in_coda"]:
            if self._is_lone_s(motion):
                return "S"
            return None if track["sustained"] and motion.flatness > 3 and self._upright else "P"
        resting = self._coda is not None and self._coda["resting"]
        steep = motion.flatness < min(1.2, max(0.6 * motion.background_flatness, 0.7 * resting)) or (
            motion.flatness < 2 and motion.vertical_rise > 100
        )
        fresh = not track["sustained"]
        return "P" if fresh and onset - self._last_onset >= 1.5 * beat and (steep or not self._upright) else None

    @property
    def _upright(self) -> bool:
        return self._frame is not Frame.UNKNOWN and self.live[0]

    def _is_rayleigh(self, motion: Motion) -> bool:
        return self._upright and motion.cycles >= 1.5 and motion.rolling > 0.85 and 0.05 < motion.flatness < 3

    def _is_lone_s(self, motion: Motion) -> bool:
        flat = min(motion.flatness, motion.early_flatness) > 3 * max(1, motion.background_flatness)
        deaf = motion.vertical_rise < 3 and (motion.moving_components < 2 or motion.background_flatness > 8)
        return self._upright and flat and not deaf

    def _begin(self, track: Track, excerpt: Excerpt, motion: Motion, now: int) -> None:
        onset, beat = track["onset"], self._plan.beat
        self.close(onset, now)
        self._last_onset = onset
        self._publish(track, excerpt, motion, now)
        self._latest = track | {"due": max(now + beat // 2, onset + self._span(track) + beat)}
        if track["phase"] != "S" and self._coda_span and self._upright:
            self._coda = {
                "p_onset": onset,
                "due": now + beat,
                "onset": None,
                "resting": False,
                "revision": -1,
                "phase": "S",
            }

    def _refine(self, track: Track, stop: int, now: int) -> None:
        """The second and last revision: more of the wave, up to its S."""
        self._latest = None
        if self._coda and self._coda["onset"]:
            stop = min(stop, self._coda["onset"])
        if stop <= track["seen"]:
            return
        if stop > track["seen"] + self._plan.confirm:
            excerpt = self._excerpt(track["earliest"], min(stop, track["seen"] + 2 * self._plan.confirm))
            onset = pick_onset(excerpt, track["earliest"], track["seen"])
            if onset < track["onset"] + 0.4 * self._plan.beat:
                track["onset"] = onset
        excerpt = self._excerpt(track["earliest"], stop)
        motion = self._motion(excerpt, track, stop)
        if self._is_rayleigh(motion):
            track["phase"], self._coda = "Rayleigh", None
        elif track["phase"] == "Rayleigh" and motion.rolling < 0.7:
            track["phase"] = "S" if motion.flatness > 1 else "P"
        self._publish(track, excerpt, motion, now)

    def _search(self, coda: Track, stop: int, now: int, last: bool = False) -> None:
        beat, p_onset = self._plan.beat, coda["p_onset"]
        stop = min(stop, p_onset + self._coda_span)
        last |= stop == p_onset + self._coda_span
        excerpt = self._excerpt(p_onset, max(stop, p_onset + 1))
        view = search_coda(excerpt, p_onset)
        onset = view.s_onset
        if onset is not None and (coda["onset"] is None or abs(onset - coda["onset"]) > self._plan.step):
            background = excerpt.quiet(onset, min(2, (onset - p_onset) / beat))
            motion = Motion(excerpt, background, onset, beat, stop)
            if motion.snr > 1.7 and motion.flatness > 0.4:
                coda["onset"] = onset
                self._publish(coda, excerpt, motion, now)
        age, patience = now - p_onset, round(self._plan.scale.patience_beats * beat)
        resting = coda["resting"] = view.faded and age > 3 * beat
        coda["due"] = p_onset + min(patience if resting else age + max(beat, age // 4), self._coda_span)
        if last or (resting and age >= patience):
            self._coda = None

    def _publish(self, track: Track, excerpt: Excerpt, motion: Motion, now: int) -> None:
        onset, phase = track["onset"], track["phase"]
        if "key" not in track:
            track["key"] = self._last_key = max(onset, self._last_key + 1)
        track["revision"] += 1
        if phase == "Rayleigh":
            self._last_rayleigh = onset
        direction = None
        if self._frame is Frame.GEOGRAPHIC and all(self.live) and phase != "S":
            direction = motion.p_direction() if phase == "P" else motion.rayleigh_direction()
        rectilinearity, planarity, incidence_deg = motion.shape()
        arrival = Arrival(
            revision=track["revision"],
            phase=phase if self._frame is not Frame.UNKNOWN else None,
            snr=motion.snr,
            degree_of_polarization=motion.degree_of_polarization,
            rectilinearity=rectilinearity,
            planarity=planarity,
            back_azimuth_deg=direction.back_azimuth_deg if direction else None,
            back_azimuth_error_deg=direction.error_deg if direction else None,
            incidence_deg=incidence_deg if self._upright and all(self.live) else None,
            polarity=first_motion(excerpt, onset) if self._upright and phase == "P" else None,
            dominant_hz=motion.dominant_hz,
        )
        factor = self._plan.decimation
        self._found.append(
            Detection(
                key_index=track["key"] * factor,
                onset_index=onset * factor,
                decided_index=now * factor - 1,
                arrival=arrival,
            )
        )
