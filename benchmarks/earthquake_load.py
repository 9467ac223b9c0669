"""Whether one core keeps up with locating earthquakes at 1,000 stations, and how long a first revision waits.

    python -m benchmarks.earthquake_load [--stations N] [--minutes M] [--flood]

The simulated stations cover a disc 800 km across. Each gives 30 false triggers and 120 weak candidates an hour. An
earthquake comes every 20 s, and is picked out to between 40 and 250 km. With --flood, every station triggers once a
second instead. The locator is called four times a second of data, as the daemon does at most.
"""

import argparse
import time
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

from rtpol._core.results.reading import Reading
from rtpol._core.results.trigger import Candidate
from rtpol._daemon.service.earthquakes.archive import Archive
from rtpol._daemon.service.earthquakes.inbox import Received
from rtpol._daemon.service.earthquakes.locating import Locating, Setup
from rtpol._earthquakes.settings import EarthquakeSettings
from rtpol._formats.earthquakes.evidence import encode_evidence
from tests.support.simulation import START, Network, ns

CALLS_A_SECOND = 4
REPORT_S = 5
STALE_S = 120


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--stations", type=int, default=1000)
    parser.add_argument("--minutes", type=int, default=8)
    parser.add_argument("--flood", action="store_true")
    args = parser.parse_args()
    duration_s, random = 60 * args.minutes, np.random.default_rng(0)
    network = Network.scattered(args.stations, radius_km=400)
    quakes = [
        network.quake(time_s, *random.uniform(-260, 260, 2), reach_km=40 * 6.25 ** random.uniform())
        for time_s in range(10, duration_s - 30, 20)
    ]
    evidence = network.triggers(quakes, duration_s, 3600 if args.flood else 30, error_s=0.1, missed=0.2)
    evidence += [Candidate(weak) for weak in network.triggers([], duration_s, 120, seed=1, noise_snr=(2.5, 1))]
    calls = defaultdict(list)
    for item in evidence:
        calls[int((getattr(item, "trigger", item).decided_at - START).total_seconds() * CALLS_A_SECOND)].append(item)

    setup, sensors = Setup(network.epochs(), EarthquakeSettings(), (), STALE_S), list(network.places)
    locating = Locating(setup, Archive(Path("unused")), lambda minute: ())
    latest, dropped, waits_s, longest_s, total_s = {}, Counter(), [], 0.0, 0.0
    for call in range((duration_s + 2 * STALE_S) * CALLS_A_SECOND):
        now_s, turns = call / CALLS_A_SECOND, REPORT_S * CALLS_A_SECOND
        readings = [Reading(one, ns(now_s - REPORT_S), ns(now_s), True, []) for one in sensors[call % turns :: turns]]
        messages = [Received(call, "0", encode_evidence(calls[call] + readings))] if now_s < duration_s else []
        while True:
            began_s = time.process_time()
            step, messages = locating.advance(messages, now_s, START.timestamp() + now_s), []
            spent_s = time.process_time() - began_s
            longest_s, total_s = max(longest_s, spent_s), total_s + spent_s * (now_s < duration_s)
            waits_s += [spent_s for revision in step.revisions if revision.revision == 0]
            latest |= {revision.id: revision for revision in step.revisions}
            dropped.update({drop.reason: drop.pieces for drop in step.drops})
            if not step.is_behind:
                break
    share = total_s / duration_s

    finals = [revision for revision in latest.values() if revision.status == "final"]
    located = [final for final in finals if final.kind == "local"]
    found = sum(
        any(
            abs((final.time - START).total_seconds() - quake.time_s) < 3 and quake.miss_km(final) < 15
            for final in located
        )
        for quake in quakes
    )
    print(f"{args.stations} stations, {len(evidence) / duration_s:.0f} triggers and candidates a second")
    print(
        f"found {found} of {len(quakes)}, with {len(finals) - found} others and {len(latest) - len(finals)} withdrawn"
    )
    print(f"share of one core: {share:.2f}; longest call: {longest_s:.2f} s; dropped: {dict(dropped)}")
    if waits_s:
        print(f"call that gives a first revision: median {np.median(waits_s):.3f} s, longest {max(waits_s):.3f} s")


if __name__ == "__main__":
    main()
