"""Ellipses in the radial-vertical plane. Equations are those of Diallo et al. (2006), Geophysics 71, V67."""

import math

import numpy as np
from scipy import fft

from rtpol._core.types import Array, Samples
from rtpol._polarization.attributes import Attributes
from rtpol._signal.morlet import faded_spectrum, response

MOST_CELLS = 4_000_000  # in a map: a longer record is reported at every second, third... sample

_ROWS_A_BANDWIDTH = 3
_ALONG_TIME = ("semi_major", "semi_minor", "ellipticity", "signed_ellipticity", "tilt_rad", "phase_difference_rad")


def _turning_hz(w: Array, slope: Array) -> Array:
    """How fast the phase of `w` advances, given its derivative in time (eq. 15)."""
    hertz: Array = (slope / w).imag / (2 * np.pi)
    return hertz


def _ellipse(w: Array, slope: Array, radial_rad: float) -> dict[str, Array]:
    """Equations 7, 8 and 17, from analytic Z, N, E and their derivatives in time.

    With R pointing away from the source, W+ turns from R toward Z: a positive signed ellipticity is retrograde.
    """
    azimuth = np.full(w.shape[1], radial_rad)
    if math.isnan(radial_rad):
        azimuth = 0.5 * np.arctan2(2 * (w[1] * w[2].conj()).real, np.abs(w[1]) ** 2 - np.abs(w[2]) ** 2)
    north, east = np.cos(azimuth), np.sin(azimuth)
    z, r, r_slope = w[0], north * w[1] + east * w[2], north * slope[1] + east * slope[2]
    plus, minus = (r + 1j * z) / 2, (r - 1j * z).conj() / 2
    plus_hz = _turning_hz(2 * plus, r_slope + 1j * slope[0])
    minus_hz = _turning_hz(2 * minus.conj(), r_slope - 1j * slope[0])
    major, minor = np.abs(plus) + np.abs(minus), np.abs(plus) - np.abs(minus)
    undefined = np.where(major > 0, 0.0, np.nan)
    return {
        "semi_major": major,
        "semi_minor": np.abs(minor),
        "ellipticity": np.abs(minor) / major,
        "signed_ellipticity": minor / major,
        "tilt_rad": 0.5 * np.angle(plus * minus) + undefined,
        "phase_difference_rad": np.angle(r * z.conj()) + undefined,
        "inner_frequency_hz": (plus_hz + minus_hz) / 2,
        "rotation_frequency_hz": (plus_hz - minus_hz) / 2,
        "radial_azimuth_deg": np.degrees(azimuth) % 360 + undefined,
        "transverse_amplitude": np.abs(north * w[2] - east * w[1]),
    }


class WaveletEllipses:
    """The ellipses of one record, which comes with `margin` samples of padding at either end.

    The padding is faded out, and `reach` zeros follow it. A long reflection would reverse the sense of motion.
    """

    def __init__(self, padded: Samples, margin: int, reach: int, rate_hz: float, radial_rad: float) -> None:
        self._rate_hz, self._radial_rad = rate_hz, radial_rad
        self._size = fft.next_fast_len(padded.shape[1] + reach, real=True)
        self._spectrum = faded_spectrum(padded, margin, self._size)
        self._inside = slice(margin, padded.shape[1] - margin)
        self._count = padded.shape[1] - 2 * margin

    def attributes(self, band: tuple[float, float], omega0: float) -> Attributes:
        """Maps of every attribute over `band` (cycles a sample), `ridge_` and `trace_` series, and spectra."""
        centres = np.geomspace(*band, math.ceil(_ROWS_A_BANDWIDTH * omega0 * math.log(band[1] / band[0])) + 1)
        frequencies_hz = centres * self._rate_hz
        step = math.ceil(self._count * len(centres) / MOST_CELLS)
        maps: dict[str, Array] = {}
        power = np.empty((len(centres), 3))
        with np.errstate(divide="ignore", invalid="ignore"):
            for row, centre in enumerate(centres):
                w, found = self._measure(*response(centre, omega0, self._size), step)
                power[row] = np.mean(np.abs(w) ** 2, axis=1)
                for name, values in found.items():
                    if name not in maps:
                        maps[name] = np.empty((len(centres), len(values)), np.float32)
                    maps[name][row] = values
            series, signed = _ridges(maps, frequencies_hz)
            series |= self._complex_trace(band, step)
            h_over_v = np.where(power[:, 0] > 0, np.sqrt(power[:, 1:].sum(axis=1) / power[:, 0]), np.nan)
        spectra = {"amplitude": np.sqrt(power.sum(axis=1)), "signed_ellipticity": signed, "h_over_v": h_over_v}
        return Attributes(np.arange(0, self._count, step) / self._rate_hz, frequencies_hz, maps | series, spectra)

    def _complex_trace(self, band: tuple[float, float], step: int) -> dict[str, Array]:
        """The same ellipse without the transform (eq. 7), over the band, with edges soft enough not to ring."""
        frequencies = np.arange(1, self._size // 2 + 1) / self._size
        octaves_outside = np.clip(np.log2(np.maximum(band[0] / frequencies, frequencies / band[1])), 0, 1)
        _, found = self._measure(slice(1, self._size // 2 + 1), np.cos(np.pi / 2 * octaves_outside) ** 2, step)
        return {f"trace_{name}": values for name, values in found.items()}

    def _measure(self, bins: slice, gain: Array, step: int) -> tuple[Array, dict[str, Array]]:
        """The analytic signal through a band-pass at every sample, and its ellipse at one in `step`."""
        spectrum = np.zeros((3, self._size), complex)
        spectrum[:, bins] = 2 * gain * self._spectrum[:, bins]
        w = fft.ifft(spectrum)[:, self._inside]
        spectrum[:, bins] *= 2j * np.pi * self._rate_hz * np.arange(bins.start, bins.stop) / self._size
        slope = fft.ifft(spectrum, overwrite_x=True)[:, self._inside]
        return w, _ellipse(w[:, ::step], slope[:, ::step], self._radial_rad)


def _ridges(maps: dict[str, Array], frequencies_hz: Array) -> tuple[dict[str, Array], Array]:
    """The ellipse along the strongest ridge at each time, and each frequency's signed ellipticity on all ridges.

    On a ridge the motion's own frequency is the wavelet's (eq. 18). W+ and W− share one: their frequencies are
    averaged by power.
    """
    signed = maps["signed_ellipticity"]
    own_hz = maps["inner_frequency_hz"] + np.nan_to_num(maps["rotation_frequency_hz"]) * 2 * signed / (1 + signed**2)
    excess = own_hz / frequencies_hz[:, np.newaxis] - 1
    crossing = (excess[:-1] >= 0) & (excess[1:] < 0)
    nearer_below = excess[:-1] < -excess[1:]
    on_ridge = np.zeros(excess.shape, bool)
    on_ridge[:-1] = crossing & nearer_below
    on_ridge[1:] |= crossing & ~nearer_below
    strength = np.where(on_ridge, maps["semi_major"], 0.0)
    strongest = (strength.argmax(axis=0), np.arange(strength.shape[1]))
    chosen = {"frequency_hz": own_hz} | {name: maps[name] for name in _ALONG_TIME}
    series = {f"ridge_{name}": np.where(on_ridge[strongest], v[strongest], np.nan) for name, v in chosen.items()}
    beside_ridge = np.pad(crossing, ((0, 1), (0, 0))) | np.pad(crossing, ((1, 0), (0, 0)))
    power = np.square(maps["semi_major"], dtype=np.float64) * beside_ridge
    return series, np.nansum(power * signed, axis=1) / power.sum(axis=1)
