"""The network's check of its sensors: how their P waves agree with the earthquakes that it located.

Each sensor keeps its last residuals. A residual's centre is the middle of their densest cluster, since some triggers
belong to something else. A confidence is the probability that the centre lies beyond what paths alone explain,
times the probability that so dense a cluster is no accident (the scan statistic of Wallenstein and Neff).
"""

import bisect
import math
from typing import Any

import numpy as np

from rtpol._core.results.earthquake import Fault, SensorCheck
from rtpol._core.types import Array
from rtpol._earthquakes.geometry import turn_deg
from rtpol._earthquakes.picks import P
from rtpol._earthquakes.search.explain import Search
from rtpol._earthquakes.search.solution import Solution

KEPT = 100  # earthquakes for each sensor
MAX_DELAY_S = 30.0  # a clock that is further off is not recognised
SURE = 0.95  # the confidence at which a fault is reported

_LEAST_EARTHQUAKES = 5
_LEAST_STATIONS = 4  # besides the sensor's own, for an earthquake to count
_KNOWN_DIRECTION = 0.2  # the epicentre's error over its distance, at most
_PATH_DEG = 10.0  # paths usually bend by less
_CLUSTER_DEG = 30.0  # half the width of a cluster
_REVERSED_DEG = 155.0  # a turn beyond this
_ONE_DIRECTION = 0.85  # the length of the mean direction vector; this is a spread of about 30 degrees
_PATH_S, _PATH_WIDTHS = 0.3, 2.0  # a delay of this, and of so many residual widths, may come from the path
_CLUSTER_S = 1.0


class SensorChecks:
    def __init__(self) -> None:
        """Each row starts with the minute that it was learned from."""
        self._directions: dict[str, list[list[float]]] = {}  # true back-azimuth, and residual
        self._delays: dict[str, list[list[float]]] = {}  # residual, and its expected width

    def unlearn(self, minute: int) -> None:
        """So that a minute that is searched again does not count twice."""
        for part in (self._directions, self._delays):
            for rows in part.values():
                del rows[bisect.bisect_left(rows, [minute]) : bisect.bisect_left(rows, [minute + 1])]

    def learn(self, minute: int, search: Search, solution: Solution) -> None:
        """From a final earthquake. A sensor without a P in it gives its strongest free P near the right time."""
        window, source = search.window, solution.source
        if len(set(window.site[solution.picks].tolist())) <= _LEAST_STATIONS:
            return
        expected, distances_km = search.expected(source, window.heard)
        known, widths = expected.has_direction[:, 0], expected.widths_s[0, :, 0]
        if solution.errors:
            known = known & (solution.errors[0] < _KNOWN_DIRECTION * distances_km)
        columns = window.heard.searchsorted(window.site)
        delays_s = window.time_s - expected.times_s[0, columns, 0]
        spare = window.free & window.published & (window.label == P) & ~window.long_period
        spare &= (np.abs(delays_s) < MAX_DELAY_S) & (distances_km[columns] <= 1.5 * solution.radius_km)
        is_p = solution.branches % 2 == 0
        delays_s[solution.picks[is_p]] = solution.residuals_s[is_p]
        options = sorted(np.flatnonzero(spare).tolist(), key=lambda pick: (window.snr[pick], -abs(delays_s[pick])))
        chosen = {window.pick(pick).sensor: pick for pick in options + solution.picks[is_p].tolist()}
        for sensor, pick in chosen.items():
            column = columns[pick]
            _keep(self._delays, sensor, [minute, delays_s[pick], widths[column]])
            if window.concentration[pick] and known[column] and abs(delays_s[pick]) < 4 * widths[column]:
                true_deg = math.degrees(expected.back_azimuth_rad[column, 0])
                off_deg = turn_deg(window.pick(pick).back_azimuth_deg - true_deg)
                _keep(self._directions, sensor, [minute, true_deg, off_deg])

    def report(self) -> list[SensorCheck]:
        return [
            _check(sensor, np.array(self._directions.get(sensor, [])).reshape(-1, 3)[:, 1:], np.array(delays)[:, 1:])
            for sensor, delays in sorted(self._delays.items())
            if delays
        ]

    def save_state(self) -> dict[str, Any]:
        parts = {"directions": self._directions, "delays": self._delays}
        return {
            name: {
                "sensors": [sensor for sensor, rows in part.items() for _ in rows],
                "rows": np.array([row for rows in part.values() for row in rows]).reshape(-1, 3),
            }
            for name, part in parts.items()
        }

    def load_state(self, state: dict[str, Any]) -> None:
        for name, part in (("directions", self._directions), ("delays", self._delays)):
            for sensor, row in zip(state[name]["sensors"], state[name]["rows"].tolist(), strict=True):
                _keep(part, sensor, row)


