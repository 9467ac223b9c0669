"""Joining the pieces' triggers into one list in time order, and finding the network events among them."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from rtpol._core.results.trigger import Trigger
from rtpol._earthquakes.coincidence import Coincidence, events_among
from rtpol._formats.paths import atomic_write
from rtpol._formats.payloads import to_json, trigger_from_json
from rtpol._formats.trigger_formats import as_jsonl
from rtpol._offline.job import last_revisions

TRIGGERS, EVENTS, EARTHQUAKES = "triggers.jsonl", "events.jsonl", "earthquakes.jsonl"


def write_catalogue(output: Path, days: Iterable[list[str]], rules: Mapping[str, Coincidence]) -> tuple[int, int]:
    """`days` gives each day's triggers as JSON. Return how many triggers and events were written."""
    trigger_count = event_count = 0
    quiet_s = max((rule.window_s for rule in rules.values()), default=0)
    with atomic_write(output / TRIGGERS) as trigger_file, atomic_write(output / EVENTS) as event_file:
        for burst in _bursts(_in_order(days), quiet_s):
            events = events_among(burst, rules)
            trigger_file.write(as_jsonl(burst))
            event_file.writelines(to_json(event) + b"\n" for event in events)
            trigger_count, event_count = trigger_count + len(burst), event_count + len(events)
    return trigger_count, event_count


def _in_order(days: Iterable[list[str]]) -> Iterator[Trigger]:
    for lines in days:
        yield from last_revisions(map(trigger_from_json, lines))


def _bursts(triggers: Iterable[Trigger], quiet_s: float) -> Iterator[list[Trigger]]:
    """No event spans a pause longer than its window, so the archive's triggers are never all in memory."""
    burst: list[Trigger] = []
    for trigger in triggers:
        if burst and (trigger.time - burst[-1].time).total_seconds() > quiet_s:
            yield burst
            burst = []
        burst.append(trigger)
    yield burst
