import os
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, Phase, settings

from rtpol._cli.app import main
from tests.support.rig import MOSQUITTO, Rig

settings.register_profile(
    "seeded",
    phases=[Phase.explicit, Phase.generate],
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_xdist_auto_num_workers():
    """More than there are cores, since the tests that start processes mostly wait."""
    return min(2 * (os.cpu_count() or 1), 8)


def pytest_collection_modifyitems(items):
    """The long tests go first, so that a parallel run ends with short ones."""
    items.sort(key=lambda item: not item.get_closest_marker("system"))


def pytest_itemcollected(item):
    if item.path.is_relative_to(Path(__file__).parent / "system"):
        item.add_marker("system")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """With RTPOL_NO_SKIP set, a test that would be skipped fails."""
    report = yield
    if report.skipped and os.environ.get("RTPOL_NO_SKIP"):
        report.outcome = "failed"
        report.longrepr = f"skipping is not allowed here: {report.longrepr}"
    return report


@pytest.fixture
def rig(tmp_path):
    rig = Rig(tmp_path)
    yield rig
    rig.close()


@pytest.fixture
def broker(rig):
    if not MOSQUITTO:
        pytest.skip("Mosquitto is not installed")
    return rig.mosquitto()


@pytest.fixture
def rtpol_command(monkeypatch, capfd, tmp_path):
    """Runs the command in this process, in `tmp_path`."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more):
        monkeypatch.setattr(sys, "argv", ["rtpol", *line.split(), *map(str, more)])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capfd.readouterr()
        return SimpleNamespace(status=stop.value.code, out=out, err=err)

    return run
