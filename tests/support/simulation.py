"""A simulated network: its inventory, and the triggers and waveforms that earthquakes give there.

The Earth is a half-space, 6.0 km/s for P and 3.47 km/s for S, and distances come from ObsPy. So nothing here shares
code or a velocity model with the locator.
"""

import math
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

import numpy as np
import obspy
from obspy.core.inventory import Channel, InstrumentSensitivity, Inventory, Response, Station
from obspy.core.inventory import Network as InventoryNetwork
from obspy.geodetics import gps2dist_azimuth

from rtpol._core.results.trigger import Trigger
from rtpol._formats.inventories.reading import inventory_epochs
from tests.support.waves import decaying

START = datetime(2024, 3, 1, 12, tzinfo=UTC)
VP_KM_S, VS_KM_S = 6.0, 3.47
COUNTS_PER_M_S = 1e9


def at(seconds):
    return START + timedelta(seconds=float(seconds))


def ns(seconds):
    return round((START.timestamp() + seconds) * 1000) * 1_000_000


def shifted(place, north_km, east_km):
    """The latitude and longitude about so far from `place`."""
    latitude = place[0] + north_km / 111.19
    return latitude, (place[1] + east_km / 111.19 / math.cos(math.radians(latitude)) + 180) % 360 - 180


@dataclass(frozen=True)
class Quake:
    time_s: float  # after START
    latitude: float
    longitude: float
    depth_km: float = 8.0
    reach_km: float = math.inf  # stations beyond it get no trigger
    magnitude: float = 2.5  # ML, of its waveforms

    def miss_km(self, found):
        return gps2dist_azimuth(self.latitude, self.longitude, found.latitude, found.longitude)[0] / 1000


