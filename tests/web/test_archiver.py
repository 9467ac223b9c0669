"""Whenever an earthquake is found or revised, its waveforms are whole, or the true reason is given and counted."""

import io
import resource
import sqlite3
from contextlib import closing, contextmanager
from datetime import timedelta

import numpy as np
import obspy
import pytest

from rtpol._core.results.outputs import RAW
from rtpol._daemon.worker.spool_writer import SpoolWriter
from rtpol._web.earthquakes.completeness import describe_missing
from rtpol._web.earthquakes.store import FILE_NAME
from tests.support.catalogues import ORIGIN, earthquake
from tests.web.stand_in import FIRST_S, RATE_HZ, StandIn, motion

ARRIVED = [f"XX.S{number}..HH" for number in range(4)]


async def missing(get, query="id=abc123"):
    """The spans by reason and sensor, in whole seconds from FIRST_S."""
    return {
        one["reason"]: {
            sensor: [(round(a - FIRST_S), round(b - FIRST_S)) for a, b in spans]
            for sensor, spans in one["sensors"].items()
        }
        for one in (await get(f"earthquakes/section?{query}"))["missing"]
    }


async def assert_whole(get, from_s=45, stations=5, key="abc123"):
    stream = obspy.read(io.BytesIO(await get(f"earthquakes/waveforms?id={key}")))
    assert (len(stream), "Rtpol-Missing" in get.headers) == (3 * stations, False)
    for trace in stream:
        first = round((trace.stats.starttime.timestamp - FIRST_S) * RATE_HZ)
        assert first == from_s * RATE_HZ
        assert len(trace) > (15 + 3.3 * min(stations, 4) + 30) * RATE_HZ  # to 30 s after the last S
        truth = motion(int(trace.stats.station[1:]))["ZNE".index(trace.stats.component)]
        np.testing.assert_array_equal(trace.data, truth[first : first + len(trace)])
    assert await missing(get, f"id={key}") == {}


def losses(daemon):
    return {reason: count for reason, count in daemon.archiver.losses.items() if count}


@contextmanager
def full_disk():
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


async def test_one_that_is_found_after_a_restart_has_raw_waveforms_and_says_why_not_filtered_ones(daemon, get):
    daemon.feed(0, 62)
    await daemon.spool.secure()
    daemon.restart()
    await daemon.archive()
    daemon.feed(55, 180)  # from the checkpoint
    daemon.announce(earthquake())
    await daemon.archive()
    await assert_whole(get)
    assert (await missing(get, "id=abc123&filter=live"))["not_in_memory"]["XX.S0..HH"] == [(45, 55)]
    assert (losses(daemon), daemon.archiver.problems) == ({"not_in_memory": 1}, [])
    daemon.restart()
    await daemon.archive()
    assert (list(await missing(get, "id=abc123&filter=live")), losses(daemon)) == (["not_in_memory"], {})


async def test_a_revision_that_came_just_before_a_crash_is_taken_up_after_it(daemon, get):
    daemon.feed(0, 180)
    await daemon.archive()
    daemon.announce(earthquake())
    assert await missing(get) == {"awaited": {}}
    daemon.restart()
    await daemon.archive()
    await assert_whole(get)


async def test_one_that_is_announced_before_the_first_look_at_the_catalogue_is_waited_for(daemon, get):
    daemon.announce(earthquake())
    await daemon.archive()
    assert list(await missing(get)) == ["awaited"]
    daemon.now_s += 900
    await daemon.archive()
    assert (list(await missing(get)), losses(daemon)) == (["not_spooled"], {"not_spooled": 1})


async def test_a_catch_ups_many_earthquakes_all_get_theirs(daemon, get):
    daemon.feed(0, 180, [RAW])
    await daemon.archive()
    for number in range(60):
        daemon.announce(earthquake(id=f"e{number}", time=ORIGIN + timedelta(seconds=number)))
    await daemon.archive()
    for number in range(0, 60, 7):
        await assert_whole(get, 45 + number, key=f"e{number}")
    assert [await missing(get, f"id=e{number}") for number in range(60)] == [{}] * 60


