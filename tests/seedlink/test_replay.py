"""The replay server, read by our client and by two independent ones."""

import asyncio
import io
import time
from contextlib import aclosing
from itertools import pairwise

import numpy as np
import obspy
import pymseed
import pytest
from obspy.clients.seedlink import Client
from obspy.clients.seedlink.easyseedlink import EasySeedLinkClient
from seedlink_client import AsyncSeedLink, Protocol

from rtpol._core.errors import DataError, RtpolError, SettingsError
from rtpol._core.sensors.record import Record, SensorId
from rtpol._seedlink.replay import server as server_module
from rtpol._seedlink.replay.server import ReplayServer, pack
from tests.support.peers import NS, T0, miniseed, until

KEYS = [(f"XX.{station}..HH{code}", second) for second in range(20) for station in "AB" for code in "ENZ"]
RECORDS = [miniseed(*key)[0] for key in reversed(KEYS)]
START = obspy.UTCDateTime(T0)


def peer(server, version, **settings):
    return AsyncSeedLink(*server.address, timeout=30, protocol=Protocol.V3 if version == 3 else Protocol.V4, **settings)


async def fetch(server, version, selectors="HH?", **position):
    """What seedlink-client gets of station A in dial-up mode."""
    async with peer(server, version, dialup=True) as client:
        client.add_stream("XX_A", selectors, **position)
        async with aclosing(client.collect(reconnect=False)) as packets:
            return [packet async for packet in packets]


def traces(packets):
    return obspy.read(io.BytesIO(b"".join(bytes(packet.payload) for packet in packets))).merge()


async def test_seedlink_client_reads_resumes_and_lists(replay, version):
    server = await replay(RECORDS)
    packets = await fetch(server, version, "HHZ")
    (trace,) = traces(packets)
    assert (trace.id, trace.stats.starttime, list(trace.data)) == ("XX.A..HHZ", START, list(range(2000)))
    numbers = [packet.seqnum for packet in packets]
    assert numbers == list(range(3, 120, 6))
    assert [packet.seqnum for packet in await fetch(server, version, "HHZ", seqnum=numbers[9])] == numbers[10:]
    async with peer(server, version) as client:
        listing = await client.info_dict("STREAMS")
    assert [len(station["stream"]) for station in listing.get("seedlink", listing)["station"]] == [3, 3]


async def test_seedlink_client_reads_a_time_window(replay, version):
    async with peer(await replay(RECORDS), version) as client:
        client.add_stream("XX_B", "HHN")
        client.set_timewindow(f"{START + 5.5}", f"{START + 8.5}")
        (trace,) = traces([packet async for packet in client.collect(reconnect=False)])
    assert list(trace.data) == list(range(500, 900))


async def test_obspys_basic_client_reads_a_window_with_wildcards(replay):
    client = Client(*(await replay(RECORDS)).address, timeout=30)
    stream = await asyncio.to_thread(client.get_waveforms, "XX", "*", "", "HH?", START + 3, START + 7)
    assert sorted(trace.id for trace in stream) == sorted({name for name, _ in KEYS})
    assert all(list(trace.data) == list(range(300, 701)) for trace in stream)
    channels = await asyncio.to_thread(client.get_info, level="channel", cache=False)
    assert sorted(map(".".join, channels)) == sorted({name for name, _ in KEYS})


async def test_obspys_easy_client_streams(replay):
    stream = obspy.Stream()

    class Easy(EasySeedLinkClient):
        def on_data(self, trace):
            stream.append(trace)
            if len(stream) == 20:
                raise EOFError

    def read(address):
        client = Easy(str(address), autoconnect=False)
        client.conn.timeout = 30
        client.connect()
        client.select_stream("XX", "A", "HHZ")
        with pytest.raises(EOFError):
            client.run()
        client.close()

    await asyncio.to_thread(read, (await replay(RECORDS)).address)
    assert list(stream.merge()[0].data) == list(range(2000))


async def test_any_record_is_served_as_512_bytes_in_the_order_of_end_times(replay, version, caplog):
    samples = np.random.default_rng(2).integers(-9999, 9999, 5000, dtype=np.int32)
    records = [b"not a record", *miniseed("XX.A..LOG", 0, b"text", rate=0, encoding=0)]
    for code, length, form in [("Z", 4096, 2), ("N", 256, 2), ("E", 1000, 3)]:
        records += miniseed(f"XX.A..HH{code}", 0, samples, length, form)
    packets = await fetch(await replay(records), version)
    assert {len(packet.payload) for packet in packets} == {512}
    assert [list(trace.data) for trace in traces(packets)] == [list(samples)] * 3
    ends = [pymseed.MS3Record.parse(bytes(packet.payload)).endtime for packet in packets]
    assert ends == sorted(ends)
    assert "1 damaged, 1 no_samples" in caplog.text


@pytest.mark.parametrize(
    ("samples", "encoding"),
    [
        (np.arange(-500, 500, dtype=np.int16), "STEIM2"),
        (np.array([2**31 - 1, -(2**31)] * 300), "INT32"),
        (np.array([2**40, 1]), "FLOAT64"),
        (np.linspace(0, 1e-9, 300, dtype=np.float32), "FLOAT32"),
        (np.linspace(0, 1, 300), "FLOAT64"),
    ],
)
def test_packing_keeps_samples_time_and_rate(samples, encoding):
    records = pack(Record(SensorId("XX", "A", "00", "HH"), "Z", T0 * NS + 123_456_000, 99.98, samples))
    stream = obspy.read(io.BytesIO(b"".join(records)))
    np.testing.assert_array_equal(np.concatenate([trace.data for trace in stream]), samples)
    stats = stream[0].stats
    assert (stats.starttime, stats.mseed.encoding, stats.mseed.record_length) == (START + 0.123456, encoding, 512)
    assert stats.sampling_rate == pytest.approx(99.98, abs=1e-6)


