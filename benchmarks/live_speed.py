"""What `du-live` costs beside `du-gated`: one thread, 100 Hz, pushes of a second, on noise and in an earthquake.

python -m benchmarks.live_speed
"""

import pickle
import time
import tracemalloc

import numpy as np

from rtpol._filters.running import Chain, FilterRecipe

RATE_HZ = 100
METHODS = ("du-live", "du-gated")
WARM_S, TIMED_S, ROUNDS = 300, 300, 9
SHAKING = 30  # times the noise at every frequency, so that every gate is open throughout


def seconds_of(samples: np.ndarray) -> list[np.ndarray]:
    return [piece.copy() for piece in np.split(samples, samples.shape[1] // RATE_HZ, axis=1)]


def warmed(method: str, pushes: list[np.ndarray]) -> Chain:
    chain = Chain(FilterRecipe.parse(method, {}), float(RATE_HZ))
    for samples in pushes:
        chain.push(samples)
    return chain


def cpu_s(chain: Chain, pushes: list[np.ndarray]) -> float:
    start = time.process_time()
    for samples in pushes:
        chain.push(samples)
    return time.process_time() - start


def measure() -> dict[str, float]:
    rng = np.random.default_rng(0)
    before, noise = (seconds_of(rng.normal(size=(3, span_s * RATE_HZ))) for span_s in (WARM_S, TIMED_S))
    found = {}
    for load, pushes in (("noise", noise), ("earthquake", [SHAKING * samples for samples in noise])):
        rounds = [[cpu_s(warmed(method, before), pushes) for method in METHODS] for _ in range(ROUNDS)]
        live_s, gated_s = np.median(rounds, axis=0)
        found[f"{load}: du-live microseconds a second"] = 1e6 * live_s / TIMED_S
        found[f"{load}: du-live over du-gated"] = live_s / gated_s
    for method in METHODS:
        tracemalloc.start()
        chain = warmed(method, before)
        found[f"{method} kB a sensor"] = tracemalloc.get_traced_memory()[0] / 1e3
        tracemalloc.stop()
        found[f"{method} kB of saved state"] = len(pickle.dumps(chain.method.save_state())) / 1e3
    return found


if __name__ == "__main__":
    for name, value in measure().items():
        print(f"{name:50}{value:10.2f}")
