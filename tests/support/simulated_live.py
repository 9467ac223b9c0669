"""Feeding an Associator as the daemon does: a second at a time, with each sensor as late as a test wants."""

from collections import defaultdict
from dataclasses import replace

from tests.support.simulation import START, ns

REPORT_S = 5  # between a sensor's reports of progress


def deliveries(network, triggers, duration_s, late_s=None):
    """For each second, what arrives in it: triggers, and the arguments of `progress`."""
    late_s, seconds = late_s or {}, defaultdict(list)
    for found in triggers:
        trigger = getattr(found, "trigger", found)
        seconds[int((trigger.decided_at - START).total_seconds()) + 1 + late_s.get(trigger.sensor, 0)].append(found)
    for sensor in network.places:
        for end_s in range(REPORT_S, duration_s + 1, REPORT_S):
            seconds[end_s + late_s.get(sensor, 0)].append((sensor, ns(end_s - REPORT_S), ns(end_s), True))
    return sorted(seconds.items())


def feed(associator, seconds):
    """Each revision, with the second in which it left."""
    sent = []
    for second, items in seconds:
        for item in items:
            associator.progress(*item) if isinstance(item, tuple) else associator.add(item)
        sent += [(second, revision) for revision in associator.advance()]
        while associator.behind:
            sent += [(second, revision) for revision in associator.advance()]
    return sent


def finals(sent):
    """Without their ids and revision numbers, which depend on what was announced before."""
    return [replace(revision, id="", revision=0) for _, revision in sent if revision.status == "final"]
