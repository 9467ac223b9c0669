"""Whether an earthquake's waveforms are whole. It is judged from the samples held, against the present revision."""

from collections.abc import Iterator

from rtpol._core.results.earthquake import Earthquake
from rtpol._core.results.outputs import RAW
from rtpol._core.sensors.record import SensorId
from rtpol._web.earthquakes import missing
from rtpol._web.earthquakes.missing import Span, Stretch, shared, without
from rtpol._web.earthquakes.section import MAX_SENSORS, MOST_HELD_SENSORS, SectionLayout
from rtpol._web.earthquakes.store import Holdings
from rtpol._web.view import DaemonView, Json

_USUAL_RATE_HZ = 100.0  # it decides what is too short to count, at a sensor of which nothing is held


def describe_missing(
    view: DaemonView, earthquake: Earthquake, holdings: Holdings, filter_name: str, is_due: bool
) -> list[Json]:
    """By reason, with the spans that each sensor lacks for it. Where no sensor is named, all is missing.

    `is_due` is whether the archiver has yet to finish with this revision.
    """
    unexplained = _unexplained(view, earthquake, holdings, is_due)
    if not (sensors := holdings.sensors):
        return [_entry(unexplained, {})]
    window_s = SectionLayout(earthquake, view).window_s(sensors)
    plan = next((plan for plan in view.config.plan.filters if plan.name == filter_name), None)
    found: dict[str, dict[str, list[Span]]] = {}
    for sensor in sensors:
        holes = list(_explained(holdings, RAW, sensor, holdings.raw_holes(sensor, window_s), unexplained))
        if plan and plan.applies_to(SensorId.parse(sensor)):
            otherwise = missing.AWAITED if is_due else missing.NOT_IN_MEMORY
            holes += _explained(holdings, filter_name, sensor, holdings.filtered_holes(filter_name, sensor), otherwise)
        for reason, span in holes:
            found.setdefault(reason, {}).setdefault(sensor, []).append(span)
    arrived = list(dict.fromkeys(arrival.sensor for arrival in earthquake.arrivals))
    own = [sensor for sensor in arrived if view.has_sensor(SensorId.parse(sensor))]
    reasons = dict.fromkeys(arrived, missing.OTHER_SHARD) | dict.fromkeys(own, missing.SENSOR_LIMIT)
    if len(sensors) < MOST_HELD_SENSORS:
        reasons |= dict.fromkeys(own[:MAX_SENSORS], unexplained)
    for sensor in sorted(reasons.keys() - sensors):
        found.setdefault(reasons[sensor], {})[sensor] = [window_s]
    return [_entry(reason, spans) for reason, spans in found.items()]


def _unexplained(view: DaemonView, earthquake: Earthquake, holdings: Holdings, is_due: bool) -> str:
    """The reason for raw samples that are missing, where the archiver has noted none."""
    if not view.config.tables.state.waveforms_mb:
        return missing.OFF
    if holdings.has_made_way:
        return missing.MADE_WAY
    if earthquake.status == "withdrawn":
        return missing.WITHDRAWN
    return missing.AWAITED if is_due else missing.NOT_SPOOLED


def _explained(
    holdings: Holdings, filter_name: str, sensor: str, holes: list[Span], otherwise: str
) -> Iterator[tuple[str, Span]]:
    """A note that samples are awaited may be from before a restart, so it does not count."""
    raw = holdings.held.get((RAW, sensor))
    for one in holdings.missing:
        if (one.filter, one.sensor) == (filter_name, sensor) and one.reason != missing.AWAITED:
            noted = Stretch(one.start_s, one.end_s, raw[0].rate_hz if raw else _USUAL_RATE_HZ)
            yield from ((one.reason, span) for span in shared(holes, noted))
            holes = without(holes, [noted])
    yield from ((otherwise, span) for span in holes)


def _entry(reason: str, spans: dict[str, list[Span]]) -> Json:
    return {"reason": reason, "text": missing.REASONS[reason], "sensors": spans}
