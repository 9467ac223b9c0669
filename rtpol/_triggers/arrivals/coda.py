"""Following a P wave's coda until its S is found, or can no longer come."""

from rtpol._core.stateful import Stateful
from rtpol._triggers.arrivals import phases
from rtpol._triggers.arrivals.excerpt import Excerpt
from rtpol._triggers.arrivals.motion import Motion
from rtpol._triggers.arrivals.reporter import Reporter, Track
from rtpol._triggers.arrivals.s_onset import search_coda
from rtpol._triggers.tuning import NEVER, Tuning

_LOOK_BEATS = 6  # the longest between two looks at a loud coda
_NEAR_P_BEATS = 2  # within which the P itself may pass for an S
_FADE_AGE_BEATS = 3  # a coda that seems faded sooner has only paused


class Coda(Stateful):
    """The coda of the latest P, while there is one."""

    _state = ("_track",)

    def __init__(self, tuning: Tuning, reporter: Reporter) -> None:
        self._tuning, self._reporter = tuning, reporter
        self._track: Track | None = None

    @property
    def is_open(self) -> bool:
        return self._track is not None

    @property
    def faded(self) -> bool:
        return self._track is not None and self._track["faded"]

    @property
    def s_onset(self) -> int | None:
        return self._track["onset"] if self._track else None

    @property
    def has_sure_s(self) -> bool:
        return self._track is not None and self._track["sure"]

    @property
    def due(self) -> int:
        """When it is next to be searched."""
        return self._track["due"] if self._track else NEVER

    def open(self, p_onset: int, due: int) -> None:
        if self._tuning.coda and self._reporter.oriented:
            self._track = {"phase": "S", "p_onset": p_onset, "due": due, "onset": None, "sure": False, "faded": False}

    def drop(self) -> None:
        self._track = None

    def hasten(self, due: int) -> None:
        if self._track:
            self._track["due"] = min(self._track["due"], due)

    def search(self, stop: int, now: int) -> None:
        """Look for the S in the data before `stop`, and settle when to look again."""
        if not (track := self._track):
            return
        tuning, beat, p_onset = self._tuning, self._tuning.beat, track["p_onset"]
        excerpt = self._reporter.excerpt(p_onset, min(max(stop, p_onset), p_onset + tuning.coda), is_p=True)
        onset, faded = search_coda(excerpt, p_onset)
        if onset is not None and (track["onset"] is None or abs(onset - track["onset"]) > tuning.step):
            lag_beats = (onset - p_onset) / beat
            motion = Motion(excerpt, excerpt.quiet(onset, min(_NEAR_P_BEATS, lag_beats)), onset, beat)
            if phases.is_s(motion, close_to_p=lag_beats < _NEAR_P_BEATS):
                self.take(onset, excerpt, motion, now)
        age = now - p_onset
        track["faded"] = faded = faded and age > _FADE_AGE_BEATS * beat
        end = min(tuning.coda, tuning.scale.patience_beats * beat) if faded else tuning.coda
        track["due"] = p_onset + (end if faded else min(end, age + min(max(beat, age // 4), _LOOK_BEATS * beat)))
        if age >= end:
            self._track = None

    def take(self, onset: int, excerpt: Excerpt, motion: Motion, now: int) -> None:
        """Publish an S at `onset`."""
        if track := self._track:
            if track["sure"] and abs(onset - track["onset"]) > self._tuning.beat:
                del track["key"], track["revision"]  # another wave, not a better reading of that one
            track["onset"], track["sure"] = onset, phases.is_surely_s(motion)
            self._reporter.publish(track, excerpt, motion, now)
