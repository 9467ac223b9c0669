"""Locating a local earthquake from a first guess, and its errors.

Picks are chosen by the score, and the origin is fitted to them by Geiger's method with Student's t weights; the two
alternate. Besides place, depth and time, the fit may slow or speed all P and all S waves a little, within a prior. That
lets one model serve a young volcano and an old shield.

The stated errors add what no number of picks averages away: rock that is faster on one side than on the other.
"""

import math

import numpy as np

from rtpol._core.types import Array
from rtpol._earthquakes.geometry import azimuth_rad, distance_km, frames, moved, turn_deg
from rtpol._earthquakes.search.solution import Origin, Solution
from rtpol._earthquakes.search.window import Expected, Fit, Nearby, Window
from rtpol._earthquakes.settings import EarthquakeSettings
from rtpol._earthquakes.travel_times import MAX_DISTANCE_KM, travel_times

UNKNOWNS = 4  # place, depth and time
S_WIDTH = 1.7  # of S residuals over those of P

_PICK_S = 0.1  # the scale of a P's residual close to the source
_PATH_SHARE = 0.025  # and what it gains for each second of travel
_PATH_LIMIT_S = 40.0  # long paths average their errors, which then grow as the square root
_DIRECTION_KM = 15.0  # nearer than this, a P comes up too steeply to show a back-azimuth

_CLUSTER_SHARE = 0.12  # of a recent earthquake's reach: the size of its cluster
_CLUSTER_ODDS = 12.0  # how much likelier the next one is there than elsewhere

_FIRST_STATIONS = 48  # the nearest that are tried; four times as many if the earthquake reaches the last of them
_MOHO_MATTERS_KM = 90.0
_ROUNDS, _STEPS = 4, 6
_SETTLED_S = 0.01  # a step that changes no time by more ends the fit
_STEP_KM = 0.05  # for derivatives
_FREEDOM = 3.0  # of Student's t
_FIT_WIDTH = 1.1  # the scale of Student's t, in widths

_SLOWING, _SLOWING_OF_OWN_MODEL, _S_SLOWING = 0.05, 0.02, 0.02  # prior standard deviations
_USUAL_DEPTH_KM, _DEPTH_SPREAD_KM = 8.0, 12.0  # a Cauchy prior
_PLACE_SPREAD_KM = 500.0  # only keeps the errors finite
_BACK_AZIMUTH_DOUBT = 1.5  # widens back-azimuths in the fit, since a sensor's is off in the same way every time
_SIDEWAYS_SLOWING = 0.03  # how much slower one side of an epicentre typically is
_BLIND_SHARE = 0.2  # of the distance to the nearest station: what unknown layering adds to the error in depth
_PRIOR_RESIDUALS = 6  # the expected size of the residuals counts as this many of them


def widths_s(p_travel_s: Array) -> Array:
    """(2, ...): the scale of the residuals of P and S."""
    width_s = _PICK_S + _PATH_SHARE * p_travel_s / np.sqrt(1 + p_travel_s / _PATH_LIMIT_S)
    return np.array([width_s, S_WIDTH * width_s])


def has_direction(distances_km: Array, depth_km: Array | float) -> Array:
    return np.asarray(distances_km > np.maximum(_DIRECTION_KM, depth_km / 2))


def depth_penalty(depth_km: Array | float) -> Array:
    """What a depth takes from the score: deep earthquakes are rare, and their picks' times hardly depend on place."""
    return np.asarray(np.log1p(((depth_km - _USUAL_DEPTH_KM) / _DEPTH_SPREAD_KM) ** 2))


