"""What a source's `streams` ask for that has no sensor.

A sensor that is named outright is there from the start, and turns stale by itself. One that a wildcard stands for
comes only with its first good record.
"""

from collections.abc import Collection, Iterable, Mapping

from rtpol._config.checks import named_sensors
from rtpol._core.sensors.patterns import StreamPattern
from rtpol._core.sensors.record import SensorId
from rtpol._daemon.assignment import Assignment
from rtpol._seedlink.client.requests import is_wildcard

_DROPPED = ("unusable", "future")  # how the client's problem begins for a station that sends only what is dropped


class Absences:
    def __init__(self, patterns: Iterable[StreamPattern], assignment: Assignment) -> None:
        self._of_one_station: list[StreamPattern] = []
        self._of_any_station: list[StreamPattern] = []
        for pattern in patterns:
            if is_wildcard(pattern.network + pattern.station):
                if assignment.shard.total == 1:  # or else all its stations may fall to other shards
                    self._of_any_station.append(pattern)
            elif not named_sensors([pattern]) and assignment.owns(pattern.network, pattern.station):
                self._of_one_station.append(pattern)

    def stations(self, sensors: Iterable[SensorId], problems: Mapping[str, str]) -> list[SensorId]:
        """Their names have wildcards for the codes that are not known. `problems` are the SeedLink client's."""
        by_station: dict[str, list[SensorId]] = {}
        for sensor in sensors:
            by_station.setdefault(_station(sensor), []).append(sensor)
        absent = [
            SensorId(*pattern[:3], pattern.channel[:2] if len(pattern.channel) == 3 else pattern.channel)
            for pattern in self._of_one_station
            if not any(map(pattern.matches_sensor, by_station.get(_station(pattern), ())))
        ]
        dropped = {station for station, problem in problems.items() if problem.startswith(_DROPPED)}
        unlisted = dropped - by_station.keys() - set(map(_station, absent))
        return absent + [SensorId._make([*station.split("."), "*", "*"]) for station in sorted(unlisted)]

    def wildcards(self, sensors: Collection[SensorId]) -> list[str]:
        """Patterns for many stations that match none of these sensors. Another worker may have some."""
        return [str(pattern) for pattern in self._of_any_station if not any(map(pattern.matches_sensor, sensors))]


def _station(codes: SensorId | StreamPattern) -> str:
    return f"{codes.network}.{codes.station}"
