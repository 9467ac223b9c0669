"""From alarms to named arrivals, and their revisions. Indexes count samples after decimation."""

from typing import Any

from rtpol._core.stateful import Stateful
from rtpol._core.trigger import Arrival, Detection, Phase
from rtpol._core.types import Frame
from rtpol._triggers.arrivals import phases
from rtpol._triggers.arrivals.coda import search_coda
from rtpol._triggers.arrivals.excerpt import Excerpt
from rtpol._triggers.arrivals.motion import Motion
from rtpol._triggers.arrivals.onset import first_motion, pick_onset
from rtpol._triggers.bank import Alarm
from rtpol._triggers.ring import Ring
from rtpol._triggers.tuning import BACKGROUND_BEATS, FADE_BEATS, NEVER, Tuning

Track = dict[str, Any]  # an arrival that may still be revised, as plain data that can be saved

_SUSTAINED_REACH_BEATS = 6  # how long before a sustained alarm its onset may lie
_SPAN_BEATS, _SUSTAINED_SPAN_BEATS = 2, 5  # over which an arrival is measured
_CODA_BEATS = 6  # every arrival has a coda at least this long
_APART_BEATS = 1.5  # two onsets closer than this are one arrival
_GROWTH_BEATS = 4  # for which a wave may go on growing
_RAYLEIGH_BEATS = 60  # one wave train
_LOOK_BEATS = 6  # the longest between two looks at a loud coda
_LEAST_RISE = 1.5  # less is the end of a wave, or noise
_LINEAR = 0.8  # the rectilinearity of an emergent body wave; wind and traffic have less
_LATER_BEATS = 0.4  # a revised onset any later has found a stronger part of the wave
_NEAR_P_BEATS = 2  # within which the P itself may pass for an S
_FADE_AGE_BEATS = 3  # a coda that seems faded sooner has only paused


