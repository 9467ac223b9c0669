"""The client against servers that stall, refuse and send bad records."""

import asyncio
import logging
import ssl
import time

import numpy as np
import pytest
import trustme

from rtpol._core.errors import RtpolError, SettingsError
from rtpol._seedlink.client.client import SeedLinkClient
from rtpol._seedlink.client.probe import probe
from tests.support.peers import NS, T0, Ringserver, SeisComP, Server, frame, info_frames, miniseed, options, until

A = "XX.A..HHZ"


def frames(version, records):
    return b"".join(frame(version, number, record) for number, record in enumerate(records, 1))


def seconds(*numbers, name=A):
    return [miniseed(name, second)[0] for second in numbers]


async def test_a_server_that_answers_keepalives_but_sends_no_record_is_left(serve, listen, version):
    server = await serve(Server(frames(version, seconds(0))))
    listener = listen(server, A, protocol=version, keepalive_s=0.02, stall_s=0.5)
    await listener.gets([(A, 0)])
    await listener.fails_with("no record came for 0.5 s")
    assert "INFO ID" in server.commands
    assert listener.status.problems["XX.A"].startswith("silent")
    server.script.append(frame(version, 2, seconds(1)[0]))
    await listener.gets([(A, 1)])
    assert (listener.status.error, listener.drops) == (None, [])


@pytest.mark.parametrize("verb", ["HELLO", "SLPROTO", "STATION", "SELECT", "DATA"])
async def test_every_step_has_a_deadline(serve, listen, verb):
    server = await serve(Server(*[frames(4, seconds(0))] * 9))
    server.replies[f"{verb}*"] = b""
    listener = listen(server, A, timeout_s=0.2)
    await listener.fails_with(f"no answer to {verb} within 0.2 s")
    assert not listener.status.connected
    server.replies.clear()
    await listener.gets([(A, 0)])


async def test_a_server_that_stops_in_a_record_is_asked_for_it_again(serve, listen, version):
    server = await serve(Server(frames(version, seconds(0, 1))[:-100], frame(version, 2, seconds(1)[0])))
    listener = listen(server, A, protocol=version, timeout_s=0.5)
    await listener.gets([(A, 0), (A, 1)])
    assert {3: "DATA 000002 2023,11,14,22,13,20", 4: "DATA 2 2023-11-14T22:13:20Z"}[version] in server.commands


@pytest.mark.parametrize(
    ("replies", "script", "settings", "error"),
    [
        ({"INFO ID": b""}, b"", {"keepalive_s": 0.01, "timeout_s": 0.3}, "did not answer a keepalive"),
        ({}, b"END", {}, "ended the transfer"),
        ({"HELLO": b"HTTP/1.1 400 Bad Request\r\n"}, b"", {}, "no SeedLink server"),
        ({"SLPROTO*": b"ERROR\r\n"}, b"", {"protocol": 4}, "does not speak SeedLink 4"),
        ({"STATION*": b"ERROR\r\n"}, b"", {}, "rejected every station, such as XX.A"),
        ({}, b"", {"protocol": 3, "username": "me"}, "needs SeedLink 4"),
    ],
)
async def test_a_failure_is_named_and_tried_again(serve, listen, replies, script, settings, error):
    server = await serve(Server(*[script] * 999))
    server.replies = replies
    await listen(server, A, **settings).fails_with(error)
    await until(lambda: server.commands.count("HELLO") >= 2)


async def test_version_3_is_used_when_4_is_offered_and_then_refused(serve, listen):
    server = await serve(Server(frames(3, seconds(0))))
    server.replies["SLPROTO*"] = b"ERROR\r\n"
    listener = listen(server, A)
    await listener.gets([(A, 0)])
    assert listener.status.protocol == 3


async def test_the_client_may_start_first_and_an_outage_is_logged_once(serve, listen, caplog):
    server = await serve(Server(frames(4, seconds(0))))
    await server.close()
    caplog.set_level(logging.DEBUG, "rtpol")
    listener = listen(server, A)
    await until(lambda: caplog.text.count("Connection refused") >= 3)
    assert [record.levelname for record in caplog.records].count("WARNING") == 1
    await server.start()
    await listener.gets([(A, 0)])


