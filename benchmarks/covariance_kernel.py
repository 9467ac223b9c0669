"""The covariance filter, smoothing included, beside vectorised NumPy and ObsPy's `flinn` called at each sample."""

import time

import numpy as np
from obspy.signal.polarization import flinn

from benchmarks.plain_script import Covariance
from rtpol._filters.running import make_filter

RATE_HZ = 100.0
WINDOW = 51
ROUNDS = 9


def seconds_a_sample(work, count: int) -> float:
    start = time.process_time()
    work()
    return (time.process_time() - start) / count


def measure() -> dict[str, float]:
    samples = np.random.default_rng(0).normal(size=(3, 360_000))
    windows = [samples[:, i : i + WINDOW] for i in range(300)]
    packets = [samples[:, i : i + 200].copy() for i in range(0, 80_000, 200)]
    running, plain = make_filter("covariance", RATE_HZ), Covariance()
    running.push(samples)
    rounds = [  # taken in turn, so that a busy spell slows all alike
        (
            seconds_a_sample(lambda: [flinn(window) for window in windows], len(windows)),
            seconds_a_sample(lambda: plain.push(samples[:, :20_000]), 20_000),
            seconds_a_sample(lambda: [plain.push(packet) for packet in packets[:100]], 200 * 100),
            seconds_a_sample(lambda: running.push(samples), samples.shape[1]),
            seconds_a_sample(lambda: [running.push(packet) for packet in packets], 200 * len(packets)),
        )
        for _ in range(ROUNDS)
    ]
    flinn_s, numpy_s, numpy_live_s, bulk_s, live_s = np.min(rounds, axis=0).tolist()
    return {
        "flinn_us_per_sample": 1e6 * flinn_s,
        "covariance_us_per_sample": 1e6 * bulk_s,
        "times_numpy": numpy_s / bulk_s,
        "times_numpy_in_200_sample_pushes": numpy_live_s / live_s,
        "times_flinn": flinn_s / bulk_s,
        "times_flinn_in_200_sample_pushes": flinn_s / live_s,
        "times_real_time": 1 / (bulk_s * RATE_HZ),
    }


if __name__ == "__main__":
    for name, value in measure().items():
        print(f"{name:36}{value:12.3f}")
