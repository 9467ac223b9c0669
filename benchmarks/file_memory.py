"""Peak memory of `rtpol filter` on one day of three components at 100 Hz, on ten day files, and on one ten-day file.

    python benchmarks/file_memory.py

The data is seeded noise in 512-byte Steim2 records. It needs about 2.5 GB in the temporary folder.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

DAYS = 10
RATE_HZ = 100.0
START_NS = 1_577_836_800 * 10**9


def write_day(path: Path, day: int, seconds: int = 86_400) -> None:
    import numpy as np
    import pymseed

    rng = np.random.default_rng(day)
    with path.open("wb") as file:
        for component in "ZNE":
            template = pymseed.MS3Record(reclen=512, encoding=pymseed.DataEncoding.STEIM2)
            template.formatversion, template.sourceid = 2, f"FDSN:XX_MEM_00_H_H_{component}"
            template.starttime, template.samprate = START_NS + day * 86_400 * 10**9, RATE_HZ
            file.writelines(template.generate(rng.normal(0, 50, round(seconds * RATE_HZ)).astype(np.int32), "i"))


def peak_mb(files: list[Path], output: Path, *options: str) -> float:
    """The largest resident size of the command's process."""
    command = [sys.executable, "-m", "rtpol", "filter", *map(str, files), "-o", str(output), *options]
    process = subprocess.Popen(command)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    output.unlink()
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def measure() -> dict[str, float]:
    """In MB, with `du` at its defaults and its kernels already compiled. Run it from a small process, since on Linux
    a child's peak is never less than its parent's."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        days, short = [folder / f"day-{day}.mseed" for day in range(DAYS)], folder / "hour.mseed"
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            list(pool.map(write_day, [*days, short], [*range(DAYS), 0], [86_400] * DAYS + [3600]))
        output, whole, plot = folder / "out.mseed", folder / "whole.mseed", ("--plot", str(folder / "plot.png"))
        with whole.open("wb") as file:
            for path in days:
                with path.open("rb") as day:
                    shutil.copyfileobj(day, file)
        peak_mb([short], output, *plot)
        return {
            "one_day_mb": peak_mb(days[:1], output),
            "one_day_with_plot_mb": peak_mb(days[:1], output, *plot),
            "ten_days_mb": peak_mb(days, output),
            "one_ten_day_file_mb": peak_mb([whole], output),
        }


if __name__ == "__main__":
    for label, value in measure().items():
        print(f"{label:24}{value:6.0f}")