async def test_waits_double_up_to_the_cap(serve, monkeypatch):
    server, waits = await serve(Server()), []
    await server.close()

    async def sleep(wait_s):
        waits.append(wait_s)
        if len(waits) == 8:
            raise StopAsyncIteration

    with monkeypatch.context() as patch, pytest.raises(StopAsyncIteration):
        patch.setattr(asyncio, "sleep", sleep)
        await SeedLinkClient(options(server.address, retry_max_s=5), None, None).run()
    assert all(most / 2 <= wait <= most for wait, most in zip(waits, [0.2, 0.4, 0.8, 1.6, 3.2, 5, 5, 5], strict=True))


@pytest.mark.parametrize("count", [3, 40], ids=["one by one", "pipelined"])
async def test_a_rejected_station_is_named_and_retried_while_the_others_run(serve, listen, version, count):
    server, names = await serve(Ringserver()), [f"S{number}" for number in range(count)]
    server.replies = {"STATION S1 XX": b"ERROR\r\n", "STATION XX_S1": b"ERROR ARGUMENTS unknown\r\n"}
    listener = listen(server, *(f"XX.{name}..HH?" for name in names), protocol=version)
    await until(lambda: server.transfers)
    added = server.add(names, [0])
    await listener.gets(key for key in added if ".S1." not in key[0])
    assert [(name, text[:8]) for name, text in listener.status.problems.items()] == [("XX.S1", "rejected")]
    await until(lambda: server.commands.count("HELLO") >= 4)
    assert listener.status.connections == 1
    server.replies.clear()
    await until(lambda: server.transfers == 2)
    await listener.gets(server.add(names, [1]))
    assert listener.status.problems == {}


async def test_a_station_that_is_accepted_but_never_sends_is_named(serve, attach):
    server = await serve(Ringserver())
    listener = await attach(server, A, "XX.TYPO..HH?", timeout_s=0.5)
    await listener.gets(server.add("A", [0], [".HHZ"]))
    await until(lambda: listener.status.problems)
    assert [(name, text[:6]) for name, text in listener.status.problems.items()] == [("XX.TYPO", "silent")]


async def test_records_of_any_length_and_version_give_the_same_samples(serve, listen, version):
    samples, records = np.random.default_rng(1).integers(-9999, 9999, (5, 3000), dtype=np.int32), []
    for number, (length, form) in enumerate([(256, 2), (4096, 2), (512, 3), (512, 2), (8192, 3)]):
        records += miniseed(A, 30 * number, samples[number], length, form)
    listener = listen(await serve(Server(frames(version, records))), A, protocol=version)
    await until(lambda: len(listener.records) == len(records))
    np.testing.assert_array_equal(np.concatenate([record.samples for record in listener.records]), samples.ravel())


def _flipped(record, at):
    return record[:at] + bytes([record[at] ^ 0x10]) + record[at + 1 :]


BAD = {
    "steim": ("damaged", _flipped(seconds(9)[0], 90)),
    "crc": ("damaged", _flipped(miniseed(A, 9, version=3)[0], 90)),
    "year 2211": ("future", miniseed(A, 188 * 31_557_600)[0]),
    "ends in hours": ("future", miniseed(A, int(time.time()) - T0, rate=0.01)[0]),
    "log": ("no_samples", miniseed("XX.A..LOG", 9, b"GPS lock", rate=0, encoding=0)[0]),
    "empty": ("no_samples", seconds(9)[0][:30] + bytes(2) + seconds(9)[0][32:]),
    "rate": ("bad_rate", miniseed(A, 9, rate=20_000)[0]),
    "code": ("bad_code", miniseed("XX.A/#..HHZ", 9)[0]),
}


@pytest.mark.parametrize("kind", BAD)
async def test_a_bad_record_is_counted_and_changes_nothing_else(serve, listen, version, kind):
    reason, bad = BAD[kind]
    first, second = seconds(0, 1)
    listener = listen(await serve(Server(frames(version, [first, bad, second, bad]))), A, protocol=version)
    await until(lambda: len(listener.drops) == 2 and len(listener.records) == 2)
    assert (listener.keys, listener.drops, listener.status.connections) == ([(A, 0), (A, 1)], [reason] * 2, 1)
    saved = await listener.close()
    assert saved[""]["newest_ns"] == saved["XX.A"]["ends_ns"][".HHZ"] == (T0 + 2) * NS


