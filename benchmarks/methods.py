"""Speed and working memory of the finite-window methods, with their defaults: one thread, 100 Hz."""

import time
import tracemalloc

import numpy as np

from rtpol._filters.running import make_filter

RATE_HZ = 100.0
METHODS = ("adaptive-covariance", "dop", "dop-tf", "wavelet")
SHORT = 18_000
PACKET = 300
ROUNDS = 5


def seconds(running, pushes) -> float:
    start = time.process_time()
    for samples in pushes:
        running.push(samples)
    return time.process_time() - start


def working_bytes(running, samples) -> int:
    """The most that one push holds at once, beyond its input and its output."""
    tracemalloc.start()
    out = running.push(samples)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak - out.nbytes


def measure() -> dict[str, float]:
    long = np.random.default_rng(0).normal(size=(3, 10 * SHORT))
    short = long[:, :SHORT].copy()
    packets = [piece.copy() for piece in np.split(short, SHORT // PACKET, axis=1)]
    found = {}
    for method in METHODS:
        running = make_filter(method, RATE_HZ)
        running.push(short)
        rounds = [[seconds(running, pushes) for pushes in ([short] * 10, [long], packets)] for _ in range(ROUNDS)]
        ten_short_s, long_s, live_s = np.min(rounds, axis=0).tolist()
        short_bytes, long_bytes = working_bytes(running, short), working_bytes(running, long)
        found |= {
            f"{method} times_real_time": 10 * SHORT / RATE_HZ / long_s,
            f"{method} times_real_time_in_{PACKET}_sample_pushes": SHORT / RATE_HZ / live_s,
            f"{method} time_ratio_for_10x_input": 10 * long_s / ten_short_s,
            f"{method} memory_ratio_for_10x_input": long_bytes / short_bytes,
            f"{method} working_mb": long_bytes / 1e6,
        }
    return found


if __name__ == "__main__":
    for name, value in measure().items():
        print(f"{name:60}{value:12.2f}")
