"""Measures the error on local earthquakes in real noise, as denoising.py does for distant ones.

    python -m benchmarks.live_quality NOISE_FOLDER EVENT_FOLDER [--noise TEXT] [--events FIRST END] [--method M]

Each folder has a truth table (see recordings.py). The 100 Hz earthquakes are ranked by how far they exceed their own
noise, and --events picks from that ranking. Each is cut to 30 s, high-passed at 0.5 Hz and added after five minutes of
noise, at the noise's rate or 100 Hz if that is less. Its peak is 3 or 10 times that of the noise above 1 Hz. One row is
printed for each noise recording and method: the medians over the earthquakes, each in another stretch of the noise.
"""

import argparse
import itertools

import numpy as np
from scipy.signal import butter, resample_poly, sosfilt

from benchmarks.denoising import add_filter_options, denoised, variants
from benchmarks.recordings import Recording, read_table

RATE_HZ = 100
LEAD_S, QUIET_S, EVENT_S, SCORED_S, STRETCH_S = 300, 60, 30, 20, 360
LEAST_RATE_HZ = 20
COLUMNS = "| noise | method | cases | suppression | rms error at 3× | rms error at 10× | peak error at 10× |"


def high_passed(samples: np.ndarray, corner_hz: float, rate_hz: float) -> np.ndarray:
    return sosfilt(butter(4, corner_hz, "highpass", fs=rate_hz, output="sos"), samples - samples[:, :1])


def ranked_events(recordings: list[Recording]) -> list[np.ndarray]:
    found = []
    for recording in recordings:
        if recording.rate_hz == RATE_HZ and 15 <= (recording.pre_p_s or 0) <= recording.duration_s - EVENT_S:
            samples = high_passed(np.array([trace.data for trace in recording.read()]), 0.5, RATE_HZ)
            first, count = round((recording.pre_p_s - 0.3) * RATE_HZ), EVENT_S * RATE_HZ
            taper = np.interp(np.arange(count) / RATE_HZ, [0, 0.2, SCORED_S, EVENT_S], [0, 1, 1, 0])
            event = samples[:, first : first + count] * taper
            found.append((np.abs(event).max() / samples[:, first - 10 * RATE_HZ : first].std(), event))
    return [event for _, event in sorted(found, key=lambda pair: -pair[0])]


def stretches(recording: Recording, rate_hz: int) -> list[np.ndarray]:
    stream = recording.read().detrend("demean")
    samples = resample_poly([trace.data for trace in stream], rate_hz, round(recording.rate_hz), axis=1)
    length = STRETCH_S * rate_hz
    pieces = [samples[:, at : at + length] for at in range(rate_hz, samples.shape[1] - length, length)]
    return [piece - piece.mean(axis=1, keepdims=True) for piece in pieces]


def score(noise: np.ndarray, event: np.ndarray, rate_hz: int, method: str, settings: dict[str, float]) -> list[float]:
    """The columns of COLUMNS from suppression on."""
    onset = LEAD_S * rate_hz
    quiet, scored = slice(onset - QUIET_S * rate_hz, onset - 3 * rate_hz), slice(onset, onset + SCORED_S * rate_hz)
    event, unit = resample_poly(event, rate_hz, RATE_HZ, axis=1), np.zeros_like(noise)
    unit[:, onset : onset + event.shape[1]] = event / np.abs(event).max()
    unit *= np.abs(high_passed(noise, 1, rate_hz)[:, quiet.start :]).max()
    weak, strong = (denoised(noise + times * unit, rate_hz, method, settings) / times - unit for times in (3, 10))
    size = np.linalg.norm(unit[:, scored])
    return [
        noise[:, quiet].std() / max(3 * weak[:, quiet].std(), 1e-6 * noise[:, quiet].std()),
        np.linalg.norm(weak[:, scored]) / size,
        np.linalg.norm(strong[:, scored]) / size,
        np.abs(strong[:, scored]).max() / np.abs(unit).max(),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add_filter_options(parser)
    parser.add_argument("--events", nargs=2, type=int, default=[0, 8], help="places in the ranking, from 0")
    args = parser.parse_args()
    events = ranked_events(read_table(args.event_folder))[slice(*args.events)]
    if not events:
        raise SystemExit(f"{args.event_folder} has no such earthquakes at {RATE_HZ} Hz")
    print(f"{COLUMNS}\n{'|---' * (COLUMNS.count('|') - 1)}|")
    for recording in read_table(args.noise_folder):
        if args.noise in str(recording.path) and recording.rate_hz >= LEAST_RATE_HZ:
            rate_hz = min(round(recording.rate_hz), RATE_HZ)
            cases = list(zip(itertools.cycle(stretches(recording, rate_hz)), events))
            for label, method, settings in variants(args):
                suppression, *errors = np.median([score(*case, rate_hz, method, settings) for case in cases], axis=0)
                cells = " | ".join(f"{error:.1%}" for error in errors)
                print(f"| {recording.station} | {label} | {len(cases)} | {suppression:,.1f} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