@dataclass
class Network:
    places: dict  # latitude and longitude by sensor
    centre: tuple
    turns_deg: dict = field(default_factory=dict)  # added to a sensor's back-azimuths
    delays_s: dict = field(default_factory=dict)  # added to its times

    @classmethod
    def scattered(cls, count=8, radius_km=40.0, centre=(46.0, 8.0), code="XX"):
        """Stations spread evenly over a disc, the first near its middle."""
        turns, radii_km = 2.39996 * np.arange(count), radius_km * np.sqrt((np.arange(count) + 0.5) / count)
        offsets = zip((radii_km * np.cos(turns)).tolist(), (radii_km * np.sin(turns)).tolist(), strict=True)
        return cls({f"{code}.S{n}.00.HH": shifted(centre, *offset) for n, offset in enumerate(offsets)}, centre)

    def quake(self, time_s, north_km=0.0, east_km=0.0, **more):
        return Quake(time_s, *shifted(self.centre, north_km, east_km), **more)

    def inventory(self, rate_hz=100.0):
        """An obspy.Inventory of flat velocity sensors."""
        response = Response(instrument_sensitivity=InstrumentSensitivity(COUNTS_PER_M_S, 1.0, "M/S", "COUNTS"))
        networks = {}
        for sensor, place in self.places.items():
            network, station, location, band = sensor.split(".")
            channels = [
                Channel(band + code, location, *place, 0, 0, azimuth, dip, sample_rate=rate_hz, response=response)
                for code, azimuth, dip in (("Z", 0, -90), ("N", 0, 0), ("E", 90, 0))
            ]
            networks.setdefault(network, []).append(Station(station, *place, 0, channels=channels))
        return Inventory([InventoryNetwork(code, stations) for code, stations in networks.items()])

    def epochs(self):
        return inventory_epochs(self.inventory())

    def path(self, sensor, quake):
        """The straight distance in km, and the back-azimuth as the sensor sees it."""
        metres, towards_deg, _ = gps2dist_azimuth(*self.places[sensor], quake.latitude, quake.longitude)
        return math.hypot(metres / 1000, quake.depth_km), (towards_deg + self.turns_deg.get(sensor, 0)) % 360

    def triggers(self, quakes, duration_s=0.0, noise_an_hour=0.0, error_s=0.04, missed=0.0, seed=0, noise_snr=(6, 4)):
        """A P and an S at each station in reach, less a share that is `missed`, and noise; in time order."""
        random, found = np.random.default_rng(seed), []
        for sensor, place in self.places.items():
            for quake in quakes:
                if abs(place[0] - quake.latitude) * 110 > quake.reach_km:
                    continue
                km, towards_deg = self.path(sensor, quake)
                for phase, km_s in (("P", VP_KM_S), ("S", VS_KM_S)):
                    time_s = quake.time_s + km / km_s + self.delays_s.get(sensor, 0) + random.normal(0, error_s)
                    if km <= quake.reach_km and random.uniform() >= missed:
                        back_deg = (towards_deg + random.normal(0, 8)) % 360
                        found.append(trigger(sensor, time_s, phase, back_deg, 6 + random.exponential(20)))
            for time_s in random.uniform(0, duration_s, random.poisson(noise_an_hour * duration_s / 3600)):
                phase = "P" if random.uniform() < 0.6 else "S"
                snr = noise_snr[0] + random.exponential(noise_snr[1])
                found.append(trigger(sensor, time_s, phase, random.uniform(0, 360), snr))
        return sorted(found, key=lambda one: one.time)

    def plane_wave(self, time_s, back_azimuth_deg, slowness_s_per_deg, phase="P", detector="local", seed=0):
        """The triggers of a distant earthquake's wave, which passes the centre at `time_s`."""
        random, found = np.random.default_rng(seed), []
        for sensor, place in self.places.items():
            metres, azimuth_deg, _ = gps2dist_azimuth(*self.centre, *place)
            ahead_deg = metres / 111_190 * math.cos(math.radians(azimuth_deg - back_azimuth_deg))
            onset_s = time_s - ahead_deg * slowness_s_per_deg + random.normal(0, 0.1)
            found.append(trigger(sensor, onset_s, phase, (back_azimuth_deg + random.normal(0, 15)) % 360, 20, detector))
        return found

    def stream(self, quakes, duration_s, rate_hz=100.0, noise_counts=20.0, seed=0):
        """Noise, and for each earthquake a P along the ray and a larger S across it, of about the right ML."""
        random, stream = np.random.default_rng(seed), obspy.Stream()
        time_s = np.arange(round(duration_s * rate_hz)) / rate_hz
        for sensor in self.places:
            samples = random.normal(0, noise_counts, (3, len(time_s)))
            for quake in quakes:
                km, towards_deg = self.path(sensor, quake)
                north, east = math.cos(math.radians(towards_deg)), math.sin(math.radians(towards_deg))
                peak_nm = 10 ** (quake.magnitude - 1.11 * math.log10(km) - 0.00189 * km + 2.09)
                counts = peak_nm * 1e-9 * 2 * math.pi * 5 * COUNTS_PER_M_S * math.sqrt(2)
                since_s = time_s - quake.time_s - self.delays_s.get(sensor, 0)
                samples += np.outer([0.3, -0.2 * north, -0.2 * east], counts * _ringing(since_s - km / VP_KM_S, 8))
                samples += np.outer([0, -east, north], counts * _ringing(since_s - km / VS_KM_S, 5))
            network, station, location, band = sensor.split(".")
            for code, row in zip("ZNE", samples.round().astype(np.int32), strict=True):
                codes = {"network": network, "station": station, "location": location, "channel": band + code}
                stream += obspy.Trace(row, codes | {"starttime": obspy.UTCDateTime(START), "sampling_rate": rate_hz})
        return stream


def trigger(sensor, time_s, phase="P", back_azimuth_deg=None, snr=10.0, detector="local", **more):
    """It is decided half a second after its onset."""
    has_direction = phase == "P" and back_azimuth_deg is not None
    unknown = ("degree_of_polarization", "rectilinearity", "planarity", "incidence_deg", "polarity", "dominant_hz")
    fields = {
        "id": f"{sensor}-{detector}-{time_s:.4f}",
        "revision": 0,
        "sensor": sensor,
        "detector": detector,
        "time": at(time_s),
        "decided_at": at(time_s + 0.5),
        "phase": phase,
        "snr": float(snr),
        "back_azimuth_deg": float(back_azimuth_deg) if has_direction else None,
        "back_azimuth_error_deg": 12.0 if has_direction else None,
    }
    return Trigger(**dict.fromkeys(unknown) | fields | more)


def _ringing(since_s, hz):
    return decaying(since_s, hz, 0.8)
