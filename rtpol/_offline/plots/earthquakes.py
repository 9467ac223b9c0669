"""A map of the earthquakes, beside a record section of the largest."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from rtpol._core.errors import DataError
from rtpol._core.results.earthquake import Earthquake
from rtpol._core.results.outputs import to_ns
from rtpol._core.sensors.inventory import ChannelEpoch, Inventory
from rtpol._core.sensors.record import SensorId
from rtpol._core.types import NS, Array
from rtpol._earthquakes.geometry import KM_PER_DEG, distance_azimuth, turn_deg
from rtpol._earthquakes.settings import EarthquakeSettings
from rtpol._earthquakes.stations import Site, Stations, station_of
from rtpol._earthquakes.travel_times import travel_times
from rtpol._formats.paths import atomic_write
from rtpol._formats.payloads import to_plain
from rtpol._formats.summaries import describe_earthquake
from rtpol._formats.waveforms.recordings import Recordings
from rtpol._offline.plots.formats import plot_format
from rtpol._offline.segments import sensor_segments
from rtpol._offline.source import Source
from rtpol._pipeline.intake.aligner import Aligner
from rtpol._signal.bandpass import Bandpass
from rtpol._web.outlines import Box, outlines

_MOST_NAMED, _MOST_TRACES = 40, 40
_BANDS_HZ = {"local": (1.0, 15.0), "distant": (0.05, 2.0)}
_LEAD_S = 30.0  # read before the picture begins, for the band-pass to settle
_COLOURS = {"P": "#0b62c4", "S": "#d1341c"}
_SEA, _LAND, _EARTHQUAKE = "#dcebf5", "#f6f3ea", "#e8872b"


def save_overview(
    path: Path,
    earthquakes: list[Earthquake],
    epochs: list[ChannelEpoch],
    settings: EarthquakeSettings,
    recordings: Recordings | None,
) -> None:
    """Without recordings the section has only the picks."""
    largest = max(earthquakes, key=lambda one: (one.magnitude or -math.inf, len(one.arrivals)), default=None)
    stations, time_ns = Stations(epochs), to_ns(largest.time) if largest else 0
    sensors = {arrival.sensor for one in earthquakes for arrival in one.arrivals}
    sensors |= set(map(str, recordings.sensors if recordings else ()))
    sites = {sensor: site for sensor in sorted(sensors) if (site := stations.place(sensor, time_ns))}
    figure = Figure((15, 7.5), dpi=110, layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(1, 1.2))
    _draw_map(left, earthquakes, largest, sorted(set(sites.values())) or stations.sites)
    if largest:
        _draw_section(right, largest, sites, settings, recordings, Inventory(epochs))
    else:
        right.set_axis_off()
    with atomic_write(path) as file:
        figure.savefig(file, format=plot_format(path))


def _draw_map(axes: Axes, earthquakes: list[Earthquake], largest: Earthquake | None, sites: list[Site]) -> None:
    def placed(latitude: float | None, longitude: float | None) -> tuple[float, float]:
        """Beside the first station, also across the date line."""
        return sites[0].longitude + float(turn_deg((longitude or 0) - sites[0].longitude)), latitude or 0

    local = [one for one in earthquakes if one.kind == "local"]
    epicentres = np.array([placed(one.latitude, one.longitude) for one in local]).reshape(-1, 2)
    places = np.array([placed(site.latitude, site.longitude) for site in sites])
    low, high = (extreme(np.vstack([places, epicentres]), axis=0) for extreme in (np.min, np.max))
    middle = (low + high) / 2
    squeeze = max(math.cos(math.radians(middle[1])), 0.1)
    half_deg = 0.6 * max((high[0] - low[0]) * squeeze, high[1] - low[1], 0.02)
    south, north = max(middle[1] - half_deg, -90), min(middle[1] + half_deg, 90)
    width = min(2 * half_deg / squeeze, 360)
    _draw_coasts(axes, Box(west=middle[0] - width / 2, south=south, width=width, height=north - south))

    axes.scatter(places[:, 0], places[:, 1], 55, "#333333", marker="^", label="Station", zorder=4)
    for site, place in zip(sites if len(sites) <= _MOST_NAMED else (), places, strict=False):
        axes.annotate(site.station.split(".")[1], place, (5, 3), textcoords="offset points", fontsize=7, zorder=4)
    if local:
        sizes = [12 + 9 * max(one.magnitude or 1, 0) ** 2 for one in local]
        axes.scatter(
            epicentres[:, 0],
            epicentres[:, 1],
            sizes,
            _EARTHQUAKE,
            alpha=0.6,
            edgecolors="#7a3d00",
            label="Epicentre",
            zorder=3,
        )
    if largest and largest.kind == "local":
        centre, radius_deg = (
            placed(largest.latitude, largest.longitude),
            (largest.horizontal_error_km or 0) / KM_PER_DEG,
        )
        turn = np.linspace(0, 2 * np.pi, 80)
        axes.plot(centre[0] + radius_deg * np.cos(turn) / squeeze, centre[1] + radius_deg * np.sin(turn), "k", lw=0.8)
        axes.plot(*centre, "k+", markersize=11, label="The largest, and its error", zorder=5)
    for one in earthquakes:
        if one.back_azimuth_deg is not None:
            angle = math.radians(one.back_azimuth_deg)
            edge = middle + 0.85 * half_deg * np.array([math.sin(angle) / squeeze, math.cos(angle)])
            arrow = {"arrowstyle": "->", "color": _EARTHQUAKE, "lw": 2}
            label = f"distant, {one.back_azimuth_deg:.0f}°"
            axes.annotate(label, middle, edge, arrowprops=arrow, ha="center", backgroundcolor="white", fontsize=8)
    axes.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5]))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{float(turn_deg(value)):.6g}"))
    axes.set(xlabel="Longitude (°E)", ylabel="Latitude (°N)", aspect=1 / squeeze)
    axes.set_title(f"{len(earthquakes) or 'No'} earthquake{'s' * (len(earthquakes) != 1)}", loc="left", fontsize=10)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.07), ncols=3, fontsize=8, markerscale=0.7, frameon=False)


def _draw_coasts(axes: Axes, box: Box) -> None:
    shapes = outlines(box)
    axes.set(facecolor=_SEA, xlim=(box.west, box.west + box.width), ylim=(box.south, box.south + box.height))
    for kind, fill in ((shapes["land"], _LAND), (shapes["lakes"], _SEA), (shapes["borders"] + shapes["states"], None)):
        for steps in kind:
            x, y = (np.reshape(steps, (-1, 2)) * shapes["step_deg"] + (box.west, box.south)).T
            if fill:
                axes.fill(x, y, facecolor=fill, edgecolor="#9db4c4", linewidth=0.5)
            else:
                axes.plot(x, y, color="#b0a89a", linewidth=0.6)


def _draw_section(
    axes: Axes,
    earthquake: Earthquake,
    sites: dict[str, Site],
    settings: EarthquakeSettings,
    recordings: Recordings | None,
    inventory: Inventory,
) -> None:
    origin_s, is_local = earthquake.time.timestamp(), earthquake.kind == "local"
    picked = [arrival for arrival in earthquake.arrivals if arrival.sensor in sites]
    away_km = _distances_km(earthquake, sites)
    near_km, far_km = min(away_km.values()), 1.05 * max(away_km[arrival.sensor] for arrival in picked)
    line_km = np.linspace(0.8 * near_km if is_local else near_km, far_km, 200)
    if is_local:
        predicted_s = travel_times(settings.layers).seconds(line_km, earthquake.depth_km or 0)
    else:
        predicted_s = line_km[None] * (earthquake.slowness_s_per_deg or 0) / KM_PER_DEG
    end_s = 1.25 * max(predicted_s.max(), picked[-1].time.timestamp() - origin_s) + (3 if is_local else 30)
    span_s = -0.15 * end_s, end_s

    one_a_station = {
        station_of(s): s for s in [*sites, *(arrival.sensor for arrival in picked)] if away_km[s] <= far_km
    }
    shown = sorted(one_a_station.values(), key=away_km.__getitem__)
    shown = shown[:: math.ceil(len(shown) / _MOST_TRACES)]
    height_km = (far_km - line_km[0]) / max(len(shown), 8) * 0.65
    for sensor in shown:
        for times_s, values in _traces(recordings, sensor, inventory, earthquake, span_s) if recordings else ():
            axes.plot(times_s, away_km[sensor] + height_km * values, color="#333333", linewidth=0.4)
    for phase, times_s in zip("PS", predicted_s, strict=False):
        axes.plot(times_s, line_km, "--", color=_COLOURS[phase], linewidth=0.8, label=f"{phase} predicted")
    for phase, colour in _COLOURS.items():
        if own := [(one.time.timestamp() - origin_s, away_km[one.sensor]) for one in picked if one.phase == phase]:
            axes.plot(*np.transpose(own), "|", color=colour, markersize=13, markeredgewidth=1.8, label=f"{phase} pick")

    named: dict[float, str] = {}
    for sensor in shown:
        at_km = next((km for km in named if away_km[sensor] - km < (far_km - line_km[0]) / 55), away_km[sensor])
        named[at_km] = f"{named.get(at_km, '')} {sensor.split('.')[1]}".strip()
    axes.secondary_yaxis("right").set_ticks(list(named), list(named.values()), fontsize=7)
    axes.set(xlim=span_s, xlabel=f"Seconds after {earthquake.time:%Y-%m-%d %H:%M:%S.%f}"[:-4] + " UTC")
    axes.set_ylabel("Distance from the epicentre (km)" if is_local else "Distance along the wave's path (km)")
    traces = "\nVerticals from {:g} to {:g} Hz, each at its own scale".format(*_BANDS_HZ[earthquake.kind])
    axes.set_title(describe_earthquake(to_plain(earthquake)) + traces * bool(recordings), loc="left", fontsize=10)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.07), ncols=4, fontsize=8, frameon=False)


def _distances_km(earthquake: Earthquake, sites: dict[str, Site]) -> dict[str, float]:
    """From the epicentre; or, for a distant earthquake, from its wave front at the time of its first P."""
    latitudes, longitudes = np.array([(site.latitude, site.longitude) for site in sites.values()]).T
    if earthquake.latitude is not None and earthquake.longitude is not None:
        away_km = distance_azimuth(earthquake.latitude, earthquake.longitude, latitudes, longitudes)[0]
    else:
        first = sites[next(arrival.sensor for arrival in earthquake.arrivals if arrival.sensor in sites)]
        away_km, azimuth_deg = distance_azimuth(first.latitude, first.longitude, latitudes, longitudes)
        away_km = -away_km * np.cos(np.radians(azimuth_deg - (earthquake.back_azimuth_deg or 0)))
    return dict(zip(sites, away_km.tolist(), strict=True))


def _traces(
    recordings: Recordings, name: str, inventory: Inventory, earthquake: Earthquake, span_s: tuple[float, float]
) -> Iterator[tuple[Array, Array]]:
    """Each stretch of the vertical: seconds after the earthquake's time, and values of at most 1."""
    sensor, origin_ns, (low_hz, high_hz) = SensorId.parse(name), to_ns(earthquake.time), _BANDS_HZ[earthquake.kind]
    window = origin_ns + round((span_s[0] - _LEAD_S) * NS), origin_ns + round(span_s[1] * NS)
    stretches = []
    with suppress(DataError), recordings.uncounted():
        source = Source(recordings, sensor, inventory)
        for segment in sensor_segments(source, Aligner(sensor, source.inventory), *window):
            top_hz = min(high_hz, 0.4 * segment.rate_hz)
            values = Bandpass(segment.rate_hz, (min(low_hz, top_hz / 4), top_hz)).push(segment.samples)[0]
            times_s = (segment.start_ns - origin_ns) / NS + np.arange(len(values)) / segment.rate_hz
            stretches.append((times_s[times_s >= span_s[0]], values[times_s >= span_s[0]]))
    peak = max((np.abs(values).max(initial=0) for _, values in stretches), default=0)
    return ((times_s, values / (peak or 1)) for times_s, values in stretches)
