"""Kills, freezes and reloads the daemon and the parts around it at random, and checks that nothing is lost.

python -m benchmarks.faults [FAULTS [SEED]]
"""

import sys
import tempfile
from contextlib import closing
from pathlib import Path

from tests.support.faults import survive
from tests.support.rig import Rig


def main(count=100, seed=0):
    with tempfile.TemporaryDirectory() as folder, closing(Rig(Path(folder))) as rig:
        try:
            done = survive(rig, count, seed)
        except BaseException:
            for log in rig.folder.glob("daemon/log"):
                print(*log.read_text().splitlines()[-40:], sep="\n", file=sys.stderr)
            raise
    for name, number in done.items():
        print(f"{name:20}{number:10}")
    print("The subscriber has every sample, trigger, event and earthquake of an unbroken run.")
    print("Every earthquake has its waveforms, and the receiver was told of each.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
