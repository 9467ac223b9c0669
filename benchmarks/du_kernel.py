"""Times `du` at 100 Hz with default settings, beside plain NumPy and beside its Fourier transforms alone.

python -m benchmarks.du_kernel
"""

import pickle
import time
from collections.abc import Callable

import numpy as np
from scipy import fft

from rtpol._filters.running import Chain, FilterRecipe
from tests.support.reference_du import reference_du

RATE_HZ = 100.0
LENGTH = 15_000
STEP = LENGTH // 8
DURATION_S = 1800
PACKET = 400
ROUNDS = 7


def _cpu_s(job: Callable[[], object]) -> float:
    start = time.process_time()
    job()
    return time.process_time() - start


def _transforms_alone(windows: int) -> Callable[[], None]:
    """The very calls that the filter makes for each window: eight complex rows forward, four real rows back."""
    rows, spectrum = np.zeros((8, LENGTH), np.complex64), np.zeros((4, LENGTH // 2 + 1), np.complex64)

    def job() -> None:
        for _ in range(windows):
            fft.fft(rows, overwrite_x=True)
            fft.irfft(spectrum, LENGTH)

    return job


def measure() -> dict[str, float]:
    """CPU time for a second of one sensor's data, the best of several interleaved rounds, and the ratios."""
    samples = np.random.default_rng(0).normal(size=(3, round(DURATION_S * RATE_HZ)))
    packets = [np.ascontiguousarray(part) for part in np.split(samples, samples.shape[1] // PACKET, axis=1)]
    running = Chain(FilterRecipe.parse("du", {}), RATE_HZ)
    running.push(samples)  # compiles the kernels and warms the noise estimate, which keeps rolling
    jobs = {
        "du": lambda: running.push(samples),
        "du_in_packets": lambda: [running.push(packet) for packet in packets],
        "ffts": _transforms_alone(samples.shape[1] // STEP),
        # Its padding adds a window's length of work, so it is given that much less data.
        "numpy": lambda: reference_du(samples[:, LENGTH:], samples[:, :LENGTH], LENGTH),
    }
    rounds = [{name: _cpu_s(job) for name, job in jobs.items()} for _ in range(ROUNDS)]
    best = {name: min(times[name] for times in rounds) for name in jobs}
    return {f"{name}_us_per_s": 1e6 * seconds / DURATION_S for name, seconds in best.items()} | {
        "times_faster_than_numpy": best["numpy"] / best["du"],
        "times_its_ffts": best["du"] / best["ffts"],
        "state_mb": len(pickle.dumps(running.method.save_state())) / 1e6,
    }


if __name__ == "__main__":
    for name, value in measure().items():
        print(f"{name:26}{value:8.2f}")
