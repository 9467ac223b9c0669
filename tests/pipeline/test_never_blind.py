"""The standing guard: one strong earthquake in a feed with random faults. It triggers, or the state says why not."""

import os
from dataclasses import dataclass, field, replace

import numpy as np
import pytest

from rtpol._config.load import Config
from rtpol._core.results.outputs import to_ns
from rtpol._core.results.trigger import Trigger
from rtpol._core.sensors.inventory import ChannelEpoch, Inventory
from rtpol._daemon.worker.sensor import Sensor
from tests.support.feeds import NS, SENSOR, T0, noise, records, seconds, shaken, shifted, without
from tests.support.quakes import p_wave

SEEDS = int(os.environ.get("RTPOL_GUARD_SEEDS", "60"))
DURATION_S, BACK_AZIMUTH_DEG = 130, 120
PLAN = Config.build({"filters": {}, "triggers": {"local": {}}}, None).plan


@dataclass
class Scene:
    rng: np.random.Generator
    onset_s: float
    samples: np.ndarray
    feed: list = field(default_factory=list)
    epochs: list = field(default_factory=list)
    restart_s: float | None = None

    def moment(self):
        """Mostly in the seconds before the earthquake."""
        return round(self.onset_s - self.rng.choice([self.rng.uniform(-0.5, 4), self.rng.uniform(0, 50)]), 2)

    def insert(self, extra):
        at_s = self.moment()
        at = next(at for at, record in enumerate(self.feed) if seconds(record) >= at_s)
        self.feed[at:at] = extra(at, at_s)


def quiet(scene):
    scene.samples = (scene.samples / 400).round()


def clipped(scene):
    wave = 3e7 * p_wave(np.arange(scene.samples.shape[1]) / 100 - scene.onset_s, BACK_AZIMUTH_DEG, hz=2)
    scene.samples = np.clip(scene.samples + wave.round(), -(2**23), 2**23 - 1)


def filled(scene):
    first, length = round(scene.moment() * 100), scene.rng.integers(20, 200)
    line = np.linspace(scene.samples[:, first - 1], scene.samples[:, first + length], length + 2)[1:-1].T.round()
    scene.samples[:, first : first + length] = [line, 0, -(2**31), np.nan][scene.rng.integers(4)]


def dead(scene):
    scene.samples[scene.rng.integers(3), round(scene.moment() * 100) :] = 0


def lost(scene):
    start_s = scene.moment()
    scene.feed = without(
        scene.feed, start_s, start_s + scene.rng.choice([0.01, 0.05, 1, 8]), scene.rng.choice(["ZNE", "E"])
    )


def renamed(scene):
    at_s = scene.moment()
    names = {"Z": "Z", "N": "1", "E": "2"}
    scene.feed = [replace(r, component=names[r.component]) if seconds(r) >= at_s else r for r in scene.feed]


def flagged(scene):
    at_s, flag = scene.moment(), str(scene.rng.choice(["calibration", "clipped", "doubtful_clock"]))
    scene.feed = [replace(r, flags=(flag,)) if at_s <= seconds(r) < at_s + 5 else r for r in scene.feed]


def jitter(scene):
    size_s = scene.rng.choice([0.004, 0.01, 0.03])
    offsets_s = {r.start_ns: scene.rng.uniform(-size_s, size_s) for r in scene.feed}
    scene.feed = [shifted(record, offsets_s[record.start_ns]) for record in scene.feed]


def wrong_rate(scene):
    error = scene.rng.uniform(-0.01, 0.01)
    scene.feed = [shifted(record, (seconds(record) - scene.onset_s) * error) for record in scene.feed]


def swapped(scene):
    scene.insert(lambda at, _: [scene.feed.pop(at + 4)])


def resent(scene):
    scene.insert(lambda at, _: scene.feed[max(0, at - scene.rng.integers(1, 60)) : at])


def backfill(scene):
    scene.insert(lambda *_: records(noise(scene.rng.integers(5, 200), seed=1), start_s=-3600))


def wrong_date(scene):
    scene.insert(lambda _, at_s: records(noise(1, seed=2), start_s=at_s + scene.rng.choice([-500, 7, 20, 500])))


