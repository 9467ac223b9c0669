"""What the notifier sends through failures, restarts and reloads, on a clock that the test moves."""

import asyncio
import shutil
import sqlite3
import threading
import time
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from rtpol._core.errors import RtpolError
from rtpol._formats.payloads import earthquake_from_json
from rtpol._publish.notifications import ledger, store
from rtpol._publish.notifications.notifier import Notifier
from rtpol._publish.notifications.rules import NotificationSettings
from tests.support import stored
from tests.support.catalogues import ORIGIN, earthquake

MAIN = earthquake(id="main", magnitude=5.0)
DAY_S = 86_400


def revised(revision, **changes):
    return replace(MAIN, revision=revision, **changes)


class Pager:
    """A receiver. `answers` has outcomes by target. A "hung" one takes the notice, and answers once `free` is set."""

    service = "Pager"

    def __init__(self, targets=("a",), name="duty", **values):
        self.name, self.targets = name, targets
        self.settings = NotificationSettings.parse({"url_env": "URL", "delay_s": 0} | values, "")
        self.answers, self.notices, self.got, self.free = {}, [], [], asyncio.Event()

    async def send(self, target, notice):
        if self.answers.get(target) == "refused" or self.answers.get(notice.earthquake_id) == "refused":
            return "refused"
        self.notices.append(notice)
        self.got.append(f"{target} {notice.earthquake_id} {notice.reason}")
        if self.answers.get(target) == "hung":
            await self.free.wait()
        return "taken"


class Service:
    """It stands for the daemon, and holds the clocks."""

    def __init__(self, folder):
        self.folder, self.now_s, self.start_s = folder, 0.0, ORIGIN.timestamp() + 20

    async def start(self, *receivers):
        self.notifier = Notifier(self.folder)
        await self.notifier.open()
        self.tasks = self.notifier.configure(receivers)

    async def hear(self, *earthquakes, then_s=1):
        for one in earthquakes:
            self.notifier.hear(one)
        await self.wait(then_s)

    async def wait(self, seconds):
        for _ in range(seconds):
            for _ in range(4):
                await self.notifier.secure()
                await self.spin()
            self.now_s += 1

    async def spin(self):
        for _ in range(6):
            await asyncio.sleep(0)

    async def stop(self):
        stopping = asyncio.create_task(self.notifier.stop())
        while not stopping.done():
            await self.wait(1)
        await stopping

    async def kill(self):
        """The next start finds the files as they are now."""
        folder = shutil.copytree(self.folder, f"{self.folder}+")
        for task in self.tasks:
            task.cancel()
        await self.stop()
        self.folder = type(self.folder)(folder)

    def counts(self):
        return self.notifier.report()["duty"]


@pytest.fixture
async def service(tmp_path):
    (tmp_path / "state").mkdir()
    service = Service(tmp_path / "state")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(time, "monotonic", lambda: service.now_s)
        patch.setattr(time, "time", lambda: service.start_s + service.now_s)
        yield service
        await service.stop()


async def test_a_notice_waits_for_its_delay_and_has_the_latest_revision(service):
    await service.start(pager := Pager(delay_s=10))
    await service.hear(MAIN, false := earthquake(id="false"), then_s=8)
    await service.hear(revised(1, magnitude=6.0), replace(false, revision=1, status="withdrawn"))
    assert pager.got == []
    await service.wait(2)
    assert [one.title for one in pager.notices] == ["Earthquake: ML 6.0, Central California"]


@pytest.mark.parametrize("end", ["stop", "kill"])
async def test_one_bad_target_is_retried_alone_and_through_a_restart(service, end):
    await service.start(pager := Pager(("a", "b")))
    pager.answers["b"] = "refused"
    await service.hear(MAIN, then_s=60)
    assert (pager.got, len(service.notifier.problems)) == (["a main new"], 1)
    await getattr(service, end)()
    await service.start(pager := Pager(("a", "b")))
    await service.wait(60)
    assert (pager.got, service.notifier.problems) == (["b main new"], [])


