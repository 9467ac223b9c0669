"""Scores the trigger presets on recordings with a truth table, beside ObsPy's STA/LTA.

    python -m benchmarks.triggers local EARTHQUAKES --noise NOISE
    python -m benchmarks.triggers teleseismic EARTHQUAKES --noise NOISE --skip UT.STN11

Each folder holds a `truth.csv`: see benchmarks/recordings.py. `local` scores the rows with analysts' picks and 20 s
before P. `teleseismic` scores those with 300 s before P and at least 10 samples/s. `--all` scores every row with a P.
"""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import obspy
from obspy.signal.trigger import aic_simple, recursive_sta_lta, trigger_onset

from benchmarks.recordings import Recording, read_table
from rtpol._core.types import Frame
from rtpol._triggers.detector import Detector
from rtpol._triggers.settings import detector_settings


@dataclass(frozen=True)
class Rules:
    """How one preset is scored, and the STA/LTA that it is set against."""

    lead_s: float
    p_tolerances_s: tuple[float, float]
    s_tolerance_s: float
    same_wave_s: float  # a P this close to the true one has its direction and delay scored
    band_hz: tuple[float, float]
    short_s: float
    long_s: float


RULES = {
    "local": Rules(20, (0.1, 0.5), 0.5, 3, band_hz=(2, 15), short_s=0.5, long_s=10),
    "teleseismic": Rules(300, (5, 10), 20, 10, band_hz=(0.03, 0.1), short_s=5, long_s=150),
}


@dataclass(frozen=True)
class Pick:
    """A trigger's last revision. Times are seconds from the start of the recording."""

    phase: str | None
    onset_s: float
    first_decided_s: float
    back_azimuth_deg: float | None = None
    error_deg: float | None = None


Picker = Callable[[obspy.Stream], list[Pick]]


def rtpol_picks(preset: str, stream: obspy.Stream) -> list[Pick]:
    rate_hz = stream[0].stats.sampling_rate
    detector = Detector(rate_hz, detector_settings(preset, {}, ""), Frame.GEOGRAPHIC)
    picks: dict[int, Pick] = {}
    for found in detector.push(np.array([trace.data for trace in stream])) + detector.flush():
        if found.weak:
            continue
        arrival, key = found.arrival, found.key_index
        pick = Pick(
            arrival.phase,
            found.onset_index / rate_hz,
            found.decided_index / rate_hz,
            arrival.back_azimuth_deg,
            arrival.back_azimuth_error_deg,
        )
        picks[key] = replace(pick, first_decided_s=picks.get(key, pick).first_decided_s)
    return list(picks.values())


def sta_lta_picks(rules: Rules, threshold: float, stream: obspy.Stream) -> list[Pick]:
    """Recursive STA/LTA on the band-passed vertical, with each onset moved to the nearby minimum of the AIC."""
    trace, rate_hz = stream[0].copy(), stream[0].stats.sampling_rate
    trace.data -= trace.data[0]
    trace.filter("bandpass", freqmin=rules.band_hz[0], freqmax=min(rules.band_hz[1], 0.45 * rate_hz), corners=3)
    vertical, short = trace.data / trace.data.std(), int(rules.short_s * rate_hz)
    ratio = recursive_sta_lta(vertical, short, int(rules.long_s * rate_hz))
    picks = []
    for crossing, _ in trigger_onset(ratio, threshold, 1.5):
        start, stop = max(0, crossing - 4 * short), crossing + short
        onset = start + 2 + aic_simple(vertical[start:stop])[2:-2].argmin()
        picks.append(Pick("P", onset / rate_hz, stop / rate_hz))
    return picks


def closest(picks: list[Pick], phase: str, time_s: float) -> Pick:
    named = [pick for pick in picks if pick.phase == phase]
    return min(named, key=lambda pick: abs(pick.onset_s - time_s), default=Pick(None, np.inf, np.inf))


def share(hits: list[bool]) -> str:
    return f"{np.mean(hits):.1%} ({sum(hits)}/{len(hits)})" if hits else "none"


def median(values: list[float], unit: str) -> str:
    return f"{np.median(values):.2f}{unit}" if values else "none"


