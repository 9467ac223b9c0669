"""How old each `du-live` sample is when it reaches an MQTT subscriber. It needs Mosquitto and about a minute.

    python -m benchmarks.live_delay

A replay server sends five 100 Hz stations in 0.2 s records at real-time pace, and the daemon runs with its default
filters and triggers. The figures are for the oldest sample of each message.
"""

import tempfile
import time
from pathlib import Path

import numpy as np

from rtpol._core.sensors.record import Record, SensorId
from rtpol._core.types import NS
from rtpol._formats.miniseed import RECORD_BYTES, Decoder
from rtpol._seedlink.replay.recording import pack
from tests.support import quakes
from tests.support.rig import Rig, wait_for

RATE_HZ, RECORD_SAMPLES = 100.0, 20
SETTLE_S, MEASURED_S = 10, 30


def short_records() -> bytes:
    records = []
    for trace in quakes.network(duration_s=180, onsets_s=(40,), rate_hz=RATE_HZ):
        stats = trace.stats
        sensor = SensorId(stats.network, stats.station, stats.location, stats.channel[:2])
        for first in range(0, len(trace), RECORD_SAMPLES):
            start_ns, samples = stats.starttime.ns + round(first / RATE_HZ * NS), trace.data[first:][:RECORD_SAMPLES]
            records += pack(Record(sensor, stats.channel[2], start_ns, RATE_HZ, samples))
    return b"".join(records)


def measure() -> dict[str, float]:
    heard = []
    with tempfile.TemporaryDirectory() as folder:
        rig, path = Rig(Path(folder)), Path(folder) / "short.mseed"
        path.write_bytes(short_records())
        try:
            broker = rig.mosquitto()
            client = rig.subscriber(broker.port, topic="rtpol/waveform/du-live/#").client
            client.on_message = lambda _, __, message: heard.append((time.time_ns(), message.payload))
            rig.daemon(rig.replay([path], "--now"), broker).start()
            wait_for(lambda: heard, "the end of the warm-up")
            time.sleep(SETTLE_S)
            heard.clear()
            time.sleep(MEASURED_S)
            messages = list(heard)
        finally:
            rig.close()
    ages_s = [(at_ns - Decoder().decode(payload[:RECORD_BYTES]).start_ns) / NS for at_ns, payload in messages]
    return {"messages": len(ages_s), "median age in seconds": np.median(ages_s), "greatest age in seconds": max(ages_s)}


if __name__ == "__main__":
    for name, value in measure().items():
        print(f"{name:30}{value:10.2f}")
