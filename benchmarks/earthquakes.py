"""The earthquakes that rtpol finds in a network's data, against its catalogue.

    python -m benchmarks.earthquakes FOLDER... [--shuffles N] [--list]

A folder has `events.csv` (origin_time, latitude, longitude, magnitude; the last three may be empty), and either
`stations.xml` with `waveforms/`, or `stations.csv` (station, latitude, longitude, elevation_m) with
`automatic_picks.csv` (station, phase, time). Files that overlap in time are one recording.

A local earthquake is found if its origin is within 5 s, and within 15 km or a quarter of the median distance to the
stations. An event without a place is taken to be timed by its first P. One over 2,000 km away must be `distant`.
No catalogue is complete, so `others` is only an upper bound on false earthquakes. `by chance` counts those that form
once each station's triggers are moved in time by a random amount of its own.
"""

import argparse
import csv
import logging
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import obspy
from obspy.geodetics import gps2dist_azimuth

from rtpol._core.results.reading import Reading
from rtpol._core.results.trigger import Candidate, Trigger
from rtpol._core.sensors.inventory import ChannelEpoch
from rtpol._core.types import NS
from rtpol._earthquakes.picks import Pick, trigger_pick
from rtpol._earthquakes.settings import EarthquakeSettings
from rtpol._earthquakes.stations import Stations, station_of
from rtpol._formats.inventories.reading import inventory_epochs
from rtpol._formats.waveforms.reading import read_stream
from rtpol._offline.earthquakes.library import default_plan
from rtpol._offline.earthquakes.locate import locate
from rtpol._offline.earthquakes.picks import pick_evidence
from rtpol._offline.job import Job

SETTINGS = EarthquakeSettings()
DISTANT_KM = 2000


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def recordings(folder):
    """The waveform files, joined where they overlap in time."""
    joined, end = [], None
    for stream in sorted(map(obspy.read, folder.iterdir()), key=lambda one: min(t.stats.starttime for t in one)):
        if end is None or min(trace.stats.starttime for trace in stream) > end:
            joined.append(obspy.Stream())
        joined[-1] += stream
        end = max(trace.stats.endtime for trace in joined[-1])
    return joined


def evidence(folder):
    """The inventory's epochs, and for each recording its picks and readings."""
    if not (folder / "waveforms").exists():
        names = {"latitude_deg": "latitude", "longitude_deg": "longitude", "elevation_m": "elevation_m"}
        epochs = [
            ChannelEpoch(f"{row['station']}..", "", **{name: float(row[column]) for name, column in names.items()})
            for row in rows(folder / "stations.csv")
        ]
        picks = [SimpleNamespace(sensor=row["station"], **row) for row in rows(folder / "automatic_picks.csv")]
        return epochs, [pick_evidence(picks)]
    epochs, runs = inventory_epochs(folder / "stations.xml"), []
    for stream in recordings(folder / "waveforms"):
        runs.append([])
        for output in Job(read_stream(stream), default_plan(SETTINGS), epochs).run():
            if isinstance(output, Trigger | Candidate):
                runs[-1].append(trigger_pick(output, getattr(output, "trigger", output).detector == "teleseismic"))
            elif isinstance(output, Reading):
                runs[-1].append(output)
    return epochs, runs


def shuffled(run, seed):
    """Each station's picks, turned round the time for which it has data."""
    random, spans = np.random.default_rng(seed), {}
    readings = [item for item in run if isinstance(item, Reading)]
    for reading in readings:
        spans.setdefault(station_of(reading.sensor), []).extend((reading.start_ns / NS, reading.end_ns / NS))
    turns = {name: (min(edges), max(edges) - min(edges), random.uniform()) for name, edges in sorted(spans.items())}
    moved = []
    for pick in (item for item in run if isinstance(item, Pick)):
        start_s, length_s, share = turns[station_of(pick.sensor)]
        shift_s = start_s + (pick.time_s - start_s + share * length_s) % length_s - pick.time_s
        moved.append(pick._replace(time_s=pick.time_s + shift_s, decided_s=pick.decided_s + shift_s))
    return readings + moved