class Arrivals(Stateful):
    """Follows the latest arrival until it is measured, and a P's coda until its S is found."""

    _state = ("_latest", "_coda", "_last_key", "_last_onset", "_last_rayleigh", "_origin", "_live", "due", "_hole")

    def __init__(self, tuning: Tuning, ring: Ring, frame: Frame) -> None:
        self._tuning, self._ring, self._frame = tuning, ring, frame
        self._live = [True] * 3
        self._found: list[Detection] = []
        self.restart(0)

    def restart(self, origin: int) -> None:
        """Forget everything. Data before `origin` will not be read again."""
        self._latest: Track | None = None
        self._coda: Track | None = None
        self._origin = origin
        self._last_key = self._last_onset = self._last_rayleigh = -NEVER
        self._hole = [-NEVER] * 3  # the last one bridged: its start and stop, and the data read to bridge it
        self.due = NEVER  # when `advance` next has work to do

    def collect(self) -> list[Detection]:
        """The revisions made since the last call."""
        found, self._found = self._found, []
        return found

    def note_hole(self, start: int, stop: int, read_until: int) -> None:
        """The samples from `start` to `stop` are stand-ins, made from the data before `read_until`."""
        self._hole = [start, stop, read_until]

    def consider(self, alarm: Alarm, now: int) -> None:
        """Publish an alarm if it is a new arrival. If not, it may be the S that the coda is waiting for."""
        beat, seen = self._tuning.beat, alarm.seen
        self._live = alarm.live
        reach = beat * (_SUSTAINED_REACH_BEATS if alarm.sustained else self._tuning.scale.reach_beats)
        earliest = max(seen - reach, self._origin + (FADE_BEATS + 1) * beat, self._last_onset + beat)
        if seen - earliest >= beat // 2:
            excerpt = self._excerpt(earliest, now)
            track: Track = {
                "onset": min(seen, pick_onset(excerpt, earliest, seen)),
                "earliest": earliest,
                "seen": seen,
                "sustained": alarm.sustained,
                "span": beat * (_SUSTAINED_SPAN_BEATS if alarm.sustained else _SPAN_BEATS),
                "in_coda": self._coda is not None or seen - self._last_onset < _CODA_BEATS * beat,
            }
            motion = self._motion(excerpt, track)
            risen = min(motion.snr, motion.gain(alarm.noise_power)) > _LEAST_RISE
            if risen and (phase := self._name(motion, track)):
                self._begin(track | {"phase": phase}, excerpt, motion, now)
                return
        if self._coda and not alarm.sustained:
            self._coda["due"] = min(self._coda["due"], now + beat // 4)
            self._schedule()

    def advance(self, now: int) -> None:
        """Do the work that is due."""
        if self._coda and now >= self._coda["due"]:
            self._search(self._coda, now, now)
        if self._latest and now >= self._latest["due"]:
            self._refine(self._latest, now, now)
        self._schedule()

    def close(self, stop: int, now: int) -> None:
        """Give the last revisions, from the data before `stop`."""
        if self._coda:
            self._search(self._coda, stop, now)
        if self._latest:
            self._refine(self._latest, stop, now)
        self._coda, self.due = None, NEVER

    @property
    def _upright(self) -> bool:
        return self._frame is not Frame.UNKNOWN and self._live[0]

    def _schedule(self) -> None:
        self.due = min((track["due"] for track in (self._latest, self._coda) if track), default=NEVER)

    def _excerpt(self, quiet_until: int, stop: int) -> Excerpt:
        start = max(self._origin, quiet_until - BACKGROUND_BEATS * self._tuning.beat)
        return Excerpt(self._tuning, self._ring.read(start, stop), start)

    def _motion(self, excerpt: Excerpt, track: Track) -> Motion:
        background = excerpt.quiet(track["onset"], _APART_BEATS if track["in_coda"] else None)
        return Motion(excerpt, background, track["onset"], track["span"])

    def _name(self, motion: Motion, track: Track) -> Phase | None:
        """The phase of a new arrival, or None if it is noise or belongs to the arrival before."""
        beat, sustained = self._tuning.beat, track["sustained"]
        if self._upright and phases.is_rayleigh(motion, sustained=sustained):
            return "Rayleigh" if track["onset"] - self._last_rayleigh > _RAYLEIGH_BEATS * beat else None
        faded = self._coda is not None and self._coda["faded"]
        if sustained and ((track["in_coda"] and not faded) or motion.shape().rectilinearity < _LINEAR):
            return None
        if not track["in_coda"]:
            return phases.first_phase(motion, sustained=sustained) if self._upright else "P"
        since = track["onset"] - self._last_onset
        if since < _APART_BEATS * beat or (since < _GROWTH_BEATS * beat and motion.unchanged):
            return None
        return "P" if self._frame is Frame.UNKNOWN or phases.is_new_p(motion, coda_has_faded=faded) else None

    def _begin(self, track: Track, excerpt: Excerpt, motion: Motion, now: int) -> None:
        onset, beat = track["onset"], self._tuning.beat
        self.close(onset, now)
        self._last_onset = onset
        self._publish(track, excerpt, motion, now)
        self._latest = track | {"due": max(now + beat // 2, onset + track["span"] + beat)}
        if track["phase"] != "S" and self._tuning.coda and self._frame is not Frame.UNKNOWN:
            self._coda = {"phase": "S", "p_onset": onset, "due": now + beat}
            self._coda |= {"onset": None, "sure": False, "faded": False}
        self._schedule()

    def _refine(self, track: Track, stop: int, now: int) -> None:
        """The second and last revision, from more of the wave."""
        tuning, seen = self._tuning, track["seen"]
        self._latest = None
        if self._coda and self._coda["onset"]:
            stop = min(stop, self._coda["onset"])
        if stop <= seen:
            return
        excerpt = self._excerpt(track["earliest"], stop)
        if stop > seen + tuning.confirm:
            onset = pick_onset(excerpt.until(seen + 2 * tuning.confirm), track["earliest"], seen)
            if onset < track["onset"] + _LATER_BEATS * tuning.beat:
                track["onset"] = onset
        motion = self._motion(excerpt, track)
        if self._upright and phases.is_rayleigh(motion, sustained=track["phase"] == "Rayleigh", settled=True):
            track["phase"], self._coda = "Rayleigh", None
        elif track["phase"] == "Rayleigh":
            track["phase"] = phases.first_phase(motion, sustained=False)
        self._publish(track, excerpt, motion, now)

    def _search(self, coda: Track, stop: int, now: int) -> None:
        """Look for the S in the coda so far, and say when to look again."""
        tuning, beat, p_onset = self._tuning, self._tuning.beat, coda["p_onset"]
        excerpt = self._excerpt(p_onset, min(max(stop, p_onset), p_onset + tuning.coda))
        onset, faded = search_coda(excerpt, p_onset)
        if onset is not None and (coda["onset"] is None or abs(onset - coda["onset"]) > tuning.step):
            lag_beats = (onset - p_onset) / beat
            motion = Motion(excerpt, excerpt.quiet(onset, min(_NEAR_P_BEATS, lag_beats)), onset, beat)
            if phases.is_s(motion, close_to_p=lag_beats < _NEAR_P_BEATS):
                if coda["sure"] and onset > coda["onset"] + beat:  # another wave, not a better reading of that one
                    del coda["key"], coda["revision"]
                coda["onset"], coda["sure"] = onset, phases.is_surely_s(motion)
                self._publish(coda, excerpt, motion, now)
        age = now - p_onset
        coda["faded"] = faded and age > _FADE_AGE_BEATS * beat
        end = min(tuning.coda, tuning.scale.patience_beats * beat) if coda["faded"] else tuning.coda
        coda["due"] = p_onset + (end if coda["faded"] else min(end, age + min(max(beat, age // 4), _LOOK_BEATS * beat)))
        if age >= end:
            self._coda = None

    def _publish(self, track: Track, excerpt: Excerpt, motion: Motion, now: int) -> None:
        onset, factor = track["onset"], self._tuning.decimation
        if "key" not in track:
            track["key"] = self._last_key = max(onset, self._last_key + 1)
        track["revision"] = track.get("revision", -1) + 1
        if track["phase"] == "Rayleigh":
            self._last_rayleigh = onset
        self._found.append(
            Detection(
                key_index=track["key"] * factor,
                onset_index=onset * factor,
                decided_index=max(now, self._hole[2]) * factor - 1,
                arrival=self._describe(track, excerpt, motion),
            )
        )

    def _describe(self, track: Track, excerpt: Excerpt, motion: Motion) -> Arrival:
        phase, shape, whole = track["phase"], motion.shape(), self._upright and all(self._live)
        direction = None
        intact = not self._hole[0] - self._tuning.confirm < track["onset"] < self._hole[1] + self._tuning.step
        whole = whole and intact
        if whole and self._frame is Frame.GEOGRAPHIC and phase != "S":
            direction = motion.p_direction() if phase == "P" else motion.rayleigh_direction()
        return Arrival(
            revision=track["revision"],
            phase=None if self._frame is Frame.UNKNOWN else phase,
            snr=motion.snr,
            degree_of_polarization=motion.degree_of_polarization,
            rectilinearity=shape.rectilinearity,
            planarity=shape.planarity,
            back_azimuth_deg=direction.back_azimuth_deg if direction else None,
            back_azimuth_error_deg=direction.error_deg if direction else None,
            incidence_deg=shape.incidence_deg if whole else None,
            polarity=first_motion(excerpt, track["onset"]) if intact and self._upright and phase == "P" else None,
            dominant_hz=motion.dominant_hz,
        )
