"""Stream patterns such as `CI.*..BH?`, and the share of the stations that falls to a shard or a worker."""

import hashlib
import re
from fnmatch import fnmatchcase
from typing import NamedTuple, Self

from rtpol._core.errors import SettingsError
from rtpol._core.sensors.record import SensorId

_CODE = re.compile(r"[A-Z0-9_*?-]{0,8}")


class StreamPattern(NamedTuple):
    """NET.STA.LOC.CHA, where `?` is any one character and `*` any run of them."""

    network: str
    station: str
    location: str
    channel: str

    @classmethod
    def parse(cls, text: str) -> Self:
        """Any case; `--` or nothing for an empty location; a sensor's `BH` stands for `BH?`."""
        codes = [code.strip() for code in text.upper().split(".")]
        if len(codes) != 4 or not all(map(_CODE.fullmatch, codes)) or not (codes[0] and codes[1] and codes[3]):
            raise SettingsError(f"{text!r:.80} is not NET.STA.LOC.CHA, such as BK.CMB.00.BH? or CI.*..BH?")
        network, station, location, channel = codes
        if len(channel) == 2 and "*" not in channel:
            channel += "?"
        if "*" not in channel and len(channel) != 3:
            raise SettingsError(f"{text!r:.80}: a channel code has three characters, such as BH?, found {channel}")
        return cls(network, station, "" if location == "--" else location, channel)

    def matches_station(self, network: str, station: str) -> bool:
        return fnmatchcase(network, self.network) and fnmatchcase(station, self.station)

    def matches_channel(self, sensor: SensorId, component: str) -> bool:
        return self._matches_place(sensor) and fnmatchcase(sensor.band + component, self.channel)

    def matches_sensor(self, sensor: SensorId) -> bool:
        """Whether any component of the sensor matches."""
        return self.matches_channel(sensor, "Z" if self.channel[-1] in "*?" else self.channel[-1])

    def _matches_place(self, sensor: SensorId) -> bool:
        # As on SeedLink servers, ?? also matches an empty location.
        location = fnmatchcase(sensor.location, self.location) or (self.location == "??" and not sensor.location)
        return location and self.matches_station(sensor.network, sensor.station)

    def __str__(self) -> str:
        return ".".join(self)


class Share(NamedTuple):
    """Part `number` (from 0) of `total`, by rendezvous hashing: one more part takes 1/total of the stations."""

    number: int = 0
    total: int = 1

    @classmethod
    def parse(cls, text: str) -> Self:
        found = re.fullmatch(r"(\d{1,4})/(\d{1,4})", text.strip())
        if not found or int(found[1]) >= int(found[2]):
            raise SettingsError(f"--shard must be I/N with I from 0 to N-1, such as 0/4; found {text!r:.40}")
        return cls(int(found[1]), int(found[2]))

    def owns(self, network: str, station: str, level: str) -> bool:
        """`level` keeps the shards' shares independent of the workers' within them."""

        def weight(part: int) -> bytes:
            return hashlib.blake2b(f"{level}/{part}/{network}.{station}".encode(), digest_size=8).digest()

        return self.total == 1 or max(range(self.total), key=weight) == self.number
