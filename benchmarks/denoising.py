"""Measures noise suppression and waveform error: Du et al.'s Figure 2 test, with a real earthquake as the signal.

    python -m benchmarks.denoising NOISE_FOLDER EVENT_FOLDER [--noise TEXT] [--event TEXT] [--method M]

Each folder has a truth table (see recordings.py). A clean earthquake, limited to 0.02-1 Hz, is added to the second half
of each 40 minutes of noise, at 20 Hz, and the output is compared with it. One row is printed for each noise
recording and method: the medians over all its stretches and all the earthquakes.
"""

import argparse
import itertools
from fractions import Fraction
from pathlib import Path

import numpy as np
from scipy.signal import butter, resample_poly, sosfilt

import rtpol
from benchmarks.recordings import Recording, read_table

RATE_HZ = 20
STRETCH = 2400 * RATE_HZ
ONSET = STRETCH // 2
QUIET = slice(600 * RATE_HZ, 1040 * RATE_HZ)  # after warm-up, and out of reach of a 150 s window on the onset
LONGEST_EVENT = 1100 * RATE_HZ
CLEAN_ABOVE = 10  # an earthquake's rms over that of the noise recorded before it
COLUMNS = "| noise | method | cases | suppression | with transients | rms at 3× | rms at 10× | peak at 10× |"


def resampled(recording: Recording) -> tuple[np.ndarray, float]:
    """The samples at RATE_HZ less their mean, and the time of P in seconds from their start."""
    stream = recording.read().detrend("demean")
    ratio = Fraction(RATE_HZ / stream[0].stats.sampling_rate).limit_denominator(1000)
    samples = resample_poly([trace.data for trace in stream], ratio.numerator, ratio.denominator, axis=1)
    return samples, recording.p_time - stream[0].stats.starttime if recording.p_time else 0.0


def clean_event(recording: Recording) -> np.ndarray | None:
    """A stretch that is silent but for the earthquake, with a peak of 1; None if the recording is too noisy."""
    samples, p_s = resampled(recording)
    first = round((p_s - 8) * RATE_HZ)
    if p_s < 60 or samples.shape[1] - first < 300 * RATE_HZ:
        return None
    samples = sosfilt(butter(4, [0.02, 1], "bandpass", fs=RATE_HZ, output="sos"), samples)
    event = samples[:, first : first + LONGEST_EVENT]
    if event.std() < CLEAN_ABOVE * samples[:, first // 2 : first].std():
        return None
    count = event.shape[1]
    event = event * np.interp(np.arange(count), [0, 5 * RATE_HZ, count - 100 * RATE_HZ, count], [0, 1, 1, 0])
    return np.pad(event, [(0, 0), (ONSET, STRETCH - ONSET - count)]) / np.abs(event).max()


def stretches(recording: Recording) -> list[np.ndarray]:
    samples, _ = resampled(recording)
    pieces = [samples[:, at : at + STRETCH] for at in range(0, samples.shape[1] - STRETCH + 1, STRETCH)]
    return [piece - piece.mean(axis=1, keepdims=True) for piece in pieces]


def denoised(samples: np.ndarray, rate_hz: float, method: str, settings: dict[str, float]) -> np.ndarray:
    if method == "none":
        return samples
    running = rtpol.make_filter(method, rate_hz, **settings)
    return np.hstack([running.push(samples), running.flush()])


def score(noise: np.ndarray, event: np.ndarray, method: str, settings: dict[str, float]) -> list[float]:
    """Suppression in the median 20 s and over all the quiet time, then the errors as in COLUMNS."""
    strong, weak = (times * np.abs(noise).max() * event for times in (10, 3))
    strong_out, weak_out = (denoised(noise + signal, RATE_HZ, method, settings) for signal in (strong, weak))
    before, after = (np.square(x[:, QUIET]).reshape(3, -1, 20 * RATE_HZ).mean(axis=(0, 2)) for x in (noise, weak_out))
    after = np.maximum(after, 1e-12 * before)  # silence counts as a million times
    during = event.any(axis=0)
    return [
        np.sqrt(np.median(before / after)),
        np.sqrt(before.sum() / after.sum()),
        np.linalg.norm((weak_out - weak)[:, during]) / np.linalg.norm(weak),
        np.linalg.norm((strong_out - strong)[:, during]) / np.linalg.norm(strong),
        np.abs(strong_out - strong)[:, during].max() / np.abs(strong).max(),
    ]


def add_filter_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("noise_folder", type=Path)
    parser.add_argument("event_folder", type=Path)
    parser.add_argument("--noise", default="", help="only noise files whose path holds this text")
    parser.add_argument("--method", nargs="+", default=["none", "du-live", "du-gated", "du"])
    parser.add_argument("--window", nargs="+", type=float, default=[], help="each window_s to try")
    parser.add_argument("--lookahead", nargs="+", type=float, default=[], help="each lookahead_s to try")


def variants(args: argparse.Namespace) -> list[tuple[str, str, dict[str, float]]]:
    """A label, a method and its settings for each row."""
    tried = [{"window_s": s} for s in args.window] + [{"lookahead_s": s} for s in args.lookahead]
    return [
        (method + "".join(f", {name} {value:g}" for name, value in settings.items()), method, settings)
        for method, settings in itertools.product(args.method, tried or [{}])
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add_filter_options(parser)
    parser.add_argument("--event", default="", help="only earthquake files whose path holds this text")
    parser.add_argument("--stretches", type=int, help="use only this many of each noise recording")
    args = parser.parse_args()
    chosen = [row for row in read_table(args.event_folder) if args.event in str(row.path)]
    events = [event for event in map(clean_event, chosen) if event is not None]
    if not events:
        raise SystemExit(f"no earthquake in {args.event_folder} is {CLEAN_ABOVE} times its noise and long enough")
    print(f"{len(events)} earthquakes\n\n{COLUMNS}\n{'|---' * (COLUMNS.count('|') - 1)}|")
    for recording in read_table(args.noise_folder):
        pieces = stretches(recording)[: args.stretches] if args.noise in str(recording.path) else []
        cases = list(itertools.product(pieces, events))
        for label, method, settings in variants(args) if cases else ():
            typical, overall, *errors = np.median([score(*case, method, settings) for case in cases], axis=0)
            cells = " | ".join([f"{typical:,.1f}", f"{overall:,.1f}", *(f"{error:.1%}" for error in errors)])
            print(f"| {recording.station} | {label} | {len(cases)} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
