"""The share of a catalogue's arrivals that the `local` detector finds on a whole network, and its directions.

    python -m benchmarks.network_triggers FOLDER... [--p-km-s SPEED]

A folder is as for benchmarks.earthquakes, with `depth_km` and `event_id` in its catalogue. With `--picks`, an arrival
is an analyst's row of `picks.csv` (event_id, station, phase, time, kind), and must be met within 0.5 s. Otherwise it is
predicted by iasp91 or a half-space, and must be met within `--slack-s` plus a tenth of its travel time, but at most 4 s
for a P and 8 s for an S. Arrivals in a recording's first 10 s or last 2 s do not count.
"""

import argparse
import functools
import logging
from pathlib import Path

import numpy as np
import obspy
from obspy.geodetics import gps2dist_azimuth, kilometers2degrees
from obspy.taup import TauPyModel

import rtpol
from benchmarks.earthquakes import rows

LONGEST_MISS_S, VP_OVER_VS = {"P": 4, "S": 8}, 1.76
MODEL = TauPyModel("iasp91")


@functools.cache
def travel_s(phase, km, depth_km):
    return MODEL.get_travel_times(depth_km, kilometers2degrees(km), [phase, phase.lower()])[0].time


def expected(folder, inventory, args):
    """Each arrival's station, phase, time, tolerance and back-azimuth."""
    picks = [row for row in rows(folder / "picks.csv") if row["kind"] == "analyst"] if args.picks else []
    times = {(row["event_id"], row["station"], row["phase"]): obspy.UTCDateTime(row["time"]) for row in picks}
    places = {f"{net.code}.{site.code}": (site.latitude, site.longitude) for net in inventory for site in net}
    for event in rows(folder / "events.csv"):
        if not event["latitude"] or "rejected" in event.get("truth", ""):
            continue
        depth_km = max(0, float(event["depth_km"]))
        for station, place in places.items():
            metres, toward_deg, _ = gps2dist_azimuth(*place, float(event["latitude"]), float(event["longitude"]))
            for phase, longest_s in LONGEST_MISS_S.items():
                if args.picks:
                    if time := times.get((event["event_id"], station, phase)):
                        yield station, phase, time, 0.5, toward_deg
                    continue
                if args.p_km_s:
                    seconds = np.hypot(metres / 1e3, depth_km) / args.p_km_s * (VP_OVER_VS if phase == "S" else 1)
                else:
                    seconds = travel_s(phase, round(metres / 1e3), round(depth_km))
                tolerance_s = min(0.5 + seconds / 10, longest_s) + args.slack_s - 0.5
                yield station, phase, obspy.UTCDateTime(event["origin_time"]) + seconds, tolerance_s, toward_deg


def report(folder, args):
    inventory, found, spans = obspy.read_inventory(folder / "stations.xml"), [], []
    for path in sorted((folder / "waveforms").iterdir()):
        stream = obspy.read(path)
        found += rtpol.detect_triggers(stream, "local", inventory)
        spans += [(trace.id, trace.stats.starttime + 10, trace.stats.endtime - 2) for trace in stream]
    hits, turns = {"P": [], "S": []}, []
    for station, phase, time, tolerance_s, toward_deg in expected(folder, inventory, args):
        if any(name.startswith(station + ".") and first <= time <= last for name, first, last in spans):
            own = [t for t in found if t.phase == phase and t.sensor.startswith(station + ".")]
            best = min(own, key=lambda trigger, at=time.timestamp: abs(trigger.time.timestamp() - at), default=None)
            hits[phase].append(best is not None and abs(best.time.timestamp() - time.timestamp) <= tolerance_s)
            if hits[phase][-1] and best.back_azimuth_deg is not None:
                turns.append((abs((best.back_azimuth_deg - toward_deg + 180) % 360 - 180), best.back_azimuth_error_deg))
    print(folder.name, *(f"{phase} {sum(got)} of {len(got)}" for phase, got in hits.items()), sep="; ", end="; ")
    turn, stated = np.reshape(turns, (-1, 2)).T
    print(f"{len(turn)} directions, off by {np.median(turn):.0f}°, stated {np.median(stated):.0f}°", end=", ")
    print(f"{np.mean(turn <= 2 * stated):.0%} within twice that", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--picks", action="store_true", help="score against analysts' picks")
    parser.add_argument("--p-km-s", type=float, help="the P speed of a half-space, in place of iasp91")
    parser.add_argument("--slack-s", type=float, default=0.5, help="1.5 suits origin times in whole seconds")
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    for folder in args.folders:
        report(folder, args)


if __name__ == "__main__":
    main()