def score_earthquakes(picker: Picker, rules: Rules, recordings: list[Recording]) -> dict[str, str]:
    p_misses, s_misses, delays, counts, turns, stated = [], [], [], [], [], []
    for recording in recordings:
        stream = recording.read()
        picks, start = picker(stream), stream[0].stats.starttime
        counts.append(len(picks))
        if recording.s_time and recording.s_time < stream[0].stats.endtime:
            s_misses.append(abs(closest(picks, "S", recording.s_time - start).onset_s - (recording.s_time - start)))
        p_time_s = recording.p_time - start
        p = closest(picks, "P", p_time_s)
        p_misses.append(abs(p.onset_s - p_time_s))
        if p_misses[-1] > rules.same_wave_s:
            continue
        delays.append(p.first_decided_s - p.onset_s)
        if recording.back_azimuth_deg is not None and recording.oriented:
            stated.append(p.error_deg)
            if p.back_azimuth_deg is not None:
                turns.append(abs((p.back_azimuth_deg - recording.back_azimuth_deg + 180) % 360 - 180))
    errors = [error for error in stated if error is not None]
    return {
        **{f"P within {limit} s": share([miss <= limit for miss in p_misses]) for limit in rules.p_tolerances_s},
        f"S within {rules.s_tolerance_s} s": share([miss <= rules.s_tolerance_s for miss in s_misses]),
        "Triggers a record": f"{np.mean(counts):.2f}",
        "Median time from P onset to first decision": median(delays, " s"),
        "P with a back-azimuth": share([error is not None for error in stated]),
        "Its median error": median(turns, "°"),
        "Within its stated error": share([turn <= error for turn, error in zip(turns, errors, strict=True)]),
        "Within twice that": share([turn <= 2 * error for turn, error in zip(turns, errors, strict=True)]),
    }


def score_noise(picker: Picker, recordings: list[Recording]) -> dict[str, str]:
    counts, hours, rows = [], [], {}
    for recording in recordings:
        stream = recording.read()
        counts.append(len(picker(stream)))
        hours.append((stream[0].stats.endtime - stream[0].stats.starttime) / 3600)
        rows[f"Triggers in {hours[-1]:.0f} h of {recording.path.stem}"] = str(counts[-1])
    return rows | ({"Triggers an hour on noise": f"{sum(counts) / sum(hours):.2f}"} if recordings else {})


def is_scored(recording: Recording, preset: str) -> bool:
    suitable = recording.time_kind == "analyst" if preset == "local" else (recording.rate_hz or 0) >= 10
    return suitable and (recording.pre_p_s or 0) >= RULES[preset].lead_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("preset", choices=RULES)
    parser.add_argument("earthquakes", type=Path)
    parser.add_argument("--noise", type=Path, help="a folder of recordings without earthquakes")
    parser.add_argument("--skip", nargs="+", default=[], help="stations or sources to leave out")
    parser.add_argument("--all", action="store_true", help="score every row that has a P time")
    args = parser.parse_args()
    warnings.filterwarnings("ignore", module="obspy")

    def kept(folder: Path | None) -> list[Recording]:
        return [row for row in (read_table(folder) if folder else []) if not {row.station, row.source} & {*args.skip}]

    earthquakes = [row for row in kept(args.earthquakes) if row.p_time and (args.all or is_scored(row, args.preset))]
    if not earthquakes:
        parser.error(f"{args.earthquakes} lists no recording that {args.preset} is scored on; try --all")
    rules = RULES[args.preset]
    pickers = {args.preset: partial(rtpol_picks, args.preset)}
    pickers |= {f"STA/LTA {threshold}": partial(sta_lta_picks, rules, threshold) for threshold in (4, 6)}
    columns = [
        score_earthquakes(picker, rules, earthquakes) | score_noise(picker, kept(args.noise))
        for picker in pickers.values()
    ]
    print("| | " + " | ".join(pickers) + " |\n|" + "---|" * (len(pickers) + 1))
    for name in columns[0]:
        print(f"| {name} | " + " | ".join(column[name] for column in columns) + " |")


if __name__ == "__main__":
    main()
