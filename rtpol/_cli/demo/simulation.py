"""A simulated network, built from real recordings that ship inside ObsPy.

No real network with coordinates can ship with rtpol. Here each channel's noise is another stretch of station BW.KW1,
with its microseism raised to that of a stormy day. Local earthquakes are one recorded at BW.RJOB, sent along straight
rays. The distant one is the P wave of the 2011 Tohoku earthquake at II.TLY, sent across as a plane wave.
"""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import obspy
from obspy.core.inventory import Channel, InstrumentSensitivity, Inventory, Network, Response, Site, Station
from obspy.geodetics import gps2dist_azimuth
from scipy import signal

from rtpol._core.sensors.record import SensorId
from rtpol._core.types import Array

NETWORK = "XS"
RATE_HZ = 50.0
LEAD_S = 150.0  # comes at once, so that every filter and detector has learned the noise before the show begins

_CENTRE = (47.6, 12.6)
_STATIONS, _RADIUS_DEG = 12, 0.42
_VP_KM_S, _VS_KM_S = 5.7, 3.3
_COUNTS_PER_NM_S = 0.6
_MICROSEISM_NM_S, _HISS_NM_S = 1200.0, 25.0  # rms, below and above 0.7 Hz
_P_OVER_S = 0.4
_SCATTER = 0.15  # the part of each wave that is not along its own direction
_DISTANT_PEAK_NM_S = 150_000.0
_FADE_S = 20.0


class Local(NamedTuple):
    time_s: float  # from the start of the loop
    latitude: float
    longitude: float
    depth_km: float
    magnitude: float  # ML


class Distant(NamedTuple):
    time_s: float  # when its P reaches the centre
    back_azimuth_deg: float
    slowness_s_per_deg: float


Truth = Local | Distant

EARTHQUAKES: tuple[Truth, ...] = (
    Local(LEAD_S + 8, 47.64, 12.52, 8, 1.4),
    Local(LEAD_S + 70, 47.48, 12.85, 5, 2.6),
    Distant(LEAD_S + 130, 40, 5.0),
    Local(LEAD_S + 420, 47.78, 12.7, 12, 1.8),
    Local(LEAD_S + 540, 47.55, 12.3, 6, 1.2),
    Local(LEAD_S + 660, 47.2, 12.1, 10, 3.2),
)


def places() -> dict[str, tuple[float, float]]:
    """Each station's latitude and longitude, spread evenly as a sunflower's seeds are."""
    found = {}
    for number in range(_STATIONS):
        radius_deg, angle = _RADIUS_DEG * math.sqrt((number + 0.5) / _STATIONS), number * math.pi * (3 - math.sqrt(5))
        east_deg = radius_deg * math.sin(angle) / math.cos(math.radians(_CENTRE[0]))
        found[f"SIM{number + 1:02}"] = (
            round(_CENTRE[0] + radius_deg * math.cos(angle), 4),
            round(_CENTRE[1] + east_deg, 4),
        )
    return found


def inventory() -> Any:
    response = Response(instrument_sensitivity=InstrumentSensitivity(_COUNTS_PER_NM_S * 1e9, 1, "m/s", "count"))
    directions = {"Z": (0, -90), "N": (0, 0), "E": (90, 0)}

    def station(code: str, place: tuple[float, float]) -> Any:
        channels = [
            Channel(f"BH{letter}", "", *place, 0, 0, azimuth=azimuth, dip=dip, response=response)
            for letter, (azimuth, dip) in directions.items()
        ]
        return Station(code, *place, 0, channels, site=Site("Simulated station"))

    return Inventory([Network(NETWORK, [station(*item) for item in places().items()])], source="rtpol demo")


def ground_motion(loop_s: float) -> Iterator[tuple[SensorId, Array]]:
    """Each sensor's Z, N, E counts for one turn of the loop."""
    sources, length = _Sources(Path(obspy.__file__).parent), round(loop_s * RATE_HZ)
    for number, (code, place) in enumerate(places().items()):
        nm_s = np.array([sources.noise((3 * number + row) / (3 * _STATIONS), length) for row in range(3)])
        for truth in EARTHQUAKES:
            waves = sources.local(truth, place) if isinstance(truth, Local) else sources.distant(truth, place)
            for time_s, motion in waves:
                first = round(time_s * RATE_HZ)
                nm_s[:, first : first + motion.shape[1]] += motion[:, : length - first]
        yield SensorId(NETWORK, code, "", "BH"), np.round(nm_s * _COUNTS_PER_NM_S).astype(np.int32)


