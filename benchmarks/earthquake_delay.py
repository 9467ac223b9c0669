"""How soon an earthquake's first revision leaves, at real-time pace, with a simulated earthquake every 20 s.

    python -m benchmarks.earthquake_delay [SECONDS]

First `replay`, `run` and Mosquitto carry the waveforms of 12 stations. A delay runs from a subscriber's hearing the
last trigger that the revision names to its hearing the revision. Then the service's own part gets the triggers and
readings of 1,000 stations, and last a flood of triggers, while the event loop's longest pause is measured.
"""

import asyncio
import bisect
import gc
import json
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np

from rtpol._config.load import Config
from rtpol._core.results.reading import Reading
from rtpol._core.sensors.patterns import Share
from rtpol._daemon.assignment import Assignment
from rtpol._formats.earthquakes.evidence import MOST_PIECES, encode_evidence
from tests.support.rig import Rig, wait_for
from tests.support.simulated_live import Daemon
from tests.support.simulation import START, Network, ns, trigger

EVERY_S = 20
STEP_S = 0.1
LEAD_S = 200  # fed at once, so that finals are being made during the measurement
NOISE_AN_HOUR = 20
FLOOD_S, FLOOD_A_SECOND = 10, 10_000


def swarm(network, first_s, end_s, radius_km, **more):
    random = np.random.default_rng(0)
    places = (random.uniform(-radius_km, radius_km, 2) for _ in range(10**6))
    return [network.quake(time_s, *next(places), **more) for time_s in range(first_s, end_s, EVERY_S)]


def delay_s(arrivals, came_s, heard_s):
    """`heard_s` has, for each trigger, when its revisions came."""
    return came_s - max(at_s for key in arrivals for at_s in heard_s.get(key, ()) if at_s <= came_s)


def show(title, quakes, delays_s):
    print(
        f"{title}: {len(delays_s)} first revisions for {quakes} earthquakes; "
        f"delay {np.median(delays_s):.2f} s in the median, {max(delays_s):.2f} s at most"
    )


def whole_daemon(folder, seconds):
    network = Network.scattered(12)
    quakes = swarm(network, 20, seconds, 20, magnitude=2.0)
    network.stream(quakes, seconds + 15).write(folder / "swarm.mseed", "MSEED", reclen=512)
    network.inventory().write(str(folder / "stations.xml"), "STATIONXML")
    with closing(Rig(folder)) as rig:
        broker, heard = rig.mosquitto(), []
        for topic in ("rtpol/trigger/#", "rtpol/earthquake"):
            client = rig.subscriber(broker.port, topic=topic).client
            client.on_message = lambda _, __, message: heard.append((time.monotonic(), json.loads(message.payload)))
        server = rig.replay([folder / "swarm.mseed"], "--now")
        daemon = rig.daemon(server, broker, {"source": {"inventory": str(folder / "stations.xml")}}).start()
        wait_for(lambda: daemon.get("/readyz")[0] == 200, daemon.log, 900)
        time.sleep(seconds + 10)
    heard_s = {}
    for at_s, message in heard:
        heard_s.setdefault(message["id"], []).append(at_s)
    first = [(at_s, one) for at_s, one in heard if "arrivals" in one and one["revision"] == 0]
    delays_s = [delay_s([arrival["trigger_id"] for arrival in one["arrivals"]], at_s, heard_s) for at_s, one in first]
    show("The whole daemon, 12 stations", len(quakes), delays_s)


def messages(pieces):
    return [encode_evidence(pieces[first : first + MOST_PIECES]) for first in range(0, len(pieces), MOST_PIECES)]


def steps(network, quakes, end_s):
    """For each step, the ids of its triggers and its messages. Each sensor gives a reading a second."""
    found, sensors = network.triggers(quakes, end_s, NOISE_AN_HOUR), list(network.places)
    decided_s, share = [(one.decided_at - START).total_seconds() for one in found], round(1 / STEP_S)
    for step in range(share, round(end_s / STEP_S)):
        own = found[bisect.bisect_left(decided_s, (step - 1) * STEP_S) : bisect.bisect_left(decided_s, step * STEP_S)]
        second = (step - share) // share
        readings = [
            Reading(name, ns(second), ns(second + 1), True, [[4000] * 4]) for name in sensors[step % share :: share]
        ]
        yield [one.id for one in own], messages(own + readings)


async def paced(service, prepared, heard_s):
    """Return the event loop's longest pause."""
    began_s, longest_s = time.monotonic(), 0.0
    for number, (keys, payloads) in enumerate(prepared):
        due_s = max(began_s + number * STEP_S, time.monotonic())
        await asyncio.sleep(due_s - time.monotonic())
        longest_s = max(longest_s, time.monotonic() - due_s)
        heard_s.update((key, [time.monotonic()]) for key in keys)
        for payload in payloads:
            service.take("0", payload)
    return longest_s


async def service_alone(folder, seconds):
    network = Network.scattered(1000, radius_km=500)
    quakes = swarm(network, 20, LEAD_S + seconds - 15, 300, reach_km=150)
    prepared, lead = list(steps(network, quakes, LEAD_S + seconds)), round(LEAD_S / STEP_S)
    sensors, random = list(network.places), np.random.default_rng(1)
    flood = [
        ([], messages([trigger(sensors[n], LEAD_S + seconds + (step + random.uniform()) * STEP_S) for n in chosen]))
        for step, chosen in enumerate(
            random.integers(1000, size=(round(FLOOD_S / STEP_S), round(FLOOD_A_SECOND * STEP_S)))
        )
    ]
    (folder / "state").mkdir()
    assignment = Assignment(Config.build({}, folder), network.epochs(), Share(), Share())
    daemon, heard_s, first = await Daemon(assignment, []).start(), {}, []
    service = daemon.service
    for _, payloads in prepared[:lead]:
        for payload in payloads:
            service.take("0", payload)
    while service.report()["queue_bytes"]:  # noqa: ASYNC110
        await asyncio.sleep(1)
    await asyncio.sleep(2)
    service.listeners.append(lambda one: one.revision == 0 and first.append((time.monotonic(), one)))
    gc.freeze()  # the prepared input is not the service's to collect
    cpu_s = time.process_time()
    pause_s = await paced(service, prepared[lead:], heard_s)
    cores = (time.process_time() - cpu_s) / seconds
    new = [(at_s, one) for at_s, one in first if (one.time - START).total_seconds() > LEAD_S - 5]
    delays_s = [delay_s([arrival.trigger_id for arrival in one.arrivals], at_s, heard_s) for at_s, one in new]
    show("The service, 1,000 stations", sum(quake.time_s >= LEAD_S for quake in quakes), delays_s)
    print(f"  {cores:.2f} of a core; the event loop paused for {pause_s:.2f} s at most")
    pause_s = await paced(service, flood, {})
    print(f"  with {FLOOD_A_SECOND:,} triggers a second for {FLOOD_S} s, it paused for {pause_s:.2f} s at most")
    await daemon.stop()


if __name__ == "__main__":
    length_s = int(sys.argv[1]) if sys.argv[1:] else 200
    with tempfile.TemporaryDirectory() as name:
        whole_daemon(Path(name), length_s)
        asyncio.run(service_alone(Path(name), length_s))
