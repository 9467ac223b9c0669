"""Local magnitude, ML, from the sensors' readings.

The formula is IASPEI's standard of 2013, on the two horizontals, whose magnitudes are averaged. The network's
magnitude is the median over stations. One departure: where the microseism hides a small earthquake, its amplitude is
read above 1 Hz, where such an earthquake has its energy.
"""

import math
import statistics
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtpol._core.results.earthquake import Earthquake, EarthquakeArrival
from rtpol._core.results.outputs import to_ns
from rtpol._core.results.reading import CLIPPED, LEVEL_OF_1_NM, PER_DECADE, STILL
from rtpol._core.types import NS, Array
from rtpol._earthquakes.evidence import Evidence
from rtpol._earthquakes.geometry import distance_azimuth
from rtpol._earthquakes.settings import EarthquakeSettings
from rtpol._earthquakes.stations import station_of
from rtpol._earthquakes.travel_times import travel_times

_PLAIN, _LOW_CUT = slice(0, 2), slice(2, 4)

_BEFORE_S = 5  # of background, ending a second before the P
_CLEAR, _VISIBLE = 5.0, 2.0  # times the background: enough without the low cut, and enough with it
_SLOWEST_S_FACTOR, _AFTER_S = 1.35, 8.0  # the window ends this long after that multiple of the S travel time
_S_PEAK_S = 2.0  # of data after the S, before a peak counts
_LONG_RUPTURE_ML = 5.0  # from here on the window grows with the rupture: 2 s, and ten times that for two more units
_SATURATED_ML = 8.0
_S_OVER_P = 15.0  # an earlier earthquake's S may be this much stronger than its P
_UNEVEN = 30.0  # a horizontal this much weaker than the other is dead
_LEAST_SCATTER = 0.2  # between stations, however well a few happen to agree
_MAD_TO_SIGMA = 1.4826


class _Passage(NamedTuple):
    """An earthquake at one sensor. Times are seconds of UTC."""

    p_s: float
    s_s: float
    end_s: float
    loss: float  # the magnitude that gives 1 nm there


