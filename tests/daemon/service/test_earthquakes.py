import asyncio
import json
import shutil
import threading
from dataclasses import replace
from datetime import timedelta
from functools import cache
from itertools import groupby

import pytest

from rtpol._config.load import Config
from rtpol._core.errors import RtpolError
from rtpol._core.results.reading import Reading
from rtpol._core.sensors.patterns import Share
from rtpol._core.types import NS
from rtpol._daemon.assignment import Assignment
from rtpol._daemon.service.earthquakes import catalogue, desk, locating, pace, store
from rtpol._earthquakes.settings import EarthquakeSettings
from rtpol._formats.earthquakes.evidence import Evidence, decode_evidence, encode_evidence
from rtpol._formats.payloads import to_json
from rtpol._formats.waveforms.reading import read_stream
from rtpol._offline.earthquakes.library import default_plan
from rtpol._offline.earthquakes.locate import known_s
from rtpol._offline.job import Job
from tests.support import swarm
from tests.support.catalogues import ORIGIN, earthquake
from tests.support.simulation import START

EPOCHS = swarm.NETWORK.epochs()


@pytest.fixture(autouse=True)
def brisk(monkeypatch):
    monkeypatch.setattr(pace, "_PATIENCE_S", 0.0)
    monkeypatch.setattr(desk, "_BREATH_S", 0.0)
    monkeypatch.setattr(desk, "_TICK_S", 0.05)


@cache
def evidence():
    outputs = Job(read_stream(swarm.stream()), default_plan(EarthquakeSettings()), EPOCHS).run()
    return [output for output in outputs if isinstance(output, Evidence)]


def messages(first_s=0, end_s=1000, late=()):
    """One for every five seconds. The station named `late` is two minutes behind."""

    def came_s(piece):
        return known_s(piece) - START.timestamp() + 120 * (getattr(piece, "trigger", piece).sensor in late)

    chosen = sorted((piece for piece in evidence() if first_s <= came_s(piece) < end_s), key=came_s)
    return [encode_evidence(list(pieces)) for _, pieces in groupby(chosen, lambda piece: came_s(piece) // 5)]


def assignment(folder, epochs=EPOCHS, shard=(0, 1), **values):
    (folder / "state").mkdir(parents=True, exist_ok=True)
    return Assignment(Config.build({"filters": {}} | values, folder), epochs, Share(*shard), Share())


async def until(condition):
    async with asyncio.timeout(120):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.002)


class Running:
    """A desk with its real outbox and files."""

    def __init__(self, given):
        self.outbox, self.sent = given.outbox("events"), []
        self.desk = desk.Desk(given, self.outbox)

    async def __aenter__(self):
        await self.outbox.open()
        await self.desk.open()
        self._task = asyncio.create_task(self.desk.run())
        return self

    async def __aexit__(self, *_):
        self.desk.stop()
        await self._task
        self.published()
        await self.desk.close()
        self.outbox.restart(orderly=True)
        await self.outbox.close()
        self.outbox = None

    async def feed(self, payloads):
        for payload in payloads:
            self.desk.take("0", payload)
            await until(lambda: not self.desk.report()["queue_bytes"])

    def published(self):
        while self.outbox and (message := self.outbox.take()):
            self.outbox.acknowledge(message)
            self.sent.append(json.loads(message.payload) | {"topic": message.topic})
        return [{key: value for key, value in one.items() if key != "topic"} for one in self.sent]

    async def finals(self, count=3):
        await until(lambda: len({one["id"] for one in self.published() if one["status"] == "final"}) >= count)


@pytest.mark.parametrize("late", [(), ("XX.S0.00.HH",)])
async def test_the_finals_are_those_of_the_files_and_each_has_one_id(tmp_path, late):
    async with Running(assignment(tmp_path)) as running:
        await running.feed(messages(late=late))
        await running.finals()
    published = running.published()
    assert swarm.standing(published) == swarm.from_files()
    assert [one["status"] for one in published if one["revision"] == 0] == ["preliminary"] * 3
    assert {one["topic"] for one in running.sent} == {"rtpol/earthquake"}
    assert running.desk.report()["earthquakes"] == {"local": 3}


async def test_a_crash_loses_nothing_that_was_secured_and_reuses_no_revision(tmp_path):
    async with Running(assignment(tmp_path / "first")) as stopped:
        await stopped.feed(messages(0, 100))
    async with Running(assignment(tmp_path / "first")) as crashed:
        await crashed.feed(messages(100, 260))
        await crashed.finals(1)
        assert await crashed.desk.secure()
        await crashed.desk._write(shutil.copytree, tmp_path / "first", tmp_path / "second")
        before = stopped.published() + crashed.published()
    async with Running(assignment(tmp_path / "second")) as resumed:
        await resumed.feed(messages(260))
        await resumed.finals()
    published = before + resumed.published()
    assert swarm.standing(published) == swarm.from_files()
    assert len({one["id"] for one in published}) == 3
    assert len({(one["id"], one["revision"]) for one in published if one["status"] == "final"}) == 3
    assert len({(one["id"], one["revision"]) for one in published}) == len(set(map(json.dumps, published)))
    async with Running(assignment(tmp_path / "second")) as again:
        assert swarm.standing(map(json.loads, again.desk.catalogue.select())) == swarm.from_files()
        await until(lambda: again.desk.sensor_checks)
    assert again.published() == []
    assert again.desk.sensor_checks == resumed.desk.sensor_checks


async def test_a_reload_keeps_the_evidence_and_takes_the_new_constants(tmp_path):
    async with Running(assignment(tmp_path)) as running:
        await running.feed(messages(0, 140))
        running.desk.configure(assignment(tmp_path, earthquakes={"magnitude": {"constant": -1.09}}))
        await running.feed(messages(140))
        await running.finals()
    found = [one["magnitude"] - 1 for one in swarm.standing(running.published())]
    assert found == pytest.approx([one["magnitude"] for one in swarm.from_files()], abs=0.011)


async def test_earthquakes_are_finished_when_the_data_stops(tmp_path):
    async with Running(assignment(tmp_path, sensors={"stale_s": 0.2})) as running:
        for payload in messages(0, 90):
            running.desk.take("0", payload)
        await running.finals(1)


async def test_a_stuck_search_holds_up_neither_the_loop_nor_the_disk_and_its_queue_is_bounded(tmp_path, monkeypatch):
    entered, release = threading.Event(), threading.Event()
    monkeypatch.setattr(locating.Locating, "advance", lambda *_: (entered.set(), release.wait(120), [])[2])
    monkeypatch.setattr(desk, "_MAX_QUEUE_BYTES", 20_000)
    async with Running(assignment(tmp_path)) as running:
        await until(entered.is_set)
        for payload in messages():
            running.desk.take("0", payload)
        assert await running.desk.secure()
        report = running.desk.report()
        release.set()
    assert 20_000 < report["queue_bytes"] < 30_000
    assert report["dropped"]["overflow"] > 0
    assert "dropped" in report["problem"]


async def test_bad_messages_a_damaged_state_and_a_failing_search_cost_no_later_earthquake(tmp_path, monkeypatch):
    given = assignment(tmp_path)
    for name in ("earthquakes.state", "earthquakes.sqlite"):
        (given.folder.path / name).write_bytes(b"damaged" * 100)
    async with Running(given) as running:
        with monkeypatch.context() as patch:
            patch.setattr(locating.Locating, "advance", lambda *_: 1 / 0)
            await until(lambda: "ZeroDivisionError" in (running.desk.report()["problem"] or ""))
        await running.feed([b"{", b'{"schema": 1, "triggers": [], "candidates": [], "readings": [["A", 0]]}'])
        await running.feed(messages())
        await running.finals()
    assert swarm.standing(running.published()) == swarm.from_files()
    assert len(list(given.folder.path.glob("*.damaged-*"))) == 2


async def test_a_later_releases_catalogue_is_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(store, "VERSION", store.VERSION + 1)
        later = store.EarthquakeStore(assignment(tmp_path).folder)
        later.revise({"abc123": to_json(earthquake())})
        later.close()
    refusing = Running(assignment(tmp_path))
    with pytest.raises(RtpolError, match="from a later rtpol"):
        await refusing.desk.open()
    await refusing.desk.close()
    await refusing.outbox.close()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"epochs": []}, "give the sources an inventory"),
        ({"epochs": EPOCHS[:6]}, "the inventory gives 2"),
        ({"earthquakes": {"enabled": False}}, "enabled is false"),
        ({"shard": (1, 2)}, "shard 0 locates"),
    ],
)
async def test_it_says_why_it_does_not_locate(tmp_path, changes, words):
    async with Running(assignment(tmp_path, **changes)) as running:
        await until(lambda: words in (running.desk.why_not or ""))