class Locator:
    def __init__(self, window: Window, settings: EarthquakeSettings) -> None:
        self.window, self._settings = window, settings
        self._recent: list[tuple[float, float, float]] = []  # latitude, longitude, and the size of the cluster in km
        self.slowing = _SLOWING_OF_OWN_MODEL if settings.layers else _SLOWING

    def expect_more_near(self, origin: Origin, radius_km: float) -> None:
        """Earthquakes cluster, so less evidence is needed close to a recent one that reached this far."""
        self._recent.append((origin.latitude, origin.longitude, _CLUSTER_SHARE * radius_km))

    def travel_s(self, origin: Origin, distances_km: Array, depth_km: Array | float, sites: Array) -> Array:
        """(..., 4): in the Earth as this origin has fitted it."""
        layers, elevations_km = self._settings.layers, self.window.stations.elevations_km[sites]
        model = travel_times(layers, True) if origin.thin_crust else travel_times(layers)
        p, s = math.exp(origin.slowing), math.exp(origin.slowing + origin.s_slowing)
        return np.asarray(model.branches(distances_km, depth_km, elevations_km) * [p, s, p, s])

    def expected(self, origin: Origin, sites: Array) -> tuple[Expected, Array]:
        """At those sites, and their distances."""
        stations, epicentre = self.window.stations, frames(origin.latitude, origin.longitude)
        distances_km = distance_km(epicentre, stations.frames[sites])
        travel_s = self.travel_s(origin, distances_km, origin.depth_km, sites).T
        expected = Expected(
            0.0,
            travel_s[..., None] + (origin.time_s - self.window.start_s),
            widths_s(travel_s[0, :, None]),
            azimuth_rad(stations.frames[sites], epicentre)[:, None],
            has_direction(distances_km, origin.depth_km)[:, None],
            np.argsort(distances_km, kind="stable")[:, None],
        )
        return expected, distances_km

    def locate(self, origin: Origin) -> Solution | None:
        """The best solution from this guess, or None if too few picks fit.

        Where the crust is thin, waves from the mantle come early at far stations, as if from a deep source. So the fit
        is tried again from a usual depth, in the other default crust.
        """
        first = self._located(origin)
        if not first or first.radius_km < _MOHO_MATTERS_KM or first.score < self._settings.min_score / 2:
            return first
        assert isinstance(first.source, Origin)
        depth_km = min(first.source.depth_km, _USUAL_DEPTH_KM)
        thin_crust = not (origin.thin_crust or self._settings.layers)
        if (depth_km, thin_crust) == (first.source.depth_km, origin.thin_crust):
            return first
        moved_up = Origin(*first.source[:3], depth_km, thin_crust=thin_crust)
        delays_s = self.window.time_s[first.picks] - self._predicted_s(moved_up, first)
        second = self._located(moved_up._replace(time_s=moved_up.time_s + float(np.median(delays_s))))
        return second if second and second.score > first.score else first

    def _predicted_s(self, origin: Origin, solution: Solution) -> Array:
        times_s = self.expected(origin, self.window.site[solution.picks])[0].times_s
        return np.asarray(times_s[solution.branches, np.arange(len(solution.picks)), 0])

    def _located(self, origin: Origin) -> Solution | None:
        window, count = self.window, _FIRST_STATIONS
        distances_km = distance_km(frames(origin.latitude, origin.longitude), window.heard_frames)
        nearest = window.heard[np.argsort(distances_km, kind="stable")[: np.sum(distances_km < MAX_DISTANCE_KM)]]
        fit, fitted, rounds = None, None, 0
        while True:
            sites = nearest[:count]
            if len(sites) < self._settings.min_stations:
                return None
            expected, distances_km = self.expected(origin, sites)
            margin_s = 6 * expected.widths_s.max()
            span_s = expected.times_s.min() - margin_s, expected.times_s.max() + margin_s
            fit = Nearby(window, sites, *span_s, distant=False).fit(expected)
            if len(fit.picks) <= UNKNOWNS or len(set(fit.columns.tolist())) < self._settings.min_stations:
                return None
            chosen = fit.picks.tolist(), fit.branches.tolist()
            if rounds and count < len(nearest) and fit.reach > 0.8 * count:
                count, rounds = 4 * count, 1
            elif chosen == fitted or rounds == _ROUNDS:
                return self._solution(origin, fit, float(distances_km[expected.order[fit.reach - 1, 0]]))
            else:
                origin, fitted, rounds = self._fitted(origin, fit), chosen, rounds + 1

    def _fitted(self, origin: Origin, fit: Fit) -> Origin:
        top_km = -max(0.0, float(self.window.stations.elevations_km[self.window.site[fit.picks]].mean()))
        for number in range(_STEPS):
            system = _System(self, origin, fit)
            step = system.step(top_km - origin.depth_km, self._settings.max_depth_km - origin.depth_km)
            step *= 1 if number < _STEPS // 2 else 0.5  # halved, so as not to leap to and fro across a layer's top
            north_km, east_km, down_km, later_s, slowing, s_slowing = step.tolist()
            origin = Origin(
                origin.time_s + later_s,
                *moved(system.epicentre, north_km, east_km),
                origin.depth_km + down_km,
                origin.slowing + slowing,
                origin.s_slowing + s_slowing,
                origin.thin_crust,
            )
            if np.abs(system.slopes @ step).max() < _SETTLED_S:
                break
        return origin

    def _solution(self, origin: Origin, fit: Fit, radius_km: float) -> Solution:
        order = np.argsort(fit.picks)
        fit = fit._replace(picks=fit.picks[order], columns=fit.columns[order], branches=fit.branches[order])
        system = _System(self, origin, fit)
        strain = (origin.slowing / self.slowing) ** 2 + (origin.s_slowing / _S_SLOWING) ** 2
        score = fit.score - float(depth_penalty(origin.depth_km)) - system.remoteness - strain / 2
        if self._recent:
            latitudes, longitudes, sizes_km = np.array(self._recent).T
            apart = distance_km(system.epicentre, frames(latitudes, longitudes)) / np.maximum(sizes_km, 1.0)
            score += math.log1p(_CLUSTER_ODDS * math.exp(-(apart.min() ** 2) / 2))
        return Solution(
            origin, score, radius_km, fit.picks, fit.branches, system.residuals_s, system.trust, system.errors()
        )


