"""Every speed and memory figure of docs/performance.md, in one run. It needs Mosquitto and about 40 minutes.

python -m benchmarks [--quick]
"""

import argparse
import json
import os
import subprocess
import sys

from benchmarks import load

SIZES = (10, 100, 1000, 2000)
SCRIPT_SENSORS = 200


def apart(module):
    """Each in a process of its own, on one thread, so that none inherits another's memory."""
    code = f"import json, benchmarks.{module} as b; print(json.dumps(b.measure()))"
    return json.loads(subprocess.run([sys.executable, "-c", code], check=True, stdout=subprocess.PIPE).stdout)


def show(title, columns):
    print(f"\n{title:56}" + "".join(f"{heading:>12}" for heading in columns))
    for name in dict.fromkeys(name for column in columns.values() for name in column):
        cells = (f"{column[name]:12.4g}" if name in column else " " * 12 for column in columns.values())
        print(f"  {name:54}{''.join(cells)}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="shorter runs, and no ten-day file")
    quick = parser.parse_args().quick
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    for module in ("du_kernel", "covariance_kernel", "methods", *(() if quick else ("file_memory",))):
        show(module, {"": apart(module)})
    seconds = 38 if quick else 75  # a whole number of du's steps
    runs = {size: load.measure(size, seconds, {"workers": 1 if size <= 1000 else 2}) for size in SIZES}
    base = runs[SIZES[0]]
    for size in SIZES[1:]:
        run, more = runs[size], size - SIZES[0]
        run["cpu_us_a_second_for_each_further_sensor"] = 1e6 * (run["daemon_cores"] - base["daemon_cores"]) / more
        run["memory_mb_for_each_further_sensor"] = (run["memory_mb"] - base["memory_mb"]) / more
    runs["1000 bare"] = load.measure(1000, seconds, {"workers": 1} | load.WAVEFORMS_ONLY)
    script = load.measure_script(SCRIPT_SENSORS, seconds)
    for run in runs.values():
        run["times_the_script"] = run["sensors_a_core"] / script["sensors_a_core"]
    show("the daemon under the standard load, by sensors", runs | {"script": script})
    show("1,000 sensors, with earthquakes", {"": load.measure(1000, 240 if quick else 600, quakes=True)})


main()
