"""The earthquake service with its real files, in virtual time: late data, restarts, failures and what health says."""

import asyncio
import json
import sqlite3
import threading
import time
from contextlib import closing
from dataclasses import replace
from datetime import timedelta

import pytest

from rtpol._core.errors import RtpolError
from rtpol._core.results.reading import Reading
from rtpol._daemon.service.earthquakes import catalogue, inbox, locating
from rtpol._earthquakes.associator import Associator
from rtpol._formats.earthquakes.evidence import decode_evidence, encode_evidence
from rtpol._formats.payloads import to_json
from tests.support.catalogues import ORIGIN, earthquake
from tests.support.simulated_live import Daemon, Receiver, assignment, data_s, from_files, machine, readings, sensor_of
from tests.support.simulation import Network, ns, trigger
from tests.support.swarm import standing

SOUTH, NORTH = Network.scattered(6), Network.scattered(5, centre=(50.0, 8.0), code="NN")
NETWORK = Network(SOUTH.places | NORTH.places, SOUTH.centre)
EPOCHS = NETWORK.epochs()
QUAKES = [
    SOUTH.quake(50, 5, -3, reach_km=100, magnitude=2.0),
    NORTH.quake(117, -12, 9, reach_km=100, magnitude=3.0),
    SOUTH.quake(200, 15, 10, reach_km=100, magnitude=2.5),
]
DATA_S = 400
EVIDENCE = sorted([*NETWORK.triggers(QUAKES), *readings(NETWORK, QUAKES, DATA_S)], key=data_s)
ON_TIME = [(data_s(piece), piece) for piece in EVIDENCE]


@pytest.fixture(scope="module")
def expected():
    found = from_files(EVIDENCE, EPOCHS)
    assert [one["magnitude"] for one in found] == pytest.approx([quake.magnitude for quake in QUAKES], abs=0.1)
    return found


class Site:
    """A state folder, and all that the daemons in it have published."""

    def __init__(self, folder, computer):
        self.folder, self.computer, self.heard = folder, computer, []

    def given(self, epochs=EPOCHS, **tables):
        return assignment(self.folder, epochs, **tables)

    def run(self, timed, until_s, stop=False, receivers=(), **tables):
        """One life, which ends in a crash unless it is stopped. Return the daemon's report at `until_s`."""

        async def life():
            daemon = await Daemon(self.given(**tables), self.heard, receivers).start()
            await daemon.feed(timed, until_s)
            report = daemon.service.report() | {"is_secure": await daemon.service.secure()}
            if stop:
                await daemon.stop()
            return report

        return self.computer.run(life())

    def live(self, script, **tables):
        async def life():
            await script(await Daemon(self.given(**tables), self.heard).start())

        self.computer.run(life())

    @property
    def revisions(self):
        return [one for _, one in self.heard]

    def statuses(self):
        """Of each id, in the order of first revisions."""
        by_id = {}
        for one in self.revisions:
            by_id.setdefault(one["id"], {})[one["revision"]] = one["status"]
        return [list(own.values()) for own in by_id.values()]


@pytest.fixture
def site(tmp_path):
    with machine() as computer:
        yield Site(tmp_path, computer)


def in_north(piece):
    return sensor_of(piece).startswith("NN.")


def test_on_time_each_earthquake_is_announced_at_once_and_is_final_once(site, expected):
    report = site.run(ON_TIME, DATA_S)
    assert standing(site.revisions) == expected
    assert [(own[0], own.count("final"), own[-1]) for own in site.statuses()] == [("preliminary", 1, "final")] * 3
    first_s, first = site.heard[0]
    last_onset_s = (ORIGIN.fromisoformat(first["arrivals"][-1]["time"])).timestamp() - site.computer.start_s
    assert first_s - last_onset_s < 1.6  # half a second to decide, and the second in which it is passed on
    finals_s = [at_s for at_s, one in site.heard if one["status"] == "final"]
    assert finals_s == pytest.approx([180, 240, 360], abs=2)  # two minutes after the end of the first P's minute
    assert (report["earthquakes"], report["problems"], report["warnings"]) == ({"local": 3}, [], [])


LATE = {
    "a source that is five minutes behind": lambda piece: data_s(piece) + 300 * in_north(piece),
    "a backfill after an hour": lambda piece: 4000 + data_s(piece) / 100 if in_north(piece) else data_s(piece),
    "a backfill that comes newest first": lambda piece: 900 - data_s(piece) / 10 if in_north(piece) else data_s(piece),
    "an outage in an earthquake": lambda piece: data_s(piece) if data_s(piece) < 57 else 700 + data_s(piece) / 50,
    "an uneven catch-up": lambda piece: 900 + data_s(piece) / (2 if ".S0." in sensor_of(piece) else 200),
}


