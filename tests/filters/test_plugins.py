import importlib
import sys

import numpy as np
import obspy
import pytest

import rtpol
from rtpol import extend
from rtpol._filters import plugins
from tests.support import plugins as packages
from tests.support.feeds import joined, pipeline, records, run, triggers, waveforms
from tests.support.quakes import earthquake


@pytest.fixture
def install(tmp_path, monkeypatch):
    def forget():
        plugins.installed.cache_clear()
        plugins.plugin_type.cache_clear()
        importlib.invalidate_caches()

    def install(body="pass", package="odd_plugin", target="Odd"):
        source = f"{packages.SCALE}\nclass Odd(Scale):\n    {body}\n"
        packages.install(tmp_path, package, source, {"odd": target})
        forget()

    packages.install_the_manuals_example(tmp_path)
    packages.install(tmp_path, "scale_plugin", packages.SCALE, {"scale": "Scale", "du": "Scale"})
    monkeypatch.syspath_prepend(tmp_path)
    forget()
    yield install
    forget()
    sys.modules.pop("odd_plugin", None)


def test_a_plugin_works_in_the_library_and_the_commands(install, rtpol_command):
    stream = obspy.read()
    stream.write("in.mseed")
    assert rtpol_command("filter in.mseed -o out.mseed --method scale --set factor=3").status == 0
    for result in (obspy.read("out.mseed"), rtpol.filter_stream(stream, "scale", factor=3)):
        np.testing.assert_allclose(result.select(component="Z")[0].data, 3 * stream[0].data, rtol=1e-6)
    refused = rtpol_command("analyze in.mseed --method scale -o out.csv")
    assert refused.status == 2
    assert "scale" in refused.err


def test_the_manuals_example_smooths_and_keeps_the_contract(install):
    impulse = np.zeros((3, 21))
    impulse[:, 10] = 5
    running = rtpol.make_filter("smooth", 20, window_s=0.2)
    assert np.hstack([running.push(impulse), running.flush()])[0].tolist() == [0] * 8 + [1] * 5 + [0] * 8
    extend.check_contract("smooth", window_s=1)
    extend.check_contract("scale")


def test_a_plugin_cannot_replace_a_built_in_method(install):
    assert rtpol.make_filter("du", 20).lookahead_s == pytest.approx(150, rel=0.01)


@pytest.mark.parametrize(
    ("body", "promise"),
    [
        ("def push(self, x): return x - x.mean() if x.size else x", "any cutting gives the same output"),
        ("def push(self, x): return x[:, ::2]", "as long as the input"),
        ("def push(self, x): return np.where(x == 0, np.nan, x)", "broken channels stay finite"),
        ("lookahead_s = 5.0", "the stated lookahead is true"),
        (
            "seen = 0\n    def push(self, x):\n"
            "        self.seen += x.shape[1]\n        return x * np.arange(self.seen - x.shape[1], self.seen)",
            "a flush starts a new segment(.|\n)*a saved state continues exactly",
        ),
    ],
)
def test_the_contract_suite_names_the_broken_promise(install, body, promise):
    install(body)
    with pytest.raises(rtpol.RtpolError, match=promise):
        extend.check_contract("odd")


@pytest.mark.parametrize(
    ("body", "target", "cause"),
    [
        ("import nothing_of_this_name", "Odd", "nothing_of_this_name"),
        ("def (", "Odd", "SyntaxError"),
        ("pass", "Missing", "Missing"),
        ("pass", "ScaleSettings", "no subclass of rtpol.extend.Method"),
        ("pass", "extend.Method", "lacks __init__, flush, push"),
        ("settings_type = dict", "Odd", "needs a settings_type"),
        ("def __init__(self): pass", "Odd", "cannot be built"),
        ("lookahead_s = -1", "Odd", "lookahead_s = -1"),
        ("state_names = ('absent',)", "Odd", "absent"),
    ],
)
def test_a_broken_plugin_is_one_message_that_names_it(install, rtpol_command, tmp_path, body, target, cause):
    install(body, target=target)
    source = '[[sources]]\nseedlink = "127.0.0.1:1"\nstreams = ["*.*.*.*"]\n'
    (tmp_path / "config.toml").write_text(f'{source}[filters.mine]\nmethod = "odd"\n')
    result = rtpol_command("check")
    assert (result.status, result.err.count("\n")) == (2, 1)
    assert all(part in result.err for part in ("filters.mine", "plug-in 'odd'", "odd_plugin", cause))
    (tmp_path / "config.toml").write_text(f'{source}[filters.mine]\nmethod = "scale"\n')
    assert rtpol_command("check").status == 0


def test_two_plugins_of_one_name_are_both_named(install):
    install()
    install(package="rival")
    with pytest.raises(rtpol.SettingsError, match="the same name") as error:
        rtpol.make_filter("odd", 20)
    assert "rival" in str(error.value) and "odd_plugin" in str(error.value)


@pytest.mark.parametrize(
    "push", ["1 / 0", "x * np.nan", "x[:2]", "np.hstack([x, x])", "x.fill(0)"], ids=lambda text: text
)
def test_a_plugin_that_fails_on_data_costs_only_itself(install, push):
    install(f"def push(self, x): return {push}")
    filters = {"odd": {"method": "odd"}, "after": {"method": "scale", "input": "odd"}, "c": {"method": "covariance"}}
    running, feed = pipeline(filters=filters), records(earthquake())
    outputs, expected = run(running, feed, flush=False), run(pipeline(filters={"c": filters["c"]}), feed, flush=False)
    np.testing.assert_array_equal(joined(outputs, "c"), joined(expected, "c"))
    assert triggers(outputs) == triggers(expected) != []
    assert running.condition().state == "degraded"
    assert "filter odd is off: the plug-in 'odd'" in running.condition().reason
    with pytest.raises(rtpol.DataError, match="plug-in 'odd'"):
        rtpol.filter_stream(obspy.read(), "odd")


def test_held_samples_that_a_plugin_does_not_save_never_shift_its_output(install):
    install(
        "held = np.empty((3, 0))\n    lookahead_s = 1.0\n"
        "    def push(self, x):\n        x = np.hstack([self.held, x])\n"
        "        self.held = x[:, -100:]\n        return x[:, :-100]\n"
        "    def flush(self):\n        x, self.held = self.held, self.held[:, :0]\n        return x"
    )
    feed = records(earthquake())
    first, second = (pipeline(filters={"odd": {"method": "odd"}}) for _ in range(2))
    run(first, feed[:90], flush=False)
    (warning,) = second.load_state(first.save_state())
    assert "state_names" in warning
    outputs = run(second, feed[90:])
    assert waveforms(outputs, "odd")[0].start_ns == waveforms(outputs, "")[0].start_ns
    np.testing.assert_array_equal(joined(outputs, "odd"), joined(outputs, ""))