def miss(event, found, places):
    """How far apart they are in time, and in km or degrees; or None if they are not the same earthquake."""
    late_s = found.time.timestamp() - obspy.UTCDateTime(event["origin_time"]).timestamp
    if not event["latitude"]:
        return (-late_s, None) if found.kind == "local" and -35 < late_s < 1 else None
    epicentre = float(event["latitude"]), float(event["longitude"])
    if not -5 <= late_s <= (5 if found.kind == "local" else 1500):
        return None
    usual_km = np.median([gps2dist_azimuth(*place, *epicentre)[0] / 1000 for place in places])
    if found.kind == "distant":
        towards_deg = gps2dist_azimuth(*np.median(places, axis=0), *epicentre)[1]
        return (
            (late_s, abs((found.back_azimuth_deg - towards_deg + 180) % 360 - 180)) if usual_km > DISTANT_KM else None
        )
    off_km = gps2dist_azimuth(*epicentre, found.latitude, found.longitude)[0] / 1000
    return (abs(late_s), off_km) if off_km <= max(15, usual_km / 4) else None


def matches(events, earthquakes, places):
    """One to one, the nearest in time first: the event, the earthquake, and how far off that is."""
    options = [
        (apart[0], i, j, apart[1])
        for i, event in enumerate(events)
        for j, found in enumerate(earthquakes)
        if (apart := miss(event, found, places))
    ]
    matched, used = {}, set()
    for _, i, j, off in sorted(options):
        if i not in matched and j not in used:
            matched[i] = events[i], earthquakes[j], off
            used.add(j)
    return list(matched.values())


def report(folder, shuffles, listing):
    epochs, runs = evidence(folder)
    events = [event for event in rows(folder / "events.csv") if "rejected" not in event.get("truth", "")]
    located = [locate(run, epochs, SETTINGS) for run in runs]
    earthquakes = [found for result in located for found in result.earthquakes]
    matched = matches(events, earthquakes, [(site.latitude, site.longitude) for site in Stations(epochs).sites])
    parts = [f"found {len(matched)} of {len(events)}", f"others {len(earthquakes) - len(matched)}"]
    if len(runs) == 1 and len(events) > 1 and shuffles:
        counts = [len(locate(shuffled(runs[0], seed), epochs, SETTINGS).earthquakes) for seed in range(shuffles)]
        parts.append(f"by chance {np.mean(counts):.1f}")
    if local := [(event, found, off) for event, found, off in matched if found.kind == "local" and off is not None]:
        parts.append(f"median error {np.median([off for *_, off in local]):.2f} km")
        within = np.mean([off <= 2 * found.horizontal_error_km for _, found, off in local])
        parts.append(f"{within:.0%} within twice the stated error")
    if sizes := [
        f.magnitude - float(e["magnitude"]) for e, f, _ in local if e["magnitude"] and f.magnitude is not None
    ]:
        scatter = np.median(np.abs(sizes - np.median(sizes)))
        parts.append(f"magnitude bias {np.median(sizes):+.2f}, scatter {scatter:.2f}")
    parts += [f"direction off by {off:.1f}°" for _, found, off in matched if found.kind == "distant"]
    print(f"{folder.name}: {'; '.join(parts)}", flush=True)
    for check in (check for result in located for check in result.checks if check.faults):
        print(f"  {check.sensor}: {check.message}")
    for found in earthquakes if listing else ():
        print(f"  {found!r}{'' if any(found is pair[1] for pair in matched) else ' (not in the catalogue)'}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--shuffles", type=int, default=3)
    parser.add_argument("--list", action="store_true", help="print every earthquake")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    for folder in args.folders:
        report(folder, args.shuffles, args.list)


if __name__ == "__main__":
    main()
