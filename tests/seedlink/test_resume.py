"""Nothing is lost across a stop, on either kind of server."""

import asyncio
import time

import pytest

from rtpol._seedlink.client.client import merge_positions
from tests.support.peers import NS, T0, Ringserver, SeisComP, until

NAMED = ("XX.A..HH?", "XX.B..HH?")


class UnknownRing(Ringserver):
    greeting = "SeedLink v3.1 (something else)"


class UnknownSeisComP(SeisComP):
    greeting = UnknownRing.greeting


KNOWN = [(Ringserver, 3), (Ringserver, 4), (SeisComP, 3)]
on_known = pytest.mark.parametrize("server", KNOWN, indirect=True, ids=["ring3", "ring4", "seiscomp"])
on_any = pytest.mark.parametrize(
    "server",
    [*KNOWN, (UnknownRing, 3), (UnknownSeisComP, 3)],
    indirect=True,
    ids=["ring3", "ring4", "seiscomp", "like ring", "like seiscomp"],
)
named_or_not = pytest.mark.parametrize("patterns", [NAMED, ("XX.*..HH?",)], ids=["named", "wildcard"])


@pytest.fixture
async def server(request, serve):
    """It knows stations A, B and C from old records."""
    kind, version = request.param
    server = await serve(kind())
    if version == 3:
        server.greeting = server.greeting.replace("SLPROTO:4.0", "")
    server.add("ABC", [-9000])
    return server


@pytest.fixture
def stopped(attach):
    async def run(server, patterns, *feeds, **settings):
        """The positions of a client that has read these (stations, seconds) and stopped."""
        listener = await attach(server, *patterns, **settings)
        await listener.gets([key for feed in feeds for key in server.add(*feed)])
        return await listener.close()

    return run


@on_known
@named_or_not
async def test_a_resume_repeats_nothing_though_a_station_and_a_channel_are_long_dead(server, stopped, listen, patterns):
    saved = await stopped(server, patterns, ("AB", [0]), ("A", range(100, 2000, 100), [".HHZ"]))
    missed = server.add("A", [2000, 2001], [".HHZ"])
    listener = listen(server, *patterns, saved=saved)
    await listener.gets(missed)
    assert listener.keys == missed


@on_any
@named_or_not
async def test_a_station_that_had_sent_nothing_is_resumed_too(server, stopped, listen, patterns):
    saved = await stopped(server, patterns, ("A", [0, 1]))
    await listen(server, *patterns, saved=saved).gets(server.add("BA", [2, 3]))


@on_any
async def test_a_client_that_had_read_nothing_resumes_from_when_it_subscribed(server, stopped, listen):
    saved = await stopped(server, NAMED)
    missed = server.add("AB", [int(time.time()) - T0 - 10])
    listener = listen(server, *NAMED, saved=saved)
    await listener.gets(missed)
    assert listener.keys == missed


@pytest.mark.parametrize("server", [(SeisComP, 3)], indirect=True)
async def test_a_client_that_had_read_nothing_goes_live_again_if_the_wall_clock_finds_nothing(server, stopped, listen):
    listener = listen(server, *NAMED, saved=await stopped(server, NAMED), stall_s=0.2)
    await until(lambda: server.add("A", [len(server.held)]) and listener.records)


@on_any
async def test_a_running_client_resumes_after_the_server_restarts(server, attach):
    listener = await attach(server, *NAMED)
    await listener.gets(server.add("AB", [0, 1]))
    await server.close()
    missed = server.add("AB", [2, 3])
    await server.start()
    await listener.gets(missed)


@on_any
@named_or_not
@pytest.mark.parametrize("written", [2, 12], ids=["number in the future", "number reused"])
async def test_a_renumbered_server_is_resumed_by_time(server, stopped, listen, patterns, written):
    saved = await stopped(server, patterns, ("AB", range(5)))
    server.wipe()
    if isinstance(server, SeisComP):
        server.first_sequence = 1 if written == 2 else 10**6  # or else the saved numbers are far too old
    missed, transfers = server.add("AB", range(5, 5 + written)), server.transfers
    listener = listen(server, *patterns, saved=saved)
    await until(lambda: server.transfers > transfers)
    missed += server.add("AB", [5 + written])
    await listener.gets(missed)
    assert list(dict.fromkeys(listener.keys)) == missed


@on_any
@named_or_not
async def test_a_lagging_station_and_channel_survive_a_renumbering(server, stopped, listen, patterns):
    saved = await stopped(server, patterns, ("B", [-3600]), ("A", [0]), ("B", [-3599]), ("A", [30], [".HHZ"]))
    server.wipe()
    missed, transfers = server.add("B", [-3598]) + server.add("A", [1], [".HHN"]), server.transfers
    listener = listen(server, *patterns, saved=saved)
    await until(lambda: server.transfers > transfers)
    server.add("A", [5], [".HHN"])
    await listener.gets(missed)


