"""Prometheus metrics, made from the workers' reports at each scrape. docs/reference/metrics.md describes each."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from importlib.metadata import version
from typing import Any, get_args

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric

from rtpol._config.load import Config
from rtpol._core.results.earthquake import Fault, Kind, SensorCheck, Status
from rtpol._core.results.reports import DELAY_BOUNDS_S, STATES
from rtpol._web.view import DaemonView, Json, Reports

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

# Series that start at zero, so that their first increase shows.
_DROP_REASONS = (
    *("damaged", "too_large", "bad_code", "bad_rate", "no_samples", "other_component"),
    *("future", "bad_time", "repeat", "late", "too_many", "sensor_limit"),
)
_PHASES = ("P", "S", "Rayleigh", "unknown")
_VERSION = version("rtpol")

# name, the report's key, help. A name that ends in _total is a counter.
_BY_SENSOR = (
    ("records_total", "records", "Records received."),
    ("gaps_total", "gaps", "Gaps in any of the sensor's channels."),
    ("clock_steps_total", "clock_steps", "Times that a channel's clock stepped back."),
    ("last_sample_timestamp_seconds", "last_sample_s", "Time of the newest sample."),
    ("feed_delay_seconds", "feed_delay_s", "From the end of the last record to our reading it."),
    ("noise_rms", "noise_rms", "Noise level, in the sensor's units."),
    ("noise_age_seconds", "noise_age_s", "Data time since the oldest noise estimate last took in data."),
)
_BY_CHECK = (
    ("sensor_turn_degrees", "turn_deg", "Measured less true back-azimuth, over the located earthquakes."),
    ("sensor_turn_confidence_ratio", "turn_confidence", "How sure it is that the sensor's direction is off."),
    ("sensor_time_offset_seconds", "delay_s", "Observed less predicted time of P, over the located earthquakes."),
    ("sensor_time_confidence_ratio", "delay_confidence", "How sure it is that the sensor's time is off."),
)

Rows = Iterable[tuple[tuple[object, ...], float | None]]


async def exposition(view: DaemonView) -> bytes:
    reports, health = await view.snapshot()
    sensors = [sensor for report in reports.values() for sensor in report["sensors"]]
    own = view.service_report()
    checks = [vars(check) for check in own["sensor_checks"]]
    families = [*_service(view.config, own, health.ready), *_inputs(reports), *_outputs(own, reports)]
    families += [*_earthquakes(own), *_work(own, reports, sensors)]
    registry = CollectorRegistry(auto_describe=False)
    registry.register(_Collected(families))
    ProcessCollector(registry=registry)
    return generate_latest(registry) + "".join([*_sensor_lines(sensors), *_by_sensor(_BY_CHECK, checks)]).encode()


class _Collected:
    def __init__(self, families: list[Metric]) -> None:
        self._families = families

    def collect(self) -> list[Metric]:
        return self._families


def _family(name: str, text: str, labels: str, rows: Rows) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"rtpol_{name}", text, labels=labels.split())
    for values, number in rows:
        if number is not None:
            family.add_metric([str(value) for value in values], number)
    return family


def _by_sensor(table: Iterable[tuple[str, str, str]], sensors: list[dict[str, Any]]) -> Iterator[str]:
    """Written directly, which is ten times as fast as through the client library. Sensor codes need no escaping."""
    for name, key, text in table:
        yield f"# HELP rtpol_{name} {text}\n# TYPE rtpol_{name} {'counter' if name.endswith('_total') else 'gauge'}\n"
        for sensor in sensors:
            if sensor[key] is not None and math.isfinite(sensor[key]):
                yield f'rtpol_{name}{{sensor="{sensor["sensor"]}"}} {sensor[key]}\n'


def _sensor_lines(sensors: list[dict[str, Any]]) -> Iterator[str]:
    yield from _by_sensor(_BY_SENSOR, sensors)
    yield "# HELP rtpol_sensor_state 1 for the state that the sensor is in.\n# TYPE rtpol_sensor_state gauge\n"
    for sensor in sensors:
        yield f'rtpol_sensor_state{{sensor="{sensor["sensor"]}",state="{sensor["state"]}"}} 1\n'


def _service(config: Config, own: Json, ready: bool) -> Iterator[Metric]:
    kinds = [*itertools.product([plan.name for plan in config.plan.triggers], _PHASES), *own["triggers"]]
    triggers = ((kind, own["triggers"][kind]) for kind in dict.fromkeys(kinds))
    events = (((name,), own["events"][name]) for name in config.event_rules)
    yield _family("build_info", "The running version.", "version", [((_VERSION,), 1)])
    yield _family("ready", "1 while data flows in and out.", "", [((), ready)])
    yield _family("config_reload_ok", "0 if the last reload was refused.", "", [((), not own["reload_problem"])])
    text = "0 while station metadata cannot be renewed, in whole or in part."
    yield _family("inventory_ok", text, "", [((), not own["inventory_problems"])])
    yield _family("triggers_total", "Triggers, by the phase of their first revision.", "detector phase", triggers)
    yield _family("events_total", "Network events.", "detector", events)


def _earthquakes(own: Json) -> Iterator[Metric]:
    report = own["earthquakes"]
    for name, text, value in (
        ("locating", "1 while this process locates earthquakes.", not report["why_not"]),
        ("locating_ok", "0 while locating fails, lags, drops evidence or cannot save.", not report["problems"]),
        ("locating_queue_bytes", "Triggers and amplitudes that wait for the locator.", report["queue_bytes"]),
        ("locating_seconds_total", "CPU time spent locating.", report["compute_s"]),
        ("locating_left_out_sensors", "Sensors without usable coordinates.", len(report["left_out"])),
        ("locating_fast_clock_sensors", "Sensors whose data is dated in the future.", report["ahead"]),
        ("locating_evidence_bytes", "Evidence on disk.", report["evidence_bytes"]),
        ("earthquake_delay_seconds", "From the evidence to the last revision leaving.", report["delay_s"]),
        ("catalogue_earthquakes", "Earthquakes in the catalogue.", report["catalogue"]),
        ("earthquake_waveform_bytes", "Earthquakes' waveforms on disk.", own["waveform_bytes"]),
        ("spool_bytes", "Raw samples on disk, for earthquakes that are found late.", own["spool_bytes"]),
    ):
        yield _family(name, text, "", [((), value)])
    for name, key, text, label, known in (
        ("earthquakes_total", "earthquakes", "Earthquakes announced.", "kind", get_args(Kind)),
        ("earthquake_revisions_total", "revisions", "Revisions of earthquakes.", "status", get_args(Status)),
        ("locating_dropped_total", "dropped", "Evidence that the locator did not use.", "reason", ()),
    ):
        counts = dict.fromkeys(known, 0) | report[key]
        yield _family(name, text, label, (((value,), count) for value, count in counts.items()))
    losses = (((reason,), count) for reason, count in own["waveform_losses"].items())
    yield _family("earthquake_waveform_losses_total", "Earthquakes that have lost waveforms.", "reason", losses)
    checks: list[SensorCheck] = own["sensor_checks"]
    faults = [(check.sensor, fault) for check in checks for fault in check.faults]
    text = "1 for a fault that the located earthquakes show in a sensor."
    yield _family("sensor_fault", text, "sensor fault", ((labels, 1) for labels in faults))
    totals = (((kind,), sum(fault == kind for _, fault in faults)) for kind in get_args(Fault))
    yield _family("faulty_sensors", "Sensors with each fault.", "fault", totals)
    sent = (((name, result), n) for name, counts in own["notifications"].items() for result, n in counts.items())
    yield _family("notifications_total", "Notifications, by what became of them.", "name result", sent)


def _inputs(reports: Reports) -> Iterator[Metric]:
    sources = [(key, n, source) for n, report in reports.items() for key, source in report["sources"].items()]
    problems = {
        (key, name, text.split()[0].strip(":")) for key, _, s in sources for name, text in s["problems"].items()
    }
    records, samples = [], []
    for number, report in reports.items():
        dropped = Counter(dict.fromkeys(_DROP_REASONS, 0) | report["dropped"])
        lost = Counter(unpaired=0, invalid=0)
        for sensor in report["sensors"]:
            for total, counts in ((dropped, sensor["dropped_records"]), (lost, sensor["dropped_samples"])):
                for reason, count in counts.items():
                    total[reason] += count
        records += [((reason, number), count) for reason, count in dropped.items()]
        samples += [((reason, number), count) for reason, count in lost.items()]
    for name, key, text in (
        ("source_connected", "connected", "1 while connected to the SeedLink server."),
        ("source_connections_total", "connections", "SeedLink connections made."),
    ):
        yield _family(name, text, "source worker", (((at, n), source[key]) for at, n, source in sources))
    text = "1 for a station that its server rejected, that is silent, or whose records are dropped."
    yield _family("station_problem", text, "source station problem", ((labels, 1) for labels in sorted(problems)))
    yield _family("dropped_records_total", "Records that were not used.", "reason worker", records)
    yield _family("dropped_samples_total", "Samples that were not used.", "reason worker", samples)


def _outputs(own: Json, reports: Reports) -> Iterator[Metric]:
    outputs = [((name, str(n)), output) for n, report in reports.items() for name, output in report["outputs"].items()]
    outputs.append((("mqtt", "main"), own["output"]))
    for name, key, text in (
        ("output_connected", "connected", "1 while connected to the broker or DataLink server."),
        ("output_connections_total", "connections", "Connections made to it."),
        ("outbox_bytes", "stored_bytes", "Waveforms waiting on disk."),
    ):
        yield _family(name, text, "output worker", ((labels, output[key]) for labels, output in outputs))
    delivering = ((labels, output["connected"] and not output["problems"]) for labels, output in outputs)
    yield _family("output_ok", "0 while it is away, or refuses or loses messages.", "output worker", delivering)
    for name, key, text in (
        ("queued_messages", "queues", "Messages not yet acknowledged."),
        ("published_messages_total", "published", "Messages acknowledged."),
        ("shed_messages_total", "shed", "Messages given up."),
    ):
        rows = (((*labels, kind), count) for labels, output in outputs for kind, count in output[key].items())
        yield _family(name, text, "output worker kind", rows)
    failing = [output["storage_problem"] for _, output in outputs] + [r["checkpoint_problem"] for r in reports.values()]
    healthy = not any([*failing, *own["storage_problems"]])
    yield _family("storage_ok", "0 while the state folder cannot be written.", "", [((), healthy)])


def _work(own: Json, reports: Reports, sensors: list[dict[str, Any]]) -> Iterator[Metric]:
    states = Counter(dict.fromkeys(STATES, 0))
    states.update(sensor["state"] for sensor in sensors)
    lookahead_s: dict[str, float] = {}
    for sensor in sensors:
        for name, seconds in sensor["lookahead_s"].items():
            lookahead_s[name] = max(seconds, lookahead_s.get(name, 0))
    yield _family("sensors", "Sensors in each state.", "state", (((state,), n) for state, n in states.items()))
    rows: Rows = (((name,), seconds) for name, seconds in lookahead_s.items())
    yield _family("filter_lookahead_seconds", "The most that a filter's output trails its input.", "filter", rows)
    rows = (((stage, n), seconds) for n, report in reports.items() for stage, seconds in report["compute_s"].items())
    yield _family("compute_seconds_total", "Time spent detecting, and filtering.", "stage worker", rows)
    for name, key, text in (
        ("filter_queue_sensors", "filter_queue", "Sensors whose samples wait for their filters."),
        ("checkpoint_timestamp_seconds", "checkpoint_at_s", "When the state was last saved."),
        ("worker_tasks", "tasks", "The worker's asyncio tasks."),
    ):
        yield _family(name, text, "worker", (((n,), report[key]) for n, report in reports.items()))
    workers = list(enumerate(own["restarts"]))
    yield _family("worker_up", "1 while the worker answers.", "worker", (((n,), n in reports) for n, _ in workers))
    yield _family("worker_restarts_total", "Times it was replaced.", "worker", (((n,), k) for n, k in workers))
    yield from _processes(reports)
    text = "From reading the deciding record to the broker's acknowledgement of the trigger."
    yield (delays := HistogramMetricFamily("rtpol_trigger_delay_seconds", text, labels=["worker"]))
    for number, report in reports.items():
        buckets = zip([*map(str, DELAY_BOUNDS_S), "+Inf"], itertools.accumulate(report["delays"]), strict=True)
        delays.add_metric([str(number)], list(buckets), report["delay_sum_s"])


def _process_values(pid: int) -> dict[str, float]:
    families = ProcessCollector(pid=lambda: pid, registry=None).collect()
    return {sample.name: sample.value for family in families for sample in family.samples}


def _processes(reports: Reports) -> Iterator[Metric]:
    found = {number: _process_values(report["pid"]) for number, report in reports.items()}
    for name, text in (
        ("cpu_seconds_total", "The worker's CPU time."),
        ("resident_memory_bytes", "The worker's resident memory."),
        ("open_fds", "The worker's open files."),
    ):
        yield _family(
            f"worker_{name}", text, "worker", (((n,), values.get(f"process_{name}")) for n, values in found.items())
        )