class _Sources:
    def __init__(self, root: Path) -> None:
        folder = root / "signal/tests/data"
        noise = _resampled(np.loadtxt(folder / "BW.KW1._.EHZ.D.2011.090_downsampled.asc.gz")[1000:], 100)
        slow = signal.sosfiltfilt(signal.butter(4, 0.7, fs=RATE_HZ, output="sos"), noise)
        swell = signal.sosfiltfilt(signal.butter(2, 0.08, "high", fs=RATE_HZ, output="sos"), slow)
        hiss = (noise - slow) / _typical(noise - slow)
        self._noise = _MICROSEISM_NM_S * swell / _typical(swell) + _HISS_NM_S * np.clip(hiss, -4, 4)
        rows = [np.loadtxt(folder / f"loc_RJOB20050801145719850.{letter}") for letter in "zne"]
        self._waves = np.array([_cut(_resampled(row, 200), 31.28, 12) for row in rows])
        teleseism = obspy.read(root / "realtime/tests/data/II.TLY.BHZ.SAC")[0]
        wave = _cut(_resampled(teleseism.data, 20), 300, 100)
        self._distant = wave * _DISTANT_PEAK_NM_S / np.abs(wave).max()

    def noise(self, share: float, length: int) -> Array:
        """From that far into the recording, with its end faded into its start so that it can loop."""
        fade = round(_FADE_S * RATE_HZ)
        first = round(share * (len(self._noise) - length - fade))
        piece, angle = self._noise[first : first + length + fade].copy(), np.linspace(0, np.pi / 2, fade)
        piece[:fade] = piece[:fade] * np.sin(angle) + piece[length:] * np.cos(angle)
        return np.asarray(piece[:length])

    def local(self, truth: Local, place: tuple[float, float]) -> list[tuple[float, Array]]:
        metres, back_azimuth_deg, _ = gps2dist_azimuth(*place, truth.latitude, truth.longitude)
        range_km = math.hypot(metres / 1000, truth.depth_km)
        incidence = math.asin(0.7 * metres / 1000 / range_km)  # rays steepen in the slow ground near the surface
        along, across, upright = _axes(back_azimuth_deg, incidence)
        first, second, third = self._waves
        p_wave = np.outer(along, first) + _SCATTER * (np.outer(across, second) + np.outer(upright, third))
        s_wave = np.outer(across, third) + np.outer(upright, second) + _SCATTER * np.outer(along, first)
        wanted_nm = 10 ** (truth.magnitude - 1.11 * math.log10(range_km) - 0.00189 * range_km + 2.09)  # IASPEI's ML
        scale = wanted_nm / _wood_anderson_nm(s_wave[1:])
        return [
            (truth.time_s + range_km / _VP_KM_S, scale * _P_OVER_S * p_wave),
            (truth.time_s + range_km / _VS_KM_S, scale * s_wave),
        ]

    def distant(self, truth: Distant, place: tuple[float, float]) -> list[tuple[float, Array]]:
        metres, azimuth_deg, _ = gps2dist_azimuth(*_CENTRE, *place)
        slowness_s_km = truth.slowness_s_per_deg / 111.19
        early_s = metres / 1000 * math.cos(math.radians(azimuth_deg - truth.back_azimuth_deg)) * slowness_s_km
        along = _axes(truth.back_azimuth_deg, math.asin(_VP_KM_S * slowness_s_km))[0]
        return [(truth.time_s - early_s, np.outer(along, self._distant))]


def _axes(back_azimuth_deg: float, incidence: float) -> Array:
    """As rows of Z, N, E: along a rising ray, across it horizontally, and across it in the vertical plane."""
    north, east = -math.cos(math.radians(back_azimuth_deg)), -math.sin(math.radians(back_azimuth_deg))
    up, out = math.cos(incidence), math.sin(incidence)
    return np.array([(up, out * north, out * east), (0, -east, north), (-out, up * north, up * east)])


def _wood_anderson_nm(nm_s: Array) -> float:
    """The geometric mean of the rows' peaks, on an instrument of 0.8 s, damping 0.7 and unit magnification."""
    s, natural = 2j * np.pi * np.fft.rfftfreq(2 * nm_s.shape[1], 1 / RATE_HZ), 2 * np.pi / 0.8
    traces = np.fft.irfft(np.fft.rfft(nm_s, 2 * nm_s.shape[1]) * s / (s**2 + 1.4 * natural * s + natural**2))
    return float(np.sqrt(np.abs(traces).max(axis=1).prod()))


def _resampled(samples: Array, rate_hz: int) -> Array:
    return np.asarray(signal.resample_poly(samples - np.median(samples[:5000]), round(RATE_HZ), rate_hz))


def _cut(samples: Array, start_s: float, length_s: float) -> Array:
    """With its second half faded out."""
    piece = samples[round(start_s * RATE_HZ) :][: round(length_s * RATE_HZ)]
    return np.asarray(piece * np.sin(np.minimum(np.linspace(np.pi, 0, len(piece)), np.pi / 2)) ** 2)


def _typical(samples: Array) -> float:
    """The rms of Gaussian noise, unmoved by the odd burst."""
    return float(np.median(np.abs(samples)) / 0.6745)
