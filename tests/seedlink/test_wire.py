"""The parsers: of packets, of INFO documents and of a client's commands."""

import io
import struct
from itertools import pairwise

import numpy as np
import obspy
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtpol._core.errors import DataError
from rtpol._core.limits import MAX_INFO_BYTES, MAX_RECORD_BYTES
from rtpol._seedlink import wire
from rtpol._seedlink.info import Channel, parse_listing
from rtpol._seedlink.replay.dialogue import Dialogue
from rtpol._seedlink.wire import Info, Junk, LinkError, Packet, Parser, Reply
from tests.support.peers import frame, info_frames, miniseed

RECORDS = [
    miniseed("XX.A..HHZ", 0, length=length, version=version)[0]
    for length, version in [(256, 2), (512, 2), (4096, 2), (512, 3)]
]
CUTS = st.lists(st.integers(0, 6000), max_size=30)


def pieces(data, cuts):
    return [data[first:end] for first, end in pairwise([0, *sorted(cuts), None])]


def parse(version, data, cuts=()):
    parser, events = Parser(), []
    parser.version = version
    try:
        for piece in pieces(data, cuts):
            parser.feed(piece)
            events += iter(parser.event, None)
    except LinkError as error:
        events.append(str(error))
    return events


def test_each_kind_of_packet_is_read_whole_and_byte_by_byte(version):
    document = b"<seedlink>" + b" " * 1000 + b"</seedlink>"
    packets = [Packet(0xFFFFF0 + number, record) for number, record in enumerate(RECORDS)]
    data = b"".join(frame(version, *packet) for packet in packets) + info_frames(version, document) + b"ERROR no\r\nEND"
    expected = [*packets, Info(document, False), Reply("ERROR no"), Reply("END")]
    assert parse(version, data) == parse(version, data, range(len(data))) == expected


def test_a_little_endian_record_states_its_length_too():
    file = io.BytesIO()
    obspy.Trace(np.arange(50, dtype=np.int32)).write(file, "MSEED", reclen=256, byteorder="<")
    assert parse(3, frame(3, 7, file.getvalue()) * 2) == [Packet(7, file.getvalue())] * 2


FRAGMENTS = st.one_of(
    st.binary(max_size=60),
    st.sampled_from([b"S", b"SL", b"SE", b"SE2D", b"SEJI", b"SL00000A000001D ", b"SLINFO *", b"END", b"ERROR", b"\n"]),
    st.builds(
        lambda version, record, end: frame(version, 1, record)[:end],
        *(st.sampled_from([3, 4]), st.sampled_from(RECORDS), st.none() | st.integers(0, 70)),
    ),
)


@given(st.sampled_from([3, 4]), st.lists(FRAGMENTS, max_size=12).map(b"".join), CUTS)
def test_any_bytes_give_the_same_events_however_they_are_cut(version, data, cuts):
    assert parse(version, data, cuts) == parse(version, data) == parse(version, data, range(0, len(data), 3))


@given(st.sampled_from([3, 4]), st.lists(st.binary(max_size=80) | st.sampled_from([b"SLS", b"SSE"]), max_size=5), CUTS)
def test_garbage_between_packets_costs_no_packet(version, garbage, cuts):
    data = b"".join(b"?" + junk + frame(version, number, RECORDS[1]) for number, junk in enumerate(garbage))
    events = parse(version, data, cuts)
    assert events[1::2] == [Packet(number, RECORDS[1]) for number in range(len(garbage))]
    assert [event.reason for event in events[::2]] == ["garbage"] * len(garbage)


def test_a_record_past_the_limit_is_skipped_without_waiting_for_it(version):
    large = frame(3, 1, RECORDS[1].replace(b"\x0b\x01\x09", b"\x0b\x01\x1e", 1))
    if version == 4:
        large = b"SE2D" + struct.pack("<IQB", 2**30, 1, 0)
    assert parse(version, large + frame(version, 2, RECORDS[1])) == [
        Junk("too_large", f"a record claims {2**30} bytes; the limit is {MAX_RECORD_BYTES}"),
        Packet(2, RECORDS[1]),
    ]


def test_a_damaged_length_does_not_swallow_the_next_packets():
    damaged = RECORDS[1].replace(b"\x0b\x01\x09", b"\x0b\x01\x0d", 1)
    assert parse(3, frame(3, 1, damaged) + frame(3, 2, RECORDS[1])) == [Packet(1, damaged), Packet(2, RECORDS[1])]


def test_info_past_the_limit_ends_the_connection(monkeypatch):
    (message,) = parse(4, b"SEJI" + struct.pack("<IQB", MAX_INFO_BYTES + 1, 0, 0))
    assert f"the limit is {MAX_INFO_BYTES}" in message
    monkeypatch.setattr(wire, "MAX_INFO_BYTES", 2000)
    (message,) = parse(3, info_frames(3, b"x" * 3000))
    assert "the limit is 2000" in message


