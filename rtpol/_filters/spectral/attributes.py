"""What the spectral methods measure, recorded while they run, so that it is exactly what they act on."""

import numpy as np

from rtpol._core.types import Array, Samples
from rtpol._filters.base import Method
from rtpol._filters.spectral.samson import Samson
from rtpol._filters.spectral.sliding import SlidingMethod
from rtpol._filters.spectral.whitened import WhitenedMethod
from rtpol._filters.spectral.wiener import Wiener
from rtpol._polarization.attributes import Attributes
from rtpol._polarization.spectral import spectral_degree
from rtpol._signal.multitaper import WindowSpectra


def spectral_attributes(method: Method, samples: Samples, rate_hz: float) -> Attributes:
    """Run `method`, which is new and is not used again, over a whole segment."""
    if isinstance(method, Wiener):
        return _response(method, samples, rate_hz)
    assert isinstance(method, SlidingMethod)
    return _windows(method, samples, rate_hz)


def _windows(method: SlidingMethod, samples: Samples, rate_hz: float) -> Attributes:
    """Each window whose centre is in the segment, at every frequency above zero."""
    centres: list[int] = []
    columns: list[dict[str, Array]] = []
    apply = method._filter

    def record(window: WindowSpectra, start: int | None) -> None:
        window.spectrum[:, 0], window.spectrum[:, 1:] = 0, 1  # what comes back is then the gain
        apply(window, start)
        assert method._position is not None
        centre = method._position + method._length // 2
        if -method._step < centre < samples.shape[1]:
            centres.append(max(centre, 0))
            columns.append(_measured(method, window))

    method._filter = record  # type: ignore[method-assign]
    method.push(samples)
    method.flush()
    values = {name: np.array([column[name][1:] for column in columns]).T for name in columns[0]}
    return Attributes(np.array(centres) / rate_hz, np.fft.rfftfreq(method._length, 1 / rate_hz)[1:], values)


def _measured(method: SlidingMethod, window: WindowSpectra) -> dict[str, Array]:
    gain = np.abs(window.spectrum[0]) * window.live.any()
    if isinstance(method, Samson):
        return {"degree_of_polarization": gain ** (1 / method._power), "gain": gain}
    assert isinstance(method, WhitenedMethod)
    degree = spectral_degree(window.matrix, method._noise.whitener())
    return {"degree_of_polarization": degree, "whitened_power": method._noise.excess(window), "gain": gain}


def _response(method: Wiener, samples: Samples, rate_hz: float) -> Attributes:
    """The period being removed as each block begins, and the response of the filter for the median period."""
    firsts, periods_s = np.arange(0, samples.shape[1], method.hop), []
    for first in firsts:
        periods_s.append(method._periods_s[0])
        method.push(np.ascontiguousarray(samples[:, first : first + method.hop]))
    impulse = np.zeros((3, 2 * method._reach + 1))
    impulse[:, method._reach] = 1
    taps = method._convolve(impulse, float(np.median(periods_s)))[0]
    size = 16 * len(taps)
    bins = np.unique(np.geomspace(1, size // 2, 1000).round().astype(int))
    response = np.fft.rfft(taps, size)[bins]
    spectra = {"gain": np.abs(response), "phase_rad": np.angle(response)}
    return Attributes(firsts / rate_hz, bins * rate_hz / size, {"period_s": np.array(periods_s)}, spectra)