async def test_long_codes_loop_as_miniseed_3_on_version_4(replay, listen):
    listener = listen(await replay(miniseed("XX.LONGNAME..HHZ", 0, version=3), 1000, loop=True))
    await listener.gets([("XX.LONGNAME..HHZ", second) for second in range(3)])


async def test_the_clock_starts_with_the_first_request_and_a_latecomer_gets_the_start(replay, listen):
    server = await replay(RECORDS, speed=40)
    await asyncio.sleep(0.5)
    began = time.monotonic()
    await listen(server).gets(KEYS)
    assert time.monotonic() - began >= 20 / 40
    latecomer = listen(server)
    await latecomer.gets(KEYS)
    assert latecomer.keys == KEYS


async def test_a_latecomer_to_a_loop_gets_live_data(replay, listen, monkeypatch):
    monkeypatch.setattr(server_module, "_LATECOMER_S", 0.1)
    server = await replay(RECORDS, speed=100, loop=True)
    await listen(server, "XX.A..HHZ").gets([("XX.A..HHZ", 25)])
    latecomer = listen(server, "XX.A..HHZ")
    await until(lambda: latecomer.records)
    assert latecomer.keys[0][1] > 25


@pytest.mark.parametrize("loop", [False, True])
async def test_a_restarted_replay_goes_on_where_its_client_was(replay, listen, version, loop):
    server = await replay(RECORDS, speed=50, loop=loop)
    listener = listen(server, protocol=version)
    await until(lambda: len(listener.records) > (150 if loop else 20))
    await server.close()
    await replay(RECORDS, speed=50, loop=loop, port=server.address.port)
    expected = [(name, second + 20 * lap) for lap in range(3 if loop else 1) for name, second in KEYS]
    await listener.gets(expected)
    assert listener.keys[: len(expected)] == expected


@pytest.mark.parametrize("loop", [False, True])
async def test_a_client_that_can_only_name_the_wall_clock_gets_the_start(replay, listen, version, loop):
    await listen(await replay(RECORDS, 1000, loop=loop), protocol=version, start_ns=time.time_ns()).gets(KEYS)


async def test_a_loop_is_contiguous_across_a_new_year_for_channels_that_begin_apart(replay, listen):
    second = int(obspy.UTCDateTime(2024, 12, 31, 23, 59, 50) - START)
    records = miniseed("XX.A..HHZ", second, rate=40.0) + miniseed("XX.A..HHN", second + 0.0123, rate=40.0)
    listener = listen(await replay(records, 1000, loop=True))
    await until(lambda: len(listener.records) >= 40)
    for code in "ZN":
        channel = [record for record in listener.records if record.component == code]
        assert all(later.start_ns == earlier.end_ns for earlier, later in pairwise(channel))


async def test_version_3_numbers_wrap_in_a_long_loop(replay, listen):
    server = await replay(RECORDS[-1:], loop=True)
    position = {"time_ns": (T0 + 2**24 - 3) * NS, "sequence": 2**24 - 2, "ends_ns": {}}
    listener = listen(
        server, protocol=3, saved={"XX.A": position, "": {"server": str(server.address), "since_ns": T0 * NS}}
    )
    await until(lambda: len(listener.records) >= 5)
    assert listener.keys[:5] == [("XX.A..HHE", 2**24 - 2 + step) for step in range(5)]


async def test_now_moves_the_start_to_the_present_but_not_the_end_into_the_future(replay, listen):
    before_ns = time.time_ns()
    listener = listen(await replay(RECORDS, now=True))
    await until(lambda: len(listener.records) == len(KEYS))
    assert before_ns - NS <= listener.records[0].start_ns <= time.time_ns()
    assert listener.records[-1].start_ns - listener.records[0].start_ns == 19 * NS
    long = listen(await replay(miniseed("XX.A..HHZ", 0) + miniseed("XX.A..HHZ", 3000), now=True))
    await until(lambda: len(long.records) == 2)


async def test_two_thousand_stations_are_shared_between_workers(replay, listen):
    server = await replay([miniseed(f"XX.S{number}..HHZ", 0)[0] for number in range(2000)])
    workers = [listen(server, owns=lambda _, name, odd=odd: int(name[1:]) % 2 == odd, review_s=60) for odd in (0, 1)]
    await until(lambda: all(len(worker.records) == 1000 for worker in workers))
    assert len({key for worker in workers for key in worker.keys}) == 2000


async def test_mistakes_are_named(replay):
    taken = (await replay(RECORDS)).address
    with pytest.raises(RtpolError, match=f"{taken}: Address already in use"):
        await replay(RECORDS, port=taken.port)
    with pytest.raises(DataError, match="no waveform"):
        ReplayServer([])
    for speed in (-1, float("nan"), float("inf")):
        with pytest.raises(SettingsError, match="--speed must be"):
            ReplayServer(RECORDS, speed)
