"""Seeded bad days for the earthquake service, in virtual time: does the catalogue always end as the files'?

    python -m benchmarks.bad_days [--schedules N] [--first SEED] [--processes P]

Each schedule draws late sources, outages and their backfills, wrong clocks, reloads, stops, crashes, a slow or full
disk and failing receivers, for ten stations and three earthquakes. It exits with 1 if any schedule fails.
"""

import argparse
import logging
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from tests.support import bad_days


def outcome(seed):
    logging.disable()
    with tempfile.TemporaryDirectory() as folder:
        return bad_days.play(seed, Path(folder))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--schedules", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--processes", type=int)
    args = parser.parse_args()
    seeds, counts, kinds, failed = range(args.first, args.first + args.schedules), Counter(), Counter(), 0
    with ProcessPoolExecutor(args.processes) as pool:
        for seed, (faults, own) in zip(seeds, pool.map(outcome, seeds), strict=True):
            counts, failed = counts + own, failed + bool(faults)
            kinds.update({fault.partition(":")[0] for fault in faults})
            for fault in faults:
                print(f"seed {seed}: {fault}", flush=True)
    print(f"{args.schedules - failed} of {args.schedules} schedules passed; failures by kind: {dict(kinds)}")
    print(", ".join(f"{count} {name}" for name, count in counts.items()))
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()
