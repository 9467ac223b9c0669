"""Real-time polarization filters and triggers for three-component seismic data.

The names in `__all__` are the public library. Components are ordered Z (up), N, E; times are UTC.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rtpol._core.errors import DataError, RtpolError, SettingsError

if TYPE_CHECKING:
    from rtpol._core.results.earthquake import Earthquake, EarthquakeArrival
    from rtpol._core.results.trigger import Trigger
    from rtpol._filters.running import Filter, make_filter
    from rtpol._offline.analysis.analysis import Analysis, analyze
    from rtpol._offline.earthquakes.library import associate, detect_earthquakes
    from rtpol._offline.library import detect_triggers, filter_stream
    from rtpol._offline.section.section import filter_section
    from rtpol._publish.subscriber import Subscriber, subscribe

__all__ = [
    "Analysis",
    "DataError",
    "Earthquake",
    "EarthquakeArrival",
    "Filter",
    "RtpolError",
    "SettingsError",
    "Subscriber",
    "Trigger",
    "analyze",
    "associate",
    "detect_earthquakes",
    "detect_triggers",
    "filter_section",
    "filter_stream",
    "make_filter",
    "subscribe",
]

# Imported on first use, so that the command line starts at once.
_HOMES = {
    "Subscriber": "_publish.subscriber",
    "subscribe": "_publish.subscriber",
    "Earthquake": "_core.results.earthquake",
    "EarthquakeArrival": "_core.results.earthquake",
    "associate": "_offline.earthquakes.library",
    "detect_earthquakes": "_offline.earthquakes.library",
    "Analysis": "_offline.analysis.analysis",
    "analyze": "_offline.analysis.analysis",
    "filter_section": "_offline.section.section",
    "Filter": "_filters.running",
    "make_filter": "_filters.running",
    "Trigger": "_core.results.trigger",
    "detect_triggers": "_offline.library",
    "filter_stream": "_offline.library",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rtpol' has no attribute {name!r}")
    return getattr(import_module(f"rtpol.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
