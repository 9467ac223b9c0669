"""The figures of docs/performance.md, in one run. It needs Mosquitto, two cores and a quarter of an hour.

python -m benchmarks [--noise FOLDER] [--all]
"""

import argparse
import json
import os
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor

from benchmarks import load

ROUNDS = (  # the runs of a round share the machine, and so its changes of speed
    (("shipped", 500), ("shipped", 10), ("script", 10)),
    (("standard", 200), ("script", 200)),
    (("standard", 1000),),
)
FULL_SCRIPT = (("script", 500),)  # about the most that its one core keeps up with


def apart(module):
    """Each in a process of its own, on one thread, so that none inherits another's memory."""
    code = f"import json, benchmarks.{module} as b; print(json.dumps(b.measure()))"
    return json.loads(subprocess.run([sys.executable, "-c", code], check=True, stdout=subprocess.PIPE).stdout)


def show(title, columns):
    print(f"\n{title:36}" + "".join(f"{heading:>14}" for heading in columns))
    for name in dict.fromkeys(name for column in columns.values() for name in column):
        cells = (f"{column[name]:14.4g}" if name in column else " " * 14 for column in columns.values())
        print(f"  {name:34}{''.join(cells)}", flush=True)


def loads(rounds, noise_folder):
    runs = {}
    for together in rounds:
        with ProcessPoolExecutor(len(together)) as pool:
            started = {run: pool.submit(load.measure, *run, noise_folder) for run in together}
        runs |= {run: future.result() for run, future in started.items()}
        print("measured:", *(f"{kind} {size}" for kind, size in together), file=sys.stderr, flush=True)
    best = max(found["sensors_a_core"] for (kind, _), found in runs.items() if kind == "script")
    for (kind, size), found in runs.items():
        if kind != "script":
            found["times_the_script_at_its_best"] = found["sensors_a_core"] / best
        if kind == "standard" and (beside := runs.get(("script", size))):
            found["times_the_script_at_this_size"] = found["sensors_a_core"] / beside["sensors_a_core"]
    many, few, _ = ROUNDS[0]
    runs[many]["mb_for_each_further_sensor"] = (runs[many]["memory_mb"] - runs[few]["memory_mb"]) / (many[1] - few[1])
    return {f"{kind} {size}": found for (kind, size), found in runs.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--noise", metavar="FOLDER", help="recordings of real noise (see recordings.py); else white")
    parser.add_argument("--all", action="store_true", help="also the script at 500, the other methods, and long files")
    arguments = parser.parse_args()
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    subprocess.run([sys.executable, "-m", "rtpol._daemon.worker.warm_up", json.dumps(load.SHIPPED)], check=True)
    show("load, and sensors", loads((*ROUNDS, FULL_SCRIPT) if arguments.all else ROUNDS, arguments.noise))
    for module in ("du_kernel", "covariance_kernel", *(("methods", "file_memory") if arguments.all else ())):
        show(module, {"": apart(module)})


if __name__ == "__main__":
    main()
