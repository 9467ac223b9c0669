"""Loading or compiling a plan's kernels before real data has to wait for them."""

import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtpol._config.load import Config
from rtpol._core.results.outputs import Waveform
from rtpol._core.sensors.inventory import Inventory
from rtpol._core.sensors.record import Record, SensorId
from rtpol._filters.registry import METHODS
from rtpol._pipeline.pipeline import Pipeline
from rtpol._pipeline.plan import Plan
from rtpol._web.traces.cache import TraceCache

_RATE_HZ, _DURATION_S = 100.0, 400
_NOISE_COUNTS = 10  # so few that some samples repeat, which the detectors look into
_VARIANT = {"method": "adaptive-covariance", "window_rule": "pairwise", "bandpass_hz": [1, 10]}  # has more kernels


def warm_up_everything() -> None:
    """Fill Numba's cache for any configuration."""
    filters = {method: {"method": method} for method in METHODS} | {"variant": _VARIANT}
    warm_up(Config.build({"filters": filters}, Path()).plan)


def warm_up(plan: Plan) -> None:
    """Run made-up noise and an arrival through every filter and detector."""
    everywhere = replace(
        plan,
        filters=tuple(replace(one, streams=(), input=None) for one in plan.filters),
        triggers=tuple(replace(one, streams=()) for one in plan.triggers),
    )
    time_s = np.arange(round(_DURATION_S * _RATE_HZ)) / _RATE_HZ
    arrival = (time_s > _DURATION_S - 60) * (np.sin(2 * np.pi * 5 * time_s) + np.sin(2 * np.pi * time_s))
    samples = np.random.default_rng(0).normal(size=(3, len(time_s))) + 50 * arrival
    samples = (_NOISE_COUNTS * samples).round().astype(np.int32)
    sensor = SensorId("XX", "WARM", "", "HH")
    pipeline = Pipeline(sensor, everywhere, Inventory())
    pipeline.push(Record(sensor, code, 0, _RATE_HZ, row) for code, row in zip("ZNE", samples, strict=True))
    waveform = next(output for output in pipeline.flush() if isinstance(output, Waveform))
    TraceCache(budget_bytes=2**20).add(waveform)


if __name__ == "__main__":  # the argument is a configuration as JSON
    warm_up(Config.build(json.loads(sys.argv[1]), Path()).plan)
