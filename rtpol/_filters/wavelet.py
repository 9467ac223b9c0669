"""Separation of linear and elliptical wave modes in the wavelet domain."""

import math
from typing import Annotated, Literal, get_args

import numpy as np
from pydantic import BeforeValidator, Field
from scipy import fft

from rtpol._core.errors import SettingsError
from rtpol._core.jit import kernel
from rtpol._core.limits import MAX_WINDOW_SAMPLES
from rtpol._core.settings import Band, Settings, check_band
from rtpol._core.types import Array, Samples
from rtpol._filters.blocks import BlockMethod, mirrored
from rtpol._polarization.attributes import Attributes
from rtpol._polarization.wavelet_ellipses import WaveletEllipses
from rtpol._signal.morlet import faded_spectrum, voices

Mode = Literal["LH", "LV", "EH", "EV"]

_DEFAULT_LOWEST_HZ = 0.5
_DEFAULT_BAND = (0.005, 0.4)  # of the sample rate; the lower edge applies where it is below the above
_MARGIN_PERIODS = 0.25  # of the lowest frequency: how far the analysis continues a record past its ends
_LEAST_HOP = 256  # samples: shorter frames would spend their time in Python
_OVERSAMPLING = 1.5  # of a wavelet's coefficients, beyond the width of its spectrum


def _listed(modes: object) -> object:
    """Modes may also be given as one string, such as "EH,EV" or "EH+EV"."""
    return modes.replace("+", " ").replace(",", " ").split() if isinstance(modes, str) else modes


class WaveletSettings(Settings):
    keep: Annotated[list[Mode], BeforeValidator(_listed), Field(min_length=1)] = Field(["LH", "LV"])
    ellipticity_limit: Annotated[float, Field(ge=0, le=1)] = 0.15
    tilt_limit_rad: Annotated[float, Field(ge=0, le=math.pi / 2)] = 0.7
    band_hz: Band | None = None
    back_azimuth_deg: Annotated[float, Field(ge=0, le=360)] | None = None
    omega0: Annotated[float, Field(ge=5, le=30)] = 6.0

    def band(self, rate_hz: float) -> tuple[float, float]:
        """The band in cycles a sample."""
        if self.band_hz is None:
            return min(_DEFAULT_LOWEST_HZ / rate_hz, _DEFAULT_BAND[0]), _DEFAULT_BAND[1]
        check_band("band_hz", self.band_hz, rate_hz)
        least_hz = 3 * self.omega0 * rate_hz / MAX_WINDOW_SAMPLES
        if self.band_hz[0] < least_hz:
            raise SettingsError(
                f"band_hz starts at {self.band_hz[0]:g} Hz; at {rate_hz:g} samples/s it must be {least_hz:g} Hz or more"
            )
        return self.band_hz[0] / rate_hz, self.band_hz[1] / rate_hz

    def reach(self, rate_hz: float) -> int:
        """How many samples either side the longest wavelet, used twice, depends on: ω0 of its periods."""
        return math.ceil(self.omega0 / self.band(rate_hz)[0])

    def radial_rad(self) -> float:
        """The azimuth away from the source, or NaN."""
        return math.nan if self.back_azimuth_deg is None else math.radians(self.back_azimuth_deg + 180)


@kernel
def _keep_modes(w: Array, radial_rad: float, most_roundness: float, least_flatness: float, keep: Array) -> None:
    """Zero the unwanted modes in analytic coefficients, (3, n). Stokes parameters stand in for W+ and W−."""
    north, east = math.cos(radial_rad), math.sin(radial_rad)
    for i in range(w.shape[1]):
        z, n, e = w[0, i], w[1, i], w[2, i]
        if math.isnan(radial_rad):
            half = 0.5 * (n.real**2 + n.imag**2 - e.real**2 - e.imag**2)
            off = n.real * e.real + n.imag * e.imag
            lead = abs(half) + math.sqrt(half * half + off * off) + 1e-150
            norm = 1.0 / math.sqrt(lead * lead + off * off)
            north, east = (lead * norm, off * norm) if half >= 0 else (off * norm, lead * norm)
        r, t = north * n + east * e, north * e - east * n
        radial, vertical, cross = r.real**2 + r.imag**2, z.real**2 + z.imag**2, 2 * r * z.conjugate()
        elliptical = abs(cross.imag) > most_roundness * (radial + vertical)
        upright = radial - vertical < least_flatness * math.sqrt((radial - vertical) ** 2 + cross.real**2)
        kept = keep[2 * elliptical + upright]
        r, t = kept * r, keep[0] * t
        w[0, i], w[1, i], w[2, i] = kept * z, north * r - east * t, east * r + north * t


