"""The parts of SciPy that cost tens of megabytes stay out of the processes that do not need them."""

import subprocess
import sys
from pathlib import Path

SHIPPED = Path(__file__).parents[2] / "config.toml"
STEPS = f"""
import sys, tomllib
from pathlib import Path
import rtpol._daemon.service.service
from rtpol._config.checks import check_for_daemon
from rtpol._config.load import Config

config = Config.build(tomllib.loads(Path({str(SHIPPED)!r}).read_text()), Path())
check_for_daemon(config)
print(*sys.modules)

from rtpol._daemon.worker.warm_up import warm_up

warm_up(config.plan)
print(*sys.modules)
"""


def test_the_service_loads_no_numerical_part_of_scipy_and_a_worker_only_what_it_runs(tmp_path):
    printed = subprocess.run([sys.executable, "-c", STEPS], check=True, capture_output=True, text=True, cwd=tmp_path)
    service, worker = (set(line.split()) for line in printed.stdout.splitlines())
    assert not service & {"numba", "scipy.fft", "scipy.linalg", "scipy.signal"}
    assert "scipy.fft" in worker
    assert "scipy.signal" not in worker