@pytest.mark.parametrize("kind", LATE)
def test_late_evidence_gives_the_files_catalogue_with_one_id_each(site, expected, kind):
    timed = [(LATE[kind](piece), piece) for piece in EVIDENCE]
    report = site.run(timed, max(at_s for at_s, _ in timed) + 200)
    assert standing(site.revisions) == expected
    assert ["withdrawn" in own for own in site.statuses()] == [False] * 3
    assert report["problems"] == [] and not any(report["dropped"].values())


def test_a_backfill_is_used_after_a_restart_and_its_notice_says_that_it_is_late(site, expected):
    receiver = Receiver("duty")
    site.run([pair for pair in ON_TIME if not in_north(pair[1])], 700, stop=True, receivers=[receiver])
    site.run([(1000, piece) for piece in EVIDENCE if in_north(piece)], 1300, receivers=[receiver])
    assert standing(site.revisions) == expected
    assert ["late" in notice.body for _, notice in receiver.taken["only"]] == [False, False, True]


def test_fast_clocks_hold_up_no_earthquake_and_are_named_until_they_stop(site):
    fast = Network(NETWORK.places, NETWORK.centre, delays_s=dict.fromkeys(NORTH.places, 480))
    evidence = [*fast.triggers(QUAKES[:1]), *readings(fast, QUAKES[:1], 200)]

    async def script(daemon):
        await daemon.feed([(data_s(piece) - 480 * in_north(piece), piece) for piece in evidence], 200)
        assert [(own[0], own[-1]) for own in site.statuses()] == [("preliminary", "final")]
        [problem] = daemon.problems
        assert "the clocks of 5 sensors are ahead" in problem
        await daemon.feed([], 400)
        assert daemon.problems == []

    site.live(script)


@pytest.mark.parametrize("stop", [False, True])
@pytest.mark.parametrize("at_s", [58, 183])
def test_a_restart_loses_nothing_and_gives_no_number_twice(site, expected, at_s, stop):
    assert site.run(ON_TIME, at_s, stop, state={"checkpoint_s": 25})["is_secure"]
    site.run([(max(due_s, at_s + 1), piece) for due_s, piece in ON_TIME if due_s >= at_s], DATA_S, stop=True)
    assert standing(site.revisions) == expected
    assert [own.count("final") for own in site.statuses()] == [1] * 3
    assert len({(one["id"], one["revision"]) for one in site.revisions}) == len(set(map(json.dumps, site.revisions)))
    sent = len(site.heard)
    site.run([], DATA_S + 300)
    assert len(site.heard) == sent


def test_reloads_keep_the_evidence_and_take_the_new_constants(site, expected):
    async def script(daemon):
        for until_s in range(3, DATA_S, 3):
            await daemon.feed([(at_s + 0.5, piece) for at_s, piece in ON_TIME], until_s)
            tables = {"magnitude": {"constant": -1.09}, "wait_s": 100 + until_s}
            daemon.reload(site.given(list(EPOCHS), earthquakes=tables))

    site.live(script)
    found = [one["magnitude"] - 1 for one in standing(site.revisions)]
    assert found == pytest.approx([one["magnitude"] for one in expected], abs=0.011)
    assert [own[-1] for own in site.statuses()] == ["final"] * 3


def test_earthquakes_are_finished_when_the_data_stops(site):
    site.run([pair for pair in ON_TIME if pair[0] < 90], 220)
    assert [own[-1] for own in site.statuses()] == ["final"]


@pytest.mark.parametrize("method", ["announce", "_finish"])
def test_a_failing_search_is_named_withdraws_nothing_and_is_tried_again(site, expected, monkeypatch, method):
    async def script(daemon):
        await daemon.feed(ON_TIME, 100)
        with monkeypatch.context() as patch:
            patch.setattr(Associator, method, lambda *_: 1 / 0)
            await daemon.feed(ON_TIME, 320)
            assert "ZeroDivisionError" in daemon.problems[0]
        await daemon.feed(ON_TIME, 450)
        assert daemon.problems == []

    site.live(script)
    assert standing(site.revisions) == expected
    assert not any("withdrawn" in own for own in site.statuses())


