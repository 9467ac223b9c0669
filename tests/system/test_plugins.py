"""A filter from another package, in processes that must find it for themselves."""

import os

import numpy as np
import obspy
import pytest

from tests.support import plugins, quakes
from tests.support.checks import rtpol

FILTERS = {"filters": {"triple": {"method": "scale", "factor": 3, "location": "00"}}, "triggers": {}}


@pytest.fixture
def environment(tmp_path):
    plugins.install(tmp_path / "packages", "rtpol_scale", plugins.SCALE, {"scale": "Scale"})
    return {"PYTHONPATH": os.pathsep.join(filter(None, [str(tmp_path / "packages"), os.environ.get("PYTHONPATH")]))}


def assert_tripled(found, stream):
    for out, given in zip(found.sort(), stream.sort(), strict=True):
        assert (out.id, out.stats.starttime) == (given.id, given.stats.starttime)
        np.testing.assert_array_equal(out.data, 3 * given.data)


def test_it_runs_live_in_two_workers(rig, broker, environment):
    stream, heard = quakes.network(stations=4, duration_s=30), rig.subscriber(broker.port)
    server = rig.replay([quakes.save(stream, rig.folder / "in.mseed")], "--speed", "0")
    daemon = rig.daemon(server, broker, FILTERS | {"workers": 2}, env=environment).start()
    daemon.wait_until_fed(quakes.ends_s(stream))
    assert len(daemon.workers()) == 2
    assert daemon.terminate() == 0
    heard.wait_until_offline()
    assert_tripled(heard.waveforms("triple"), stream)


def test_it_runs_on_dask(tmp_path, environment):
    pytest.importorskip("distributed", reason="reprocess needs Dask")
    stream = quakes.network(stations=1, duration_s=30)
    for trace in stream:
        (folder := tmp_path / f"sds/2024/XX/S0/{trace.stats.channel}.D").mkdir(parents=True)
        quakes.save(trace, folder / f"{trace.id}.D.2024.061")
    (tmp_path / "c.toml").write_text('triggers = {}\n[filters.triple]\nmethod = "scale"\nfactor = 3\nlocation = "00"')
    line = "reprocess sds -c c.toml -o out --start 2024-03-01 --end 2024-03-02 --workers 1"
    rtpol(*line.split(), cwd=tmp_path, env=os.environ | environment, check=True)
    assert_tripled(obspy.read(f"{tmp_path}/out/triple/*/*/*/*/*").merge(-1), stream)
