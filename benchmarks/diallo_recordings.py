"""The results of Diallo et al. (2006) on their own recordings.

    python benchmarks/diallo_recordings.py FOLDER [--plot PNG]

FOLDER holds chile-bolivia.mseed, rayleigh-synthetic.mseed and fort-worth-gather.mseed: the columns of numbers in
`solutions/` of Kulesh, Holschneider and Diallo's Geophysical Wavelet Library (github.com/mkulesh/gwl), as miniSEED.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.signal import butter, hilbert, sosfiltfilt

from rtpol._filters import wavelet
from rtpol._filters.running import make_filter
from rtpol._offline.segments import Segment, read_segments

GROUND_ROLL_HZ = (5, 12)
GATHER_BAND_HZ = (2, 200)


def filtered(segment: Segment, method: str, **settings) -> np.ndarray:
    running = make_filter(method, segment.rate_hz, **settings)
    return np.hstack([running.push(segment.samples), running.flush()])


def difference(first: np.ndarray, second: np.ndarray) -> float:
    """The rms of the difference over the mean rms."""
    return 2 * np.linalg.norm(first - second) / (np.linalg.norm(first) + np.linalg.norm(second))


def chile_bolivia(segment: Segment) -> None:
    for rule in ("common", "pairwise"):
        settings = {"window_rule": rule, "lowest_hz": 0.01}
        pair = [filtered(segment, "adaptive-covariance", cycles=cycles, **settings) for cycles in (2, 10)]
        print(f"Chile-Bolivia: 2 and 10 cycles, {rule}, differ by {difference(*pair):.0%}")
    for short_s in (0.5, 2.5, 10, 40):
        pair = [filtered(segment, "covariance", window_s=window_s) for window_s in (short_s, 5 * short_s)]
        print(f"Chile-Bolivia: windows of {short_s:g} and {5 * short_s:g} s differ by {difference(*pair):.0%}")


def rayleigh(segment: Segment) -> None:
    found = wavelet.attributes(segment.samples, segment.rate_hz, wavelet.WaveletSettings())
    signed, frequencies_hz = found.spectra["signed_ellipticity"], found.frequencies_hz
    low = np.flatnonzero(signed[:-1] * signed[1:] < 0)[0]
    share = signed[low] / (signed[low] - signed[low + 1])
    print(f"Rayleigh: the sense first changes at {np.interp(share, (0, 1), frequencies_hz[low : low + 2]):.2f} Hz")
    packet = slice(round(3.8 * segment.rate_hz), round(6 * segment.rate_hz))
    modes = {mode: np.sum(filtered(segment, "wavelet", keep=mode)[:, packet] ** 2) for mode in ("LH", "LV", "EH", "EV")}
    print("Rayleigh: from 3.8 to 6 s,", ", ".join(f"{m} {e / sum(modes.values()):.0%}" for m, e in modes.items()))


def fort_worth(gather: list[Segment], plot: Path | None) -> None:
    """Ground roll is taken as the 5 to 12 Hz motion while its envelope is above half the receiver's peak."""
    linear, elliptical = (
        np.array([filtered(segment, "wavelet", keep=keep, band_hz=GATHER_BAND_HZ) for segment in gather])
        for keep in ("LH+LV", "EH+EV")
    )
    raw = np.array([segment.samples for segment in gather])
    sections = butter(4, GROUND_ROLL_HZ, "band", fs=gather[0].rate_hz, output="sos")
    envelope = np.linalg.norm(hilbert(sosfiltfilt(sections, raw)), axis=1, keepdims=True)
    roll = envelope > 0.5 * envelope.max(axis=2, keepdims=True)
    left, taken = (np.sum((roll * sosfiltfilt(sections, part)) ** 2, axis=(1, 2)) for part in (linear, elliptical))
    shares = taken / (left + taken)
    print(f"Fort Worth: EH + EV take {np.median(shares):.0%} of the ground roll at the median receiver,", end=" ")
    print(f"and over half at {np.sum(shares > 0.5)} of {len(gather)}")
    if plot:
        draw_gather({"Recorded": raw, "LH + LV": linear, "EH + EV": elliptical}, gather[0].rate_hz).savefig(plot)


def draw_gather(parts: dict[str, np.ndarray], rate_hz: float) -> Figure:
    figure = Figure(figsize=(10, 4.4), dpi=90, layout="constrained")
    scale = parts["Recorded"][:, 0].std(axis=1, keepdims=True)
    column = figure.subplots(1, len(parts), sharey=True)
    for axes, (title, part) in zip(column, parts.items(), strict=True):
        extent = (0.5, len(part) + 0.5, part.shape[2] / rate_hz, 0)
        axes.imshow((part[:, 0] / scale).T, "gray", aspect="auto", vmin=-2, vmax=2, extent=extent)
        axes.set(title=f"{title}, vertical", xlabel="Receiver")
    column[0].set_ylabel("Time (s)")
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--plot", type=Path, help="draw the Fort Worth gather")
    arguments = parser.parse_args()
    chile_bolivia(*read_segments([arguments.folder / "chile-bolivia.mseed"]))
    rayleigh(*read_segments([arguments.folder / "rayleigh-synthetic.mseed"]))
    fort_worth(list(read_segments([arguments.folder / "fort-worth-gather.mseed"])), arguments.plot)