class _System:
    """The fit made linear about an origin. The unknowns are north, east, down, time, slowing and S slowing."""

    def __init__(self, locator: Locator, origin: Origin, fit: Fit) -> None:
        window, rows, is_s = locator.window, np.arange(len(fit.picks)), fit.branches % 2
        sites = window.site[fit.picks]
        places, self.epicentre = window.stations.frames[sites], frames(origin.latitude, origin.longitude)
        distances_km, azimuths = distance_km(self.epicentre, places), azimuth_rad(self.epicentre, places)
        nudges_km = _STEP_KM * np.eye(3)[:, 1:, None]
        branches_s = locator.travel_s(origin, distances_km + nudges_km[:, 0], origin.depth_km + nudges_km[:, 1], sites)
        travel_s, farther_s, deeper_s = branches_s[:, rows, fit.branches]
        outward, downward = (farther_s - travel_s) / _STEP_KM, (deeper_s - travel_s) / _STEP_KM
        north, east = np.cos(azimuths), np.sin(azimuths)
        self.slopes = np.array([-outward * north, -outward * east, downward, rows * 0 + 1, travel_s, travel_s * is_s]).T
        self.residuals_s = window.time_s[fit.picks] - (origin.time_s - window.start_s) - travel_s
        self._sigmas_s = _FIT_WIDTH * widths_s(branches_s[0, :, 0])[is_s, rows]
        self.trust = window.weight[fit.picks] * _trust(self.residuals_s / self._sigmas_s)
        self._weights = self.trust / self._sigmas_s**2
        self._sideways_s = _SIDEWAYS_SLOWING * np.minimum(travel_s, _PATH_LIMIT_S)[:, None] * np.array([north, east]).T
        # There is far more room outside the stations than among them, and so more chance for picks to fit.
        self._nearest_km = float(distances_km.min())
        across_km = float(distance_km(places[distances_km.argmin()], places).max())
        self.remoteness = math.log1p((self._nearest_km / max(across_km, 1.0)) ** 2)
        self._scale_km = float(np.hypot(np.median(distances_km), origin.depth_km))

        off_km = origin.depth_km - _USUAL_DEPTH_KM
        spreads = [_PLACE_SPREAD_KM, _PLACE_SPREAD_KM, math.hypot(_DEPTH_SPREAD_KM, off_km), np.inf]
        self._prior = np.diag(np.array([*spreads, locator.slowing, _S_SLOWING]) ** -2)
        self._pull = -self._prior @ [0, 0, off_km, 0, origin.slowing, origin.s_slowing]
        rho = window.concentration[fit.picks]
        if (shows := (rho > 0) & (is_s == 0) & has_direction(distances_km, origin.depth_km)).any():
            predicted = azimuth_rad(places[shows], self.epicentre)
            turns = np.radians(turn_deg(np.degrees(window.back_azimuth_rad[fit.picks[shows]] - predicted)))
            sigmas = -_BACK_AZIMUTH_DOUBT * np.log(rho[shows])
            slopes = np.array([east[shows], -north[shows]]) / distances_km[shows]
            weighted = slopes * _trust(turns / sigmas) / sigmas**2
            self._prior[:2, :2] += weighted @ slopes.T
            self._pull[:2] += weighted @ turns

    def step(self, up_km: float, down_km: float) -> Array:
        """Toward the best fit. The depth changes by no more than these bounds, and no leap outruns the linear model."""
        weighted = self.slopes.T * self._weights
        normal, pull = weighted @ self.slopes + self._prior, weighted @ self.residuals_s + self._pull
        normal[:3, :3] += np.eye(3) * (4 / self._scale_km) ** 2
        step = np.linalg.solve(normal, pull)
        if not up_km <= step[2] <= down_km:
            normal[2], pull[2] = np.eye(6)[2], np.clip(step[2], up_km, down_km)
            step = np.linalg.solve(normal, pull)
        return np.asarray(step / max(1.0, 2 * float(np.linalg.norm(step[:3])) / self._scale_km))

    def errors(self) -> tuple[float, float, float]:
        """The radius that holds 68% of epicentres, and the standard errors of depth and time."""
        misfit = np.sum(self._weights * self.residuals_s**2) * (_FREEDOM + 1) / _FREEDOM
        variance = (_PRIOR_RESIDUALS + misfit) / (_PRIOR_RESIDUALS + len(self._weights) - UNKNOWNS)
        weighted = self.slopes.T * self._weights / variance
        covariance = np.linalg.inv(weighted @ self.slopes + self._prior)
        shifts = covariance @ weighted @ self._sideways_s
        covariance += shifts @ shifts.T
        minor, major = np.sqrt(np.maximum(np.linalg.eigvalsh(covariance[:2, :2]), 0))
        radius_km = major * (1 + 0.51 * (minor / major) ** 2)  # exact for a line and a circle, and close in between
        depth_km = math.hypot(math.sqrt(covariance[2, 2]), min(_BLIND_SHARE * self._nearest_km, _DEPTH_SPREAD_KM))
        return float(radius_km), depth_km, math.sqrt(covariance[3, 3])


def _trust(sigmas_off: Array) -> Array:
    return np.asarray(1 / (1 + sigmas_off**2 / _FREEDOM))
