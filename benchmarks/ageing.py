"""The cost of a record, a trigger and a checkpoint on a sensor's first day, and after a year without a gap.

    python -m benchmarks.ageing [--hours 24]

Two pipelines with both detectors take the same records in turn. The old one's sample counters, in the pipeline and
in the detectors, start a year on. It is then fed `--hours` of data with an earthquake every ten minutes, so that
anything that collects has collected.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

from rtpol._core.results.trigger import Trigger
from rtpol._core.sensors.inventory import Inventory
from rtpol._core.sensors.record import Record, SensorId
from rtpol._core.types import NS
from rtpol._formats.snapshot import write_snapshot
from rtpol._pipeline.pipeline import Pipeline
from rtpol._pipeline.plan import Plan, TriggerPlan
from rtpol._triggers.settings import PRESETS, detector_settings

RATE_HZ, RECORD_S, STRETCH_S, YEAR_S = 100, 4, 600, 365 * 86400
QUAKE_S = (480, 560)  # the part of a stretch that holds its earthquake and all that is said of it
ROUNDS = 15
SENSOR = SensorId("XX", "A", "", "HH")
PLAN = Plan(triggers=tuple(TriggerPlan(name, name, detector_settings(name, {}, "")) for name in PRESETS))


def stretch(seed: int) -> np.ndarray:
    """Ten minutes of noise, with a steep P and a flat S near the end."""
    random, t = np.random.default_rng(seed), np.arange(STRETCH_S * RATE_HZ) / RATE_HZ - QUAKE_S[0]
    size = 20.0
    for lag_s, peaks in ((1, [2000, 600, 600]), (6, [1000, 5000, 5000])):
        size = size + np.outer(peaks, (t > lag_s) * np.exp(-np.maximum(t - lag_s, 0) / 2))
    return (size * random.standard_normal((3, len(t)))).round().astype(np.int32)


class Feed:
    """A pipeline that joins its segment `age_s` in."""

    def __init__(self, age_s: int) -> None:
        self.pipeline, self.now_s = Pipeline(SENSOR, PLAN, Inventory(), elapsed=age_s * RATE_HZ), 0
        self.push(stretch(0))
        for stage in self.pipeline.processor.detectors.values():
            stage.detector.skip(stage.origin)
            stage.origin = 0

    def push(self, samples: np.ndarray) -> int:
        """Give one record a channel, and count the triggers that came."""
        start_ns = (1_700_000_000 + self.now_s) * NS
        self.now_s += samples.shape[1] // RATE_HZ
        records = [
            Record(SENSOR, c, start_ns, float(RATE_HZ), row.copy()) for c, row in zip("ZNE", samples, strict=True)
        ]
        outputs = self.pipeline.push(records) + self.pipeline.filter()
        return len({out.id for out in outputs if isinstance(out, Trigger) and not out.revision})

    def measure(self, samples: np.ndarray, path: Path) -> dict[str, float]:
        costs_s, triggers = [], 0
        for piece in np.split(samples, STRETCH_S // RECORD_S, axis=1):
            before = time.process_time()
            triggers += self.push(piece)
            costs_s.append(time.process_time() - before)
        quiet_s, busy = np.median(costs_s), costs_s[QUAKE_S[0] // RECORD_S : QUAKE_S[1] // RECORD_S]
        before = time.process_time()
        write_snapshot(path, self.pipeline.save_state())
        return {
            "A checkpoint, ms": 1e3 * (time.process_time() - before),
            "A checkpoint, kB": path.stat().st_size / 1e3,
            "A record, ms": 1e3 * quiet_s / 3,
            "A trigger, ms": 1e3 * (sum(busy) - quiet_s * len(busy)) / triggers,
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--hours", type=float, default=24, help="of data that the old pipeline takes first")
    hours = parser.parse_args().hours
    young, old, stretches = Feed(0), Feed(YEAR_S), [stretch(seed) for seed in range(ROUNDS)]
    for count in range(round(hours * 3600 / STRETCH_S)):
        old.push(stretches[count % ROUNDS])
    with tempfile.TemporaryDirectory() as folder:
        rounds = [[feed.measure(samples, Path(folder) / "state") for feed in (young, old)] for samples in stretches]
    print("| | First day | After a year | Ratio |\n|---|---|---|---|")
    for name in rounds[0][0]:
        first, later = np.median([[costs[name] for costs in pair] for pair in rounds], axis=0)
        print(f"| {name} | {first:.3g} | {later:.3g} | {later / first:.2f} |")


if __name__ == "__main__":
    main()