def test_a_lost_archive_is_named_and_withdraws_nothing(site):
    site.run(ON_TIME, 70, stop=True)
    (site.folder / "state/evidence.sqlite").write_bytes(b"damaged" * 100)
    [problem] = site.run(ON_TIME, 80)["problems"]
    assert "could not be read (evidence.sqlite)" in problem
    assert site.run(ON_TIME, 600)["problems"] == []
    assert [own[-1] for own in site.statuses()] == ["preliminary", "final", "final"]


def test_damaged_files_and_bad_messages_cost_no_later_earthquake(site, expected):
    for name in ("earthquakes.state", "earthquakes.sqlite", "evidence.sqlite"):
        (site.given().folder.path / name).write_bytes(b"damaged" * 100)

    async def script(daemon):
        for payload in (b"{", encode_evidence([Reading("XX.S0.00.HH", 0, ns(0), True, [])])):
            daemon.service.take("0", payload)
        await daemon.feed(ON_TIME, DATA_S)
        assert daemon.service.report()["dropped"]["malformed"] == 2

    site.live(script)
    assert standing(site.revisions) == expected
    assert len(list(site.folder.glob("state/*.damaged-*"))) == 3


DROPPED = {
    "late": [trigger("XX.S0.00.HH", -2000)],
    "future": [trigger("XX.S0.00.HH", 2000)],
    "flooded": [trigger("XX.S0.00.HH", 10 + n / 10) for n in range(49)],
    "unplaced": [trigger("XX.ELSE.00.HH", 10)],
    "overflow": [trigger("XX.S0.00.HH", 10, id="x" * 2**18)],
}


@pytest.mark.parametrize("reason", DROPPED)
def test_dropped_evidence_is_counted_and_named_and_the_problem_clears(site, reason):
    async def script(daemon):
        await daemon.feed(ON_TIME + [(20, piece) for piece in DROPPED[reason]], 30)
        assert {name: n for name, n in daemon.service.report()["dropped"].items() if n} == {reason: 1}
        [problem] = daemon.problems
        assert {"unplaced": "XX.ELSE.00.HH", "overflow": "too large"}.get(reason, reason) in problem
        await daemon.feed(ON_TIME, 190)
        assert daemon.problems == []

    site.live(script, earthquakes={"horizon_s": 1800})


def test_evidence_that_the_broker_lost_between_shards_is_counted_also_over_a_restart(site, tmp_path):
    async def send():
        daemon = await Daemon(assignment(tmp_path / "other", EPOCHS, (1, 2)), []).start()
        for piece in EVIDENCE[:6]:
            daemon.take([piece])
        return [daemon.outbox.take().payload for _ in range(6)]

    payloads = site.computer.run(send())
    assert [decode_evidence(payload) for payload in payloads] == [[piece] for piece in EVIDENCE[:6]]
    for numbers, missing in (((0, 1, 0, 1, 2), 0), ((5,), 2)):

        async def script(daemon, numbers=numbers, missing=missing):
            for number in numbers:
                daemon.service.take("1", payloads[number])
            await asyncio.sleep(2)
            assert daemon.service.report()["dropped"]["missing"] == missing
            assert ["through the broker" in problem for problem in daemon.problems] == [True] * bool(missing)
            await daemon.stop()

        site.live(script)


def test_with_a_full_disk_earthquakes_go_on_and_nothing_is_called_safe(site, expected, monkeypatch):
    monkeypatch.setattr(inbox, "_MOST_UNSTORED_BYTES", 20_000)

    async def script(daemon):
        site.computer.fill_disk(True)
        await daemon.feed(ON_TIME, DATA_S)
        assert standing(site.revisions) == expected
        assert not await daemon.service.secure()
        assert "cannot be saved" in daemon.problems[0]
        site.computer.fill_disk(False)
        await daemon.feed([], DATA_S + 10)
        assert await daemon.service.secure()
        assert daemon.problems == []

    site.live(script)
    assert site.run([], DATA_S + 20)["catalogue"] == 3


def test_a_backlog_waits_on_disk_and_not_in_memory(site, expected, monkeypatch):
    monkeypatch.setattr(inbox, "_MOST_HELD_BYTES", 2000)

    async def script(daemon):
        site.computer.job_s = lambda: 30.0  # the search is busy with this step
        await asyncio.sleep(2)
        site.computer.job_s = lambda: 0.001
        for piece in EVIDENCE:
            daemon.take([piece])
        assert await daemon.service.secure()
        assert daemon.service._inbox._held.bytes <= 2000 < 100_000 < daemon.service.report()["queue_bytes"]
        await daemon.feed([], 600)
        assert daemon.service.report()["queue_bytes"] == 0

    site.live(script)
    assert standing(site.revisions) == expected