async def test_a_revision_that_moves_it_earlier_is_filled_in(daemon, get):
    daemon.feed(0, 180)
    daemon.announce(earthquake())
    await daemon.archive()
    daemon.now_s += 20 * 3600
    await daemon.archive()
    daemon.announce(earthquake(revision=1, time=ORIGIN - timedelta(seconds=20)))
    assert (await missing(get))["awaited"]["XX.S1..HH"] == [(25, 45)]
    await daemon.archive()
    await assert_whole(get, from_s=25)
    assert await missing(get, "id=abc123&filter=slow") == {}


@pytest.mark.parametrize("stations", [3, 5], ids=["with no revision", "with an arrival"])
async def test_a_station_that_backfills_is_added(daemon, get, stations):
    daemon.feed(0, 180, stations=[0, 1, 2])
    daemon.announce(earthquake(stations=3))
    for _ in range(2):
        await daemon.archive()
        daemon.now_s += 10 * 3600
    await assert_whole(get, stations=3)
    daemon.feed(0, 180, stations=[3, 4])
    if stations > 3:
        daemon.announce(earthquake(stations, revision=1))
    await daemon.archive()
    await assert_whole(get, stations=4 if stations == 3 else 5)  # S4 is too far to be shown without an arrival
    assert losses(daemon) == {}


async def test_a_gap_is_named_and_is_no_loss(daemon, get):
    daemon.feed(0, 180, stations=[1, 2, 3])
    daemon.feed(0, 80, stations=[0])
    daemon.feed(85, 180, stations=[0])
    daemon.announce(earthquake())
    await daemon.archive()
    assert await missing(get, "id=abc123&filter=live") == {"not_received": {"XX.S0..HH": [(80, 85)]}}
    await get("earthquakes/waveforms?id=abc123")
    assert (get.headers["Rtpol-Missing"], losses(daemon), daemon.archiver.problems) == ("not_received", {}, [])


async def test_one_that_comes_back_gets_its_waveforms_and_keeps_them_when_withdrawn_again(daemon, get):
    daemon.feed(0, 180)
    daemon.announce(earthquake(status="withdrawn"))
    await daemon.archive()
    assert await missing(get) == {"withdrawn": {}}
    for revision, status in enumerate(("final", "withdrawn"), 1):
        daemon.announce(earthquake(revision=revision, status=status))
        await daemon.archive()
        await assert_whole(get)


async def test_a_slow_filter_and_a_worker_that_does_not_answer_are_waited_for(daemon, get, monkeypatch):
    async def silence(*_):
        return None

    daemon.feed(0, 180, [RAW, "live"])
    daemon.announce(earthquake())
    with monkeypatch.context() as patch:
        patch.setattr(daemon, "traces", silence)
        await daemon.archive()
    await assert_whole(get)
    assert list(await missing(get, "id=abc123&filter=live")) == ["awaited"]
    await daemon.archive()
    assert await missing(get, "id=abc123&filter=live") == {}
    assert list(await missing(get, "id=abc123&filter=slow")) == ["awaited"]
    daemon.now_s += 900
    await daemon.archive()
    assert list(await missing(get, "id=abc123&filter=slow")) == ["not_in_memory"]


async def expire(daemon):
    daemon.configure(state={"spool_mb": 0.001})
    daemon.feed(0, 180)


async def overflow(daemon):
    daemon.spool = SpoolWriter(daemon.folder / "spool", most_waiting_bytes=1)
    daemon.feed(0, 180)


async def damage(daemon):
    daemon.feed(0, 180)
    await daemon.spool.secure()
    for path in (daemon.folder / "spool").iterdir():
        path.write_bytes(path.read_bytes().replace(np.float32(1000).tobytes(), bytes(4)))


async def never_spool(daemon):
    daemon.feed(0, 75, ["live", "slow"])
    daemon.feed(75, 180)


