"""Saved state: each stage stands alone, and what a release saved goes on."""

import numpy as np
import pytest

from rtpol._config.load import Config
from rtpol._core.sensors.inventory import Inventory
from rtpol._core.sensors.record import Record, SensorId
from rtpol._filters.spectral import du
from rtpol._formats.snapshot import read_snapshot
from rtpol._pipeline.pipeline import Pipeline
from rtpol._triggers.detector import Detector
from tests.support import quakes, stored
from tests.support.feeds import NS, T0, joined, pipeline, records, run, triggers, waveforms

FILTERS = {
    "du": {"method": "du", "window_s": 8},
    "after": {"method": "covariance", "input": "du"},
    "gated": {"method": "du-gated", "window_s": 8},
}
FEED = records(quakes.earthquake())
CUT = 3 * 75  # 5 s before the earthquake: too soon for a detector that starts afresh


@pytest.fixture(scope="module")
def whole():
    return run(pipeline(filters=FILTERS), FEED)


@pytest.fixture
def across():
    """Runs the first part now. Gives a function that runs the rest, under whatever the test has changed meanwhile."""
    first = pipeline(filters=FILTERS)
    before, state = run(first, FEED[:CUT], flush=False), first.save_state()

    def rest(filters=FILTERS):
        second = pipeline(filters=filters)
        warnings = second.load_state(state)
        return before, run(second, FEED[CUT:]), warnings

    return rest


def add_attribute(monkeypatch, kind):
    monkeypatch.setattr(kind, "_state", (*vars(kind).get("_state", ()), "_novel"))
    monkeypatch.setattr(kind, "_novel", 0, raising=False)


def change_default(monkeypatch, **defaults):
    fields = {"__annotations__": {name: type(value) for name, value in defaults.items()}, "__module__": __name__}
    monkeypatch.setattr(du.Du, "settings_type", type("Changed", (du.Du.settings_type,), fields | defaults))


def lengthen_buffer(monkeypatch):
    build = du.Du.__init__
    monkeypatch.setattr(du.Du, "__init__", lambda self, rate_hz, settings: build(self, 2 * rate_hz, settings))


CHANGES = {
    "a new attribute": (lambda patch: add_attribute(patch, du.Du), "what it saves has changed"),
    "a changed default": (lambda patch: change_default(patch, tapers=5), "the default of tapers has changed"),
    "a longer buffer": (lengthen_buffer, "what it saves has changed"),
    "a version without a migration": (lambda patch: patch.setattr(du.Du, "state_version", 9), "cannot take version"),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_filter_that_cannot_resume_costs_only_itself(whole, across, monkeypatch, change):
    apply, cause = CHANGES[change]
    apply(monkeypatch)
    before, after, (warning,) = across()
    assert warning.startswith("filter du starts afresh") and cause in warning
    np.testing.assert_array_equal(joined(before + after, "gated"), joined(whole, "gated"))
    assert triggers(after) == triggers(whole) != []
    new = run(pipeline(filters=FILTERS), FEED[CUT:])
    assert waveforms(after, "du")[0].start_ns == T0 + 75 * NS
    np.testing.assert_array_equal(joined(after, "du"), joined(new, "du"))
    # The filter that it feeds gives all that it ever got, each sample at its own time.
    for one, other in zip(*([*spans(before + after, name)] for name in ("du", "after")), strict=True):
        assert one == other


def spans(outputs, name):
    start_ns = end_ns = None
    for waveform in waveforms(outputs, name):
        if end_ns not in (None, waveform.start_ns):
            yield start_ns, end_ns
        start_ns, end_ns = start_ns if end_ns == waveform.start_ns else waveform.start_ns, waveform.end_ns
    yield start_ns, end_ns


def test_a_new_attribute_in_the_detector_costs_the_filters_nothing(whole, across, monkeypatch):
    add_attribute(monkeypatch, Detector)
    before, after, (warning,) = across()
    assert warning.startswith("trigger local starts afresh")
    for name in ("du", "gated"):
        np.testing.assert_array_equal(joined(before + after, name), joined(whole, name))


def test_a_stage_with_a_migration_goes_on(whole, across, monkeypatch):
    add_attribute(monkeypatch, du.Du)
    monkeypatch.setattr(du.Du, "state_version", du.Du.state_version + 1)
    monkeypatch.setattr(du.Du, "migrate", lambda self, version, settings, state: state | {"novel": 0})
    before, after, warnings = across()
    assert warnings == []
    np.testing.assert_array_equal(joined(before + after, "du"), joined(whole, "du"))


def test_a_setting_that_becomes_the_default_changes_nothing(whole, across, monkeypatch):
    change_default(monkeypatch, window_s=8.0)
    before, after, warnings = across({"du": {"method": "du"}})
    assert warnings == []
    np.testing.assert_array_equal(joined(before + after, "du"), joined(whole, "du"))


def test_other_settings_are_named_as_the_cause(across):
    *_, warnings = across(FILTERS | {"gated": {"method": "du-gated", "window_s": 9}})
    assert warnings == ["filter gated starts afresh: its settings have changed"]


@pytest.mark.parametrize("name", stored.FILTERS)
def test_a_released_state_keeps_its_held_samples_and_its_noise(name, tmp_path):
    sensor, stream = SensorId("XX", "S0", "00", "BH"), stored.recording()
    cut = round(stored.STOP_S * 20) + 1

    def feed(first):
        start_ns = quakes.START.ns + first * NS // 20
        return [Record(sensor, trace.stats.channel[2], start_ns, 20.0, trace.data[first:]) for trace in stream]

    stored.unpack(name, tmp_path)
    plan = Config.build({"filters": stored.FILTERS[name]}, tmp_path).plan
    resumed, unbroken = Pipeline(sensor, plan, Inventory()), Pipeline(sensor, plan, Inventory())
    assert resumed.load_state(read_snapshot(tmp_path / f"state/sensors/{sensor}.state")["pipeline"]) == []
    noises = resumed.filter_noise() | resumed.trigger_noise()
    assert "warming_up" not in {noises[stage].state for stage in ("filter du", "trigger local")}
    found, expected = run(resumed, feed(cut)), run(unbroken, feed(0))
    for filter_name in stored.FILTERS[name]:
        own, all_of_it = joined(found, filter_name), joined(expected, filter_name)
        assert own.shape[1] >= len(stream[0]) - cut
        assert waveforms(found, filter_name)[-1].end_ns == waveforms(expected, filter_name)[-1].end_ns
        # Loose, so that a filter can still be corrected. One that started afresh would be far off.
        assert np.abs(own - all_of_it[:, -own.shape[1] :]).max() < 0.02 * np.abs(all_of_it).max()
    assert {(t.id, t.phase) for t in triggers(found)} <= {(t.id, t.phase) for t in triggers(expected)}
    assert triggers(found)
