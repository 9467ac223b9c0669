"""The library calls that find earthquakes."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from obspy import Stream

from rtpol._core.results.earthquake import Earthquake
from rtpol._earthquakes.settings import EarthquakeSettings
from rtpol._formats.inventories.reading import inventory_epochs
from rtpol._offline.earthquakes.locate import locate
from rtpol._offline.earthquakes.picks import pick_evidence

if TYPE_CHECKING:
    from rtpol._pipeline.plan import Plan


def associate(picks: Iterable[Any], inventory: Any, **settings: Any) -> list[Earthquake]:
    """The earthquakes among picks, in time order.

    A pick is any object with `sensor` (which begins with NET.STA), `time` and `phase`; `snr`, `back_azimuth_deg` and
    `back_azimuth_error_deg` are used if it has them. `inventory` is an obspy.Inventory or a path, and need only give
    the stations' coordinates. `settings` are those of the `[earthquakes]` table.

    A station without coordinates is left out with a warning on the "rtpol" logger. If too few are left, DataError
    says so.
    """
    parsed = EarthquakeSettings.parse(settings, "earthquakes")
    return locate(pick_evidence(picks), inventory_epochs(inventory), parsed).earthquakes


def detect_earthquakes(stream: Stream, inventory: Any, **settings: Any) -> list[Earthquake]:
    """The earthquakes in `stream`, from the default triggers, as in the daemon. The rest is as in `associate`."""
    from rtpol._formats.waveforms.reading import read_stream
    from rtpol._offline.job import Job

    parsed, epochs = EarthquakeSettings.parse(settings, "earthquakes"), inventory_epochs(inventory)
    return locate(Job(read_stream(stream), default_plan(parsed), epochs).run(), epochs, parsed).earthquakes


def default_plan(settings: EarthquakeSettings) -> "Plan":
    """Both presets' detectors, and the readings that magnitudes need."""
    from rtpol._offline.plans import trigger_plan
    from rtpol._pipeline.plan import Plan

    triggers = trigger_plan("local", {}).triggers + trigger_plan("teleseismic", {}).triggers
    return Plan(triggers=triggers, clip_counts=settings.magnitude.clip_counts)
