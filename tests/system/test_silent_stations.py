"""Stations that are asked for and give nothing, in the list of sensors, the metrics and the health."""

import asyncio
import itertools
import json

import numpy as np

from tests.support.peers import Held, Ringserver, miniseed
from tests.support.rig import wait_for

STREAMS = ["XX.A..HH?", "XX.B..HH?", "XX.C.*.HH?", "XX.D?..HH?", "XX.E?..HH?"]
LISTED = {"XX.B..HH", "XX.C.*.HH", "XX.D1.*.*"}


async def feed(server, rates_hz):
    rng = np.random.default_rng(0)
    for second in itertools.count():
        for (station, rate_hz), code in itertools.product(list(rates_hz.items()), "ZNE"):
            name, samples = f"XX.{station}..HH{code}", rng.integers(-999, 999, 100, dtype=np.int32)
            [record] = miniseed(name, second, samples, rate=rate_hz)
            server.held.append(Held(len(server.held) + 1, name, second, record))
        await asyncio.sleep(0.1)


async def test_each_is_named_until_it_sends(rig):
    server, rates_hz = await Ringserver().start(), {"A": 100, "D1": 20_000, "D2": 100}
    server.port, feeding = server.address.port, asyncio.create_task(feed(server, rates_hz))
    tables = {"source": {"streams": STREAMS}, "filters": {}, "sensors": {"stale_s": 2}, "workers": 2}
    daemon = rig.daemon(server, None, tables)

    def problems():
        return json.loads(daemon.get("/readyz")[1])["problems"]

    def stale():
        listed = {name for name, station in daemon.stations().items() if station["state"] == "stale"}
        series = [sample.labels for sample in daemon.metrics() if sample.name == "rtpol_sensor_state"]
        return listed, {labels["sensor"] for labels in series if labels["state"] == "stale"}

    def watch():
        daemon.start()
        wait_for(lambda: stale() == (LISTED, LISTED), stale)
        wait_for(lambda: "no usable data from XX.E?..HH?, XX.B..HH, XX.C.*.HH, XX.D1.*.*" in problems(), problems)
        assert "20000 Hz" in daemon.stations()["XX.D1.*.*"]["reason"]
        rates_hz.update(B=100, C=100, D1=100, E1=100)
        wait_for(lambda: stale() == (set(), set()) and not problems(), problems)
        wait_for(lambda: set(daemon.stations()) == {f"XX.{station}..HH" for station in rates_hz}, daemon.stations)

    try:
        await asyncio.to_thread(watch)
    finally:
        feeding.cancel()
        await server.close()