class Wavelet(BlockMethod):
    """Diallo, Kulesh, Holschneider, Scherbaum and Adler (2006), Geophysics 71(3), V67–V77.

    The Morlet transform of R + iZ gives an ellipse at every time and frequency (eq. 17). Its ellipticity and tilt put
    it in one of four modes (Table 2); those in `keep` are transformed back (eq. 13). The four add up to the input
    within `band_hz`. The look-ahead is ω0 periods of the band's lowest frequency, plus a hop of half that or 256
    samples. No motion gives zero.

    Departures: there are three components. R lies along `back_azimuth_deg`, or else along the strongest horizontal
    motion at each time and frequency, and transverse motion counts as LH.
    """

    settings_type = WaveletSettings

    def __init__(self, rate_hz: float, settings: WaveletSettings) -> None:
        reach = settings.reach(rate_hz)
        self._size = fft.next_fast_len(2 * reach + max(reach // 2, _LEAST_HOP), real=True)
        super().__init__(rate_hz, reach, reach, hop=self._size - 2 * reach)
        self.memory_s += self.hop / rate_hz
        self._voices = voices(*settings.band(rate_hz), settings.omega0, self._size)
        self._keep = np.array([mode in settings.keep for mode in get_args(Mode)], dtype=np.float64)
        self._radial_rad = settings.radial_rad()
        self._most_roundness = math.sin(2 * math.atan(settings.ellipticity_limit))
        self._least_flatness = math.cos(2 * settings.tilt_limit_rad)

    def _process(self, padded: Samples, start: int) -> Samples:
        firsts = range(0, padded.shape[1] - self._size + 1, self.hop)
        return np.hstack([self._frame(padded[:, first : first + self._size]) for first in firsts])

    def _frame(self, frame: Samples) -> Samples:
        """Each wavelet's bins are transformed alone. That shifts its frequency, which no ellipse's shape depends on."""
        spectrum = faded_spectrum(frame, self.before // 3, self._size)
        kept = np.zeros_like(spectrum)
        for voice in self._voices:
            count = len(voice.analysis)
            w = fft.ifft(spectrum[:, voice.bins] * voice.analysis, fft.next_fast_len(math.ceil(_OVERSAMPLING * count)))
            _keep_modes(w, self._radial_rad, self._most_roundness, self._least_flatness, self._keep)
            kept[:, voice.bins] += fft.fft(w, overwrite_x=True)[:, :count] * voice.synthesis
        out: Samples = fft.irfft(kept, self._size)[:, self.before : -self.after]
        return out


def attributes(samples: Samples, rate_hz: float, settings: WaveletSettings) -> Attributes:
    """The ellipse against time and frequency, along the ridge, and from the complex trace; and spectra."""
    band, reach = settings.band(rate_hz), settings.reach(rate_hz)
    margin = math.ceil(_MARGIN_PERIODS / band[0])
    ellipses = WaveletEllipses(mirrored(samples, margin, margin), margin, reach, rate_hz, settings.radial_rad())
    found = ellipses.attributes(band, settings.omega0)
    elliptical = found.values["ellipticity"] > settings.ellipticity_limit
    upright = np.abs(found.values["tilt_rad"]) > settings.tilt_limit_rad
    found.values["mode"] = np.where(found.values["semi_major"] > 0, 2 * elliptical + upright, np.nan).astype(np.float32)
    return found
