"""Spans of time that a user asks for."""

from collections.abc import Iterable
from dataclasses import replace

from rtpol._core.errors import SettingsError
from rtpol._core.limits import MAX_WINDOW_S
from rtpol._core.results.outputs import Waveform
from rtpol._core.sensors.inventory import FOREVER_NS
from rtpol._core.times import format_time, parse_time
from rtpol._core.types import NS
from rtpol._formats.waveforms.recordings import samples_before

Window = tuple[int, int]  # from one time until before another, in nanoseconds

ALWAYS: Window = (-FOREVER_NS, FOREVER_NS)
SHORTEN = "choose a part with --start and --end, or trim the stream"


def time_window(start: str | None, end: str | None) -> Window:
    start_ns, end_ns = (
        usual if text is None else parse_time(text) for text, usual in zip((start, end), ALWAYS, strict=True)
    )
    if end_ns <= start_ns:
        raise SettingsError(f"--end must be after --start; found {_shown((start_ns, end_ns))}")
    return start_ns, end_ns


def noise_window(edges: Iterable[object] | None) -> Window | None:
    if edges is None:
        return None
    if isinstance(edges, str) or not isinstance(edges, Iterable) or len(edges := list(edges)) != 2:
        raise SettingsError(f"noise must be a start and an end time, found {edges!r:.80}")
    start_ns, end_ns = map(parse_time, edges)
    if not 0 < end_ns - start_ns <= MAX_WINDOW_S * NS:
        found = _shown((start_ns, end_ns))
        raise SettingsError(f"the noise window must end after it starts, and within {MAX_WINDOW_S:g} s; found {found}")
    return start_ns, end_ns


def check_overlap(window: Window, held: Window, name: str) -> None:
    if window[0] >= held[1] or window[1] <= held[0]:
        raise no_data(window, held, name)


def no_data(window: Window, held: Window, name: str) -> SettingsError:
    return SettingsError(f"{name}, {_shown(window)}, holds none of its data, which runs from {_shown(held)}")


def clipped(waveform: Waveform, window: Window) -> Waveform | None:
    if window == ALWAYS:
        return waveform
    first, end = (samples_before(edge_ns, waveform.start_ns, waveform.rate_hz) for edge_ns in window)
    if not (samples := waveform.samples[:, first:end]).size:
        return None
    return replace(waveform, start_ns=waveform.start_ns + round(first * NS / waveform.rate_hz), samples=samples)


def _shown(window: Window) -> str:
    words = zip(window, ("the beginning", "the end"), strict=True)
    return " to ".join(word if abs(edge_ns) == FOREVER_NS else format_time(edge_ns) for edge_ns, word in words)
