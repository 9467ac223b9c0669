"""Every speed and memory figure of docs/performance.md, in one run. It needs Mosquitto and about half an hour.

python -m benchmarks [--quick]
"""

import argparse
import json
import os
import subprocess
import sys

from benchmarks import load

SIZES = (10, 100, 1000, 2000)
SCRIPT_SENSORS = 100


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
    parser.add_argument("--quick", action="store_true", help="a minute at each size, and no ten-day file")
    quick = parser.parse_args().quick
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    for module in ("du_kernel", "covariance_kernel", "methods", *(() if quick else ("file_memory",))):
        show(module, {"": apart(module)})
    runs = {size: load.measure(size, 600 if size == 1000 and not quick else 60 if quick else 120) for size in SIZES}
    base = runs[SIZES[0]]
    for size in SIZES[1:]:
        run, more = runs[size], size - SIZES[0]
        run["cpu_us_a_second_for_each_further_sensor"] = 1e6 * (run["daemon_cores"] - base["daemon_cores"]) / more
        run["memory_mb_for_each_further_sensor"] = (run["memory_mb"] - base["memory_mb"]) / more
    show("the daemon under the standard load, by sensors", runs)
    script = load.measure_script(SCRIPT_SENSORS, 60)
    script |= {
        f"daemon_at_{size}_times_script": runs[size]["sensors_a_core"] / script["sensors_a_core"] for size in SIZES[1:]
    }
    show(f"the plain script, with {SCRIPT_SENSORS} sensors", {"": script})


main()