def _keep(part: dict[str, list[list[float]]], sensor: str, row: list[Any]) -> None:
    bisect.insort(rows := part.setdefault(sensor, []), [float(value) for value in row], key=lambda row: row[0])
    del rows[:-KEPT]


class _Centre:
    """Of values on a circle of this period: the median of their densest cluster, and its standard error."""

    def __init__(self, values: Array, cluster: float, period: float) -> None:
        def around(centre: Array) -> Array:
            return np.asarray((values - centre + period / 2) % period - period / 2)

        densest = values[np.exp(-((around(values[:, None]) / cluster) ** 2)).sum(axis=1).argmax()]
        offsets = around(densest)
        offsets = offsets[np.abs(offsets) < 2 * cluster]
        self.value = float((densest + np.median(offsets) + period / 2) % period - period / 2)
        self.members = int(np.sum(np.abs(around(np.array(self.value))) < cluster))
        spread = 1.48 * float(np.median(np.abs(offsets - np.median(offsets))))
        self.error = 1.25 * math.sqrt((spread**2 * len(offsets) + (cluster / 2) ** 2) / len(offsets) ** 2)
        self._count, self._chance = len(values), 2 * cluster / period

    def confidence(self, beyond: float) -> float:
        """That the true centre is farther from 0 than this."""
        count, chance = self._count, self._chance
        odds = [math.comb(count, k) * chance**k * (1 - chance) ** (count - k) for k in range(self.members, count + 1)]
        accident = max(self.members / chance - count - 1, 0) * odds[0] + 2 * sum(odds)  # anywhere on the circle
        real = max(0.0, 1 - accident)
        outside = 0.5 * math.erfc((beyond - abs(self.value)) / self.error / math.sqrt(2))
        return round(real * outside, 3)


def _check(sensor: str, directions: Array, delays: Array) -> SensorCheck:
    faults: list[Fault] = []
    findings = []
    turn = _Centre(directions[:, 1], _CLUSTER_DEG, 360) if len(directions) else None
    one_direction = bool(len(directions) and abs(np.exp(1j * np.radians(directions[:, 0])).mean()) > _ONE_DIRECTION)
    if turn and len(directions) >= _LEAST_EARTHQUAKES and (found := _direction_fault(turn, directions, one_direction)):
        faults.append(found[0])
        findings.append(found[1])
    width_s = float(np.median(delays[:, 1]))
    delay = _Centre(delays[:, 0], max(_CLUSTER_S, 2 * width_s), 2 * MAX_DELAY_S)
    delay_confidence = delay.confidence(_PATH_S + _PATH_WIDTHS * width_s)
    if delay.members >= max(_LEAST_EARTHQUAKES, len(delays) / 2) and delay_confidence >= SURE:
        faults.append("off_in_time")
        findings.append(
            f"Its P waves are {abs(delay.value):.1f} ± {delay.error:.1f} s {'late' if delay.value > 0 else 'early'} in "
            f"{delay.members} of {len(delays)} earthquakes: check its clock and its coordinates."
        )
    enough = len(delays) >= _LEAST_EARTHQUAKES
    return SensorCheck(
        sensor=sensor,
        faults=faults,
        message=" ".join(findings) or ("No fault is shown." if enough else "Too few earthquakes to judge."),
        directions=len(directions),
        turn_deg=round(turn.value, 1) if turn else None,
        turn_error_deg=round(turn.error, 1) if turn else None,
        turn_confidence=turn.confidence(_PATH_DEG) if turn else None,
        one_direction=one_direction,
        times=len(delays),
        delay_s=round(delay.value, 2),
        delay_error_s=round(delay.error, 2),
        delay_confidence=delay_confidence,
    )


def _direction_fault(turn: _Centre, directions: Array, one_direction: bool) -> tuple[Fault, str] | None:
    count = len(directions)
    mirror = _Centre(directions[:, 1] + 2 * directions[:, 0], _CLUSTER_DEG, 360)  # measured plus true is constant
    if not one_direction and mirror.members > 1.5 * turn.members and mirror.confidence(-math.inf) >= SURE:
        return "mirrored", (
            f"Its back-azimuths are mirrored in {mirror.members} of {count} earthquakes: one horizontal is reversed, "
            "or the two are swapped."
        )
    if turn.confidence(_PATH_DEG) < SURE:
        return None
    amount = (
        f"Its back-azimuths are {abs(turn.value):.0f} ± {turn.error:.0f}° too far "
        f"{'clockwise' if turn.value > 0 else 'anticlockwise'} in {turn.members} of {count} earthquakes"
    )
    caveat = " They all lay in one direction, which cannot tell a turned sensor from a bent path." * one_direction
    if abs(turn.value) > _REVERSED_DEG:
        return "reversed", f"{amount}: its vertical or both horizontals are reversed, or it is turned round.{caveat}"
    return "turned", f"{amount}: it may be turned.{caveat}"