async def test_a_corrected_address_takes_over_what_was_owed(service):
    await service.start(pager := Pager(("a", "typo")))
    pager.answers["typo"] = "refused"
    await service.hear(MAIN, then_s=5)
    service.notifier.configure([pager := Pager(("a", "b"))])
    await service.wait(5)
    assert (pager.got, service.notifier.problems) == (["b main new"], [])


async def test_revisions_that_are_heard_again_tell_no_one(service):
    revisions = [revised(0, magnitude=3.0), revised(1, status="withdrawn"), revised(2)]
    await service.start(pager := Pager())
    for one in revisions:
        await service.hear(one)
    await service.kill()
    await service.start(pager)
    for one in revisions:
        await service.hear(one)
    assert pager.got == ["a main new", "a main withdrawn", "a main reinstated"]


@pytest.mark.parametrize("is_told", [True, False])
async def test_a_flood_of_aftershocks_neither_loses_nor_repeats_the_main_shock(service, monkeypatch, is_told):
    monkeypatch.setattr(ledger, "MOST_EARTHQUAKES", 100)
    await service.start(pager := Pager())
    pager.answers["a"] = "taken" if is_told else "refused"
    await service.hear(MAIN)
    pager.answers["a"] = "refused"
    await service.hear(*(earthquake(id=f"after{n}", magnitude=n / 100) for n in range(300)))
    dropped = service.counts()["dropped"]
    await service.kill()
    pager.answers.clear()
    await service.start(pager)
    await service.hear(revised(1), then_s=200)
    assert pager.got[:2] == ["a main new", "a after299 new"]
    assert (len(set(pager.got)), len(pager.got)) == (301 - dropped, 301 - dropped)
    assert dropped >= 201


@pytest.mark.parametrize("meanwhile", [[], [Pager(min_magnitude=9)]], ids=["removed", "narrowed"])
async def test_a_reload_and_its_undoing_change_nothing(service, meanwhile):
    await service.start(pager := Pager())
    await service.hear(told := earthquake(id="told"))
    pager.answers["a"] = "refused"
    await service.hear(MAIN, false := earthquake(id="false"))
    service.notifier.configure(meanwhile)
    await service.hear(replace(false, revision=1, status="withdrawn"))
    await service.stop()
    await service.start(*meanwhile)
    pager.answers.clear()
    service.notifier.configure([pager])
    await service.hear(replace(told, revision=1), then_s=10)
    assert pager.got == ["a told new", "a main new"]


async def test_a_slow_answer_is_waited_for_through_a_reload_and_a_stop(service):
    await service.start(pager := Pager())
    pager.answers["a"] = "hung"
    await service.hear(MAIN, then_s=20)
    service.notifier.configure([])
    service.notifier.configure([pager])
    await service.wait(20)
    asyncio.get_running_loop().call_later(10, pager.free.set)
    await service.stop()
    await service.start(pager)
    await service.hear(MAIN, then_s=60)
    assert pager.got == ["a main new"]


async def test_a_hung_answer_holds_up_no_other_notice_and_is_repeated_seldom(service):
    await service.start(pager := Pager())
    pager.answers["a"] = "hung"
    await service.hear(MAIN)
    pager.answers.clear()
    await service.hear(earthquake(id="next"), then_s=6)
    assert pager.got == ["a main new", "a next new"]
    pager.answers["a"] = "hung"
    await service.wait(1850)
    assert pager.got[2:] == ["a main new"] * 4
    assert ["already" in one.body for one in pager.notices] == [False, False] + [True] * 4
    assert (service.counts(), service.notifier.problems) == ({"sent": 1, "failed": 5, "dropped": 1}, [])


@pytest.mark.parametrize("others", [[], [earthquake(id="next", time=ORIGIN + timedelta(seconds=1000))]])
async def test_a_service_that_hangs_for_long_and_recovers_is_told_in_time(service, others):
    await service.start(pager := Pager())
    pager.answers["a"] = "hung"
    await service.hear(MAIN, then_s=1000)
    pager.answers.clear()
    pager.got.clear()
    await service.hear(*others, then_s=5 if others else 800)
    assert pager.got[len(others) :] == ["a main new"]
    assert (service.counts()["dropped"], service.notifier.problems) == (0, [])


