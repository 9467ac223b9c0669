"""Local magnitude, ML, from the sensors' readings.

The formula is IASPEI's standard of 2013, on the two horizontals, whose magnitudes are averaged. The network's
magnitude is the median over stations. One departure: where the microseism hides a small earthquake, its amplitude is
read above 1 Hz, where such an earthquake has its energy.
"""

import math
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rtpol._core.earthquake import Earthquake, EarthquakeArrival
from rtpol._core.inventory import ChannelEpoch
from rtpol._core.outputs import to_ns
from rtpol._core.reading import CLIPPED, LEVEL_OF_1_NM, PER_DECADE, STILL, Reading
from rtpol._core.types import NS, Array
from rtpol._earthquakes.geometry import distance_azimuth
from rtpol._earthquakes.settings import EarthquakeSettings
from rtpol._earthquakes.travel_times import travel_times

_MISSING = -1
_BLOCK_S = 60
_MOST_BLOCKS = 120  # of a sensor; the first to have come goes first
_PLAIN, _LOW_CUT = slice(0, 2), slice(2, 4)

_BEFORE_S = 5  # of background, ending a second before the P
_CLEAR, _VISIBLE = 5.0, 2.0  # times the background: enough without the low cut, and enough with it
_SLOWEST_S_FACTOR, _AFTER_S = 1.35, 8.0  # the window ends this long after that multiple of the S travel time
_LEAST_AFTER_S = 2.0  # of data after the S, before a peak counts
_LONG_RUPTURE_ML = 5.0  # from here on the window grows with the rupture: 2 s, and ten times that for two more units
_DISTURBING = 1 / 3  # of a peak: an earlier earthquake that is expected to reach this may be its cause
_UNEVEN = 30.0  # a horizontal this much weaker than the other is dead
_LEAST_SCATTER = 0.2  # between stations, however well a few happen to agree
_MAD_TO_SIGMA = 1.4826


class _Passage(NamedTuple):
    """An earthquake at one sensor. Times are seconds of UTC."""

    p_s: float
    s_s: float
    end_s: float
    loss: float  # the magnitude that gives 1 nm there
    magnitude: float | None


