"""Completing a station service's answer with what it said before.

A federating service answers 200 without the stations of a member that is down, and a database that is being loaded
gives channels without their responses. So a stated value replaces the earlier one, but silence replaces nothing.
"""

from collections import defaultdict
from dataclasses import replace

from rtpol._core.sensors.inventory import ChannelEpoch
from rtpol._core.sensors.patterns import StreamPattern
from rtpol._core.sensors.record import SensorId

# The fields of a part only make sense together, so they all come from one answer.
_PARTS = {
    "the gain": ("sensitivity", "units"),
    "the direction": ("azimuth_deg", "dip_deg"),
    "the coordinates": ("latitude_deg", "longitude_deg"),
    "the elevation": ("elevation_m",),
    "the depth": ("depth_m",),
    "the response": ("poles",),
}
_COMPANIONS = {"the gain": ("sensitivity_hz",), "the response": ("zeros",)}  # a good answer may lack these


def fill_omissions(
    answer: list[ChannelEpoch], earlier: list[ChannelEpoch], streams: list[StreamPattern]
) -> tuple[list[ChannelEpoch], dict[str, str]]:
    """Return the completed answer and, by sensor, something that it lacked. Only what `streams` ask for is added."""
    fresh, known = _by_channel(answer), _by_channel(earlier)
    stations, asked = {_station(epoch) for epoch in answer}, _Asked(streams)
    epochs, omitted = [], {}
    for epoch in answer:
        channel = epoch.sensor, epoch.component
        before = _counterpart(epoch, fresh[channel], known[channel])
        completed, parts = _completed(epoch, before) if before else (epoch, [])
        if parts and asked.covers(epoch):
            epochs.append(completed)
            omitted[epoch.sensor] = parts[0]
        else:
            epochs.append(epoch)
    for before in earlier:
        if before.component:
            is_replaced = any(_overlap(before, epoch) for epoch in fresh[before.sensor, before.component])
        else:  # a station's bare place, which any channel of it gives too
            is_replaced = _station(before) in stations
        if not is_replaced and asked.covers(before):
            epochs.append(before)
            omitted[before.sensor] = "an epoch" if fresh[before.sensor, before.component] else "channels"
    return epochs, omitted


def _counterpart(epoch: ChannelEpoch, fresh: list[ChannelEpoch], known: list[ChannelEpoch]) -> ChannelEpoch | None:
    """The same epoch in the earlier answer, perhaps with other dates. One that follows a known epoch has none."""
    other_starts_ns = {other.start_ns for other in fresh} - {epoch.start_ns}
    found = [before for before in known if _overlap(before, epoch) and before.start_ns not in other_starts_ns]
    return min(found, key=lambda before: abs(before.start_ns - epoch.start_ns), default=None)


def _completed(epoch: ChannelEpoch, before: ChannelEpoch) -> tuple[ChannelEpoch, list[str]]:
    parts = [part for part, names in _PARTS.items() if _stated(epoch, names) < _stated(before, names)]
    names = [name for part in parts for name in (*_PARTS[part], *_COMPANIONS.get(part, ()))]
    return (replace(epoch, **{name: getattr(before, name) for name in names}) if parts else epoch), parts


def _stated(epoch: ChannelEpoch, names: tuple[str, ...]) -> int:
    """How many of these fields have a value. A gain of 0 is a common way to say that it is unknown."""
    return sum(getattr(epoch, name) not in (None, (), 0 if name == "sensitivity" else None) for name in names)


class _Asked:
    """The streams by station, since there may be thousands."""

    def __init__(self, streams: list[StreamPattern]) -> None:
        self._wild = [stream for stream in streams if set("*?") & set(stream.network + stream.station)]
        self._named: dict[tuple[str, str], list[StreamPattern]] = {}
        for stream in streams:
            self._named.setdefault(stream[:2], []).append(stream)

    def covers(self, epoch: ChannelEpoch) -> bool:
        sensor = SensorId.parse(epoch.sensor)
        streams = self._named.get(sensor[:2], []) + self._wild
        if not epoch.component:
            return any(stream.matches_station(*sensor[:2]) for stream in streams)
        return any(stream.matches_channel(sensor, epoch.component) for stream in streams)


def _by_channel(epochs: list[ChannelEpoch]) -> defaultdict[tuple[str, str], list[ChannelEpoch]]:
    grouped = defaultdict(list)
    for epoch in epochs:
        grouped[epoch.sensor, epoch.component].append(epoch)
    return grouped


def _station(epoch: ChannelEpoch) -> str:
    return epoch.sensor.rsplit(".", 2)[0]


def _overlap(first: ChannelEpoch, second: ChannelEpoch) -> bool:
    """Equal starts count, for an epoch of no length."""
    return first.start_ns == second.start_ns or (first.start_ns < second.end_ns and second.start_ns < first.end_ns)
