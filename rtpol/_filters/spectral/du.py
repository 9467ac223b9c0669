"""Du's multitaper polarization filter, as published."""

import numpy as np
from pydantic import Field

from rtpol._core.settings import Seconds
from rtpol._filters.spectral.whitened import WhitenedMethod, WhitenedSettings
from rtpol._polarization.spectral import spectral_degree
from rtpol._signal.multitaper import WindowSpectra


class DuSettings(WhitenedSettings):
    window_s: Seconds = 150.0
    power: float = Field(6.0, gt=0, le=100)


class Du(WhitenedMethod):
    """Du, Foulger and Mao (2000), Geophys. J. Int. 141, 820-828.

    K Slepian tapers of time-bandwidth K give each window's spectral matrix S (equations 4 to 6). With the noise's
    matrix N, A = N^-1/2 S N^-1/2 (12), and all three components are weighted by P^power, where
    P = (3 Tr A² - (Tr A)²) / (2 (Tr A)²) (3). Only what is a pure state over a whole window keeps its amplitude.

    Departures: N rolls unless it is fixed, and has a small floor on its diagonal; windows are tapered and added,
    where the appendix joins their middles. Output trails input by up to one window. A flat channel stays zero.
    """

    settings_type = DuSettings

    def __init__(self, rate_hz: float, settings: DuSettings) -> None:
        super().__init__(rate_hz, settings, band_width=settings.tapers)
        self._power = np.float32(settings.power)

    def _apply_gain(self, window: WindowSpectra) -> None:
        degree = spectral_degree(window.matrix, self._noise.whitener())
        window.weight(np.square(degree * degree * degree) if self._power == 6 else degree**self._power)