def metadata(scene):
    end_ns = T0 + round(scene.moment() * NS)
    spans = [{"end_ns": end_ns}, {"start_ns": end_ns + NS}][: scene.rng.integers(1, 3)]
    angles = {"Z": (0, -90), "N": (0, 0), "E": (90, 0), "1": (0, 0), "2": (90, 0)}
    gains = dict.fromkeys(angles, 1e9) | {"E": scene.rng.choice([1e9, None])}
    scene.epochs = [
        ChannelEpoch(
            str(SENSOR), code, azimuth_deg=azimuth, dip_deg=dip, sensitivity=gains[code], units="m/sec", **span
        )
        for code, (azimuth, dip) in angles.items()
        for span in spans
    ]


def restart(scene):
    scene.restart_s = scene.moment() + 2


IN_SAMPLES = [quiet, clipped, filled, dead]
IN_RECORDS = [lost, renamed, flagged, jitter, wrong_rate, swapped, resent, backfill, wrong_date, metadata, restart]


def make_scene(seed):
    rng = np.random.default_rng(seed)
    onset_s = round(rng.uniform(70, 90), 2)
    scene = Scene(rng, onset_s, shaken(DURATION_S, [onset_s], seed=seed) + 5000)
    faults = [fault for fault in IN_SAMPLES + IN_RECORDS if rng.random() < 0.2]
    for fault in (fault for fault in faults if fault in IN_SAMPLES):
        fault(scene)
    scene.feed = records(scene.samples, int(rng.choice([50, 100, 270])))
    for fault in (fault for fault in faults if fault in IN_RECORDS):
        fault(scene)
    return scene, [fault.__name__ for fault in faults]


def play(scene):
    """The triggers, and the states from the onset until 15 s after it. The wall clock follows the live data."""
    sensor = Sensor(SENSOR, PLAN, Inventory(scene.epochs), 0)
    outputs, states, now_s = [], set(), 0
    for record in scene.feed:
        now_s = max(now_s, seconds(record)) if seconds(record) < now_s + 10 else now_s
        outputs += sensor.push([record], now_s, T0 + round(now_s * NS)) + sensor.filter() + sensor.tend(now_s, 120)
        if scene.restart_s and now_s >= scene.restart_s:
            outputs += sensor.tails()
            state, sensor, scene.restart_s = (
                sensor.save_state(),
                Sensor(SENSOR, PLAN, Inventory(scene.epochs), now_s),
                None,
            )
            sensor.load_state(state)
        elif 0 <= now_s - scene.onset_s < 15:
            condition = sensor.assess(now_s, 120, lambda _: None)
            states.add("after a break" if "hidden an arrival" in condition.reason else condition.state)
    return [output for output in outputs if isinstance(output, Trigger)], states


@pytest.fixture(scope="module")
def results():
    scenes = map(make_scene, range(SEEDS))
    return [(f"seed {seed}: {faults}", scene.onset_s, *play(scene)) for seed, (scene, faults) in enumerate(scenes)]


def near(found, onset_s):
    """An onset inside a hole is seen where the hole ends."""
    return [trigger for trigger in found if -2.1 < (to_ns(trigger.time) - T0) / NS - onset_s < 3]


def test_it_triggers_or_the_state_says_why_it_could_not(results):
    missed = {name: states for name, onset_s, found, states in results if not near(found, onset_s)}
    assert [name for name, states in missed.items() if states <= {"running"}] == []
    assert len(missed) <= 0.1 * len(results), missed
    assert [name for name, *_, states in results if "failed" in states] == []


def test_no_direction_is_confidently_wrong(results):
    wrong = [
        name
        for name, onset_s, found, _ in results
        for trigger in near(found, onset_s)
        if trigger.back_azimuth_deg is not None and not trigger.flags
        if abs(trigger.back_azimuth_deg - BACK_AZIMUTH_DEG) > max(15, 3 * trigger.back_azimuth_error_deg)
    ]
    assert wrong == []


def test_each_revision_has_one_set_of_values(results):
    assert [name for name, _, found, _ in results if len(set(found)) != len({(t.id, t.revision) for t in found})] == []