@pytest.mark.parametrize("kind", ["steim", "crc", "empty", "rate"])
async def test_a_station_whose_records_are_all_bad_is_named_until_a_good_one_comes(serve, listen, kind):
    log = miniseed("XX.B..LOG", 9, b"GPS lock", rate=0, encoding=0)[0]
    server = await serve(Server(frames(4, [BAD[kind][1], log] * 3), frame(4, 7, seconds(0)[0])))
    listener = listen(server, "XX.*.*.*")
    await until(lambda: len(listener.drops) == 6)
    assert [(name, text[:8]) for name, text in listener.status.problems.items()] == [("XX.A", "unusable")]
    await server.hang_up()
    await listener.gets([(A, 0)])
    assert listener.status.problems == {}


async def test_garbage_is_counted_without_reconnecting(serve, listen, version):
    data = b"\0\xffSL junk".join(frame(version, number, record) for number, record in enumerate(seconds(0, 1, 2)))
    listener = listen(await serve(Server(data)), A, protocol=version)
    await listener.gets([(A, 0), (A, 1), (A, 2)])
    assert (listener.drops, listener.status.connections) == (["garbage"] * 2, 1)


async def test_a_slow_consumer_trips_no_deadline_and_positions_wait_for_it(serve, listen):
    listener = listen(await serve(Server(frames(4, seconds(*range(300))))), A, stall_s=0.5)
    listener.open.clear()
    await until(lambda: listener.batches)
    await asyncio.sleep(0.7)
    assert all(entry["sequence"] is None for entry in listener.client.positions().values())
    listener.open.set()
    await until(lambda: len(listener.records) == 300)
    assert max(listener.batches) <= 64
    assert listener.client.positions()["XX.A"]["sequence"] == 300


async def test_bytes_that_came_while_the_process_was_busy_are_no_timeout(serve, listen, caplog):
    class Busy(Server):
        def accepts(self, version, verb, words, asked):
            if verb == "STATION":
                time.sleep(1.1)
            return True

    await listen(await serve(Busy(frames(4, seconds(0)))), A, timeout_s=1).gets([(A, 0)])
    assert "no answer" not in caplog.text


async def test_a_consumers_failure_is_not_taken_for_the_networks(serve):
    async def deliver(records):
        raise OSError("disk full")

    server = await serve(Server(frames(4, seconds(0))))
    with pytest.raises(OSError, match="disk full"):
        await asyncio.wait_for(SeedLinkClient(options(server.address, A), deliver, None).run(), 30)


@pytest.mark.parametrize(
    ("version", "selects"), [(3, {"SELECT HH?", "SELECT B??"}), (4, {"SELECT *_H_H_?", "SELECT 10_B_?_?"})]
)
async def test_locations_are_filtered_here(serve, attach, version, selects):
    server = await serve(Ringserver())
    listener = await attach(server, "XX.A..HH?", "XX.A.10.B*", protocol=version)
    server.add("A", [0], ["00.HHZ", ".BHZ", ".HHZ", "10.BHZ"])
    await until(lambda: len(listener.records) >= 2)
    assert listener.keys == [(A, 0), ("XX.A.10.BHZ", 0)]
    assert {command for command in server.commands if command.startswith("SELECT")} == selects


@pytest.mark.parametrize(("kind", "owns"), [(SeisComP, None), (Ringserver, lambda _, station: station != "B")])
async def test_wildcards_are_expanded_and_a_new_station_is_taken_from_its_start(serve, attach, kind, owns):
    server = await serve(kind())
    server.add(["A", "B", "LONG"], [-500])
    listener = await attach(server, "XX.?..HH?", owns=owns, review_s=0.2)
    await listener.gets(server.add("A", [0]))
    added = server.add("CAB", [1, 2])
    await listener.gets(key for key in added if not owns or ".B." not in key[0])
    assert {held.station for held in server.sent} == ({"XX.A", "XX.C"} if owns else {"XX.A", "XX.B", "XX.C"})


