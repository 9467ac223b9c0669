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
_INK = """(canvas, byRows) => {
  const { data, width, height } = canvas.getContext("2d").getImageData(0, 0, canvas.width || 1, canvas.height || 1);
  const found = new Set();
  for (let at = 0; at < data.length; at += 4) {
    const [row, column] = [Math.floor(at / 4 / width), (at / 4) % width];
    if (data[at] < 40 && data[at + 2] > 150 && data[at + 3] > 100) found.add(byRows ? row : column);
  }
  return found.size / (byRows ? height : width);
}"""


def ink(page, canvas, rows=False):
    """The share of a canvas's columns, or rows, that have a pixel of the filtered trace's colour in the light theme."""
    return page.locator(canvas).evaluate(_INK, rows)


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
