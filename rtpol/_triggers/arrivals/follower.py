"""From alarms and rises to named arrivals, and their revisions. Indexes count samples after decimation."""

from typing import NamedTuple

from rtpol._core.results.trigger import Phase
from rtpol._core.stateful import Stateful
from rtpol._core.types import Array
from rtpol._triggers.arrivals import phases
from rtpol._triggers.arrivals.coda import Coda
from rtpol._triggers.arrivals.excerpt import Excerpt
from rtpol._triggers.arrivals.motion import Motion
from rtpol._triggers.arrivals.onset import pick_onset
from rtpol._triggers.arrivals.reporter import Reporter, Track
from rtpol._triggers.bank import Alarm
from rtpol._triggers.scout import KEPT_BEATS, Rise, Scout
from rtpol._triggers.tuning import FADE_BEATS, NEVER, Tuning

_SUSTAINED_REACH_BEATS = 6  # how long before a sustained alarm its onset may lie
_SPAN_BEATS, _SUSTAINED_SPAN_BEATS = 2, 5  # over which an arrival is measured
_CODA_BEATS = 6  # every arrival has a coda at least this long
_APART_BEATS = 1.5  # two onsets closer than this are one arrival
_GROWTH_BEATS = 4  # for which a wave may go on growing
_RAYLEIGH_BEATS = 60  # one wave train
_LEAST_RISE = 1.5  # less is the end of a wave, or noise
_LINEAR = 0.8  # the rectilinearity of an emergent body wave; wind and traffic have less
_LATER_BEATS = 0.4  # a revised onset any later has found a stronger part of the wave
_OVERHEAD_BEATS = 2.2  # an S this soon means a source under the station, whose P is easily turned
_SAME_BEATS = 0.7  # a rise this close to a known onset is that onset
_PAIR_BEATS = 4  # the longest from a weak P to an S that bears it out; over longer, chance pairs them too often
_LONE_STRENGTH = 1.3  # of a rise that is published as an S with no P: a coda's own swells are weaker
_MARGINAL_SNR, _RESTLESS = 3.0, 3  # so small an alarm is left to the scout after so many rises, or a lost component


class Sighting(NamedTuple):
    """A possible arrival, and the data that shows it."""

    track: Track
    excerpt: Excerpt
    motion: Motion