def stored_minutes(site):
    with closing(sqlite3.connect(site.folder / "state/evidence.sqlite")) as database:
        return database.execute("SELECT count(DISTINCT minute) FROM evidence").fetchone()[0]


def quiet(sensors, minutes):
    """A reading a minute from each, a minute apart."""
    levels = [[3000] * 4] * 60
    return [(60 * n + 60, Reading(one, ns(60 * n), ns(60 * n + 60), True, levels)) for n in minutes for one in sensors]


def test_the_archive_keeps_the_horizon_and_its_ten_minutes_of_noise(site):
    site.run(quiet(SOUTH.places, range(60)), 3601, stop=True, earthquakes={"horizon_s": 1800})
    assert stored_minutes(site) == 40


def test_the_archive_keeps_within_its_size(site):
    sensors = [f"XX.S{n % 6}.{n}.HH" for n in range(360)]  # 0.2 MB a minute
    site.computer.now_s = 7200
    timed = [(7200 + at_s / 60, piece) for at_s, piece in quiet(sensors, range(110))]
    report = site.run(timed, 7320, stop=True, state={"evidence_mb": 16, "checkpoint_s": 3})
    assert 12 * 2**20 < report["evidence_bytes"] < 17 * 2**20
    assert 55 < stored_minutes(site) < 90
    assert report["problems"] == []


async def test_a_stuck_search_holds_up_neither_the_loop_nor_the_disk_and_is_named(tmp_path, monkeypatch):
    entered, release, advance = threading.Event(), threading.Event(), locating.Locating.advance
    monkeypatch.setattr(locating.Locating, "advance", lambda *own: (entered.set(), release.wait(120), advance(*own))[2])
    monkeypatch.setattr(inbox, "MOST_WAITING_BYTES", 20_000)
    daemon = await Daemon(assignment(tmp_path, EPOCHS), []).start()
    await asyncio.to_thread(entered.wait, 120)
    for piece in EVIDENCE:
        daemon.take([piece])
    assert await daemon.service.secure()
    later_s = time.monotonic() + 61
    with monkeypatch.context() as patch:
        patch.setattr(time, "monotonic", lambda: later_s)
        report = daemon.service.report()
    release.set()
    await daemon.stop()
    assert 20_000 < report["queue_bytes"] < 21_000
    assert ["behind" in report["problems"][0], "too much is waiting" in report["problems"][1]] == [True, True]


@pytest.mark.parametrize("name", ["earthquakes.sqlite", "evidence.sqlite"])
def test_a_later_releases_file_is_refused(site, name):
    with closing(sqlite3.connect(site.given().folder.path / name)) as database:
        database.execute("PRAGMA user_version = 2")
    with pytest.raises(RtpolError, match="from a later rtpol"):
        site.run([], 1)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"epochs": []}, "give the sources an inventory"),
        ({"epochs": EPOCHS[:6]}, "the inventory gives 2"),
        ({"earthquakes": {"enabled": False}}, "enabled is false"),
        ({"shard": (1, 2)}, "shard 0 locates"),
    ],
)
def test_it_says_why_it_does_not_locate_which_is_a_problem_if_someone_waits_to_be_told(site, changes, words):
    report = site.run([], 2, **changes)
    assert words in report["why_not"]
    assert report["problems"] == []
    problems = site.run([], 4, notifications={"duty": {"url_env": "URL"}}, **changes)["problems"]
    assert problems == ([] if "shard" in changes else [f"no earthquakes are located: {report['why_not']}"])


def test_losing_the_inventory_is_a_problem_until_it_is_back_and_loses_no_evidence(site, expected):
    async def script(daemon):
        await daemon.feed(ON_TIME, 100)
        daemon.reload(site.given(EPOCHS[:6]))
        await daemon.feed([], 400)
        assert "the inventory gives 2" in daemon.problems[0]
        daemon.reload(site.given())
        await daemon.feed([(402, piece) for at_s, piece in ON_TIME if at_s >= 100], 600)
        assert daemon.problems == []

    site.live(script)
    assert standing(site.revisions) == expected


def test_evidence_crosses_without_losing_a_digit():
    assert sorted(decode_evidence(encode_evidence(EVIDENCE)), key=repr) == sorted(EVIDENCE, key=repr)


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