class Magnitudes:
    """Keeps each sensor's levels by the second, and sizes earthquakes from them. Readings may repeat, in any order."""

    state_version = 1

    def __init__(self, epochs: Iterable[ChannelEpoch], settings: EarthquakeSettings) -> None:
        self._settings, self._layers = settings.magnitude, settings.layers
        self._epochs: dict[str, list[ChannelEpoch]] = {}
        for epoch in epochs:
            if epoch.latitude_deg is not None and epoch.longitude_deg is not None:
                self._epochs.setdefault(epoch.sensor, []).append(epoch)
        self._blocks: dict[str, dict[int, Array]] = {}

    def add(self, reading: Reading) -> None:
        if not reading.levels or reading.sensor not in self._epochs:
            return
        blocks = self._blocks.setdefault(reading.sensor, {})
        for second, levels in enumerate(reading.levels, reading.start_ns // NS):
            number, place = divmod(second, _BLOCK_S)
            if (block := blocks.get(number)) is None:
                block = blocks[number] = np.full((_BLOCK_S, 4), _MISSING, np.int16)
            block[place] = levels if block[place, 0] == _MISSING else np.maximum(block[place], levels)
        while len(blocks) > _MOST_BLOCKS:
            del blocks[next(iter(blocks))]

    def forget(self, before_ns: int) -> None:
        for blocks in self._blocks.values():
            for number in [number for number in blocks if (number + 1) * _BLOCK_S * NS <= before_ns]:
                del blocks[number]

    def size(self, earthquake: Earthquake, others: Sequence[Earthquake], until_ns: int) -> Earthquake:
        """The earthquake with its magnitudes, from the levels before `until_ns`. `others` may hide it at a sensor."""
        sensors = sorted({arrival.sensor for arrival in earthquake.arrivals} & self._blocks.keys())
        if earthquake.kind != "local" or not sensors:
            return earthquake
        places = np.array([self._place(sensor, to_ns(earthquake.time)) for sensor in sensors]).T
        first_p_s = min(arrival.time for arrival in earthquake.arrivals).timestamp() - _BEFORE_S
        rivals = []
        for other in others:
            if other.kind == "local" and other is not earthquake:
                passages, is_earlier = self._passages(other, sensors, places), other.time < earthquake.time
                if is_earlier and other.magnitude is None and max(one.end_s for one in passages) > first_p_s:
                    passages = self._passages(self.size(other, [earthquake], until_ns), sensors, places)
                rivals.append((is_earlier, passages))

        def measured(expected: float | None) -> dict[str, tuple[float, float]]:
            found = {}
            for number, own in enumerate(self._passages(replace(earthquake, magnitude=expected), sensors, places)):
                earlier = [passages[number] for is_earlier, passages in rivals if is_earlier]
                later = [passages[number] for is_earlier, passages in rivals if not is_earlier]
                if (log_nm := self._peak(sensors[number], own, earlier, later, until_ns // NS)) is not None:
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

    def save_state(self) -> dict[str, Any]:
        levels = np.array([block for blocks in self._blocks.values() for block in blocks.values()], np.int16)
        numbers = {sensor: list(blocks) for sensor, blocks in self._blocks.items()}
        return {"version": self.state_version, "numbers": numbers, "levels": levels}

    def load_state(self, state: dict[str, Any]) -> None:
        levels = iter(state["levels"])
        saved = {sensor: {n: next(levels).copy() for n in numbers} for sensor, numbers in state["numbers"].items()}
        self._blocks = {sensor: blocks for sensor, blocks in saved.items() if sensor in self._epochs}

    def _place(self, sensor: str, time_ns: int) -> tuple[float, float, float]:
        epoch = max(self._epochs[sensor], key=lambda e: (e.start_ns <= time_ns < e.end_ns, e.start_ns))
        height_km = ((epoch.elevation_m or 0.0) - (epoch.depth_m or 0.0)) / 1000
        return epoch.latitude_deg or 0.0, epoch.longitude_deg or 0.0, height_km

    def _passages(self, earthquake: Earthquake, sensors: list[str], places: Array) -> list[_Passage]:
        settings, origin_s, depth_km = self._settings, earthquake.time.timestamp(), earthquake.depth_km or 0.0
        along_km = distance_azimuth(earthquake.latitude or 0.0, earthquake.longitude or 0.0, places[0], places[1])[0]
        p_s, s_s = travel_times(self._layers).seconds(along_km, depth_km, places[2])
        end_s = _SLOWEST_S_FACTOR * s_s + _AFTER_S
        if earthquake.magnitude and earthquake.magnitude >= _LONG_RUPTURE_ML:
            end_s += 2 * 10 ** ((min(earthquake.magnitude, 8.0) - _LONG_RUPTURE_ML) / 2)
        straight_km = np.maximum(np.hypot(along_km, depth_km + places[2]), 0.1)
        losses = settings.spreading * np.log10(straight_km) + settings.attenuation_per_km * straight_km
        losses += settings.constant + np.array([self._correction(sensor) for sensor in sensors])
        losses[along_km > settings.max_distance_km] = math.inf
        rows = zip(*(column.tolist() for column in (origin_s + p_s, origin_s + s_s, origin_s + end_s)), strict=True)
        return [_Passage(*row, loss, earthquake.magnitude) for row, loss in zip(rows, losses.tolist(), strict=True)]

    def _correction(self, sensor: str) -> float:
        corrections = self._settings.corrections
        return corrections.get(sensor, corrections.get(_station(sensor), 0.0))

    def _peak(
        self, sensor: str, own: _Passage, earlier: list[_Passage], later: list[_Passage], until_s: int
    ) -> float | None:
        """log10 of the amplitude in nm, or None if it is clipped, incomplete, or not clearly this earthquake's."""
        first, needed = math.floor(own.p_s) - 1, math.floor(own.s_s + _LEAST_AFTER_S)
        intrusions = (math.floor(at_s) - 1 for other in later for at_s in (other.p_s, other.s_s))
        end = min(math.ceil(own.end_s), until_s, *(second for second in intrusions if second >= needed))
        if end < needed or own.loss == math.inf:
            return None
        levels = self._levels(sensor, first - _BEFORE_S, end)
        before, window = levels[:_BEFORE_S], levels[_BEFORE_S:]
        if (window[math.floor(own.s_s) - first : needed - first] <= STILL).all(axis=1).any() or window.max() == CLIPPED:
            return None
        peaks = window.max(axis=0)
        rise = 10.0 ** ((peaks - np.maximum(before.max(axis=0), STILL)) / PER_DECADE)
        band = _PLAIN if rise[_PLAIN].max() >= _CLEAR else _LOW_CUT
        if rise[band].max() < _VISIBLE:
            return None
        live = peaks[band][peaks[band] > peaks[band].max() - PER_DECADE * math.log10(_UNEVEN)]
        log_nm = (float(live.mean()) - LEVEL_OF_1_NM) / PER_DECADE
        for other in earlier:
            overlaps = other.end_s > own.p_s and other.p_s < end
            if overlaps and (
                other.magnitude is None or other.magnitude - other.loss > log_nm + math.log10(_DISTURBING)
            ):
                return None
        return None if any(first <= other.s_s <= needed for other in later) else log_nm

    def _levels(self, sensor: str, first: int, end: int) -> Array:
        blocks, nothing = self._blocks[sensor], np.full((_BLOCK_S, 4), _MISSING, np.int16)
        numbers = range(first // _BLOCK_S, end // _BLOCK_S + 1)
        return np.concatenate([blocks.get(number, nothing) for number in numbers])[first % _BLOCK_S :][: end - first]


def _station(sensor: str) -> str:
    return sensor.rsplit(".", 2)[0]


def _network(found: dict[str, tuple[float, float]]) -> tuple[float | None, float | None]:
    """The median over stations, and its standard error."""
    stations: dict[str, list[float]] = {}
    for sensor, (_, magnitude) in found.items():
        stations.setdefault(_station(sensor), []).append(magnitude)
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
