"""The load generator: any number of 100 Hz stations in 512-byte Steim2 records, over SeedLink, at real-time pace.

    python -m benchmarks.feed STATIONS PORT LEAD_S QUAKE_COUNTS

Each station records noise of 100 counts and, every four minutes, an earthquake of that amplitude, which takes a minute
to cross the network. The first LEAD_S of data come at once, to bring a client to its steady state.
"""

import asyncio
import sys

import numpy as np

from rtpol._core.address import Address
from rtpol._core.record import Record, SensorId
from rtpol._seedlink.replay.server import ReplayServer, pack
from tests.support.quakes import p_wave

RATE_HZ = 100.0
LOOP_S = 240
PATTERNS = 250  # different recordings; stations beyond that many repeat them


def pattern(number, quake_counts):
    """Each starts at its own time, so that records and windows do not all fall together."""
    rng, time_s = np.random.default_rng(number), np.arange(round(LOOP_S * RATE_HZ)) / RATE_HZ
    samples = 100 * rng.normal(size=(3, len(time_s))) + quake_counts * p_wave(
        time_s - rng.uniform(150, 210), 7 * number
    )
    start_ns, sensor = 10**18 + int(rng.integers(300)) * 10**7, SensorId("XX", "S", "00", "HH")
    rows = zip("ZNE", samples.round().astype(np.int32), strict=True)
    return [data for code, row in rows for data in pack(Record(sensor, code, start_ns, RATE_HZ, row))]


def records(stations, quake_counts):
    patterns = [pattern(number, quake_counts) for number in range(min(stations, PATTERNS))]
    for number in range(stations):
        for data in patterns[number % PATTERNS]:
            yield data[:8] + f"S{number:04}".encode() + data[13:]


async def serve(stations, port, lead_s, quake_counts):
    await ReplayServer(records(stations, quake_counts), now=True, loop=True, lead_s=lead_s).start(
        Address("127.0.0.1", port)
    )
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(serve(*map(int, sys.argv[1:])))
