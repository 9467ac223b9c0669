"""What final earthquakes mean for later picks: their codas, their aftershocks, and the later phases of distant ones."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from rtpol._core.results.earthquake import Earthquake
from rtpol._earthquakes.evidence import MINUTE_S
from rtpol._earthquakes.geometry import KM_PER_DEG, distance_azimuth, turn_deg
from rtpol._earthquakes.search.explain import Search
from rtpol._earthquakes.search.plane_wave import REGION_KM
from rtpol._earthquakes.search.solution import Origin, PlaneWave, Solution
from rtpol._earthquakes.search.window import Window

RECENT_MINUTES = 13  # for which a finding matters: its picks span three minutes, and noise rates look back ten
DISTANT_MINUTES = RECENT_MINUTES + 60  # the same for a distant earthquake, with its later phases

_MATTERS_S = 600.0  # after an origin, for its coda and its aftershocks
_LATER_PHASES_S = 3600.0  # for which a distant earthquake's waves keep coming
_DEPTH_PHASES_S = 180.0  # so soon after its P, any plane wave is its own
_ELSEWHERE_S = 1200.0  # within which its P reaches every region
_SAME_PLANE_DEG = 35.0  # later phases travel along the same great circle, one way or the other
_STEEP_S_KM = 3 / KM_PER_DEG  # a core phase with less slowness has no clear direction
_INSTANT_S_KM = 0.8 / KM_PER_DEG  # what reaches all stations at once is a fault of telemetry or power
_STRONGER = 5.0  # in signal-to-noise ratio: so much larger a P is a new earthquake
_SHADOW_S = 420.0  # the longest that an earthquake's coda counts
_CODA_S, _CODA_KM_S = 60.0, 1.0  # and for a small one, this long after so slow a wave has left its stations


class FirstWave(NamedTuple):
    """A distant earthquake's P."""

    wave: PlaneWave
    snr: float


class Finding(NamedTuple):
    """A solution that a minute's search accepted, with all that later minutes need to know of it."""

    source: Origin | PlaneWave
    radius_km: float
    keys: tuple[int, ...]  # of its picks
    first_snr: float | None  # of a distant earthquake's P; None for all else
    earthquake: Earthquake | None  # without its arrivals; None for a glitch or a later phase

    @classmethod
    def of(cls, window: Window, solution: Solution, earthquake: Earthquake | None) -> Self:
        waves = first_waves(window, [solution]) if earthquake else []
        keys, summary = tuple(window.key[solution.picks].tolist()), earthquake and replace(earthquake, arrivals=[])
        return cls(solution.source, solution.radius_km, keys, waves[0].snr if waves else None, summary)


class Past:
    """What the minutes before one have found."""

    def __init__(self, findings: Mapping[int, list[Finding]], minute: int) -> None:
        def found_within(minutes: int) -> list[Finding]:
            return [finding for earlier in range(minute - minutes, minute) for finding in findings.get(earlier, ())]

        recent, since_s = found_within(RECENT_MINUTES), minute * MINUTE_S - _MATTERS_S
        self.taken = {key for finding in recent for key in finding.keys}
        self.ids = {finding.earthquake.id for finding in recent if finding.earthquake}
        self.earthquakes = [f.earthquake for f in recent if f.earthquake and f.earthquake.time.timestamp() >= since_s]
        self.waves = [
            FirstWave(finding.source, finding.first_snr)
            for finding in found_within(DISTANT_MINUTES)
            if isinstance(finding.source, PlaneWave)
            and finding.first_snr is not None
            and finding.source.time_s >= since_s - _LATER_PHASES_S
        ]
        self._shadows = [finding for finding in recent if finding.source.time_s >= since_s]

    def inform(self, search: Search) -> None:
        for source, radius_km, *_ in self._shadows:
            if isinstance(source, Origin):
                search.locator.expect_more_near(source, radius_km)
            if source.time_s + min(_SHADOW_S, _CODA_S + radius_km / _CODA_KM_S) > search.window.start_s:
                search.shadow(source, radius_km)

    def earthquakes_among(
        self, window: Window, solutions: Iterable[Solution], also: Sequence[FirstWave] = ()
    ) -> list[Solution]:
        """Less the glitches, and the later phases: of past distant earthquakes, of `also`, and of earlier solutions."""
        earthquakes, waves = [], [*self.waves, *also]
        for solution in solutions:
            own = first_waves(window, [solution])
            if not any(_is_instant(new.wave) or any(_follows(new, first) for first in waves) for new in own):
                earthquakes.append(solution)
                waves += own
        return earthquakes


def first_waves(window: Window, solutions: Iterable[Solution]) -> list[FirstWave]:
    return [
        FirstWave(solution.source, float(np.median(window.snr[solution.picks])))
        for solution in solutions
        if isinstance(solution.source, PlaneWave)
    ]


def _is_instant(wave: PlaneWave) -> bool:
    return math.hypot(wave.north_s_km, wave.east_s_km) < _INSTANT_S_KM


def _follows(new: FirstWave, first: FirstWave) -> bool:
    later, wave = new.wave, first.wave
    after_s = later.time_s - wave.time_s
    if distance_azimuth(wave.latitude, wave.longitude, later.latitude, later.longitude)[0] > REGION_KM:
        return abs(after_s) < _ELSEWHERE_S
    if abs(after_s) < _DEPTH_PHASES_S:
        return True
    if not 0 < after_s < _LATER_PHASES_S or new.snr > _STRONGER * first.snr:
        return False
    turn = math.atan2(later.east_s_km, later.north_s_km) - math.atan2(wave.east_s_km, wave.north_s_km)
    steep = min(math.hypot(one.north_s_km, one.east_s_km) for one in (later, wave)) < _STEEP_S_KM
    return steep or bool(abs(turn_deg(2 * math.degrees(turn))) < 2 * _SAME_PLANE_DEG)
