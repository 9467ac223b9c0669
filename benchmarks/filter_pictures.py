"""Draws one recording's vertical component before and after a band-pass and the three filters that know the noise.

python -m benchmarks.filter_pictures FOLDER TEXT OUT.png [--span BEFORE_S AFTER_S] [--band LOW HIGH] [--window S]
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.denoising import denoised
from benchmarks.recordings import read_table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds a truth table")
    parser.add_argument("text", help="part of the recording's path")
    parser.add_argument("out", type=Path)
    parser.add_argument("--span", nargs=2, type=float, default=[np.inf, np.inf], help="seconds before and after P")
    parser.add_argument("--window", type=float, help="window_s of du and du-gated; default: their own")
    parser.add_argument("--band", nargs=2, type=float, default=[1, 10], help="of the band-pass, in hertz")
    args = parser.parse_args()
    recording = next(row for row in read_table(args.folder) if args.text in str(row.path))
    stream = recording.read().detrend("demean")
    times_s = stream[0].times(reftime=recording.p_time)
    shown = (times_s > -args.span[0]) & (times_s < args.span[1])
    traces = {"input": stream[0].data}
    window = {"window_s": args.window} if args.window else {}
    for method, settings in {
        "bandpass": {"bandpass_hz": args.band},
        "du": window,
        "du-gated": window,
        "du-live": {},
    }.items():
        label = method + "".join(f", {name} = {value}" for name, value in settings.items())
        traces[label] = denoised(np.array([trace.data for trace in stream]), recording.rate_hz, method, settings)[0]
    figure = Figure(figsize=(9, 5.5), layout="constrained")
    axes = figure.subplots(len(traces), sharex=True, sharey=True)
    for ax, (label, trace) in zip(axes, traces.items(), strict=True):
        ax.plot(times_s[shown], trace[shown], color="0.3" if label == "input" else "C0", linewidth=0.6)
        ax.text(0.005, 0.95, label, transform=ax.transAxes, va="top")
        ax.set(yticks=[], xmargin=0)
    axes[0].set_title(f"{stream[0].id}, {recording.p_time.date}, all on one scale")
    axes[-1].set_xlabel("seconds after P")
    figure.savefig(args.out, dpi=100)


if __name__ == "__main__":
    main()
