"""What the daemon must publish: the same as the file commands give for the same recordings."""

import json
import subprocess

import numpy as np
import obspy
from typer.testing import CliRunner

from rtpol._cli.app import app
from tests.support.rig import RTPOL

# Short windows, so that a few minutes of data exercise warm-up, steady running and the tails.
SHORT = {
    "filters": {"du": {"method": "du", "window_s": 16}, "covariance": {"method": "covariance"}},
    "triggers": {"local": {"preset": "local"}},
}


def rtpol(*arguments, **options):
    return subprocess.run([*RTPOL, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options)


def printed(*arguments):
    """The standard output of a command that succeeds, run in this process."""
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def filtered(recording, config, name):
    out = config.parent / f"{name}.mseed"
    printed("filter", recording, "-c", config, "--name", name, "-o", out)
    return obspy.read(out).sort()


def detected(recording):
    lines = printed("detect", recording, "--preset", "local").splitlines()
    return {trigger["id"]: trigger for trigger in map(json.loads, lines)}


def assert_same_waveforms(live, expected):
    def extents(stream):
        return [(trace.id, trace.stats.starttime, len(trace)) for trace in stream]

    assert extents(live) == extents(expected) != []
    for got, wanted in zip(live, expected, strict=True):
        np.testing.assert_allclose(got.data, wanted.data, rtol=0, atol=1e-4 * abs(wanted.data).max())