class Follower(Stateful):
    """Follows the latest arrival until it is measured, and hands a P's coda to `Coda`."""

    _state = ("_latest", "_coda", "_weak_p", "_last_onset", "_last_rayleigh", "_last_lone_s")

    def __init__(self, tuning: Tuning, reporter: Reporter, scout: Scout) -> None:
        self._tuning, self._reporter, self._scout = tuning, reporter, scout
        self._coda = Coda(tuning, reporter)
        self.restart()

    def restart(self) -> None:
        """Forget everything."""
        self._latest: Track | None = None
        self._weak_p: Track | None = None  # the best since the latest arrival
        self._last_onset = self._last_rayleigh = self._last_lone_s = -NEVER
        self._coda.drop()

    @property
    def due(self) -> int:
        """When `advance` next has work to do."""
        return min(self._coda.due, self._latest["due"] if self._latest else NEVER)

    def consider(self, alarm: Alarm, now: int) -> None:
        """Publish an alarm if it is a new arrival. If not, it may be the S that the coda is waiting for."""
        beat, seen = self._tuning.beat, alarm.seen
        reach = beat * (_SUSTAINED_REACH_BEATS if alarm.sustained else self._tuning.scale.reach_beats)
        earliest = max(seen - reach, self._reporter.origin + (FADE_BEATS + 1) * beat, self._last_onset + beat)
        if seen - earliest >= beat // 2:
            track, _, motion = found = self._sight(earliest, seen, now, sustained=alarm.sustained)
            risen = min(motion.snr, motion.gain(alarm.noise_power)) > _LEAST_RISE
            risen = risen and not self._reporter.may_be_repair(track["onset"], motion)
            calm = found.excerpt.live.all() and self._scout.bustle(now) < _RESTLESS
            if risen and (calm or motion.snr > _MARGINAL_SNR):
                self._look_before(track["onset"], now)
                if self._bears_out(found, 1, now) or self._take(found, now):
                    return
        if not alarm.sustained:
            self._coda.hasten(now + beat // 4)

    def look(self, now: int) -> None:
        """Hear what the scout has found."""
        if rise := self._scout.look(now, self._live(now)):
            self._look_before(rise.onset, now)
            self._consider_rise(rise, now, now)

    def advance(self, now: int) -> None:
        """Do the work that is due."""
        if now >= self._coda.due:
            self._coda.search(now, now)
        if self._latest and now >= self._latest["due"]:
            self._refine(self._latest, now, now)

    def close(self, stop: int, now: int) -> None:
        """Give the last revisions, from the data before `stop`."""
        self._coda.search(stop, now)
        if self._latest:
            self._refine(self._latest, stop, now)
        self._coda.drop()

    def _live(self, now: int) -> Array:
        return self._reporter.live(now - KEPT_BEATS * self._tuning.beat)

    def _look_before(self, onset: int, now: int) -> None:
        """What stands out is often the S, with its P just before."""
        if rise := self._scout.before(onset, self._live(now)):
            self._consider_rise(rise, onset, now, alone=onset - rise.onset >= _APART_BEATS * self._tuning.beat)

    def _consider_rise(self, rise: Rise, stop: int, now: int, *, alone: bool = True) -> None:
        """Publish a rise in the data before `stop`, or give it as weak. Unless `alone`, it may be a wave's prelude."""
        beat, half = self._tuning.beat, self._tuning.beat // 2
        self._scout.pass_over(rise.onset)
        if rise.onset < self._last_onset + _SAME_BEATS * beat or self._is_the_s(rise.onset):
            return
        stop = min(stop, rise.onset + max(rise.window, half))
        earliest = max(rise.onset - max(rise.window // 2, half), self._last_onset + half)
        found = self._sight(earliest, min(stop - 1, rise.onset + beat // 4), stop)
        if (
            found.motion.ends_a_tone
            or self._reporter.may_be_repair(rise.onset, found.motion)
            or self._reporter.screen(earliest, stop)[0]
        ):
            return
        if self._bears_out(found, rise.strength, now) or (alone and rise.strength >= 1 and self._take(found, now)):
            return
        track, _, motion = found
        steep = not self._reporter.is_upright(found.excerpt) or phases.is_steep(motion, in_coda=track["in_coda"])
        track["phase"] = "P" if steep else "S"
        if not steep and self._take_s(found, rise.strength, now):
            return
        self._reporter.publish(dict(track), found.excerpt, motion, now, weak=True)
        rival = self._weak_before(track["onset"])
        apart = track["onset"] - self._last_onset >= _GROWTH_BEATS * beat
        if apart and phases.moves_vertically(motion) and not (rival and rival["strength"] > rise.strength):
            self._weak_p = track | {"phase": "P", "strength": rise.strength, "flatness": motion.flatness}

    def _is_the_s(self, onset: int) -> bool:
        return abs(onset - (self._coda.s_onset or NEVER)) < _SAME_BEATS * self._tuning.beat

    def _take_s(self, found: Sighting, strength: float, now: int) -> bool:
        """Publish a flat rise as the S that a coda lacks, or as another earthquake's if it is strong."""
        onset = found.track["onset"]
        self._coda.search(now, now)
        if self._coda.is_open and self._coda.s_onset is None and phases.is_s(found.motion, close_to_p=True):
            self._coda.take(onset, found.excerpt, found.motion, now)
        latest = max(self._last_onset, self._last_lone_s, self._coda.s_onset or -NEVER)
        apart = onset - latest > _GROWTH_BEATS * self._tuning.beat
        if self._tuning.coda and apart and strength > _LONE_STRENGTH and phases.is_lone_s(found.motion):
            self._last_lone_s = onset
            self._publish(found, now)
            return True
        return self._is_the_s(onset)

    def _sight(self, earliest: int, seen: int, stop: int, *, sustained: bool = False) -> Sighting:
        excerpt = self._reporter.excerpt(earliest, stop)
        track = {
            "onset": min(seen, pick_onset(excerpt, earliest, seen)),
            "earliest": earliest,
            "seen": seen,
            "sustained": sustained,
            "span": self._tuning.beat * (_SUSTAINED_SPAN_BEATS if sustained else _SPAN_BEATS),
        }
        return Sighting(track, excerpt, self._motion(excerpt, self._placed(track)))

    def _placed(self, track: Track) -> Track:
        track["in_coda"] = self._coda.is_open or track["seen"] - self._last_onset < _CODA_BEATS * self._tuning.beat
        return track

    def _motion(self, excerpt: Excerpt, track: Track) -> Motion:
        background = excerpt.quiet(track["onset"], _APART_BEATS if track["in_coda"] else None)
        return Motion(excerpt, background, track["onset"], track["span"])

    def _take(self, found: Sighting, now: int) -> bool:
        """Publish a sighting if it can be named."""
        track, excerpt, motion = found
        if track["in_coda"] != self._placed(track)["in_coda"]:
            motion = self._motion(excerpt, track)
        if phase := self._name(motion, track, upright=self._reporter.is_upright(excerpt)):
            self._begin(Sighting(track | {"phase": phase}, excerpt, motion), now)
        return phase is not None

    def _weak_before(self, onset: int) -> Track | None:
        """The weak P, if an S at `onset` could belong to it."""
        reach = min(self._tuning.coda, _PAIR_BEATS * self._tuning.beat)
        return self._weak_p if self._weak_p and 0 < onset - self._weak_p["onset"] < reach else None

    def _bears_out(self, found: Sighting, strength: float, now: int) -> bool:
        """If this is the S of the weak P before it, and together they are strong enough, publish both."""
        onset = found.track["onset"]
        weak = self._weak_before(onset)
        if not (weak and self._reporter.is_upright(found.excerpt) and weak["strength"] + strength >= 1):
            return False
        if not phases.is_s_of(found.motion, weak["flatness"]):
            return False
        excerpt = self._reporter.excerpt(weak["earliest"], onset)
        self._begin(Sighting(weak, excerpt, self._motion(excerpt, weak)), now)
        self._coda.take(onset, found.excerpt, found.motion, now)
        return True

    def _name(self, motion: Motion, track: Track, *, upright: bool) -> Phase | None:
        """The phase of a new arrival, or None if it is noise or belongs to the arrival before."""
        beat, sustained = self._tuning.beat, track["sustained"]
        if upright and phases.is_rayleigh(motion, sustained=sustained):
            return "Rayleigh" if track["onset"] - self._last_rayleigh > _RAYLEIGH_BEATS * beat else None
        faded = self._coda.faded
        if sustained and ((track["in_coda"] and not faded) or motion.shape.rectilinearity < _LINEAR):
            return None
        if not track["in_coda"]:
            return phases.first_phase(motion, sustained=sustained) if upright else "P"
        since = track["onset"] - self._last_onset
        if since < _APART_BEATS * beat or (since < _GROWTH_BEATS * beat and motion.unchanged):
            return None
        return "P" if not self._reporter.oriented or phases.is_new_p(motion, coda_has_faded=faded) else None

    def _begin(self, found: Sighting, now: int) -> None:
        track, beat = found.track, self._tuning.beat
        onset = track["onset"]
        self.close(onset, now)
        self._last_onset, self._weak_p = onset, None
        self._publish(found, now)
        self._latest = track | {"due": max(now + beat // 2, onset + track["span"] + beat)}
        if track["phase"] != "S":
            self._coda.open(onset, now + beat)

    def _refine(self, track: Track, stop: int, now: int) -> None:
        """The second and last revision, from more of the wave."""
        tuning, seen = self._tuning, track["seen"]
        self._latest = None
        s_onset = self._coda.s_onset or NEVER
        stop = min(stop, s_onset)
        track["overhead"] = self._coda.has_sure_s and s_onset - track["onset"] < _OVERHEAD_BEATS * tuning.beat
        if stop <= seen:
            return
        excerpt = self._reporter.excerpt(track["earliest"], stop)
        if stop > seen + tuning.confirm:
            onset = pick_onset(excerpt.until(seen + 2 * tuning.confirm), track["earliest"], seen)
            if onset < track["onset"] + _LATER_BEATS * tuning.beat:
                track["onset"] = onset
        motion = self._motion(excerpt, track)
        if self._reporter.is_upright(excerpt) and phases.is_rayleigh(
            motion, sustained=track["phase"] == "Rayleigh", settled=True
        ):
            track["phase"] = "Rayleigh"
            self._coda.drop()
        elif track["phase"] == "Rayleigh":
            track["phase"] = phases.first_phase(motion, sustained=False)
        self._publish(Sighting(track, excerpt, motion), now)

    def _publish(self, found: Sighting, now: int) -> None:
        if found.track["phase"] == "Rayleigh":
            self._last_rayleigh = found.track["onset"]
        self._reporter.publish(*found, now)
