"""What is particular to SeisComP's server."""

import time

import pytest

from rtpol._seedlink.client.probe import probe
from rtpol._seedlink.info import Channel
from tests.support.peers import T0, SeisComP, options, until

NAMED = ("XX.A..HH?", "XX.B..HH?", "XX.C..HH?")


@pytest.fixture
async def server(serve):
    server = await serve(SeisComP())
    server.add("ABC", [-9000])
    return server


def now():
    return int(time.time()) - T0


@pytest.mark.parametrize("setting", ["", "stream_check", "time_windows"], ids="{} off".format)
@pytest.mark.parametrize("behind", [1, 20], ids=["one record", "many"])
async def test_a_standby_with_other_numbers_gives_all_that_it_holds(server, attach, listen, setting, behind):
    listener = await attach(server, *NAMED)
    await listener.gets(server.add("AB", range(50)))
    saved = await listener.close()
    server.wipe()
    setattr(server, setting, False)
    server.counters = dict.fromkeys(["XX.A", "XX.B", "XX.C"], 2 - behind + 2**24)
    server.add("ABC", range(50))
    missed = server.add("AB", range(50, 100))
    listener = listen(server, *NAMED, saved=saved)
    await listener.gets(missed)
    assert sorted(key for key in listener.keys if not key[0].startswith("XX.C")) == sorted(missed)


async def test_many_stations_take_few_round_trips_and_refusals_are_named(server, attach):
    names = [f"S{number}" for number in range(100)]
    server.add(names, [-9000])
    listener = await attach(server, *(f"XX.{name}..HH?" for name in [*names, "GONE"]), review_s=60)
    assert server.commands[:3] == ["HELLO", "INFO STATIONS", "BATCH"]  # the only ones that are answered
    await listener.gets(server.add(names, [0]))
    assert list(listener.status.problems) == ["XX.GONE"]
    assert listener.status.problems["XX.GONE"].startswith("rejected")


async def test_a_server_without_batch_is_asked_one_by_one(server, attach):
    server.replies["BATCH"] = b"ERROR\r\n"
    await (await attach(server, *NAMED)).gets(server.add("ABC", [0]))


@pytest.mark.parametrize("lists", [True, False], ids=["with INFO", "without"])
async def test_a_late_station_that_had_sent_nothing_is_not_withheld(server, attach, lists):
    if not lists:
        server.replies["INFO STATIONS"] = b"ERROR\r\n"
    listener = await attach(server, *NAMED)
    await listener.gets(server.add("A", [now()]))
    saved = await listener.close()
    missed = server.add("B", [now() - 600])
    listener = await attach(server, *NAMED, saved=saved)
    await listener.gets(missed + server.add("BC", [now() - 598]))


async def test_a_late_station_that_is_added_to_the_configuration_is_not_withheld(server, attach):
    listener = await attach(server, NAMED[0])
    await listener.gets(server.add("A", [now()]))
    listener = await attach(server, *NAMED, saved=await listener.close())
    await listener.gets(server.add("B", [now() - 600, now() - 598]))
    await until(lambda: listener.client.positions()["XX.B"]["heard_ns"])


async def test_channels_are_found_though_the_server_lists_none(server):
    server.stream_check = False
    server.add("A", range(100), (".HHZ", ".HHN", "00.BHZ"))
    found = await probe(options(server.address, "XX.A.*.*"), listen_s=60)
    assert found.channels == [Channel("XX", "A", *codes) for codes in (("", "HHN"), ("", "HHZ"), ("00", "BHZ"))]
    assert not found.listed
