"""Any method's polarization attributes, for each stretch of a recording."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

import numpy as np
from obspy import Stream

from rtpol._core.errors import DataError, SettingsError
from rtpol._core.limits import MAX_RATE_HZ
from rtpol._core.results.outputs import to_datetime
from rtpol._core.sensors.inventory import ChannelEpoch
from rtpol._core.sensors.patterns import StreamPattern
from rtpol._core.sensors.record import SensorId
from rtpol._core.types import NS, Array, Frame, Samples
from rtpol._filters.registry import method_type
from rtpol._filters.running import Chain, FilterRecipe
from rtpol._formats.inventories.reading import inventory_epochs
from rtpol._formats.waveforms.reading import read_stream
from rtpol._formats.waveforms.recordings import Recordings
from rtpol._offline.analysis.methods import attributes, check_analysable
from rtpol._offline.segments import Segment, SegmentReader, noise_samples
from rtpol._offline.windows import ALWAYS, SHORTEN, Window, check_overlap, no_data, noise_window
from rtpol._signal.bandpass import Bandpass

MAX_SAMPLES = 2_000_000
MAX_SAMPLES_OF = {"dop-tf": 500_000}  # it reports every frequency at every sample

_MARGIN_S = 5  # read beyond the window, for components whose samples must be shifted into line

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Analysis:
    """The attributes of one sensor over one stretch without a gap. NaN means undefined.

    Each of `values` has shape (time,) or (frequency, time), and each of `spectra` has shape (frequency,).
    """

    sensor: str
    method: str
    start: datetime
    rate_hz: float
    components: str
    units: str
    samples: Samples = field(repr=False)  # what was analysed, one row for each of `components`
    times_s: Array = field(repr=False)  # after `start`
    frequencies_hz: Array | None = field(repr=False)
    values: Mapping[str, Array] = field(repr=False)
    spectra: Mapping[str, Array] = field(repr=False)


def analyze(
    stream: Stream,
    method: str = "covariance",
    inventory: Any = None,
    noise: Iterable[Any] | None = None,
    **settings: Any,
) -> list[Analysis]:
    """What `method` measures in `stream`, as named arrays: one Analysis for each sensor and stretch without a gap.

    The arguments are those of `filter_stream`. A sensor needs three components, or Z and R.
    """
    recipe, window = analysis_recipe(method, settings), noise_window(noise)
    recordings = read_stream(stream)
    return list(analyses(recordings, inventory_epochs(inventory, recordings.sensors), recipe, window))


def analysis_recipe(method: str, settings: Mapping[str, Any]) -> FilterRecipe:
    method_type(method)  # so that an unknown one is called that
    check_analysable(method)
    return FilterRecipe.parse(method, settings)


def analyses(
    recordings: Recordings,
    epochs: list[ChannelEpoch],
    recipe: FilterRecipe,
    noise: Window | None = None,
    window: Window = ALWAYS,
    pattern: str | None = None,
) -> Iterator[Analysis]:
    """A sensor that cannot be analysed is left out with a warning. If that leaves none, the reasons are raised."""
    reader = SegmentReader(recordings, epochs)
    wider = (max(ALWAYS[0], window[0] - _MARGIN_S * NS), min(ALWAYS[1], window[1] + _MARGIN_S * NS))
    most = MAX_SAMPLES_OF.get(recipe.method, MAX_SAMPLES) + round(2 * _MARGIN_S * MAX_RATE_HZ)
    for sensor in _chosen(recordings.sensors, pattern):
        try:
            check_overlap(window, recordings.span_ns(sensor), "the time asked for")
            parts = [part for whole in reader.read(sensor, wider, most) if (part := _within(whole, window))]
            if not parts:
                raise no_data(window, recordings.span_ns(sensor), "the time asked for")
            for part in parts:
                fixed = noise_samples(recordings, reader.source(sensor), noise, part.rate_hz) if noise else None
                yield _analysis(part, recipe, fixed)
        except (DataError, SettingsError) as error:
            reader.report.refuse(sensor, error)
    reader.report.finish()


def _chosen(sensors: list[SensorId], pattern: str | None) -> list[SensorId]:
    if pattern is None or not sensors:
        return sensors
    if chosen := list(filter(StreamPattern.parse(pattern).matches_sensor, sensors)):
        return chosen
    raise SettingsError(f"--sensor {pattern} matches nothing; found: {', '.join(map(str, sensors)):.200}")


def _within(segment: Segment, window: Window) -> Segment | None:
    first, end = (_index(segment, edge_ns) for edge_ns in window)
    if not (samples := np.ascontiguousarray(segment.samples[:, first:end])).size:
        return None
    return replace(segment, start_ns=segment.start_ns + round(first * NS / segment.rate_hz), samples=samples)


def _index(segment: Segment, time_ns: int) -> int:
    return max(round((time_ns - segment.start_ns) * segment.rate_hz / NS), 0)


def _analysis(segment: Segment, recipe: FilterRecipe, noise: Samples | None) -> Analysis:
    _check(segment, recipe)
    chain, samples = Chain(recipe, segment.rate_hz), segment.samples
    if noise is not None:
        chain.fix_noise(noise)
    if recipe.bandpass_hz:
        samples = Bandpass(segment.rate_hz, recipe.bandpass_hz).push(samples)
    found = attributes(chain.method, recipe.settings, samples, segment.rate_hz)
    if chain.method.noise and chain.method.noise.state == "warming_up":
        _log.warning("%s: too short to learn its noise first, so it is compared with its own", segment.sensor)
    return Analysis(
        str(segment.sensor),
        recipe.method,
        to_datetime(segment.start_ns),
        segment.rate_hz,
        segment.components,
        segment.units,
        samples[: len(segment.components)],
        found.times_s,
        found.frequencies_hz,
        _without_unknown_angles(found.values, segment),
        found.spectra,
    )


def _check(segment: Segment, recipe: FilterRecipe) -> None:
    count, most = segment.samples.shape[1], MAX_SAMPLES_OF.get(recipe.method, MAX_SAMPLES)
    if count > most:
        raise DataError(
            f"{count:,} samples without a gap; {recipe.method} analyses up to {most:,} "
            f"({most / segment.rate_hz:g} s) at once: {SHORTEN}"
        )
    recipe.check_frame(segment.frame)


def _without_unknown_angles(values: dict[str, Array], segment: Segment) -> dict[str, Array]:
    """An azimuth means nothing without north, nor an incidence without up."""
    endings = {Frame.VERTICAL: ("azimuth_deg",), Frame.UNKNOWN: ("azimuth_deg", "incidence_deg", "dip_deg")}
    unknown = [name for name in values if name.endswith(endings.get(segment.frame, ()))]
    if unknown and len(segment.components) == 3:
        _log.warning("%s: %s left empty; an inventory would give its directions", segment.sensor, ", ".join(unknown))
    return values | {name: np.full_like(values[name], np.nan) for name in unknown}
