"""An earthquake's record section: which sensors, in what order, over what time, and their columns."""

import math
from itertools import groupby

import numpy as np

from rtpol._core.results.earthquake import Earthquake
from rtpol._core.types import Array
from rtpol._earthquakes.geometry import KM_PER_DEG, distance_azimuth
from rtpol._earthquakes.travel_times import travel_times
from rtpol._web.earthquakes.missing import KeptTrace, joined
from rtpol._web.traces.columns import extremes, lane
from rtpol._web.view import DaemonView, Json

MAX_SENSORS = 24  # chosen for one revision of an earthquake
MOST_HELD_SENSORS = 2 * MAX_SENSORS  # with those that stay from earlier revisions

_BEFORE_S, _AFTER_S = {"local": 15.0, "distant": 30.0}, {"local": 30.0, "distant": 90.0}  # the arrivals
_LONGEST_S = 300.0
_BEYOND = 1.5  # silent sensors are shown to this many times the distance of the farthest arrival


def widest_window_s(time_s: float) -> tuple[float, float]:
    """It holds the window of any earthquake at that time."""
    return time_s - max(_BEFORE_S.values()), time_s + _LONGEST_S


class SectionLayout:
    """A sensor's distance is from the epicentre. For a distant earthquake it is along the wave's path, from the
    sensor that the wave reached first."""

    def __init__(self, earthquake: Earthquake, view: DaemonView) -> None:
        self._earthquake, self._places = earthquake, view.places
        self._layers = view.config.tables.earthquakes.layers
        self._arrived = list(dict.fromkeys(arrival.sensor for arrival in earthquake.arrivals))
        self._first = next(filter(None, map(self._places.get, self._arrived)), None)

    def distance_km(self, sensor: str) -> float | None:
        earthquake, place = self._earthquake, self._places.get(sensor)
        if place and earthquake.kind == "distant" and self._first and earthquake.back_azimuth_deg is not None:
            distance_km, azimuth_deg = distance_azimuth(*self._first, *place)
            return -float(distance_km) * math.cos(math.radians(float(azimuth_deg) - earthquake.back_azimuth_deg))
        if place and earthquake.latitude is not None and earthquake.longitude is not None:
            return float(distance_azimuth(earthquake.latitude, earthquake.longitude, *place)[0])
        return None

    def predicted_s(self, sensor: str) -> dict[str, float]:
        """Unix times, by phase. At a sensor with an arrival they are the locator's own."""
        earthquake, distance_km = self._earthquake, self.distance_km(sensor)
        own = {a.phase: a.time.timestamp() - a.residual_s for a in reversed(earthquake.arrivals) if a.sensor == sensor}
        start_s, modelled = earthquake.time.timestamp(), {}
        if distance_km is not None and earthquake.kind == "distant":
            modelled = {"P": start_s + distance_km * (earthquake.slowness_s_per_deg or 0) / KM_PER_DEG}
        elif distance_km is not None:
            p_s, s_s = travel_times(self._layers).seconds(np.array([distance_km]), earthquake.depth_km or 0)[:, 0]
            modelled = {"P": start_s + float(p_s), "S": start_s + float(s_s)}
        return modelled | own

    def choose(self, sensors: list[str]) -> list[str]:
        """Those with an arrival, earliest first, and then the silent ones among and near them, nearest first."""
        earthquake, known = self._earthquake, set(sensors)
        arrived = [sensor for sensor in self._arrived if sensor in known]
        silent = sorted(known.intersection(self._places).difference(arrived))
        if earthquake.latitude is None or earthquake.longitude is None or not silent:
            return arrived
        reach_km = _BEYOND * max((arrival.distance_km or 0 for arrival in earthquake.arrivals), default=0)
        latitudes, longitudes = np.array([self._places[sensor] for sensor in silent]).T
        away_km, _ = distance_azimuth(earthquake.latitude, earthquake.longitude, latitudes, longitudes)
        return arrived + [silent[n] for n in np.argsort(away_km) if away_km[n] <= reach_km]

    def window_s(self, sensors: list[str]) -> tuple[float, float]:
        kind, time_s = self._earthquake.kind, self._earthquake.time.timestamp()
        last_s = max([time_s, *(at_s for sensor in sensors for at_s in self.predicted_s(sensor).values())])
        return time_s - _BEFORE_S[kind], min(last_s + _AFTER_S[kind], time_s - _BEFORE_S[kind] + _LONGEST_S)


def record_section(
    layout: SectionLayout, sensors: list[str], pieces: list[KeptTrace], component: int, points: int
) -> Json:
    start_s, end_s = layout.window_s(sensors)
    by_sensor = {sensor: list(own) for sensor, own in groupby(joined(pieces), lambda piece: piece.sensor)}
    lanes: list[Json] = [
        {
            "sensor": sensor,
            "distance_km": layout.distance_km(sensor),
            "predicted_s": layout.predicted_s(sensor),
            "component": own[0].components[component] if (own := by_sensor.get(sensor)) else None,
            "columns": own and _columns(own, component, start_s, end_s, points),
        }
        for sensor in sensors
    ]
    lanes.sort(key=lambda one: (one["distance_km"] is None, one["distance_km"], one["sensor"]))
    return {"start_s": start_s, "end_s": end_s, "lanes": lanes}


def _columns(pieces: list[KeptTrace], component: int, start_s: float, end_s: float, points: int) -> Json | None:
    rate_hz, first_s = pieces[0].rate_hz, pieces[0].start_s
    first_s -= round((first_s - start_s) * rate_hz) / rate_hz  # the sample nearest to the start
    row: Array = np.full(math.ceil((end_s - start_s) * rate_hz), np.nan, np.float32)
    for piece in pieces:
        times_s = piece.start_s - first_s + np.arange(piece.samples.shape[1]) / piece.rate_hz
        numbers = np.rint(times_s * rate_hz).astype(int)
        inside = (numbers >= 0) & (numbers < len(row))
        row[numbers[inside]] = piece.samples[component, inside]
    step = math.ceil(len(row) / points)
    return lane(first_s, step / rate_hz, *extremes(row, row, np.arange(0, len(row), step)))
