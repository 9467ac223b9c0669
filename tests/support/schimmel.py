"""The test data of Schimmel and Gallart (2004), rebuilt from their description."""

import numpy as np
from obspy import Stream, Trace, UTCDateTime

RATE_HZ = 62.5  # the paper's 16 ms

FIGURE_2 = {
    "dop_window_s": 9 / RATE_HZ,
    "gauss_window_s": 19 / RATE_HZ,
    "power": 32,
    "band_hz": (0.3, 17),
    "frequencies": 50,
    "median_passes": 0,
}
FIGURE_2_NOISE = 0.125  # rms on each component, where the largest component of each signal peaks at 1


def correlation(a, b):
    return np.sum(a * b) / np.sqrt(np.sum(a * a) * np.sum(b * b))


def narrow_noise(rng, shape, centre, width):
    """Complex noise of unit rms in its real part, with a Gaussian spectrum. Frequencies are in cycles a sample."""
    spectrum = np.exp(-0.5 * ((np.fft.fftfreq(shape[-1]) - centre) / width) ** 2)
    noise = np.fft.ifft(np.fft.fft(rng.normal(size=shape)) * spectrum)
    return noise / noise.real.std()


def figure_2(seed, noise=FIGURE_2_NOISE):
    """Three random, elliptical wave packets at 4.5, 8.5 and 11 Hz, without and with white noise."""
    rng = np.random.default_rng(seed)
    index = np.arange(400)
    clean = np.zeros((3, len(index)))
    ellipses = ([1, 0.6j, 0.4], [0.7, 1j, 0.3 + 0.4j], [1, 0.4 - 0.5j, 0.6j])
    for centre, frequency_hz, ellipse in zip((90, 200, 310), (4.5, 8.5, 11), ellipses, strict=True):
        wave = narrow_noise(rng, index.shape, frequency_hz / RATE_HZ, 1 / RATE_HZ)
        wave *= np.exp(-0.5 * ((index - centre) / 10) ** 2)
        clean += np.outer(ellipse, wave / np.abs(wave).max()).real
    return clean, clean + noise * rng.normal(size=clean.shape)


def best_band_pass(pairs):
    """The best mean correlation of any zero-phase pass band with edges on a 0.5 Hz grid, chosen knowing the answer."""
    clean, noisy = (np.fft.rfft(part) for part in zip(*pairs, strict=True))
    frequencies_hz = np.fft.rfftfreq(pairs[0][0].shape[1], 1 / RATE_HZ)
    shared, passed, wanted = (
        (a * b.conj()).real.sum(axis=1) for a, b in ((clean, noisy), (noisy, noisy), (clean, clean))
    )
    edges = np.arange(0.5, 20, 0.5)
    bands = [(frequencies_hz >= low) & (frequencies_hz <= high) for low in edges for high in edges[edges > low]]
    return max(np.mean(shared @ band / np.sqrt(passed @ band * wanted.sum(axis=1))) for band in bands)


def figure_12():
    """A sine on Z and a cosine on R, whose amplitude steps at samples 100, 150 and 200. T is still."""
    index = np.arange(300)
    steps = np.array([1.0, 0.5, 2.0, 0.8])[np.searchsorted([100, 150, 200], index, side="right")]
    phase = 2 * np.pi * index / 10
    return np.array([np.sin(phase), steps * np.cos(phase), np.zeros(len(index))])


FIGURE_6 = {"dop_window_s": 11 / RATE_HZ, "gauss_window_s": 15 / RATE_HZ, "power": 12, "band_hz": (1, 16)}
FIGURE_6_SPACING_KM = 0.1
SPOILED, LONE = 30, 12  # the traces with a first arrival under a burst of noise, and with a burst of polarized noise
LONE_AT = 200


def figure_6(seed, traces=48):
    """(traces, 3, 300) samples, without and with noise from the signals' own spectrum.

    The first arrival changes its phase by 3° a trace. A line and a circle cross, and the circle jumps in time. The
    fourth arrival's Z amplitude follows an absolute cosine. From sample 235 the noise is the same on every trace.
    """
    rng = np.random.default_rng(seed)
    index, frequency = np.arange(300), 0.12

    def packet(centre, ellipse):
        return np.outer(ellipse, np.exp(2j * np.pi * frequency * (index - centre) - 0.5 * ((index - centre) / 7) ** 2))

    clean = np.array(
        [
            packet(40, [1, 0.7 * np.exp(1j * np.radians(30 + 3 * k)), 0])
            + packet(80 + 0.8 * k, [0.8, 0.6, 0])
            + packet(120 - 0.5 * k + 6 * (k >= 36), [0.8, 0.8j, 0])
            + packet(160 + 0.2 * k, [abs(np.cos(k / 12)), 0.8j, 0])
            for k in range(traces)
        ]
    ).real
    noisy = clean + 0.1 * narrow_noise(rng, clean.shape, frequency, 0.04).real
    noisy += 0.4 * narrow_noise(rng, (3, len(index)), frequency, 0.06).real * (index >= 235)
    noisy[SPOILED] += 0.5 * narrow_noise(rng, (3, len(index)), frequency, 0.06).real * (np.abs(index - 40) < 20)
    noisy[LONE] += packet(LONE_AT, [1, 0.5, 0.3]).real
    return clean, noisy


def as_stream(section, components="ZRT", rate_hz=RATE_HZ):
    """Stations S000, S001 and so on, from (traces, components, n) samples."""
    header = {"network": "XX", "sampling_rate": rate_hz, "starttime": UTCDateTime(2020, 1, 1)}
    return Stream(
        [
            Trace(row.copy(), header | {"station": f"S{k:03}", "channel": f"HH{component}"})
            for k, rows in enumerate(section)
            for component, row in zip(components, rows, strict=False)
        ]
    )


def as_array(stream, components=3):
    return np.array([trace.data for trace in stream]).reshape(-1, components, len(stream[0]))