async def test_a_notice_that_may_have_arrived_before_a_crash_is_withdrawn(service):
    await service.start(pager := Pager())
    pager.answers["a"] = "hung"
    await service.hear(MAIN)
    await service.kill()
    await service.start(pager := Pager())
    await service.hear(revised(1, status="withdrawn"), then_s=5)
    assert pager.got == ["a main withdrawn"]


async def test_a_notice_that_is_always_refused_holds_up_no_other(service):
    await service.start(pager := Pager())
    pager.answers["main"] = "refused"
    await service.hear(MAIN, earthquake(id="small"), then_s=60)
    assert (pager.got, len(service.notifier.problems)) == (["a small new"], 1)


@pytest.mark.parametrize("change", [{"status": "withdrawn"}, {"magnitude": 6.0}])
async def test_a_change_has_max_age_from_when_it_became_owed(service, change):
    await service.start(good := Pager(name="good", max_age_s=60), bad := Pager(max_age_s=60))
    await service.hear(MAIN, then_s=400)
    bad.answers["a"] = "refused"
    await service.hear(revised(1, **change), then_s=30)
    await service.hear(revised(2, **change), then_s=29)
    assert (len(good.got), "that was 7 min ago" in good.notices[1].body) == (2, True)
    assert (len(service.notifier.problems), service.counts()["dropped"]) == (1, 0)
    await service.wait(2)
    assert (service.notifier.problems, service.counts()["dropped"]) == ([], 1)
    bad.answers.clear()
    await service.hear(revised(3, **change), then_s=200)
    assert (len(bad.got), service.counts()["dropped"]) == (1, 1)


async def test_a_final_earthquake_is_revised_withdrawn_and_reinstated_over_a_week(service):
    await service.start(pager := Pager())
    await service.hear(MAIN)
    changes = {"magnitude": 5.1}, {"magnitude": 5.6}, {"status": "withdrawn"}, {"magnitude": 5.6}
    for revision, change in enumerate(changes, 1):
        await service.kill()
        service.now_s += 1.74 * DAY_S
        await service.start(pager)
        await service.hear(MAIN, revised(revision, **change))
    assert pager.got == ["a main new", "a main changed", "a main withdrawn", "a main reinstated"]
    assert "that was 167 h" in pager.notices[-1].body


async def test_a_full_ledger_keeps_what_is_owed_and_then_what_was_told(service, monkeypatch):
    monkeypatch.setattr(ledger, "MOST_EARTHQUAKES", 20)
    await service.start(pager := Pager(min_magnitude=2))
    await service.hear(MAIN, *(earthquake(id=f"told{n}", magnitude=4.0) for n in range(19)), then_s=20)
    service.now_s += 6 * DAY_S
    pager.got.clear()
    today = datetime.fromtimestamp(time.time(), UTC)
    unwanted = [earthquake(id=f"small{n}", magnitude=1.0, time=today) for n in range(50)]
    await service.hear(earthquake(id="owed", magnitude=2.5, time=today), *unwanted)
    await service.hear(revised(1, status="withdrawn"))
    assert (pager.got, service.counts()["dropped"]) == (["a owed new", "a main withdrawn"], 0)


@pytest.mark.parametrize("is_configured", [True, False])
async def test_an_old_earthquake_is_a_loss_only_when_a_revision_makes_it_wanted(service, caplog, is_configured):
    await service.start()
    await service.hear(MAIN, small := earthquake(id="small"))
    await service.stop()
    service.now_s += DAY_S
    pager, service.notifier = Pager(min_magnitude=4), Notifier(service.folder)
    await service.notifier.open()
    if is_configured:
        service.notifier.configure([pager])
    service.notifier.hear(replace(MAIN, id="upgraded"), is_history=True)
    await service.hear(revised(1, magnitude=6.0), replace(small, revision=1, magnitude=4.5))
    service.notifier.configure([pager])
    assert (service.counts()["dropped"], "earthquake small is given up" in caplog.text) == (1, True)