def test_a_station_id_that_is_not_ascii_and_a_foreign_format_do_no_harm():
    data = frame(4, 1, RECORDS[1], station=b"\xff\xfe") + frame(4, 2, b"<xml/>", b"XQ")
    packet, junk = parse(4, data)
    assert (packet, junk.reason) == (Packet(1, RECORDS[1]), "no_samples")


def test_lines_are_bounded_and_printable():
    parser = Parser()
    parser.feed(b"\x1b[2Jhi\r\n" + b"x" * 5000)
    assert parser.line() == "?[2Jhi"
    with pytest.raises(LinkError, match="4096 bytes"):
        parser.line()


@pytest.mark.parametrize(
    ("version", "document"),
    [
        (3, b'<!DOCTYPE s [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><seedlink><station name="&b;"/></seedlink>'),
        (3, b'<!DOCTYPE s [<!ENTITY a SYSTEM "absent.txt">]><seedlink>&a;</seedlink>'),
        (3, b"<seedlink>" + b"<a>" * 100_000),
        (3, b"<seedlink><station"),
        (3, b"<seedlink><error/></seedlink>"),
        (3, b"<html/>"),
        (3, b""),
        (4, b"[" * 100_000),
        (4, b'"text"'),
        (4, b'{"error": {"code": "UNAUTHORIZED"}}'),
        (4, b"\xff"),
    ],
    ids=range(11),
)
def test_a_hostile_or_broken_listing_is_refused(version, document):
    with pytest.raises(DataError, match="cannot be used"):
        parse_listing(Info(document, False), version)


@pytest.mark.parametrize(
    ("version", "document"),
    [
        (
            3,
            b'<seedlink><station network="xx" name="A" description="Z\xfcrich"><stream location="--" seedname="HHZ"/>'
            b'<stream seedname="LOG" type="L"/></station><station network="XX" name="B&#13;&#10;BYE"/>'
            b'<station network="XX" name="*"/><station/><stream seedname="HHN"/></seedlink>',
        ),
        (
            4,
            b'{"station": [{"id": "xx_A", "stream": [{"id": "_H_H_Z"}, {"id": "_L_O_G", "subformat": "L"}, 3]},'
            b'{"id": "XX_B\\r\\nBYE"}, {"id": "XX_*", "stream": 1}, {"id": 5}, null]}',
        ),
    ],
    ids=["xml", "json"],
)
def test_only_sound_codes_leave_a_listing(version, document):
    expected = {Channel("XX", "A", "", ""), Channel("XX", "A", "", "HHZ")}
    assert parse_listing(Info(document, False), version) == expected


def converse(data, cuts=()):
    dialogue, replies = Dialogue(lambda *_: b"info"), b""
    for piece in pieces(data, cuts):
        dialogue.feed(piece)
        replies += b"".join(iter(dialogue.reply, None))
    return replies, dialogue.state, dialogue.wish_for(Channel("XX", "A", "", "HHZ"))


WORDS = "HELLO|SLPROTO 4.0|STATION|SELECT|DATA|TIME|END|BYE|INFO|ALL|A|XX_A|HH?|*|0x1F|-1|2023,1,1|9,9,1e99|\r|\n|\r\n"


@given(st.lists(st.sampled_from(WORDS.encode().split(b"|")) | st.binary(max_size=6)).map(b" ".join), CUTS)
def test_any_commands_get_the_same_answers_however_they_are_cut(data, cuts):
    assert converse(data, cuts) == converse(data) == converse(data, range(len(data)))


def test_commands_are_taken_as_the_common_clients_write_them():
    replies, state, wish = converse(b"station  A XX\rSELECT --HH?.D\nDATA 0x1f 2023,11,14,22,13,20\r\nEND\r")
    assert (replies, state) == (b"OK\r\n" * 3, "sending")
    assert (wish.sequence, wish.start_ns) == (31, 1_700_000_000 * 10**9)


@pytest.mark.parametrize(
    ("commands", "selected"),
    [
        *[(b"SELECT " + text, True) for text in (b"HHZ", b"??HHZ", b"D", b"!LOG", b"!L", b"BH?\rSELECT")],
        *[(b"SELECT " + text, False) for text in (b"00HHZ", b"HHZ.L", b"HH?\rSELECT !HHZ")],
        *[(b"SLPROTO 4.0\rSELECT " + text, True) for text in (b"_H_H_Z", b"*.2D", b"00_* *_H_?_Z:native")],
        *[(b"SLPROTO 4.0\rSELECT " + text, False) for text in (b"HHZ", b"00_*", b"*.2L", b"!*Z")],
    ],
)
def test_selectors(commands, selected):
    replies, _, wish = converse(commands + b"\r")
    assert b"ERROR" not in replies
    assert (wish is not None) == selected


def test_an_endless_command_ends_the_dialogue():
    assert converse(b"A" * 5000)[:2] == (b"", "closed")
