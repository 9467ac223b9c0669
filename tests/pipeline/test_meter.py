import math

import numpy as np
import pytest

from rtpol._core.results.reading import CLIPPED, Reading
from rtpol._core.sensors.inventory import ChannelEpoch, Inventory
from rtpol._core.sensors.record import Record, SensorId
from rtpol._core.types import NS
from rtpol._pipeline.pipeline import Pipeline
from rtpol._pipeline.plan import Plan, TriggerPlan
from rtpol._triggers.settings import detector_settings

SENSOR = SensorId("XX", "A", "", "HH")
START_S = 1_700_000_000
GAIN = 1e9
GEOPHONE = ((-19.8, 20.2), (-19.8, -20.2), (-2000.0, 0.0))  # 4.5 Hz
LOCAL = (TriggerPlan("local", "local", detector_settings("local", {}, "local")),)


def pipeline(units="m/s", triggers=(), **response):
    epochs = [ChannelEpoch(str(SENSOR), code, sensitivity=units and GAIN, units=units, **response) for code in "ZNE"]
    return Pipeline(SENSOR, Plan(triggers=triggers, clip_counts=6.7e6), Inventory(epochs))


def fed(line, samples, rate_hz=100.0, start_s=0.0, piece=10**9):
    outputs = []
    for first in range(0, samples.shape[1], piece):
        start_ns = START_S * NS + round((start_s + first / rate_hz) * NS)
        rows = zip("ZNE", samples[:, first : first + piece], strict=True)
        outputs += line.push(Record(SENSOR, code, start_ns, rate_hz, row) for code, row in rows) + line.filter()
    return [output for output in outputs if isinstance(output, Reading)]


def by_second(readings):
    return {
        second - START_S: (reading.listening, reading.levels and reading.levels[second - reading.start_ns // NS])
        for reading in readings
        for second in range(reading.start_ns // NS, -(-reading.end_ns // NS))
    }


def noise(seconds):
    return np.random.default_rng(1).normal(0, 30, (3, 100 * seconds)).round()


@pytest.mark.parametrize(("rate_hz", "hz"), [(100, 0.7), (100, 3.1), (100, 13.7), (40, 8.3), (20, 3.1)])
@pytest.mark.parametrize("kind", ["displacement", "velocity", "acceleration", "geophone", "geophone in metres"])
def test_a_sine_has_the_amplitude_of_the_analogue_instrument(kind, rate_hz, hz):
    def geophone(s):
        return s**2 / np.prod([s - complex(*pole) for pole in GEOPHONE])

    s, at, natural = 2j * math.pi * hz, 2j * math.pi * 5, 2 * math.pi / 0.8
    units, zeros, transfer = {
        "displacement": ("m", 0, 1),
        "velocity": ("m/s", 0, s),
        "acceleration": ("m/s**2", 0, s**2),
        "geophone": ("m/s", 2, s * geophone(s) / abs(geophone(at))),
        "geophone in metres": ("m", 3, s * geophone(s) / abs(at * geophone(at))),
    }[kind]
    line = pipeline(units, poles=GEOPHONE if zeros else (), zeros=((0.0, 0.0),) * zeros, sensitivity_hz=5.0)
    wave = 200e-9 * GAIN * abs(transfer) * np.sin(2 * np.pi * hz * np.arange(60 * rate_hz) / rate_hz)
    seconds = by_second(fed(line, np.array([wave, wave, wave / 10]) + 5000, rate_hz))
    north, east = np.max([seconds[n][1][:2] for n in range(45, 59)], axis=0)
    expected_nm = 200 * abs(s**2 / (s**2 + 2 * 0.7 * natural * s + natural**2))
    assert 10 ** (north / 1000 - 3) == pytest.approx(expected_nm, rel=0.04)
    assert north - east == pytest.approx(1000, abs=1)


def test_readings_do_not_depend_on_the_cutting_or_on_a_restart():
    samples = noise(40)
    whole = by_second(fed(pipeline(triggers=LOCAL), samples, start_s=0.25))
    first, second = pipeline(triggers=LOCAL), pipeline(triggers=LOCAL)
    readings = fed(first, samples[:, :1730], start_s=0.25, piece=37)
    second.load_state(first.save_state())
    readings += fed(second, samples[:, 1730:], start_s=17.55, piece=211)
    assert by_second(readings) == whole
    assert list(whole) == list(range(40))


def test_a_sensor_listens_after_its_warm_up_and_not_just_after_a_gap():
    line = pipeline(units=None, triggers=LOCAL)
    readings = fed(line, noise(30)) + fed(line, noise(30), start_s=50)
    seconds = by_second(readings + [output for output in line.flush() if isinstance(output, Reading)])
    warmup_s = int(LOCAL[0].settings.warmup_s)
    assert [n for n, (listening, _) in seconds.items() if listening] == [*range(warmup_s, 30), *range(54, 80)]
    assert all(levels == [] for _, levels in seconds.values())
    assert not any(reading.listening for reading in fed(pipeline(), noise(30)))


@pytest.mark.parametrize(("amplitude", "limit", "clipped"), [(7e6, 1e9, True), (4e4, 32767, True), (6e6, 1e9, False)])
def test_seconds_at_full_scale_or_with_flat_tops_are_clipped(amplitude, limit, clipped):
    samples = noise(20)
    samples[1, 1000:1200] += amplitude * np.sin(2 * np.pi * 3 * np.arange(200) / 100)
    seconds = by_second(fed(pipeline(), samples.round().clip(-limit, limit)))
    assert [n for n, (_, levels) in seconds.items() if levels[0] == CLIPPED] == [10, 11] * clipped
