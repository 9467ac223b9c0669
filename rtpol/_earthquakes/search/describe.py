"""A solution in the form that is published."""

import math
from datetime import UTC, datetime

import numpy as np

from rtpol._core.results.earthquake import Earthquake, EarthquakeArrival
from rtpol._earthquakes.geometry import KM_PER_DEG, azimuth_rad, distance_km, frames, turn_deg, widest_gap_deg
from rtpol._earthquakes.regions import region_name
from rtpol._earthquakes.search.solution import Origin, Solution
from rtpol._earthquakes.search.window import Window


def describe(window: Window, solution: Solution) -> Earthquake:
    """As a preliminary revision 0, without an id."""
    source, local = solution.source, isinstance(solution.source, Origin)
    places, centre = window.stations.frames[window.site[solution.picks]], frames(source.latitude, source.longitude)
    distances_km, azimuths_deg = distance_km(centre, places), np.degrees(azimuth_rad(centre, places)) % 360
    if isinstance(source, Origin):
        towards_deg = np.degrees(azimuth_rad(places, centre))
    else:
        towards_deg = np.full(len(places), math.degrees(math.atan2(source.east_s_km, source.north_s_km)) % 360)
    turns_deg = turn_deg(np.degrees(window.back_azimuth_rad[solution.picks]) - towards_deg)
    arrivals = []
    for row, pick in enumerate(map(window.pick, solution.picks)):
        is_p = solution.branches[row] % 2 == 0
        has_direction = is_p and pick.concentration > 0
        arrival = EarthquakeArrival(
            sensor=pick.sensor,
            phase="P" if is_p else "S",
            time=_datetime(pick.time_s),
            residual_s=round(float(solution.residuals_s[row]), 3),
            distance_km=round(float(distances_km[row]), 3) if local else None,
            azimuth_deg=round(float(azimuths_deg[row]), 1) % 360 if local else None,
            back_azimuth_deg=pick.back_azimuth_deg if has_direction else None,
            back_azimuth_residual_deg=round(float(turns_deg[row]), 1) if has_direction else None,
            weight=round(float(solution.weights[row]), 2),
            trigger_id=pick.trigger_id or None,
        )
        arrivals.append(arrival)
    score = round(solution.score, 1)
    rms_s = round(math.sqrt(np.average(solution.residuals_s**2, weights=solution.weights)), 3)
    if not isinstance(source, Origin):
        return Earthquake(
            id="",
            revision=0,
            status="preliminary",
            kind="distant",
            time=arrivals[0].time,
            score=score,
            rms_s=rms_s,
            back_azimuth_deg=round(float(towards_deg[0]), 1) % 360,
            slowness_s_per_deg=round(math.hypot(source.north_s_km, source.east_s_km) * KM_PER_DEG, 2),
            arrivals=arrivals,
        )
    assert solution.errors
    horizontal_km, depth_km, time_s = (round(error, 3) for error in solution.errors)
    return Earthquake(
        id="",
        revision=0,
        status="preliminary",
        kind="local",
        time=_datetime(round(source.time_s, 3)),
        latitude=round(source.latitude, 4),
        longitude=round(source.longitude, 4),
        depth_km=round(source.depth_km, 2),
        horizontal_error_km=horizontal_km,
        depth_error_km=depth_km,
        time_error_s=time_s,
        region=region_name(source.latitude, source.longitude),
        score=score,
        rms_s=rms_s,
        gap_deg=round(widest_gap_deg(azimuths_deg), 1),
        arrivals=arrivals,
    )


def _datetime(time_s: float) -> datetime:
    return datetime.fromtimestamp(time_s, UTC)