@pytest.mark.parametrize(
    ("cause", "reason"),
    [(expire, "expired"), (overflow, "overflow"), (damage, "damaged"), (never_spool, "not_spooled")],
)
async def test_a_loss_is_named_and_counted_once_and_its_problem_clears(daemon, get, cause, reason):
    await cause(daemon)
    await daemon.archive()
    for revision in range(2):
        daemon.announce(earthquake(revision=revision))
        await daemon.archive()
    assert set((await missing(get))[reason]) >= set(ARRIVED)
    (problem,) = daemon.archiver.problems
    assert problem.startswith("earthquake abc123 lacks raw waveforms")
    daemon.now_s += 900
    await daemon.archive()
    assert (losses(daemon), daemon.archiver.problems) == ({reason: 1}, [])


async def test_the_budget_is_blamed_only_for_those_that_made_way(daemon, get):
    daemon.configure(state={"waveforms_mb": 0.3})  # room for one
    daemon.feed(0, 180, [RAW])
    for key in ("first", "second"):
        daemon.announce(earthquake(id=key))
        await daemon.archive()
    daemon.restart()
    await daemon.archive()
    await assert_whole(get, key="second")
    assert "state.waveforms_mb" in (await get("earthquakes/waveforms?id=first", 404))["error"]
    assert (await missing(get, "id=first"), losses(daemon)) == ({"made_way": {}}, {"made_way": 1})


async def test_sensors_that_are_not_kept_by_design_are_named(daemon, get):
    many = StandIn(daemon.folder, stations=27)
    daemon.places, daemon.reported, daemon.elsewhere = many.places, many.reported, {"XX.S1..HH"}
    daemon.feed(0, 180, [RAW], stations={*range(27)} - {1})
    daemon.announce(earthquake(stations=27))
    await daemon.archive()
    found = {reason: list(sensors) for reason, sensors in (await missing(get)).items()}
    assert found == {"other_shard": ["XX.S1..HH"], "sensor_limit": ["XX.S25..HH", "XX.S26..HH"]}


@pytest.mark.parametrize("is_withdrawn", [False, True])
async def test_the_stores_problem_ends_when_the_disk_has_room_even_with_nothing_to_save(daemon, get, is_withdrawn):
    daemon.feed(0, 180)
    await daemon.archive()
    daemon.announce(earthquake())
    with full_disk():
        for _ in range(2):
            await daemon.archive()
    assert "waveforms cannot be saved" in daemon.waveforms.problem
    if is_withdrawn:
        daemon.announce(earthquake(revision=1, status="withdrawn"))
    await daemon.archive()
    assert daemon.waveforms.problem is None
    if not is_withdrawn:
        await assert_whole(get)


async def test_samples_wait_for_a_full_disk_and_hold_the_checkpoint_back(daemon, get):
    daemon.feed(0, 70)
    assert await daemon.spool.secure()
    daemon.feed(70, 180)
    with full_disk():
        assert not await daemon.spool.secure()
    assert "raw samples cannot be saved" in daemon.spool.problem
    daemon.announce(earthquake())
    await daemon.archive()
    assert daemon.spool.problem is None
    await assert_whole(get)


async def test_the_spool_keeps_its_bound_though_copying_fails(daemon, monkeypatch):
    monkeypatch.setattr("rtpol._web.earthquakes.archiver.SectionLayout", None)
    await expire(daemon)
    daemon.announce(earthquake())
    with pytest.raises(TypeError):
        await daemon.archive()
    assert not list((daemon.folder / "spool").glob("*.samples"))


async def test_a_hole_in_a_file_with_no_reasons_is_named(tmp_path):
    """The second release's files have neither table."""
    (old := StandIn(tmp_path)).feed(50, 180)
    old.announce(earthquake())
    await old.archive()
    await old.waveforms.close()
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as database:
        database.executescript("DROP TABLE missing; DROP TABLE made_way")
    new = StandIn(tmp_path)
    holdings = await new.waveforms.holdings("abc123")
    await new.waveforms.close()
    (found,) = describe_missing(new, earthquake(), holdings, RAW, is_due=False)
    assert (found["reason"], found["sensors"]["XX.S0..HH"]) == ("not_spooled", [(FIRST_S + 45, FIRST_S + 50)])