@pytest.mark.parametrize("answer", [b"ERROR\r\n", info_frames(4, b"{}", refused=True), b""], ids=["line", "JE", "none"])
async def test_without_a_list_a_share_is_filtered_here(serve, attach, answer):
    server = await serve(Ringserver())
    server.replies["INFO STATIONS"] = answer
    listener = await attach(server, owns=lambda _, station: station == "A", timeout_s=0.5)
    server.add("BA", [0], [".HHZ"])
    await until(lambda: listener.records)
    assert listener.keys == [(A, 0)]


async def test_a_server_with_neither_wildcards_nor_a_list_is_explained(serve, attach):
    server = await serve(SeisComP())
    server.add("A", [0])
    server.replies["INFO *"] = info_frames(3, b"<seedlink/>", refused=True)
    listener = await attach(server, A, "XX.B*..HH?")
    assert "name each station" in listener.status.problems["XX.B*"]


async def test_a_station_that_has_left_the_list_is_no_problem(serve, attach):
    server = await serve(SeisComP())
    server.add("AB", [-1])
    listener = await attach(server)
    await listener.gets(server.add("AB", [0]))
    await server.hang_up()
    server.wipe()
    server.add("A", [1])
    await until(lambda: server.transfers >= 2)
    assert listener.status.problems == {}


async def test_having_no_station_yet_is_no_error(serve, listen):
    server = await serve(Ringserver())
    listener = listen(server, owns=lambda *_: True)
    await until(lambda: server.commands.count("INFO STATIONS") >= 2)
    assert (listener.status.connected, listener.status.error, server.transfers) == (True, None, 0)
    await listener.gets(server.add("A", [int(time.time()) - T0]))


async def test_a_password_is_sent_but_never_shown(serve, listen, caplog):
    caplog.set_level(logging.DEBUG)
    server = await serve(Server(frames(4, seconds(0))))
    server.replies["AUTH *"] = b"ERROR AUTH s3cret is wrong\r\n"
    listener = listen(server, A, username="me", password="s3cret")
    await listener.fails_with("refused the password of 'me'")
    shown = f"{listener.status} {options(server.address, password='s3cret')}"
    server.replies.clear()
    await listener.gets([(A, 0)])
    assert "AUTH USERPASS me s3cret" in server.commands
    assert "s3cret" not in caplog.text + shown
    with pytest.raises(SettingsError, match="password cannot hold spaces"):
        options(server.address, username="me", password="a\r\nBYE")


@pytest.mark.parametrize(
    ("name", "trusted", "certified", "error"),
    [
        ("127.0.0.1", True, True, None),
        ("127.0.0.1", False, True, "certificate verify failed"),
        ("other.invalid", True, True, "mismatch"),
        ("127.0.0.1", True, False, "connect"),
    ],
)
async def test_tls_with_a_private_authority_and_a_client_certificate(serve, listen, name, trusted, certified, error):
    authority = trustme.CA()
    theirs, ours = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    authority.issue_cert(name).configure_cert(theirs)
    authority.configure_trust(theirs)
    theirs.verify_mode = ssl.CERT_REQUIRED
    (authority if trusted else trustme.CA()).configure_trust(ours)
    if certified:
        authority.issue_cert("client.invalid").configure_cert(ours)
    server = await serve(Server(frames(4, seconds(0))), theirs)
    listener = listen(server, A, tls=ours)
    await (listener.fails_with(error) if error else listener.gets([(A, 0)]))
    assert bool(server.commands) == (error is None)


async def test_probe_lists_the_matching_channels(serve, version):
    server = await serve(Ringserver())
    server.add("AB", [0], ["00.HHZ", ".BHZ"])
    found = await probe(options(server.address, "XX.A.*.HH?", protocol=version))
    assert (found.protocol, found.channels, found.listed) == (version, [("XX", "A", "00", "HHZ")], True)
    assert "RingServer" in found.server
    await server.close()
    with pytest.raises(RtpolError, match=f"{server.address}: cannot connect: Connection refused"):
        await probe(options(server.address))


async def test_probe_listens_where_there_is_no_list(serve):
    server = await serve(Server(frames(4, seconds(0))))
    server.replies["INFO STREAMS"] = info_frames(4, b"{}", refused=True)
    found = await probe(options(server.address), listen_s=2)
    assert (found.channels, found.listed) == ([("XX", "A", "", "HHZ")], False)
