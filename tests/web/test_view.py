"""The service's view of workers that answer, or do not, as a test wishes."""

import asyncio
from pathlib import Path
from types import SimpleNamespace

import pytest

from rtpol._config.load import Config
from rtpol._core.sensors.patterns import Share
from rtpol._daemon.assignment import Assignment
from rtpol._daemon.service.earthquakes.catalogue import Catalogue
from rtpol._daemon.service.view import View

OUTPUT = {"connected": True, "refused": False, "problems": [], "storage_problem": None}
REPORT = dict.fromkeys(("checkpoint_problem", "limit_problem")) | {"outputs": {}, "unsuited": 0}
REPORT |= {"stale": [], "unmatched": []}
REPORT |= {"sources": {"server": {"connected": True, "error": None}}, "states": {"running": 1}}


class Worker:
    def __init__(self, sensors):
        self.sensors, self.is_up, self.calls = sensors, True, 0
        self.first_start, self.free = asyncio.Future(), asyncio.Event()
        self.free.set()

    async def call(self, *_, timeout_s):
        await self.free.wait()
        self.calls += 1
        return REPORT | {"number": self.calls} if self.is_up else None


def view_of(worker):
    announcer = SimpleNamespace(
        problem=None,
        journal=SimpleNamespace(problem=None),
        notifier=SimpleNamespace(problems=[], storage_problem=None),
        delivery=SimpleNamespace(report=lambda: OUTPUT),
        earthquakes=SimpleNamespace(report=lambda: {"problems": [], "warnings": []}, catalogue=Catalogue()),
    )
    assignment = Assignment(Config.build({}, Path()), [], Share(), Share())
    return View(assignment, SimpleNamespace(workers=[worker]), announcer)


async def test_a_large_networks_scrape_does_not_wait_for_a_busy_worker_but_misses_a_dead_one(monkeypatch):
    monkeypatch.setattr("rtpol._daemon.service.view._FRESH_S_PER_SENSOR", -1)
    view = view_of(worker := Worker(1000))
    worker.first_start.set_result(None)
    await view.reports()
    worker.free.clear()
    async with asyncio.timeout(60):
        reports, health = await view.snapshot()
    assert (reports[0]["number"], health.ready) == (1, True)
    worker.is_up = False
    reports, health = await view.snapshot()
    assert (reports, health.ready, health.problems[0]) == ({}, False, "worker 0 is not answering")
    worker.free.set()
    assert await view.reports() == {}
    worker.free.clear()
    async with asyncio.timeout(60):  # nor does it wait once nobody has answered
        assert (await view.snapshot())[0] == {}


@pytest.mark.parametrize(("has_started", "words"), [(False, "is starting"), (True, "is not answering")])
async def test_a_worker_that_compiles_is_told_apart_from_one_that_died(monkeypatch, has_started, words):
    monkeypatch.setattr("rtpol._daemon.service.view._CONNECTING_S", 0 if has_started else 60)
    view = view_of(worker := Worker(0))
    worker.is_up = False
    if has_started:
        worker.first_start.set_result(None)
    health = await view.health()
    assert (health.ready, health.starting) == (False, not has_started)
    assert words in health.problems[0]