@on_any
async def test_a_clock_that_stepped_back_before_the_stop(server, stopped, listen):
    saved = await stopped(server, NAMED, ("AB", [0, 1]), ("A", [-3600]))
    await listen(server, *NAMED, saved=saved).gets(server.add("A", [-3599, -3598]))


@on_known
async def test_a_clock_that_stepped_back_during_the_stop(server, stopped, listen):
    saved = await stopped(server, NAMED, ("AB", [0, 1]))
    await listen(server, *NAMED, saved=saved).gets(server.add("A", [-3600, -3599]))


@on_any
@pytest.mark.parametrize("last", [0xFFFFFD, 0xFFFFFF])
async def test_a_resume_across_the_wrap_of_24_bits(server, stopped, listen, last):
    server.counters = dict.fromkeys(server.counters, last - 2)
    saved = await stopped(server, NAMED[:1], ("A", [0]))
    assert saved["XX.A"]["sequence"] == last
    await listen(server, NAMED[0], saved=saved).gets(server.add("A", [1, 2, 3]))


@pytest.mark.parametrize("server", [(SeisComP, 3), (UnknownSeisComP, 3)], indirect=True)
async def test_a_server_without_time_windows_is_resumed_by_number(server, stopped, listen):
    server.time_windows = False
    saved = await stopped(server, NAMED, ("A", [0, 1]))
    listener = listen(server, *NAMED, saved=saved)
    await listener.gets(server.add("A", [2, 3]))
    await listener.gets(server.add("B", [4]))


@on_any
async def test_changed_patterns_keep_what_still_applies(server, stopped, listen):
    saved = await stopped(server, NAMED, ("AB", [0, 1]))
    listener = listen(server, "XX.B..HH?", "XX.C..HH?", saved=saved)
    await listener.gets(server.add("BC", [2, 3]))
    assert set(await listener.close()) == {"", "XX.B", "XX.C"}


@on_known
async def test_two_workers_that_stopped_apart_become_one(server, stopped, listen):
    behind = await stopped(server, NAMED, ("A", [0]), owns=lambda _, station: station == "A")
    missed = server.add("A", [1, 2])
    ahead = await stopped(server, NAMED, ("B", [3, 900]), owns=lambda _, station: station == "B")
    assert merge_positions([ahead, behind]) == merge_positions([behind, ahead])
    assert merge_positions([behind]) == merge_positions([behind, {}, behind]) == behind
    await listen(server, *NAMED, saved=merge_positions([ahead, behind])).gets(missed + server.add("B", [901]))


@on_any
async def test_numbers_are_not_carried_to_another_server(server, stopped, serve, listen):
    saved = await stopped(server, NAMED, ("AB", [0, 1]))
    other = await serve(type(server)())
    await listen(other, *NAMED, saved=saved).gets(other.add("AB", range(2, 20)))


@on_any
async def test_a_start_time_is_used_when_nothing_sound_is_saved(server, listen, caplog):
    server.add("AB", range(3))
    wanted = server.add("AB", [3, 4])
    saved = {"XX.A": {"time_ns": "soon"}, "": [], "XX.B": {"time_ns": 10**30}}
    listener = listen(server, *NAMED, saved=saved, start_ns=(T0 + 3) * NS)
    await listener.gets(wanted)
    assert listener.keys == wanted
    assert caplog.text.count("is damaged") == 3


@on_known
async def test_the_start_for_unknown_stations_moves_on_but_a_silent_one_keeps_its_own(server, attach):
    listener = await attach(server, *NAMED)
    await until(lambda: "XX.B" in listener.client.positions())
    await listener.gets(server.add("A", [0, 5000]))
    await until(lambda: listener.client.positions()[""]["since_ns"] > (T0 + 4000) * NS)
    assert listener.client.positions()["XX.B"]["time_ns"] == T0 * NS


async def test_a_worker_without_stations_does_not_keep_an_old_start(serve, listen):
    server = await serve(Ringserver())
    saved = {"": {"server": str(server.address), "since_ns": T0 * NS}}
    listener = listen(server, saved=saved, owns=lambda *_: False)
    await until(lambda: listener.client.positions()[""]["since_ns"] > time.time_ns() - 200 * NS)


async def test_many_reconnections_leave_no_task_behind(serve, attach):
    server = await serve(Ringserver())
    listener = await attach(server, *NAMED, retry_max_s=0.001)
    added, tasks = [], len(asyncio.all_tasks())
    for second in range(30):
        added += server.add("AB", [second])
        await listener.gets(added)
        await server.hang_up()
    await listener.gets(added := added + server.add("AB", [30]))
    assert listener.keys == added
    assert len(asyncio.all_tasks()) <= tasks + 1
