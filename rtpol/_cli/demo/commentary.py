"""What the demo says in the terminal: a line for each earthquake, and the truth beside it where that is known."""

import asyncio
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

from rtpol._core.results.earthquake import Earthquake
from rtpol._formats.summaries import earthquake_line

if TYPE_CHECKING:
    from rtpol._cli.demo.simulation import Truth

_SETTLE_S = 20.0  # of data, from the first revision: by then the S waves have given a magnitude
_LEAST_SETTLE_S = 2.0  # by the clock
_MOST_WAITS = 2
_MATCH_S = {"local": 5.0, "distant": 20.0}


class Commentary:
    """An earthquake gets one line, once its revisions have settled, and another only if it is withdrawn after that."""

    def __init__(self, speed: float, truth: Callable[[Earthquake], str | None]) -> None:
        self._settle_s, self._truth = max(_SETTLE_S / speed if speed else 0, _LEAST_SETTLE_S), truth
        self._waiting: dict[str, Earthquake] = {}
        self._told: set[str] = set()

    def hear(self, news: object) -> None:
        if not isinstance(news, Earthquake):
            return
        if news.id not in self._told:
            if news.id not in self._waiting:
                self._wait(news.id, _MOST_WAITS)
            self._waiting[news.id] = news
        elif news.status == "withdrawn":
            print(earthquake_line(news.to_dict()), flush=True)

    def finish(self) -> None:
        for key in list(self._waiting):
            self._tell(key)

    def _wait(self, key: str, waits: int) -> None:
        """Without a magnitude it gets longer: the machine may be slow, and a distant earthquake always is."""
        earthquake = self._waiting.get(key)
        if waits and (not earthquake or earthquake.magnitude is None):
            asyncio.get_running_loop().call_later(self._settle_s, self._wait, key, waits - 1)
        else:
            self._tell(key)

    def _tell(self, key: str) -> None:
        earthquake = self._waiting.pop(key, None)
        if earthquake and earthquake.status != "withdrawn":
            self._told.add(key)
            print(*filter(None, [earthquake_line(earthquake.to_dict()), self._truth(earthquake)]), sep="\n", flush=True)


def truth_line(earthquake: Earthquake, time_s: float, truths: Iterable["Truth"]) -> str:
    """`time_s` is the earthquake's, from the start of the loop."""
    from obspy.geodetics import gps2dist_azimuth

    from rtpol._cli.demo.simulation import Local

    truth = min(truths, key=lambda truth: abs(truth.time_s - time_s))
    if abs(truth.time_s - time_s) > _MATCH_S[earthquake.kind] or isinstance(truth, Local) != (
        earthquake.kind == "local"
    ):
        return "  simulated truth: there was no such earthquake"
    if not isinstance(truth, Local):
        return f"  simulated truth: distant, from {truth.back_azimuth_deg:.0f}°"
    metres = gps2dist_azimuth(truth.latitude, truth.longitude, earthquake.latitude, earthquake.longitude)[0]
    return (
        f"  simulated truth: ML {truth.magnitude:.1f}, {truth.latitude:.3f}°N {truth.longitude:.3f}°E, "
        f"depth {truth.depth_km:.0f} km; the solution is {metres / 1000:.1f} km from it"
    )
