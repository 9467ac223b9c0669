"""Fitting a distant earthquake's P: a plane wave that crosses the stations faster than any local one can."""

import math

import numpy as np

from rtpol._core.types import Array
from rtpol._earthquakes.geometry import azimuth_rad, distance_km, frames, place_under
from rtpol._earthquakes.search.solution import PlaneWave, Solution
from rtpol._earthquakes.search.window import Expected, Nearby, Window

MAX_SLOWNESS_S_KM = 0.115  # 12.8 s a degree: P from about 18 degrees away
MIN_STATIONS = 5
REGION_KM = 1200.0  # farther from the centre than this, no plane fits

_ONSET_S = 0.35  # the scale of the residuals: emergent onsets, and the crust under each station
_BENDING_S_KM = 0.002  # and what they gain with distance from the centre
_LEAST_REACH = 16  # a distant earthquake must show at all of the nearest stations, not at a chosen few
_GROWTH = (24, 24, 96, 400, None, None)  # how many of the nearest stations each round of the fit takes


def widths_s(distances_km: Array) -> Array:
    return np.asarray(_ONSET_S + _BENDING_S_KM * distances_km)


def offsets_km(centre: Array, places: Array) -> Array:
    """(2, places): north and east, on the map that keeps distances and directions from the centre."""
    azimuths = azimuth_rad(centre, places)
    return np.asarray(distance_km(centre, places) * np.array([np.cos(azimuths), np.sin(azimuths)]))


def expected_wave(window: Window, wave: PlaneWave, sites: Array) -> tuple[Expected, Array]:
    """At those sites, and their distances from the wave's place."""
    offsets = offsets_km(frames(wave.latitude, wave.longitude), window.stations.frames[sites])
    distances_km = np.hypot(*offsets)
    times_s = wave.time_s - window.start_s - np.array([wave.north_s_km, wave.east_s_km]) @ offsets
    expected = Expected(
        0.0,
        times_s[None, :, None],
        widths_s(distances_km)[None, :, None],
        np.full((len(sites), 1), math.atan2(wave.east_s_km, wave.north_s_km)),
        np.ones((len(sites), 1), dtype=bool),
        np.argsort(distances_km, kind="stable")[:, None],
    )
    return expected, distances_km


def fit_wave(window: Window, wave: PlaneWave) -> Solution | None:
    """From a first guess. The result is placed at the centre of its stations. None if too few fit, or it is slow."""
    distances_km = expected_wave(window, wave, window.heard)[1]
    nearest = window.heard[np.argsort(distances_km, kind="stable")[: np.sum(distances_km < REGION_KM)]]
    if len(nearest) < MIN_STATIONS:
        return None
    for count in _GROWTH:
        sites = nearest[:count]
        expected, distances_km = expected_wave(window, wave, sites)
        margin_s = 6 * expected.widths_s.max()
        span_s = expected.times_s.min() - margin_s, expected.times_s.max() + margin_s
        fit = Nearby(window, sites, *span_s, distant=True).fit(expected, _LEAST_REACH)
        if len(fit.picks) < MIN_STATIONS:
            return None
        picks = np.sort(fit.picks)
        guesses_s = expected.times_s[0, fit.columns[np.argsort(fit.picks)], 0]
        wave, residuals_s, trust = _fitted(window, picks, window.time_s[picks] - guesses_s)
    if math.hypot(wave.north_s_km, wave.east_s_km) > MAX_SLOWNESS_S_KM:
        return None
    return Solution(wave, fit.score, REGION_KM, picks, 0 * picks, residuals_s, trust)


def _fitted(window: Window, picks: Array, residuals_s: Array) -> tuple[PlaneWave, Array, Array]:
    """By least squares with Cauchy weights; with the residuals and the weights."""
    places = window.stations.frames[window.site[picks]]
    centre = place_under(places[:, 0].mean(axis=0))
    offsets = offsets_km(frames(*centre), places)
    slopes, sigmas_s = np.c_[np.ones(len(picks)), -offsets.T], widths_s(np.hypot(*offsets))
    prior = np.diag([0, MAX_SLOWNESS_S_KM**-2, MAX_SLOWNESS_S_KM**-2])  # for stations on a line
    for _ in range(4):
        trust = window.weight[picks] / (1 + (residuals_s / sigmas_s) ** 2)
        weighted = slopes.T * trust / sigmas_s**2
        best = np.linalg.solve(weighted @ slopes + prior, weighted @ window.time_s[picks])
        residuals_s = window.time_s[picks] - slopes @ best
    time_s, north_s_km, east_s_km = best.tolist()
    return PlaneWave(window.start_s + time_s, *centre, north_s_km, east_s_km), residuals_s, trust
