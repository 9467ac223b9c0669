"""Records as a feed would bring them, and what comes out of a pipeline, gathered up."""

from dataclasses import replace

import numpy as np

from rtpol._config.load import Config
from rtpol._core.results.outputs import Waveform, to_ns
from rtpol._core.results.trigger import Trigger
from rtpol._core.sensors.inventory import Inventory
from rtpol._core.sensors.record import Record, SensorId
from rtpol._pipeline.intake.aligner import Aligner
from rtpol._pipeline.intake.segment import Aligned, Start
from rtpol._pipeline.pipeline import Pipeline
from tests.support.quakes import p_wave

NS = 10**9
SENSOR = SensorId("XX", "STA", "", "HH")
T0 = 1_700_000_000 * NS


def noise(seconds, rate_hz=100.0, seed=0):
    return np.random.default_rng(seed).normal(0, 100, (3, round(seconds * rate_hz))).round()


def shaken(duration_s, onsets_s, seed=0):
    """Noise, and strong P waves from a back-azimuth of 120 degrees."""
    time_s = np.arange(round(duration_s * 100)) / 100
    return noise(duration_s, seed=seed) + sum(8000 * p_wave(time_s - onset_s, 120) for onset_s in onsets_s).round()


def records(samples, length=100, rate_hz=100.0, start_s=0.0, codes="ZNE"):
    """In time order, with the components interleaved."""
    return [
        Record(SENSOR, code, T0 + round((start_s + first / rate_hz) * NS), rate_hz, row[first : first + length].copy())
        for first in range(0, samples.shape[1], length)
        for code, row in zip(codes, samples, strict=True)
    ]


def seconds(record):
    return (record.start_ns - T0) / NS


def shifted(record, by_s):
    return replace(record, start_ns=record.start_ns + round(by_s * NS))


def without(feed, start_s, end_s, codes="ZNE"):
    """The feed with those channels' samples between two times cut out."""
    kept = []
    for record in feed:
        first, end = (max(0, round((edge_s - seconds(record)) * record.rate_hz)) for edge_s in (start_s, end_s))
        kept += [record.part(0, first), record.part(end)] if record.component in codes else [record]
    return [record for record in kept if len(record.samples)]


def segments(steps):
    """(start in seconds, samples) for each segment."""
    found = []
    for step in steps:
        if isinstance(step, Start):
            found.append(((step.start_ns - T0) / NS, []))
        elif isinstance(step, Aligned):
            found[-1][1].append(step.samples)
    return [(start_s, np.concatenate(pieces, axis=1)) for start_s, pieces in found]


def align(feed, epochs=(), **options):
    """The segments, and the aligner."""
    aligner = Aligner(SENSOR, Inventory(epochs), **options)
    return segments([step for record in feed for step in aligner.push([record])] + aligner.flush()), aligner


def extents(found, rate_hz=100.0):
    return [(round(start_s, 6), round(start_s + samples.shape[1] / rate_hz, 6)) for start_s, samples in found]


def pipeline(epochs=(), **tables):
    tables = {"filters": {"c": {"method": "covariance"}}, "triggers": {"local": {}}} | tables
    return Pipeline(SENSOR, Config.build(tables, None).plan, Inventory(epochs))


def run(running, feed, flush=True):
    outputs = [output for record in feed for output in (*running.push([record]), *running.filter())]
    return outputs + (running.flush() if flush else [])


def triggers(outputs):
    """Last revisions."""
    return list({output.id: output for output in outputs if isinstance(output, Trigger)}.values())


def onsets(outputs):
    return [(to_ns(trigger.time) - T0) / NS for trigger in triggers(outputs)]


def waveforms(outputs, name):
    return [output for output in outputs if isinstance(output, Waveform) and output.filter == name]


def joined(outputs, name):
    return np.concatenate([waveform.samples for waveform in waveforms(outputs, name)], axis=1)
