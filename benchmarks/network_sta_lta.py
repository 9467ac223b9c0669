"""The P arrivals that STA/LTA finds on a whole network, tuned to that network, beside the `local` detector.

    python -m benchmarks.network_sta_lta FOLDER [--picks] [--p-km-s SPEED] [--slack-s S]

The folder, the options and the tolerances are those of benchmarks.network_triggers. STA/LTA tries every band and
threshold below, and any of its triggers may meet a P. Two settings are shown: the one that finds most, and the one that
finds most with no more triggers than the detector gives for all phases together.
"""

import argparse
import itertools
import logging
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import obspy

import rtpol
from benchmarks.network_triggers import expected
from benchmarks.triggers import RULES, sta_lta_picks

BANDS_HZ = [(1, 5), (2, 15), (5, 25), (10, 40)]
THRESHOLDS = [2, 2.25, 2.5, 3, 4, 6]


def station_of(code):
    return ".".join(code.split(".")[:2])


def sta_lta_onsets(verticals, band_hz, threshold):
    rules, onsets = replace(RULES["local"], band_hz=band_hz), defaultdict(list)
    for trace in verticals:
        if band_hz[0] < 0.4 * trace.stats.sampling_rate and trace.data.std():
            picks = sta_lta_picks(rules, threshold, [trace])
            onsets[station_of(trace.id)] += [trace.stats.starttime.timestamp + pick.onset_s for pick in picks]
    return onsets


def met(arrivals, onsets):
    return sum(any(abs(onset - time_s) <= within_s for onset in onsets[name]) for name, time_s, within_s in arrivals)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--picks", action="store_true")
    parser.add_argument("--p-km-s", type=float)
    parser.add_argument("--slack-s", type=float, default=0.5)
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    inventory, triggers, verticals, spans = obspy.read_inventory(args.folder / "stations.xml"), [], [], []
    for path in sorted((args.folder / "waveforms").iterdir()):
        stream = obspy.read(path)
        triggers += rtpol.detect_triggers(stream, "local", inventory)
        spans += [(station_of(trace.id), trace.stats.starttime + 10, trace.stats.endtime - 2) for trace in stream]
        verticals += [trace.detrend("demean") for trace in stream.select(component="[Z3]")]
    arrivals = [
        (station, time.timestamp, tolerance_s)
        for station, phase, time, tolerance_s, _ in expected(args.folder, inventory, args)
        if phase == "P" and any(name == station and first <= time <= last for name, first, last in spans)
    ]
    own = defaultdict(list)
    for trigger in triggers:
        if trigger.phase == "P":
            own[station_of(trigger.sensor)].append(trigger.time.timestamp())
    print(f"{args.folder.name}: local finds {met(arrivals, own)} of {len(arrivals)} with {len(triggers)} triggers")
    trials = []
    for band_hz, threshold in itertools.product(BANDS_HZ, THRESHOLDS):
        onsets = sta_lta_onsets(verticals, band_hz, threshold)
        trials.append((met(arrivals, onsets), sum(map(len, onsets.values())), band_hz, threshold))
    for chosen in (trials, [trial for trial in trials if trial[1] <= len(triggers)]):
        if chosen:
            found, count, band_hz, threshold = max(chosen, key=lambda trial: (trial[0], -trial[1]))
            print(f"  STA/LTA at {band_hz} Hz and {threshold} finds {found} with {count} triggers")


if __name__ == "__main__":
    main()