class Magnitudes:
    """Sizes earthquakes from the levels in the evidence."""

    def __init__(self, evidence: Evidence, settings: EarthquakeSettings) -> None:
        self._settings, self._layers = settings.magnitude, settings.layers
        self._stations, self._levels = evidence.stations, evidence.levels

    def size(self, earthquake: Earthquake, others: Sequence[Earthquake], until_ns: int) -> Earthquake:
        """The earthquake with its magnitudes, from the levels before `until_ns`. `others` may hide it at a sensor."""
        heard, time_ns = {arrival.sensor for arrival in earthquake.arrivals}, to_ns(earthquake.time)
        sites = {sensor: site for sensor in sorted(heard) if (site := self._stations.place(sensor, time_ns))}
        if earthquake.kind != "local" or not sites:
            return earthquake
        sensors = list(sites)
        places = np.array([(site.latitude, site.longitude, site.elevation_km) for site in sites.values()]).T
        rivals = [self._passages(one, sensors, places) for one in others if one.kind == "local"]

        def measured(expected: float | None) -> dict[str, tuple[float, float]]:
            found = {}
            for number, own in enumerate(self._passages(earthquake, sensors, places, expected)):
                log_nm = self._peak(sensors[number], own, [passages[number] for passages in rivals], until_ns // NS)
                if log_nm is not None:
                    found[sensors[number]] = 10**log_nm, log_nm + own.loss
            return found

        found = measured(None)
        if (magnitude := _network(found)[0]) and magnitude >= _LONG_RUPTURE_ML:
            found = measured(magnitude)
        magnitude, error = _network(found)
        return replace(
            earthquake,
            magnitude=magnitude,
            magnitude_type=None if magnitude is None else "ML",
            magnitude_error=error,
            arrivals=_with_amplitudes(earthquake.arrivals, found),
        )

    def _passages(
        self, earthquake: Earthquake, sensors: list[str], places: Array, expected: float | None = None
    ) -> list[_Passage]:
        settings, origin_s, depth_km = self._settings, earthquake.time.timestamp(), earthquake.depth_km or 0.0
        along_km = distance_azimuth(earthquake.latitude or 0.0, earthquake.longitude or 0.0, places[0], places[1])[0]
        p_s, s_s = travel_times(self._layers).seconds(along_km, depth_km, places[2])
        end_s = _SLOWEST_S_FACTOR * s_s + _AFTER_S
        if expected:
            end_s += 2 * 10 ** ((min(expected, _SATURATED_ML) - _LONG_RUPTURE_ML) / 2)
        straight_km = np.maximum(np.hypot(along_km, depth_km + places[2]), 0.1)
        losses = settings.spreading * np.log10(straight_km) + settings.attenuation_per_km * straight_km
        losses += settings.constant + np.array([self._correction(sensor) for sensor in sensors])
        losses[along_km > settings.max_distance_km] = math.inf
        return [_Passage(*row) for row in np.c_[origin_s + p_s, origin_s + s_s, origin_s + end_s, losses].tolist()]

    def _correction(self, sensor: str) -> float:
        corrections = self._settings.corrections
        return corrections.get(sensor, corrections.get(station_of(sensor), 0.0))

    def _peak(self, sensor: str, own: _Passage, others: list[_Passage], until_s: int) -> float | None:
        """log10 of the amplitude in nm, or None if it is clipped, incomplete, or not clearly this earthquake's."""
        first, needed = _just_before(own.p_s), math.floor(own.s_s + _S_PEAK_S)
        end, least_rise, floor = min(math.ceil(own.end_s), until_s), _VISIBLE, np.full(4, STILL)
        for other in others:
            if other.p_s < first - 1:  # the background holds its P, but perhaps not yet its S
                least_rise = max(least_rise, _S_OVER_P if other.s_s + _S_PEAK_S > first else 0)
            elif _just_before(other.p_s) >= needed:
                end = min(end, _just_before(other.p_s))
            else:  # its P is in the window: harmless only if even its S is weaker than the peak
                end = min(end, start := _just_before(other.s_s))
                if (stop := math.ceil(other.s_s + _S_PEAK_S)) > until_s:
                    return None
                floor = np.maximum(floor, self._levels(sensor, start, stop).max(axis=0))
        if end < needed or own.loss == math.inf:
            return None
        levels = self._levels(sensor, first - _BEFORE_S, end)
        before, window = levels[:_BEFORE_S], levels[_BEFORE_S:]
        if (window[math.floor(own.s_s) - first : needed - first] <= STILL).all(axis=1).any() or window.max() == CLIPPED:
            return None
        peaks = window.max(axis=0)
        rise = 10.0 ** ((peaks - np.maximum(before.max(axis=0), STILL)) / PER_DECADE)
        band = _PLAIN if rise[_PLAIN].max() >= max(_CLEAR, least_rise) else _LOW_CUT
        if rise[band].max() < least_rise or peaks[band].max() < floor[band].max():
            return None
        live = peaks[band][peaks[band] > peaks[band].max() - PER_DECADE * math.log10(_UNEVEN)]
        return (float(live.mean()) - LEVEL_OF_1_NM) / PER_DECADE


def _just_before(time_s: float) -> int:
    """The second before a predicted arrival's, since the arrival may come early."""
    return math.floor(time_s) - 1


def _network(found: dict[str, tuple[float, float]]) -> tuple[float | None, float | None]:
    """The median over stations, and its standard error."""
    stations: dict[str, list[float]] = {}
    for sensor, (_, magnitude) in found.items():
        stations.setdefault(station_of(sensor), []).append(magnitude)
    if not (values := [statistics.fmean(own) for own in stations.values()]):
        return None, None
    middle = statistics.median(values)
    scatter = max(_MAD_TO_SIGMA * statistics.median(abs(value - middle) for value in values), _LEAST_SCATTER)
    return round(middle, 2), round(scatter / math.sqrt(len(values)), 2)


def _with_amplitudes(
    arrivals: list[EarthquakeArrival], found: dict[str, tuple[float, float]]
) -> list[EarthquakeArrival]:
    """Each sensor's last arrival carries its amplitude."""
    last = {arrival.sensor: arrival for arrival in arrivals}
    sized = []
    for arrival in arrivals:
        own = found.get(arrival.sensor) if last[arrival.sensor] is arrival else None
        sized.append(replace(arrival, amplitude_nm=own and own[0], magnitude=own and round(own[1], 2)))
    return sized