@pytest.mark.parametrize("late_s", [3600, 7 * DAY_S])
async def test_a_wanted_earthquake_that_is_found_too_late_is_counted_once_and_a_replay_is_not(service, caplog, late_s):
    service.start_s += late_s
    await service.start(pager := Pager(min_magnitude=4))
    replayed = replace(MAIN, id="replayed", time=ORIGIN - timedelta(days=30))
    await service.hear(MAIN, revised(1, magnitude=6.0), earthquake(id="small"), replayed)
    assert (service.counts()["dropped"], caplog.text.count("earthquake main is given up")) == (1, 1)
    await service.kill()
    await service.start(pager, added := Pager(name="added"))
    await service.hear(MAIN, revised(1, magnitude=6.0))
    assert pager.got + added.got == []
    assert [counts["dropped"] for counts in service.notifier.report().values()] == [0, 0]


async def test_what_grew_too_old_during_a_stop_is_counted(service):
    await service.start(pager := Pager(delay_s=10))
    await service.hear(MAIN)
    await service.stop()
    service.now_s += 1800
    await service.start(pager)
    await service.wait(1)
    assert (pager.got, service.counts()["dropped"]) == ([], 1)


async def test_a_failing_disk_stops_no_notice_and_catches_up(service):
    (blocked := service.folder / "notifications.sqlite").mkdir()
    await service.start(pager := Pager())
    await service.hear(MAIN)
    assert (pager.got, await service.notifier.secure()) == (["a main new"], False)
    assert "notifications cannot be saved" in service.notifier.storage_problem
    blocked.rmdir()
    await service.wait(1)
    assert service.notifier.storage_problem is None
    await service.kill()
    await service.start(pager)
    await service.hear(MAIN)
    assert pager.got == ["a main new"]


async def test_a_hung_disk_stops_no_notice(service, monkeypatch):
    await service.start(pager := Pager())
    free, apply = threading.Event(), store._apply
    monkeypatch.setattr(store, "_apply", lambda *job: (free.wait(), apply(*job)))
    service.notifier.hear(MAIN)
    for _ in range(4):
        await service.spin()
        service.now_s += 1
    got = list(pager.got)
    free.set()
    assert got == ["a main new"]


async def test_a_damaged_file_is_set_aside_and_a_later_releases_is_refused(service):
    await service.start(pager := Pager())
    await service.hear(MAIN)
    await service.stop()
    with closing(sqlite3.connect(path := service.folder / "notifications.sqlite")) as database, database:
        database.execute("UPDATE records SET record = '{'")
    await service.start(pager)
    await service.hear(earthquake(id="next"))
    assert (pager.got[1:], service.notifier.storage_problem) == (["a next new"], None)
    assert list(service.folder.glob("*.damaged-*"))
    await service.stop()
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 2")
    with pytest.raises(RtpolError, match="later rtpol"):
        await (refused := Notifier(service.folder)).open()
    await refused.stop()


@pytest.mark.parametrize("name", stored.EARTHQUAKES)
async def test_who_was_told_by_an_earlier_release_is_not_told_again_and_hears_of_a_withdrawal(service, name):
    stored.unpack(name, service.folder.parent)
    with closing(sqlite3.connect(service.folder / "earthquakes.sqlite")) as database:
        catalogue = [earthquake_from_json(row[0]) for row in database.execute("SELECT payload FROM earthquakes")]
    assert sorted(one.id for one in catalogue) == stored.EARTHQUAKE_IDS
    service.start_s = stored.EARTHQUAKES_START.timestamp + 300
    await service.start(pager := Pager(("a", "b")), other := Pager(name="other"))
    await service.hear(*catalogue, then_s=5)
    assert (pager.got, len(other.got), service.counts()["dropped"]) == ([], 2, 0)
    await service.kill()
    assert not (service.folder / "notifications.state").exists()
    await service.start(pager)
    first = catalogue[0]
    await service.hear(*catalogue, replace(first, revision=first.revision + 1, status="withdrawn"), then_s=5)
    assert sorted(pager.got) == [f"{target} {first.id} withdrawn" for target in "ab"]
