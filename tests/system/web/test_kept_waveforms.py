import io
import json
import urllib.request

import numpy as np
import obspy

from tests.support import quakes
from tests.support.rig import wait_for
from tests.support.simulation import COUNTS_PER_M_S, START, Network


def test_an_earthquakes_waveforms_come_from_both_workers_and_survive_a_kill(rig):
    network = Network.scattered(6)
    stream = network.stream([network.quake(60, 5, 5)], duration_s=130, rate_hz=50)
    network.inventory(rate_hz=50).write(inventory := str(rig.folder / "stations.xml"), format="STATIONXML")
    server = rig.replay([quakes.save(stream, rig.folder / "quake.mseed")], "--speed", "0")
    tables = {"workers": 2, "filters": {"live": {"method": "du-live"}}, "source": {"inventory": inventory}}
    daemon = rig.daemon(server, None, tables).start()
    (found,) = wait_for(lambda: json.loads(daemon.get("/api/earthquakes")[1]), daemon.log, timeout_s=600)

    def kept():
        """Once every channel is there until well after its S."""
        lanes = json.loads(daemon.get(f"/api/earthquakes/section?id={found['id']}")[1])["lanes"]
        if not any(lane["columns"] for lane in lanes):
            return None
        address = f"http://127.0.0.1:{daemon.port}/api/earthquakes/waveforms?id={found['id']}"
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address) as response:
            traces = obspy.read(io.BytesIO(response.read()))
        return sum(trace.stats.endtime.timestamp > START.timestamp() + 90 for trace in traces) == 18 and traces

    wait_for(kept, daemon.log)
    server.kill()
    daemon.kill()
    daemon.start()
    after = kept()
    assert after
    for trace in after:
        (truth,) = stream.select(id=trace.id).slice(trace.stats.starttime, trace.stats.endtime)
        assert trace.stats.starttime.timestamp < START.timestamp() + 50
        np.testing.assert_allclose(trace.data * COUNTS_PER_M_S, truth.data, atol=0.05)
