"""What the dashboard's tests know of their daemon."""

import signal
from contextlib import contextmanager

from tests.support.rig import wait_for

STATIONS = 4
MARKUP = '<img src=x onerror="window.broken=1"><b>Hill</b>'
TOKEN = "correct+horse/7="
TABLES = {
    "workers": 1,
    "sensors": {"batch_s": 0.1},
    "events": {"wait_s": 1},
    "filters": {
        "quick": {"method": "covariance", "location": "CO"},
        "slow": {"method": "du", "location": "DU", "window_s": 10, "noise_window_s": 20},
    },
    "triggers": {"local": {"preset": "local"}},
}


def reload(daemon, http):
    def reloads():
        return daemon.log().count("the configuration was reloaded")

    before = reloads()
    daemon.configure(daemon.tables | {"http": http})
    daemon.send(signal.SIGHUP)
    wait_for(lambda: reloads() > before, daemon.log)


@contextmanager
def guarded(daemon, **http):
    (daemon.folder / "token").write_text(f"{TOKEN}\n")
    reload(daemon, {"token_file": "token", **http})
    try:
        yield
    finally:
        reload(daemon, {})
