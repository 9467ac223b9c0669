"""Draws the README's picture: one recording's three components, before and after du-live.

python -m benchmarks.before_and_after FOLDER TEXT OUT.png [--span BEFORE_S AFTER_S]
"""

import argparse
from pathlib import Path

from matplotlib.figure import Figure

import rtpol
from benchmarks.recordings import read_table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds a truth table")
    parser.add_argument("text", help="part of the recording's path")
    parser.add_argument("out", type=Path)
    parser.add_argument("--span", nargs=2, type=float, default=[10, 20], help="seconds before and after P")
    args = parser.parse_args()
    recording = next(row for row in read_table(args.folder) if args.text in str(row.path))
    before = recording.read().detrend("demean")
    after = rtpol.filter_stream(before, "du-live")
    figure = Figure(figsize=(10, 3.2), layout="constrained")
    columns = figure.subplots(3, 2, sharex=True, sharey=True).T
    titles = [f"As recorded at {recording.station}, {recording.p_time.date}", "Through du-live, on the same scale"]
    for axes, stream, title, colour in zip(columns, [before, after], titles, ["0.3", "C0"], strict=True):
        shown = stream.slice(recording.p_time - args.span[0], recording.p_time + args.span[1]).sort(reverse=True)
        for ax, trace in zip(axes, shown, strict=True):
            ax.plot(trace.times(reftime=recording.p_time), trace.data, color=colour, linewidth=0.7)
            ax.text(0.01, 0.95, trace.stats.channel, transform=ax.transAxes, va="top")
            ax.set(yticks=[], xmargin=0)
        axes[0].set_title(title)
        axes[-1].set_xlabel("seconds after P")
    figure.savefig(args.out, dpi=110)


if __name__ == "__main__":
    main()
