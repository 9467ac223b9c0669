"""The load generator: any number of 100 Hz stations in 512-byte Steim2 records, over SeedLink, at real-time pace.

    python -m benchmarks.feed STATIONS PORT LEAD_S QUAKE_S [NOISE_FOLDER]

The stations cover a disc 300 km wide. Every four minutes an earthquake of magnitude 3 happens at its centre, and its
S wave takes 43 s to reach the rim. The noise is white, or cut from those recordings of the folder (see recordings.py)
whose rate is a multiple of 100 Hz. The earthquake comes QUAKE_S into each lap.

The first LEAD_S of data come at once, to bring a client to its steady state. If there are any, the clock then stands
still until SIGUSR1, so that no backlog grows while the client works through them.
"""

import asyncio
import sys
import time
from dataclasses import replace
from pathlib import Path
from signal import SIGUSR1

import numpy as np
from scipy import signal

from benchmarks.recordings import read_table
from rtpol._core.address import Address
from rtpol._core.sensors.record import Record, SensorId
from rtpol._seedlink.replay.server import ReplayServer, pack
from tests.support.simulation import Network

RATE_HZ = 100.0
LOOP_S = 240
RADIUS_KM = 150
MAGNITUDE = 3.0
WHITE_COUNTS = 100
STAGGER_S = 18.75  # du's step: stations begin within it, so that their records and windows do not fall together
SEAM = 2000  # samples over which the end of real noise fades into its start
LAP = round(LOOP_S * RATE_HZ)


class Feed:
    def __init__(self, stations, quake_s, noise_folder=None):
        disc = Network.scattered(stations, RADIUS_KM)
        self.network = replace(disc, places={f"XX.S{n:04}.00.HH": at for n, at in enumerate(disc.places.values())})
        self.sensors, self.quake_s, self.noise_folder = list(self.network.places), quake_s, noise_folder
        self._noises = _real_noises(Path(noise_folder)) if noise_folder else []

    def station(self, number):
        """One lap of its records."""
        rng, sensor = np.random.default_rng(number), self.sensors[number]
        late = int(rng.integers(STAGGER_S * RATE_HZ)) if number else 0
        alone = replace(self.network, places={sensor: self.network.places[sensor]})
        quake = alone.quake(self.quake_s - late / RATE_HZ, magnitude=MAGNITUDE)
        samples = np.array(alone.stream([quake], LOOP_S, RATE_HZ, noise_counts=0)) + self._noise(number, rng)
        start_ns, rows = 10**18 + late * 10**7, zip("ZNE", samples.round().astype(np.int32), strict=True)
        return [
            data for code, row in rows for data in pack(Record(SensorId.parse(sensor), code, start_ns, RATE_HZ, row))
        ]

    def records(self):
        return (data for number in range(len(self.sensors)) for data in self.station(number))

    def _noise(self, number, rng):
        if not self._noises:
            return WHITE_COUNTS * rng.normal(size=(3, LAP))
        whole = self._noises[number % len(self._noises)]
        first = rng.integers(whole.shape[1] - LAP - SEAM)
        piece, fade = whole[:, first : first + LAP + SEAM].copy(), np.linspace(0, 1, SEAM)
        piece[:, :SEAM] = fade * piece[:, :SEAM] + (1 - fade) * piece[:, LAP:]
        return piece[:, :LAP]


def _real_noises(folder):
    fast = [one for one in read_table(folder) if one.rate_hz and one.rate_hz % RATE_HZ == 0]
    if not fast:
        raise SystemExit(f"{folder} lists no recording whose rate is a multiple of {RATE_HZ:g} Hz")
    return [
        signal.resample_poly(np.array(one.read()), 1, round(one.rate_hz / RATE_HZ), axis=1, padtype="mean")
        for one in fast
    ]


class HeldServer(ReplayServer):
    is_held = True

    def release(self):
        self.is_held, self._started_at = False, time.monotonic()

    def _clock_ns(self):
        return self._origin_ns if self.is_held else super()._clock_ns()


async def serve(stations, port, lead_s, quake_s, noise_folder=None):
    feed = Feed(int(stations), float(quake_s), noise_folder)
    server = HeldServer(feed.records(), now=True, loop=True, lead_s=float(lead_s))
    server.is_held = float(lead_s) > 0
    asyncio.get_running_loop().add_signal_handler(SIGUSR1, server.release)
    await server.start(Address("127.0.0.1", int(port)))
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(serve(*sys.argv[1:]))
