"""What final earthquakes mean for later picks: their codas, their aftershocks, and the later phases of distant ones."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from rtpol._core.results.earthquake import Earthquake
from rtpol._earthquakes.geometry import KM_PER_DEG, distance_azimuth, turn_deg
from rtpol._earthquakes.revisions import from_text, to_text
from rtpol._earthquakes.search.explain import Search
from rtpol._earthquakes.search.plane_wave import REGION_KM
from rtpol._earthquakes.search.solution import Origin, PlaneWave, Solution
from rtpol._earthquakes.search.window import Window

LATER_PHASES_S = 3600.0  # for which a distant earthquake's waves keep coming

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


class Past:
    def __init__(self) -> None:
        self.earthquakes: list[Earthquake] = []  # the final ones
        self._shadows: list[tuple[Origin | PlaneWave, float]] = []  # sources and their radii in km
        self._waves: list[FirstWave] = []

    def add(self, window: Window, solution: Solution) -> bool:
        """Whether it is an earthquake, and neither a glitch nor a later phase."""
        self._shadows.append((solution.source, solution.radius_km))
        if self.is_no_earthquake(window, solution):
            return False
        self._waves += self.first_waves(window, [solution])
        return True

    def unfinished(self, names: Iterable[str]) -> list[str]:
        finished = {earthquake.id for earthquake in self.earthquakes}
        return [name for name in names if name not in finished]

    def inform(self, search: Search) -> None:
        for source, radius_km in self._shadows:
            if isinstance(source, Origin):
                search.locator.expect_more_near(source, radius_km)
            if source.time_s + min(_SHADOW_S, _CODA_S + radius_km / _CODA_KM_S) > search.window.start_s:
                search.shadow(source, radius_km)

    @staticmethod
    def first_waves(window: Window, solutions: Iterable[Solution]) -> list[FirstWave]:
        return [
            FirstWave(solution.source, float(np.median(window.snr[solution.picks])))
            for solution in solutions
            if isinstance(solution.source, PlaneWave)
        ]

    def is_no_earthquake(self, window: Window, solution: Solution, also: Sequence[FirstWave] = ()) -> bool:
        """Whether it is a glitch, or a plane wave that belongs to a final distant earthquake or to one of `also`."""
        return any(
            math.hypot(new.wave.north_s_km, new.wave.east_s_km) < _INSTANT_S_KM
            or any(_follows(new, first) for first in [*self._waves, *also])
            for new in self.first_waves(window, [solution])
        )

    def forget(self, before_s: float) -> None:
        self.earthquakes = [earthquake for earthquake in self.earthquakes if earthquake.time.timestamp() >= before_s]
        self._shadows = [(source, radius_km) for source, radius_km in self._shadows if source.time_s >= before_s]
        self._waves = [first for first in self._waves if first.wave.time_s >= before_s - LATER_PHASES_S]

    def save_state(self) -> dict[str, Any]:
        return {
            "earthquakes": list(map(to_text, self.earthquakes)),
            "shadows": [[isinstance(source, Origin), radius, *map(float, source)] for source, radius in self._shadows],
            "waves": [[first.snr, *map(float, first.wave)] for first in self._waves],
        }

    def load_state(self, state: dict[str, Any]) -> None:
        self.earthquakes = list(map(from_text, state["earthquakes"]))
        self._shadows = [((Origin if local else PlaneWave)(*row), radius) for local, radius, *row in state["shadows"]]
        self._waves = [FirstWave(PlaneWave(*row), snr) for snr, *row in state["waves"]]


def _follows(new: FirstWave, first: FirstWave) -> bool:
    later, wave = new.wave, first.wave
    after_s = later.time_s - wave.time_s
    if distance_azimuth(wave.latitude, wave.longitude, later.latitude, later.longitude)[0] > REGION_KM:
        return abs(after_s) < _ELSEWHERE_S
    if abs(after_s) < _DEPTH_PHASES_S:
        return True
    if not 0 < after_s < LATER_PHASES_S or new.snr > _STRONGER * first.snr:
        return False
    turn = math.atan2(later.east_s_km, later.north_s_km) - math.atan2(wave.east_s_km, wave.north_s_km)
    steep = min(math.hypot(one.north_s_km, one.east_s_km) for one in (later, wave)) < _STEEP_S_KM
    return steep or bool(abs(turn_deg(2 * math.degrees(turn))) < 2 * _SAME_PLANE_DEG)