def test_evidence_crosses_without_losing_a_digit():
    assert sorted(decode_evidence(encode_evidence(evidence())), key=repr) == sorted(evidence(), key=repr)


def test_finals_wait_for_a_sensor_that_is_catching_up_but_not_for_one_that_stays_late(monkeypatch):
    monkeypatch.setattr(pace, "_PATIENCE_S", 5.0)

    def may_finish(speed):
        watch = pace.Patience(wait_s=180, stale_s=120, now_s=0)
        for now_s in range(30):
            watch.note(Reading("A", (9000 + now_s) * NS, (9001 + now_s) * NS, True, []), now_s)
            watch.note(Reading("B", now_s * speed * NS, (now_s + 1) * speed * NS, True, []), now_s)
        return watch.may_finish(30), watch.may_finish(40)

    assert (may_finish(speed=1), may_finish(speed=20)) == ((True, True), (False, True))


def test_after_a_start_finals_wait_a_while_for_a_shard_that_is_not_back():
    watch = pace.Patience(wait_s=180, stale_s=120, now_s=0)
    watch.expect({"1": None})
    watch.note(Reading("A", 1000 * NS, 1500 * NS, True, []), 1)
    assert (watch.may_finish(179), watch.may_finish(181)) == (False, True)


def test_the_catalogue_selects_and_is_bounded(monkeypatch):
    monkeypatch.setattr(catalogue, "MOST_EARTHQUAKES", 3)
    held = catalogue.Catalogue()
    four = [earthquake(id=name, time=ORIGIN + timedelta(n), magnitude=n) for n, name in enumerate("abcd")]
    revisions = [*four[:3], replace(four[0], revision=1, status="withdrawn"), four[3]]
    assert [held.put(to_json(one)) for one in revisions] == [[], [], [], [], ["b"]]

    def names(**query):
        return "".join(json.loads(payload)["id"] for payload in held.select(**query))

    assert (names(), names(withdrawn=True), names(min_magnitude=2.5), names(limit=1)) == ("dc", "dca", "d", "d")
    assert (names(start=four[3].time), names(end=four[2].time)) == ("d", "c")
    monkeypatch.setattr(catalogue, "MOST_BYTES", len(to_json(four[1])))
    assert held.put(to_json(four[1])) == ["c", "a", "d"]
