"""Any method's polarization attributes, for each stretch of a recording."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from importlib import import_module
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from rtpol._core.errors import DataError, SettingsError
from rtpol._core.outputs import to_datetime
from rtpol._core.patterns import StreamPattern
from rtpol._core.times import format_time, parse_time
from rtpol._core.types import NS, Array, Frame, Samples
from rtpol._filters.running import Chain, FilterRecipe
from rtpol._filters.spectral.attributes import spectral_attributes
from rtpol._formats.waveforms.reading import read_stream
from rtpol._offline.job import noise_window
from rtpol._offline.segments import Segment, segments
from rtpol._polarization.attributes import Attributes
from rtpol._signal.bandpass import Bandpass

if TYPE_CHECKING:
    from obspy import Stream

Span = tuple[int | None, int | None]  # nanoseconds; None leaves that end open

MAX_SAMPLES = 2_000_000
MAX_SAMPLES_OF = {"dop-tf": 500_000}  # it reports every frequency at every sample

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
    stream: "Stream",
    method: str = "covariance",
    inventory: Any = None,
    noise: Iterable[Any] | None = None,
    **settings: Any,
) -> list[Analysis]:
    """What `method` measures in `stream`, as named arrays: one Analysis for each sensor and stretch without a gap.

    The arguments are those of `filter_stream`. A sensor needs three components, or Z and R.
    """
    recipe, window = FilterRecipe.parse(method, settings), noise_window(noise)
    return list(analyses(segments(read_stream(stream), inventory), recipe, window))


def time_span(start: str | None, end: str | None) -> Span:
    start_ns, end_ns = (None if text is None else parse_time(text) for text in (start, end))
    if start_ns is not None and end_ns is not None and end_ns <= start_ns:
        raise SettingsError(f"--end must be after --start; found {format_time(start_ns)} to {format_time(end_ns)}")
    return start_ns, end_ns


def chosen(found: Iterable[Segment], sensor: str | None) -> Iterator[Segment]:
    """The segments of the sensors that a pattern names, of which there must be one."""
    pattern = StreamPattern.parse(sensor or "*.*.*.*")
    matches: dict[str, bool] = {}
    for segment in found:
        if matches.setdefault(str(segment.sensor), pattern.matches_sensor(segment.sensor)):
            yield segment
    if not any(matches.values()):
        raise SettingsError(f"--sensor {sensor} matches nothing; found: {', '.join(matches):.200}")


def analyses(
    found: Iterable[Segment],
    recipe: FilterRecipe,
    noise: tuple[int, int] | None = None,
    span: Span = (None, None),
) -> Iterator[Analysis]:
    """A sensor that cannot be analysed is left out with a warning. If that leaves none, the first reason is raised."""
    refusals: list[DataError | SettingsError] = []
    done = 0
    for sensor, group in groupby(found, lambda segment: segment.sensor):
        stretches = list(group)
        try:
            for segment in _within(stretches, span, "the time asked for"):
                yield _analysis(segment, recipe, _noise_samples(stretches, noise, segment.rate_hz))
                done += 1
        except (DataError, SettingsError) as error:
            refusals.append(type(error)(f"{sensor}: {error}"))
    if refusals and not done:
        raise refusals[0]
    for refusal in refusals:
        _log.warning("not analysed: %s", refusal)


def _within(stretches: list[Segment], span: Span, name: str) -> list[Segment]:
    parts = []
    for segment in stretches:
        first, last = (None if edge is None else _index(segment, edge) for edge in span)
        samples = np.ascontiguousarray(segment.samples[:, first:last])
        if samples.size:
            start_ns = segment.start_ns + round((first or 0) * NS / segment.rate_hz)
            parts.append(replace(segment, start_ns=start_ns, samples=samples))
    if not parts:
        held = f"{format_time(stretches[0].start_ns)} to {format_time(stretches[-1].end_ns)}"
        raise SettingsError(f"{name} holds none of its data, which runs from {held}")
    return parts


def _index(segment: Segment, time_ns: int) -> int:
    return max(round((time_ns - segment.start_ns) * segment.rate_hz / NS), 0)


def _noise_samples(stretches: list[Segment], window: tuple[int, int] | None, rate_hz: float) -> Samples | None:
    """The longest stretch without a gap in the noise window."""
    if window is None:
        return None
    parts = _within([segment for segment in stretches if segment.rate_hz == rate_hz], window, "the noise window")
    return max((part.samples for part in parts), key=lambda samples: samples.size)


def _analysis(segment: Segment, recipe: FilterRecipe, noise: Samples | None) -> Analysis:
    _check(segment, recipe)
    chain, samples = Chain(recipe, segment.rate_hz), segment.samples
    if noise is not None:
        chain.fix_noise(noise)
    if recipe.bandpass_hz:
        samples = Bandpass(segment.rate_hz, recipe.bandpass_hz).push(samples)
    own = getattr(import_module(type(chain.method).__module__), "attributes", None)
    found: Attributes = (
        own(samples, segment.rate_hz, recipe.settings)
        if own
        else spectral_attributes(chain.method, samples, segment.rate_hz)
    )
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
            f"({most / segment.rate_hz:g} s) at once: choose a part with --start and --end, or trim the stream"
        )
    recipe.check_frame(segment.frame)


def _without_unknown_angles(values: dict[str, Array], segment: Segment) -> dict[str, Array]:
    """An azimuth means nothing without north, nor an incidence without up."""
    endings = {Frame.VERTICAL: ("azimuth_deg",), Frame.UNKNOWN: ("azimuth_deg", "incidence_deg", "dip_deg")}
    unknown = [name for name in values if name.endswith(endings.get(segment.frame, ()))]
    if unknown and len(segment.components) == 3:
        _log.warning("%s: %s left empty; an inventory would give its directions", segment.sensor, ", ".join(unknown))
    return values | {name: np.full_like(values[name], np.nan) for name in unknown}
