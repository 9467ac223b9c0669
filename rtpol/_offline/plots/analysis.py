"""One stretch's attributes as a figure: traces, panels and maps, with particle motion and spectra beside them."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize, to_rgba_array
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import LogLocator, NullFormatter

from rtpol._core.types import Array
from rtpol._offline.analysis.analysis import Analysis

_COLOURS = ("#0072b2", "#d55e00", "#009e73")
_COLUMNS, _ROWS = 1500, 300  # about the pixels of a panel
_CLEAR_DB, _HIDDEN_DB = -25.0, -50.0  # below the peak: shapes and directions fade out between these
_ORBIT_PERIODS = 2.5


class _Panel(NamedTuple):
    """Attributes that share an axis or a colour scale. One without ticks is an amplitude."""

    label: str
    names: dict[str, str]  # each with its entry in the legend
    ticks: tuple[float, ...] = ()
    colours: str = "viridis"
    dots: bool = False  # for what jumps about where the motion is weak


def _both(name: str) -> dict[str, str]:
    return {name: "", f"trace_{name}": "complex trace", f"ridge_{name}": "ridge"}


_UNIT = (0, 0.5, 1)
_PANELS = (
    _Panel("Semi-axis", {"semi_major": "major", "semi_minor": "minor", "semi_least": "least"}, colours="magma"),
    _Panel("Power over noise", {"whitened_power": ""}, colours="magma"),
    _Panel("Degree of\npolarization", {"degree_of_polarization": ""}, _UNIT),
    _Panel("Gain", {"gain": ""}, _UNIT),
    _Panel("Rectilinearity", {"rectilinearity": ""}, _UNIT),
    _Panel("Planarity", {"planarity": ""}, _UNIT),
    _Panel("Signed ellipticity\n(+ retrograde)", _both("signed_ellipticity"), (-1, 0, 1), "RdBu", dots=True),
    _Panel("Tilt (rad)", _both("tilt_rad"), (-1.571, 0, 1.571), "twilight_shifted", dots=True),
    _Panel("Azimuth (°)", {"azimuth_deg": ""}, (0, 90, 180), "twilight_shifted", dots=True),
    _Panel("Incidence (°)", {"incidence_deg": ""}, (0, 45, 90), dots=True),
    _Panel("Period removed (s)", {"period_s": ""}),
    _Panel("Window (s)", {"window_s": ""}, dots=True),
)
_SPECTRA = {"signed_ellipticity": "Signed ellipticity", "h_over_v": "H/V", "gain": "Gain"}


def draw_analysis(analysis: Analysis) -> Figure:
    shown = [
        (panel, names)
        for dimensions in (2, 1)
        for panel in _PANELS
        if (names := [name for name in panel.names if _has(analysis, name, dimensions)])
    ]
    heights = [0.8] * len(analysis.components) + [0.6 * analysis.values[n[0]].ndim + 0.4 for _, n in shown]
    figure = Figure(figsize=(11, max(sum(heights) + 1, 7)), dpi=110, layout="constrained")
    left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=(3.3, 1))[0]
    column = left.subplots(len(heights), sharex=True, height_ratios=heights)
    centred = analysis.samples - np.median(analysis.samples, axis=1, keepdims=True)
    orbit = _strongest_span(centred)
    _draw_traces(list(column[: len(centred)]), analysis, centred, orbit)
    for axes, (panel, names) in zip(column[len(centred) :], shown, strict=True):
        (_draw_map if analysis.values[names[0]].ndim == 2 else _draw_series)(axes, analysis, panel, names)
    column[-1].set(xlabel=f"Seconds after {analysis.start:%Y-%m-%d %H:%M:%S.%f} UTC".replace(".000000", ""))
    column[-1].set_xlim(0, centred.shape[1] / analysis.rate_hz)
    left.align_ylabels(column)
    _draw_side(right, analysis, centred, orbit)
    figure.suptitle(f"{analysis.sensor}: {analysis.method} ({analysis.units})", fontsize=11, parse_math=False)
    for axes in figure.get_axes():
        _tidy(axes)
    return figure


def _tidy(axes: Axes) -> None:
    """Small type, and plain numbers on logarithmic axes."""
    axes.tick_params(labelsize=8)
    axes.title.set_fontsize(9)
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set_fontsize(9)
        axis.offsetText.set_fontsize(8)
        if axis.get_scale() == "log":
            low, high = axis.get_view_interval()
            if high < 100 * low:
                axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(NullFormatter())


def _has(analysis: Analysis, name: str, dimensions: int) -> bool:
    values = analysis.values.get(name)
    return values is not None and values.ndim == dimensions and bool(np.isfinite(values).any())


def _span_width(count: int) -> int:
    return -(-count // _COLUMNS)


def _edges(centres: Array, first: float, last: float) -> Array:
    return np.concatenate(([first], (centres[:-1] + centres[1:]) / 2, [last]))


def _peaks(values: Array) -> Array:
    """Along the last axis, where each of about `_COLUMNS` equal spans is largest."""
    count = values.shape[-1]
    width = _span_width(count)
    padding = [(0, 0)] * (values.ndim - 1) + [(0, -count % width)]
    spans = np.pad(np.nan_to_num(values), padding, mode="edge").reshape(*values.shape[:-1], -1, width)
    index: Array = spans.argmax(axis=-1) + np.arange(0, count, width)
    return index


def _extremes(row: Array) -> Array:
    return np.union1d(_peaks(row), _peaks(-row))


def _opacity(amplitude: Array) -> Array:
    decibels = 20 * np.log10(np.maximum(np.nan_to_num(amplitude) / (np.nanmax(amplitude) or 1.0), 1e-10))
    opacity: Array = np.clip((decibels - _HIDDEN_DB) / (_CLEAR_DB - _HIDDEN_DB), 0, 1)
    return opacity


def _strongest_span(centred: Array) -> slice:
    """A few periods around the largest motion; a period is taken from the zero crossings either side of it."""
    component, peak = np.unravel_index(np.abs(centred).argmax(), centred.shape)
    crossings = np.flatnonzero(np.diff(centred[component] > 0))
    half_period = min(crossings[crossings >= peak], default=peak) - max(crossings[crossings < peak], default=0)
    reach = max(round(_ORBIT_PERIODS * half_period), 5)
    return slice(max(int(peak) - reach, 0), min(int(peak) + reach + 1, centred.shape[1]))


def _draw_traces(column: list[Axes], analysis: Analysis, centred: Array, orbit: slice) -> None:
    limit = 1.05 * np.abs(centred).max() or 1.0
    for axes, name, row in zip(column, analysis.components, centred, strict=True):
        index = _extremes(row)
        axes.plot(index / analysis.rate_hz, row[index], "k", linewidth=0.6)
        axes.axvspan(orbit.start / analysis.rate_hz, orbit.stop / analysis.rate_hz, color="#f0e442", alpha=0.4, lw=2)
        axes.set(ylabel=name, ylim=(-limit, limit))


def _draw_series(axes: Axes, analysis: Analysis, panel: _Panel, names: list[str]) -> None:
    amplitude = analysis.values.get("trace_semi_major", analysis.values.get("semi_major"))
    for name, colour in zip(names, _COLOURS, strict=False):
        values, label = analysis.values[name], panel.names[name]
        if amplitude is not None and (panel.dots or (panel.ticks and len(values) > 4 * _COLUMNS)):
            index = _peaks(amplitude)
            axes.scatter(
                analysis.times_s[index], values[index], 4, to_rgba_array(colour, _opacity(amplitude[index])), lw=0
            )
            axes.plot([], [], ".", color=colour, label=label)
        else:
            index = _extremes(values)
            axes.plot(analysis.times_s[index], values[index], color=colour, linewidth=0.7, label=label)
    axes.set_ylabel(panel.label)
    if panel.ticks:
        margin = 0.05 * (panel.ticks[-1] - panel.ticks[0])
        axes.set(yticks=panel.ticks, ylim=(panel.ticks[0] - margin, panel.ticks[-1] + margin))
    elif panel.dots:
        axes.set_yscale("log")
    if len(names) > 1:
        axes.legend(loc="upper right", ncols=len(names), fontsize=8, borderpad=0.2, borderaxespad=0.2)


def _draw_map(axes: Axes, analysis: Analysis, panel: _Panel, names: list[str]) -> None:
    assert analysis.frequencies_hz is not None
    frequencies_hz = analysis.frequencies_hz
    wanted_hz = np.geomspace(frequencies_hz[0], frequencies_hz[-1], _ROWS)
    rows = np.unique(np.searchsorted(frequencies_hz[:-1], wanted_hz))
    amplitude = analysis.values.get("semi_major", analysis.values[names[0]])[rows]
    index = _peaks(amplitude)
    values, amplitude = (np.take_along_axis(v, index, axis=1) for v in (analysis.values[names[0]][rows], amplitude))
    top = float(np.nanmax(values)) or 1.0
    floor = 1.0 if names[0] == "whitened_power" and top > 1 else top / 1000
    scale = Normalize(panel.ticks[0], panel.ticks[-1]) if panel.ticks else LogNorm(floor, top)
    firsts_s = analysis.times_s[:: _span_width(len(analysis.times_s))]
    times_s = _edges(firsts_s, 0, analysis.samples.shape[1] / analysis.rate_hz)
    edges_hz = _edges(frequencies_hz[rows], 0.99 * frequencies_hz[0], 1.01 * frequencies_hz[-1])
    values = values if panel.ticks else np.maximum(values, floor)
    mesh = axes.pcolormesh(times_s, edges_hz, values, norm=scale, cmap=panel.colours, rasterized=True)
    label = "Semi-major axis" if names[0] == "semi_major" else panel.label
    axes.figure.colorbar(mesh, ax=axes, label=label, ticks=panel.ticks or None, pad=0.01, aspect=10)
    if panel.ticks and "semi_major" in analysis.values and names[0] != "degree_of_polarization":
        colours = mesh.to_rgba(values)
        colours[..., 3] *= _opacity(amplitude)
        axes.pcolormesh(times_s, edges_hz, colours, rasterized=True)
        mesh.set_visible(False)
        axes.set_facecolor("0.6")
    elif "ridge_frequency_hz" in analysis.values:
        ridge = _peaks(analysis.values["ridge_semi_major"])
        axes.scatter(analysis.times_s[ridge], analysis.values["ridge_frequency_hz"][ridge], 1.5, "#56b4e9", lw=0)
    axes.set(yscale="log", ylabel="Frequency (Hz)", ylim=edges_hz[[0, -1]])


def _draw_side(side: SubFigure, analysis: Analysis, centred: Array, orbit: slice) -> None:
    planes = list(combinations(range(len(centred)), 2))
    spectra = [name for name in _SPECTRA if name in analysis.spectra]
    column = side.subplots(len(planes) + len(spectra), squeeze=False)[:, 0]
    motion = centred[:, orbit]
    limit = 1.1 * np.abs(motion).max() or 1.0
    for axes, (up, across) in zip(column, planes, strict=False):
        axes.plot(motion[across], motion[up], "k", linewidth=0.7)
        axes.plot(motion[across, 0], motion[up, 0], "o", color=_COLOURS[1], markersize=4)
        axes.set(xlabel=analysis.components[across], ylabel=analysis.components[up], aspect="equal")
        axes.set(xlim=(-limit, limit), ylim=(-limit, limit))
        axes.ticklabel_format(scilimits=(-2, 4))
    column[0].set_title("Particle motion in the\nshaded span, from the dot")
    for axes, name in zip(column[len(planes) :], spectra, strict=True):
        _draw_spectrum(axes, analysis, name)


def _draw_spectrum(axes: Axes, analysis: Analysis, name: str) -> None:
    assert analysis.frequencies_hz is not None
    values = analysis.spectra[name]
    if "amplitude" in analysis.spectra:
        values = np.where(_opacity(analysis.spectra["amplitude"]) > 0, values, np.nan)
    axes.plot(analysis.frequencies_hz, values, ".-" if len(values) < _ROWS else "-", color=_COLOURS[0], lw=0.8, ms=3)
    axes.set(xscale="log", xlabel="Frequency (Hz)", ylabel=_SPECTRA[name])
    if name == "signed_ellipticity":
        axes.set_ylim(-1, 1)
    elif (values > 0).any():
        axes.set_yscale("log")
    axes.grid(linewidth=0.3)
